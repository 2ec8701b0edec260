//! A set taken apart into its integers and its table, and narrowed down by other sets.

use std::borrow::Cow;

use super::{CONVERSION_RATIO, LOOKUP_COST, count_probed, passes, stop_if};
use crate::set::large::Large;
use crate::set::ordered::Ordered;
use crate::set::{Member, Policy, Set, View};
use crate::table::{Keep, Members, Table};

/// An operand or an intermediate result. A part is copied only when it has to change.
pub struct Parts<'a> {
    pub integers: Cow<'a, Ordered>,
    pub table: Cow<'a, Table<Members>>,
    pub compressed: bool,
}

impl<'a> Parts<'a> {
    /// A large set as it is, or a small one converted.
    pub fn of(set: View<'a>, policy: &Policy) -> Self {
        match set {
            View::Large(large) => Self::like(set, large.compressed),
            _ => Self::like(set, policy.compress_integers),
        }
    }

    pub fn like(set: View<'a>, compressed: bool) -> Self {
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

    pub fn len(&self) -> usize {
        self.integers.len() + self.table.len()
    }

    /// `other` in the same form as this, unless converting it would cost more than lookups.
    fn counterpart<'b>(&self, other: View<'b>) -> Option<Parts<'b>> {
        let ready = matches!(other, View::Large(large) if large.compressed == self.compressed);
        (ready || other.len() <= CONVERSION_RATIO * self.len())
            .then(|| Parts::like(other, self.compressed))
    }

    pub fn reduced(mut self, others: &[View<'_>], keep: Keep) -> Self {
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
    pub fn count(self, others: &[View<'_>], keep: Keep, limit: usize) -> usize {
        let Self { integers, table, compressed } = self;
        let mut count = 0;
        if !integers.is_empty()
            && let Some((&last, earlier)) = others.split_last()
        {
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
        if strings.len() > 0 && count < limit {
            count += strings.count_strings(others, keep, limit - count);
        }
        count.min(limit)
    }

    fn count_strings(self, others: &[View<'_>], keep: Keep, limit: usize) -> usize {
        let Some((&next, later)) = others.split_first() else { return self.len() };
        let Some(next) = self.counterpart(next) else {
            return count_probed(View::Large(&self.into_large()), others, keep, limit);
        };
        let survives = |entry: &[u8]| later.is_empty() || passes(Member::parse(entry), later, keep);
        if keep == Keep::Shared || later.is_empty() {
            return self.table.count(&next.table, keep, limit, survives);
        }
        // A member of a difference is looked up in every operand, however small. That may cost as
        // much as the copy that it spares, and then the result is built after all.
        let mut affordable = self.len() / LOOKUP_COST / later.len();
        let mut count = 0;
        if affordable >= limit.min(self.len()) {
            self.table.select(&next.table, keep, |kept| {
                count += kept.iter().filter(|(_, entry)| survives(entry)).count();
                affordable = affordable.saturating_sub(kept.len());
                stop_if(count >= limit || affordable == 0)
            });
            if count >= limit || affordable > 0 {
                return count;
            }
        }
        self.reduced(others, keep).len()
    }

    pub fn into_large(self) -> Large {
        Large {
            integers: self.integers.into_owned(),
            table: self.table.into_owned(),
            compressed: self.compressed,
        }
    }

    pub fn into_set(self, policy: &Policy) -> Set {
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
            other.for_each(|member| {
                ours.to_mut().remove(member);
            });
        }
        Keep::Shared if other.len() < ours.len() => *ours = Cow::Owned(other.filtered(ours, keep)),
        _ => *ours = Cow::Owned(ours.filtered(other, keep)),
    }
}
