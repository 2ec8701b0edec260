//! Intersection, union and difference of any number of sets.
//!
//! Operands are taken apart into their integers and their table, each part goes to the algebra
//! of its layout, and the result gets the encoding that its members would get in a new set.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::ops::ControlFlow;

use super::large::Large;
use super::ordered::Ordered;
use super::{BATCH, Member, Policy, Set, View};
use crate::table::{Keep, Members, Table};

/// Converting an operand pays off only if it is at most this many times the size of the other.
const CONVERSION_RATIO: usize = 16;
/// Looking up this many members is quicker than setting up anything else.
const HANDFUL: usize = 16;

pub fn intersection(mut sets: Vec<View<'_>>, policy: &Policy) -> Set {
    sets.sort_unstable_by_key(|set| set.len());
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
    sets.sort_unstable_by_key(|set| set.len());
    match sets[..] {
        [] => 0,
        [only] => only.len().min(limit),
        [smallest, ref others @ ..] if is_probed(smallest, others) => {
            probed(smallest, others, Keep::Shared).len().min(limit)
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
    sets.sort_unstable_by_key(|set| Reverse(set.len()));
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
    let at_least = others.iter().fold(first.len(), |left, other| left.saturating_sub(other.len()));
    match others[..] {
        _ if at_least >= limit => limit,
        [] => first.len(),
        [other] if limit >= first.len() => {
            first.len() - intersection_len(vec![first, other], usize::MAX, policy)
        }
        // Otherwise the operands are many and small, and it is less work to unite them.
        [largest, ..] if first.len() <= CONVERSION_RATIO * largest.len() || others.len() <= 2 => {
            Parts::of(first, policy).count(&others, Keep::Unshared, limit)
        }
        _ => {
            let removed = Parts::union(others, policy).into_large();
            (first.len() - intersection_len(vec![first, View::Large(&removed)], usize::MAX, policy))
                .min(limit)
        }
    }
}

pub fn union(sets: Vec<View<'_>>, policy: &Policy) -> Set {
    if sets.iter().map(|set| set.len()).sum::<usize>() <= 2 * HANDFUL {
        let mut result = Set::default();
        sets.iter().for_each(|set| set.for_each(|member| _ = result.insert(member, policy)));
        return result;
    }
    Parts::union(sets, policy).into_set(policy)
}

/// At most `limit`.
pub fn union_len(mut sets: Vec<View<'_>>, limit: usize, policy: &Policy) -> usize {
    sets.sort_unstable_by_key(|set| set.len());
    let Some(largest) = sets.pop() else { return 0 };
    let Some(wanted) = limit.checked_sub(largest.len()).filter(|&wanted| wanted > 0) else {
        return limit;
    };
    let beyond = |rest| difference_len(vec![rest, largest], wanted, policy);
    largest.len()
        + match sets[..] {
            [other] => beyond(other),
            _ => beyond(View::Large(&Parts::union(sets, policy).into_large())),
        }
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
            other.prefetch(batch.iter().filter_map(|member| member.as_text()));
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

/// An operand or an intermediate result. A part is copied only when it has to change.
struct Parts<'a> {
    integers: Cow<'a, Ordered>,
    table: Cow<'a, Table<Members>>,
    compressed: bool,
}

impl<'a> Parts<'a> {
    /// A large set as it is, or a small one converted.
    fn of(set: View<'a>, policy: &Policy) -> Self {
        match set {
            View::Large(large) => Self::like(set, large.compressed),
            _ => Self::like(set, policy.compress_integers),
        }
    }

    fn like(set: View<'a>, compressed: bool) -> Self {
        let (integers, table) = match set {
            View::Large(large) if large.compressed == compressed => {
                (Cow::Borrowed(&large.integers), Cow::Borrowed(&large.table))
            }
            _ => {
                let large = Large::of(set, compressed);
                (Cow::Owned(large.integers), Cow::Owned(large.table))
            }
        };
        Self { integers, table, compressed }
    }

    fn len(&self) -> usize {
        self.integers.len() + self.table.len()
    }

    /// `other` in the same form as this, unless converting it would cost more than lookups.
    fn counterpart<'b>(&self, other: View<'b>) -> Option<Parts<'b>> {
        let ready = matches!(other, View::Large(large) if large.compressed == self.compressed);
        (ready || other.len() <= CONVERSION_RATIO * self.len())
            .then(|| Parts::like(other, self.compressed))
    }

    fn reduced(mut self, others: &[View<'_>], keep: Keep) -> Self {
        for &other in others {
            if self.len() == 0 {
                break;
            }
            if let Some(other) = self.counterpart(other) {
                filter_integers(&mut self.integers, &other.integers, keep);
                filter_table(&mut self.table, &other.table, keep);
                continue;
            }
            let mut kept = Large::new(self.compressed);
            View::Large(&self.into_large()).for_each(|member| {
                if keep.accepts(other.contains(member)) {
                    kept.insert(member);
                }
            });
            self = Self {
                compressed: kept.compressed,
                integers: Cow::Owned(kept.integers),
                table: Cow::Owned(kept.table),
            };
        }
        self
    }

    /// Counts what [`Self::reduced`] would leave of at least one operand. Strings are only
    /// counted; integers, which are far quicker to combine than to look up, are narrowed down
    /// by all operands but the last.
    fn count(self, others: &[View<'_>], keep: Keep, limit: usize) -> usize {
        let Self { integers, table, compressed } = self;
        let mut count = 0;
        if let Some((&last, earlier)) = others.split_last().filter(|_| !integers.is_empty()) {
            let left = Self { integers, table: Cow::default(), compressed }.reduced(earlier, keep);
            count = match (left.counterpart(last), keep) {
                (Some(last), Keep::Shared) => left.integers.count_shared(&last.integers, limit),
                (Some(last), Keep::Unshared) => {
                    left.len() - left.integers.count_shared(&last.integers, usize::MAX)
                }
                (None, _) => count_probed(View::Large(&left.into_large()), &[last], keep, limit),
            };
        }
        let strings = Self { integers: Cow::default(), table, compressed };
        if let Some((&next, later)) =
            others.split_first().filter(|_| strings.len() > 0 && count < limit)
        {
            match strings.counterpart(next) {
                Some(next) => strings.table.select(&next.table, keep, |kept| {
                    let survives =
                        |entry| later.is_empty() || passes(Member::parse(entry), later, keep);
                    count += kept.iter().filter(|(_, entry)| survives(entry)).count();
                    stop_if(count >= limit)
                }),
                None => {
                    count += count_probed(
                        View::Large(&strings.into_large()),
                        others,
                        keep,
                        limit - count,
                    )
                }
            }
        }
        count.min(limit)
    }

    fn union(sets: Vec<View<'a>>, policy: &Policy) -> Self {
        let compressed = policy.compress_integers;
        let parts = sets.into_iter().map(|set| Self::like(set, compressed));
        let (mut integers, mut tables): (Vec<_>, Vec<_>) =
            parts.map(|set| (set.integers, set.table)).unzip();

        // Merging in pairs, like with like, copies each value once a round and not once an operand.
        integers.retain(|part| !part.is_empty());
        integers.sort_unstable_by_key(|part| part.len());
        while integers.len() > 1 {
            let mut round = std::mem::take(&mut integers).into_iter();
            while let Some(left) = round.next() {
                integers.push(match round.next() {
                    Some(right) => Cow::Owned(left.union(&right)),
                    None => left,
                });
            }
        }

        tables.sort_unstable_by_key(|part| part.len());
        let mut table = tables.pop().unwrap_or_default();
        for other in tables.iter().rev().filter(|other| !other.is_empty()) {
            table.to_mut().add_all(other);
        }
        Self { integers: integers.pop().unwrap_or_default(), table, compressed }
    }

    fn into_large(self) -> Large {
        Large {
            integers: self.integers.into_owned(),
            table: self.table.into_owned(),
            compressed: self.compressed,
        }
    }

    fn into_set(self, policy: &Policy) -> Set {
        Set::encoded(self.into_large(), policy)
    }
}

/// A difference either probes `other` for each member, or copies once and takes `other`'s
/// members out, whichever is less work.
fn filter_integers(ours: &mut Cow<'_, Ordered>, other: &Ordered, keep: Keep) {
    if keep == Keep::Unshared && (other.is_empty() || other.is_tiny_beside(ours)) {
        let _ = other.visit_from(i64::MIN, |value| {
            ours.to_mut().remove(value);
            stop_if(ours.is_empty())
        });
    } else if !ours.is_empty() {
        *ours = Cow::Owned(ours.filtered(other, keep));
    }
}

fn filter_table(ours: &mut Cow<'_, Table<Members>>, other: &Table<Members>, keep: Keep) {
    /// A removal costs about as much as probing and copying this many members.
    const REMOVAL_COST: usize = 6;
    match keep {
        Keep::Unshared if other.len() * REMOVAL_COST <= ours.len() => {
            other.iter().for_each(|member| _ = ours.to_mut().remove(member));
        }
        Keep::Shared if other.len() < ours.len() => *ours = Cow::Owned(other.filtered(ours, keep)),
        _ => *ours = Cow::Owned(ours.filtered(other, keep)),
    }
}
