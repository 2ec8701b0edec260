//! The planner's three operations as functions, for sets with or without expiry times.

use crate::engine::expiry::LiveView;
use crate::engine::expression::Operator;
use crate::engine::planner;
use crate::engine::set::{Policy, Set};

fn live<'a>(sets: Vec<impl Into<LiveView<'a>>>) -> Vec<LiveView<'a>> {
    sets.into_iter().map(Into::into).collect()
}

pub fn intersection<'a>(sets: Vec<impl Into<LiveView<'a>>>, policy: &Policy) -> Set {
    planner::combine(Operator::Intersection, &live(sets), policy)
}

pub fn intersection_len<'a>(
    sets: Vec<impl Into<LiveView<'a>>>,
    limit: usize,
    policy: &Policy,
) -> usize {
    planner::count(Operator::Intersection, &live(sets), limit, policy)
}

pub fn union<'a>(sets: Vec<impl Into<LiveView<'a>>>, policy: &Policy) -> Set {
    planner::combine(Operator::Union, &live(sets), policy)
}

pub fn union_len<'a>(sets: Vec<impl Into<LiveView<'a>>>, limit: usize, policy: &Policy) -> usize {
    planner::count(Operator::Union, &live(sets), limit, policy)
}

pub fn difference<'a>(sets: Vec<impl Into<LiveView<'a>>>, policy: &Policy) -> Set {
    planner::combine(Operator::Difference, &live(sets), policy)
}

pub fn difference_len<'a>(
    sets: Vec<impl Into<LiveView<'a>>>,
    limit: usize,
    policy: &Policy,
) -> usize {
    planner::count(Operator::Difference, &live(sets), limit, policy)
}
