//! Intersection, union and difference of any number of sets.
//!
//! Operands are taken apart into their integers, series and table, each part goes to the algebra
//! of its layout, and the result gets the encoding that its members would get in a new set.

mod crossing;
mod parts;
mod tally;
mod union;

use std::cmp::Reverse;
use std::hash::Hash;
use std::ops::ControlFlow;

use parts::Parts;
pub use tally::Tally;
pub use union::Union;

use super::large::Large;
use super::query::{Effort, Operand, Query};
use super::{BATCH, Member, Policy, Set, View};
use crate::engine::expression::{Expression, Operator};
use crate::engine::table::Keep;

/// Converting an operand pays off only if it is at most this many times the size of the other.
pub const CONVERSION_RATIO: usize = 16;
/// A lookup in a table costs about as much as copying this many of its members.
pub const LOOKUP_COST: usize = 16;
/// Looking up this many members is quicker than setting up anything else.
pub const HANDFUL: usize = 16;

/// Drops the operands that are the very same as an earlier one.
pub fn drop_repeats<T, K: Eq + Hash>(operands: &mut Vec<T>, identity: impl Fn(&T) -> K) {
    match &operands[..] {
        [first, second] if identity(first) == identity(second) => operands.truncate(1),
        [] | [_] | [_, _] => {}
        _ => {
            let mut seen =
                ahash::HashSet::with_capacity_and_hasher(operands.len(), Default::default());
            operands.retain(|operand| seen.insert(identity(operand)));
        }
    }
}

fn smallest_first(sets: &mut Vec<View<'_>>) {
    drop_repeats(sets, |set| set.identity());
    sets.sort_by_key(|set| set.len());
}

fn largest_first(sets: &mut Vec<View<'_>>) {
    drop_repeats(sets, |set| set.identity());
    sets.sort_by_key(|set| Reverse(set.len()));
}

/// Whether uniting sets of so many members in all is less work than copying one of `len`.
pub fn is_small_beside(members: usize, len: usize) -> bool {
    members.saturating_mul(CONVERSION_RATIO) < len
}

pub fn intersection(mut sets: Vec<View<'_>>, policy: &Policy) -> Set {
    smallest_first(&mut sets);
    match sets.split_first() {
        None => Set::default(),
        Some((&smallest, others)) if is_probed(smallest, others) => {
            Set::of_distinct(&probed(smallest, others, Keep::Shared), policy)
        }
        Some((&smallest, others)) => {
            Parts::of(smallest, policy).reduced(others, Keep::Shared).into_set(policy)
        }
    }
}

/// At most `limit`.
pub fn intersection_len(mut sets: Vec<View<'_>>, limit: usize, policy: &Policy) -> usize {
    smallest_first(&mut sets);
    match sets[..] {
        [] => 0,
        [only] => only.len().min(limit),
        [smallest, ref others @ ..] if is_probed(smallest, others) => {
            probed(smallest, others, Keep::Shared).len().min(limit)
        }
        _ if suit_a_query(&sets, policy) => {
            count_as_query(Operator::Intersection, &sets, limit, policy)
        }
        [smallest, ref others @ ..] => {
            Parts::of(smallest, policy).count(others, Keep::Shared, limit)
        }
    }
}

/// The first set, and the others with the largest first: it is the likeliest to hold a member,
/// which then needs no further lookup.
fn first_and_others(mut sets: Vec<View<'_>>) -> (View<'_>, Vec<View<'_>>) {
    let first = if sets.is_empty() { View::EMPTY } else { sets.swap_remove(0) };
    largest_first(&mut sets);
    (first, sets)
}

pub fn difference(sets: Vec<View<'_>>, policy: &Policy) -> Set {
    let (first, others) = first_and_others(sets);
    if is_probed(first, &others) {
        return Set::of_distinct(&probed(first, &others, Keep::Unshared), policy);
    }
    Parts::of(first, policy).reduced(&others, Keep::Unshared).into_set(policy)
}

