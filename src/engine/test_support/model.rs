//! Helpers that check sets and their algebra against a `BTreeSet` as the model.

use std::collections::BTreeSet;

use rand::prelude::*;

use super::algebra;
use super::patterns::{WORD, any};
use crate::engine::set::algebra::HashAggregate;
use crate::engine::set::{Member, Policy, Set, View};

pub type Model = BTreeSet<Vec<u8>>;

pub fn build(members: impl IntoIterator<Item: AsRef<[u8]>>, policy: &Policy) -> Set {
    let mut set = Set::default();
    for member in members {
        set.insert(Member::parse(member.as_ref()), policy);
    }
    set
}

#[track_caller]
pub fn assert_holds(set: View<'_>, model: &Model) {
    set.check();
    let mut members: Vec<_> = set.to_members().into_iter().map(Member::to_vec).collect();
    members.sort();
    assert_eq!((set.len(), members.len()), (model.len(), model.len()), "{}", set.layout());
    assert!(members.iter().eq(model), "{}", set.layout());
    assert!(model.iter().all(|member| set.contains(Member::parse(member))), "{}", set.layout());
}

/// Adds and removes random members in both `set` and `model`, which exposes a set that was built
/// wrongly. `adding` is the share of additions.
pub fn churn(
    set: &mut Set,
    model: &mut Model,
    steps: u64,
    adding: f64,
    mut pick: impl FnMut(&mut SmallRng) -> Vec<u8>,
    policy: &Policy,
) {
    let rng = &mut SmallRng::seed_from_u64(steps);
    for step in 0..steps {
        if step % (steps / 8).max(200) == 0 {
            set.view().check();
        }
        let bytes = pick(rng);
        let member = Member::parse(&bytes);
        assert_eq!(set.view().contains(member), model.contains(&bytes));
        if rng.random_bool(adding) {
            assert_eq!(set.insert(member, policy), model.insert(bytes.clone()));
        } else {
            assert_eq!(set.remove(member), model.remove(&bytes));
        }
    }
    assert_holds(set.view(), model);
}

pub fn check_algebra(operands: &[&(Set, Model)], policy: &Policy) {
    let views: Vec<_> = operands.iter().map(|(set, _)| set.view()).collect();
    let fold = |step: fn(&Model, &Model) -> Model| {
        operands[1..].iter().fold(operands[0].1.clone(), |result, (_, model)| step(&result, model))
    };
    let check = |mut set: Set, mut model: Model, count: &dyn Fn(usize) -> usize| {
        assert_holds(set.view(), &model);
        for limit in [1, 40, model.len().max(1), model.len() + 1, usize::MAX] {
            assert_eq!(count(limit), model.len().min(limit), "limit {limit}");
        }
        let fresh = build(model.iter().take(600), policy);
        assert!(model.len() > 600 || set.view().encoding() == fresh.view().encoding());
        churn(
            &mut set,
            &mut model,
            100,
            0.5,
            |rng| {
                let n = rng.random_range(0..9000);
                [(n as i64 - 5000).to_string().into_bytes(), WORD(n).into_bytes(), any(n)]
                    [n as usize % 3]
                    .clone()
            },
            policy,
        );
    };
    let mut smallest_first = views.clone();
    smallest_first.sort_by_key(|set| set.len());
    let aggregates = [
        (HashAggregate::intersection(smallest_first.into_iter()), fold(|a, b| a & b)),
        (HashAggregate::union(views.iter().copied()), fold(|a, b| a | b)),
        (HashAggregate::difference(views.iter().copied()), fold(|a, b| a - b)),
    ];
    for (aggregate, model) in aggregates {
        let Some(aggregate) = aggregate else { continue };
        let mut members = Vec::new();
        aggregate.for_each(|member| members.push(member.to_vec()));
        members.sort();
        assert!(members.iter().eq(&model) && aggregate.count() == model.len());
    }
    check(algebra::intersection(views.clone(), policy), fold(|a, b| a & b), &|limit| {
        algebra::intersection_len(views.clone(), limit, policy)
    });
    check(algebra::union(views.clone(), policy), fold(|a, b| a | b), &|limit| {
        algebra::union_len(views.clone(), limit, policy)
    });
    check(algebra::difference(views.clone(), policy), fold(|a, b| a - b), &|limit| {
        algebra::difference_len(views.clone(), limit, policy)
    });
}

pub fn scan_step(set: &Set, cursor: u64, count: usize, seen: &mut Vec<Vec<u8>>) -> u64 {
    let next = set.view().scan(cursor, count, |member| seen.push(member.to_vec()));
    assert!(next < 1 << 53);
    next
}
