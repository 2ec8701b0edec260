//! Algebra on sets that may hold members which are due.
//!
//! It runs on the sets as they are stored, and then takes what is due out of the result. A set in
//! which few are live is replaced by a copy of those. Only a union, which reads all of its operands
//! anyway, copies more.

use rand::SeedableRng;
use rand::rngs::SmallRng;

use super::LiveView;
use super::walks::are_few;
use crate::engine::set::algebra::{self, LOOKUP_COST, Union};
use crate::engine::set::{Policy, Set, View};
use crate::engine::table::Keep;

pub fn intersection(mut sets: Vec<LiveView<'_>>, policy: &Policy) -> Set {
    if !any_expired(&sets) {
        return algebra::intersection(stored(&sets), policy);
    }
    smallest_first(&mut sets);
    // The work follows the stored size of the smallest set, so if that is mostly due, a copy of its
    // live members takes its place.
    let stand_in = stand_in_for(sets[0], policy);
    // Moved into a new variable, whose shorter lifetime lets it hold a local set.
    let mut sets = sets;
    if let Some(stand_in) = &stand_in {
        sets[0] = stand_in.view().into();
    }
    let mut result = algebra::intersection(stored(&sets), policy);
    for &set in &sets {
        result = set.without_expired(result, policy);
    }
    result.renewed(policy)
}

/// At most `limit`.
pub fn intersection_len(mut sets: Vec<LiveView<'_>>, limit: usize, policy: &Policy) -> usize {
    if !any_expired(&sets) {
        return algebra::intersection_len(stored(&sets), limit, policy);
    }
    smallest_first(&mut sets);
    let expired: usize = sets.iter().map(|set| set.count_expired()).sum();
    if let [only] = sets[..] {
        return only.count().min(limit);
    } else if soon_reaches(limit, sets[0], &sets[1..], Keep::Shared, expired.min(sets[0].count())) {
        return limit;
    } else if !are_few(expired, sets[0].count()) {
        return intersection(sets, policy).len().min(limit);
    }
    let counted = algebra::intersection_len(stored(&sets), limit.saturating_add(expired), policy);
    if counted == 0 || counted.saturating_sub(expired) >= limit {
        return counted.min(limit);
    }
    let mut wrongly_counted = ahash::HashSet::default();
    for member in sets.iter().flat_map(|set| set.expired_members()) {
        if !wrongly_counted.contains(&member)
            && sets.iter().all(|set| set.stored().contains(member))
        {
            wrongly_counted.insert(member);
        }
    }
    (counted - wrongly_counted.len()).min(limit)
}

pub fn difference(sets: Vec<LiveView<'_>>, policy: &Policy) -> Set {
    if !any_expired(&sets) {
        return algebra::difference(stored(&sets), policy);
    }
    let first = sets[0];
    let mut others = sets[1..].to_vec();
    smallest_first(&mut others);
    let stand_in = stand_in_for(first, policy);
    let first = stand_in.as_ref().map_or(first, |stand_in| stand_in.view().into());

    // Of a set with members that are due, only what it takes from the first is needed.
    let mut operands = vec![first.stored()];
    let mut taken = Union::new(policy);
    for other in others {
        if other.has_expired() {
            taken.add_owned(intersection(vec![first.stored().into(), other], policy));
        } else {
            operands.push(other.stored());
        }
    }
    let taken = taken.finish();
    operands.push(taken.view());
    first.without_expired(algebra::difference(operands, policy), policy).renewed(policy)
}

/// At most `limit`.
pub fn difference_len(sets: Vec<LiveView<'_>>, limit: usize, policy: &Policy) -> usize {
    if !any_expired(&sets) {
        return algebra::difference_len(stored(&sets), limit, policy);
    }
    let first = sets[0];
    let others = &sets[1..];
    let most_taken: usize = others.iter().map(|other| other.count()).sum();
    let without = |other| first.count() - intersection_len(vec![first, other], usize::MAX, policy);
    let strings = first.stored().len() - first.stored().numbers_len();
    let expired: usize = sets.iter().map(|set| set.count_expired()).sum();
    let affordable = expired.min(first.count()) + strings / LOOKUP_COST;
    let count = if first.count().saturating_sub(most_taken) >= limit
        || soon_reaches(limit, first, others, Keep::Unshared, affordable)
    {
        limit
    } else if let [other] = others {
        without(*other)
    } else if algebra::is_small_beside(most_taken, first.count()) {
        let united = union(others.to_vec(), policy);
        first.count() - intersection_len(vec![first, united.view().into()], usize::MAX, policy)
    } else {
        difference(sets, policy).len()
    };
    count.min(limit)
}

pub fn union(mut sets: Vec<LiveView<'_>>, policy: &Policy) -> Set {
    if !any_expired(&sets) {
        return algebra::union(stored(&sets), policy);
    }
    smallest_first(&mut sets);
    let mut union = Union::new(policy);
    for set in sets.into_iter().rev() {
        if set.has_expired() {
            union.add_owned(set.to_live_set(policy));
        } else {
            union.add(set.stored());
        }
    }
    union.finish()
}

/// At most `limit`.
pub fn union_len(mut sets: Vec<LiveView<'_>>, limit: usize, policy: &Policy) -> usize {
    if !any_expired(&sets) {
        return algebra::union_len(stored(&sets), limit, policy);
    }
    smallest_first(&mut sets);
    let Some(largest) = sets.pop() else { return 0 };
    if largest.count() >= limit {
        return limit;
    }
    let wanted = limit - largest.count();
    let beyond = match sets[..] {
        [other] => difference_len(vec![other, largest], wanted, policy),
        _ => difference_len(vec![union(sets, policy).view().into(), largest], wanted, policy),
    };
    largest.count() + beyond
}

/// Whether samples of `first` yield `limit` members to keep. They grow for as long as they take a
/// small part of the `affordable` lookups, which a full count would.
fn soon_reaches(
    limit: usize,
    first: LiveView<'_>,
    others: &[LiveView<'_>],
    keep: Keep,
    affordable: usize,
) -> bool {
    /// A draw costs about as much as this many steps of a full count.
    const DRAW_COST: usize = 32;
    // The draws only steer the work, so any seed gives the same answer.
    let rng = &mut SmallRng::seed_from_u64(0);
    let mut size = limit.saturating_mul(4);
    while size.saturating_mul(others.len() + DRAW_COST) <= affordable {
        let mut kept = 0;
        first.sample(size, rng, |member| {
            kept += usize::from(others.iter().all(|other| keep.accepts(other.contains(member))));
        });
        if kept >= limit {
            return true;
        }
        size = size.saturating_mul(8);
    }
    false
}

fn stand_in_for(set: LiveView<'_>, policy: &Policy) -> Option<Set> {
    set.few_live().is_some().then(|| set.to_live_set(policy))
}

fn any_expired(sets: &[LiveView<'_>]) -> bool {
    sets.iter().any(|set| set.has_expired())
}

fn stored<'a>(sets: &[LiveView<'a>]) -> Vec<View<'a>> {
    sets.iter().map(|set| set.stored()).collect()
}

/// By their live members. A stored set that is given with and without its deadlines stays twice.
fn smallest_first(sets: &mut Vec<LiveView<'_>>) {
    algebra::drop_repeats(sets, |set| (set.stored().identity(), set.count()));
    sets.sort_by_cached_key(|set| set.count());
}