/// At most `limit`.
pub fn difference_len(sets: Vec<View<'_>>, limit: usize, policy: &Policy) -> usize {
    let (first, others) = first_and_others(sets);
    let most_taken: usize = others.iter().map(|other| other.len()).sum();
    if first.len().saturating_sub(most_taken) >= limit {
        return limit;
    }
    let without =
        |other: View<'_>| first.len() - intersection_len(vec![first, other], usize::MAX, policy);
    let count = match others[..] {
        [] => first.len(),
        // With a limit, a walk through the first set may end early, unless the other is far smaller.
        [other] if limit >= first.len() || is_small_beside(other.len(), first.len()) => {
            without(other)
        }
        _ if is_probed(first, &others) => probed(first, &others, Keep::Unshared).len(),
        _ if is_small_beside(most_taken, first.len()) => {
            without(View::Large(&united(others, policy)))
        }
        _ => {
            let sets = [&[first], &others[..]].concat();
            if suit_a_query(&sets, policy) {
                return count_as_query(Operator::Difference, &sets, limit, policy);
            }
            Parts::of(first, policy).count(&others, Keep::Unshared, limit)
        }
    };
    count.min(limit)
}

pub fn union(sets: Vec<View<'_>>, policy: &Policy) -> Set {
    if sets.iter().map(|set| set.len()).sum::<usize>() <= 2 * HANDFUL {
        let mut result = Set::default();
        for set in sets {
            set.for_each(|member| _ = result.insert(member, policy));
        }
        return result;
    }
    Set::encoded(united(sets, policy), policy)
}

fn united(mut sets: Vec<View<'_>>, policy: &Policy) -> Large {
    largest_first(&mut sets);
    let mut union = Union::new(policy);
    for set in sets {
        union.add(set);
    }
    union.into_large()
}

/// At most `limit`.
pub fn union_len(mut sets: Vec<View<'_>>, limit: usize, policy: &Policy) -> usize {
    smallest_first(&mut sets);
    let Some(&largest) = sets.last() else { return 0 };
    let Some(wanted) = limit.checked_sub(largest.len()).filter(|&wanted| wanted > 0) else {
        return limit;
    };
    if suit_a_query(&sets, policy) {
        return count_as_query(Operator::Union, &sets, limit, policy);
    }
    sets.pop();
    let beyond = |rest| difference_len(vec![rest, largest], wanted, policy);
    largest.len()
        + match sets[..] {
            [other] => beyond(other),
            _ => beyond(View::Large(&united(sets, policy))),
        }
}

/// Whether the sets are quicker counted with no result in between: they are more than two, of like
/// size, and have each member in the same place. Sparse numbers are quicker merged in pairs.
#[inline]
fn suit_a_query(sets: &[View<'_>], policy: &Policy) -> bool {
    /// With fewer members, planning would be a large part of the work.
    const LEAST_LEN: usize = 4096;
    let [first, _, _, ..] = *sets else { return false };
    let largest = sets.iter().map(|set| set.len()).max().unwrap_or(0);
    let are_all_numbers = sets.iter().all(|set| set.numbers_len() == set.len());
    sets.iter().all(|set| {
        set.len() >= LEAST_LEN.max(largest / CONVERSION_RATIO)
            && (are_all_numbers || set.has_forms_of(first))
            && !(set.predates(policy) || set.has_sparse_numbers())
    })
}

#[inline(never)]
fn count_as_query(operator: Operator, sets: &[View<'_>], limit: usize, policy: &Policy) -> usize {
    let expression =
        Expression::Combined(operator, (0..sets.len()).map(Expression::Operand).collect());
    let operands: Vec<_> = sets.iter().copied().map(Operand::Set).collect();
    Effort::unlimited(|effort| {
        Query::new(&expression, &operands, policy, effort)?.count(limit, effort)
    })
}

fn passes(member: Member<'_>, others: &[View<'_>], keep: Keep) -> bool {
    others.iter().all(|other| keep.accepts(other.contains(member)))
}

/// Whether to look up each member of `first` as it is, and convert nothing.
fn is_probed(first: View<'_>, others: &[View<'_>]) -> bool {
    first.len() <= HANDFUL
        || matches!(first, View::Packed(_))
            && others.iter().all(|other| matches!(other, View::Large(_)))
}

fn probed<'a>(first: View<'a>, others: &[View<'_>], keep: Keep) -> Vec<Member<'a>> {
    let mut members = first.to_members();
    for other in others {
        for batch in members.chunks(BATCH) {
            other.prefetch_members(batch);
        }
        members.retain(|&member| keep.accepts(other.contains(member)));
    }
    members
}

fn count_probed(first: View<'_>, others: &[View<'_>], keep: Keep, limit: usize) -> usize {
    let mut count = 0;
    let _ = first.try_for_each(|member| {
        count += usize::from(passes(member, others, keep));
        stop_if(count >= limit)
    });
    count
}

fn stop_if(done: bool) -> ControlFlow<()> {
    if done { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
}
