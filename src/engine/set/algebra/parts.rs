//! Intersection and difference of sets in the large layout, part by part.
//!
//! A large set has three kinds of part: its integers, one *series* for each common *form* (fixed
//! text around a number, as in `user:N`), and a hash table for all other members. A series stores
//! only the numbers, which are its `keys`. Each part is filtered by the same part of the other set.
//! `crossing` finds the members that the two sets store in different parts. Parts match only
//! between sets of the same [`Compression`], which says whether integers and strings are
//! compressed.

use std::borrow::Cow;

use super::probing::{count_probed, passes, stop_if};
use crate::engine::set::large::{Compression, Large, Series, series};
use crate::engine::set::ordered::Ordered;
use crate::engine::set::pattern::OwnedForm;
use crate::engine::set::{Policy, Set, View};
use crate::engine::table::{Keep, MemberEntries, Table};

/// Converting a set to another set's layout pays only if it is at most this many times as large.
pub const CONVERSION_RATIO: usize = 16;
/// A lookup in a hash table costs about as much as copying this many of its members.
pub const LOOKUP_COST: usize = 16;

/// An operand or an intermediate result, split into its parts. A part is copied only when it has to
/// change.
pub struct Parts<'a> {
    pub integers: Cow<'a, Ordered>,
    /// The form and the numbers of each series.
    pub series: Vec<(Cow<'a, OwnedForm>, Cow<'a, Ordered>)>,
    pub table: Cow<'a, Table<MemberEntries>>,
    /// Whether the table may hold members that have the form of one of the series, and have not
    /// been migrated there yet.
    pub is_migrating: bool,
    pub compression: Compression,
}

impl From<Large> for Parts<'_> {
    fn from(large: Large) -> Self {
        let is_migrating = large.is_migrating();
        let series = large.catalog.into_iter().flat_map(|catalog| catalog.into_series());
        Self {
            integers: Cow::Owned(large.integers),
            series: series.map(|it| (Cow::Owned(it.form), Cow::Owned(it.keys))).collect(),
            table: Cow::Owned(large.table),
            is_migrating,
            compression: large.compression,
        }
    }
}

impl<'a> Parts<'a> {
    /// Borrows the parts of a large set, or converts a small set into parts.
    pub fn of(set: View<'a>, policy: &Policy) -> Self {
        match set {
            View::Large(large) => Self::like(set, large.compression),
            _ => Self::like(set, policy.compression()),
        }
    }

    /// Returns the set's parts under the given compression, converting it unless it is a large set
    /// that has that already.
    pub fn like(set: View<'a>, compression: Compression) -> Self {
        match set {
            View::Large(large) if large.compression == compression => {
                let series = large.series().iter();
                Self {
                    integers: Cow::Borrowed(&large.integers),
                    series: series
                        .map(|it| (Cow::Borrowed(&it.form), Cow::Borrowed(&it.keys)))
                        .collect(),
                    table: Cow::Borrowed(&large.table),
                    is_migrating: large.is_migrating(),
                    compression,
                }
            }
            _ => Large::of(set, compression).into(),
        }
    }

    pub fn len(&self) -> usize {
        let in_series: usize = self.series.iter().map(|(_, keys)| keys.len()).sum();
        self.integers.len() + in_series + self.table.len()
    }

    /// Returns the parts of `other` under this set's compression, or `None` if converting it would
    /// cost more than looking this set's members up in it.
    fn counterpart<'b>(&self, other: View<'b>) -> Option<Parts<'b>> {
        let ready = matches!(other, View::Large(large) if large.compression == self.compression);
        (ready || other.len() <= CONVERSION_RATIO * self.len())
            .then(|| Parts::like(other, self.compression))
    }

    /// Keeps the members that all `others` have, or that none has, as `keep` says.
    pub fn filtered(mut self, others: &[View<'_>], keep: Keep) -> Self {
        for &other in others {
            if self.len() == 0 {
                break;
            }
            if let Some(other) = self.counterpart(other) {
                filter_ordered(&mut self.integers, &other.integers, keep);
                self.filter_series(&other, keep);
                self.filter_table(&other, keep);
                continue;
            }
            // `other` is too large to convert, so each member is looked up in it.
            let mut kept = Large::new(self.compression);
            View::Large(&self.into_large()).for_each(|member| {
                if keep.accepts(other.contains(member)) {
                    kept.insert(member);
                }
            });
            self = kept.into();
        }
        self
    }

    /// Filters each series by the series of the same form in `other`, and then corrects it for the
    /// members that `other` stores elsewhere.
    fn filter_series(&mut self, other: &Parts<'_>, keep: Keep) {
        if self.series.is_empty() {
            return;
        }
        let elsewhere = self.numbers_elsewhere(other);
        let none = Ordered::default();
        for ((form, keys), elsewhere) in self.series.iter_mut().zip(elsewhere) {
            filter_ordered(keys, other.series_of(form.borrowed()).unwrap_or(&none), keep);
            if !elsewhere.is_empty() {
                let elsewhere = series::keys_of(elsewhere);
                match keep {
                    Keep::Present => *keys = Cow::Owned(keys.union(&elsewhere)),
                    Keep::Absent => filter_ordered(keys, &elsewhere, keep),
                }
            }
        }
    }

    /// Filters the hash table by that of `other`, and then corrects it for the members that `other`
    /// has in a series.
    fn filter_table(&mut self, other: &Parts<'_>, keep: Keep) {
        let in_their_series = other.numbers_in_table(self);
        filter_table(&mut self.table, &other.table, keep);
        other.for_each_numbered(&in_their_series, |_, entry| {
            match keep {
                Keep::Present => self.table.to_mut().insert(entry),
                Keep::Absent => self.table.to_mut().remove(entry),
            };
        });
    }

    /// Counts the members that [`Self::filtered`] would keep, up to `limit`. There is at least one
    /// other set.
    ///
    /// The members of the hash table are only counted. Numbers are far quicker to combine than to
    /// look up, so they are filtered by all other sets but the last, and then counted against that.
    pub fn count(mut self, others: &[View<'_>], keep: Keep, limit: usize) -> usize {
        // The set is split in two: `hashed` takes the table, and `self` keeps the numbers. `hashed`
        // gets an empty series for each form, to record which forms the table does not hold.
        let forms = self.series.iter().map(|(form, _)| (form.clone(), Cow::default()));
        let hashed = Self {
            integers: Cow::default(),
            series: forms.collect(),
            table: std::mem::take(&mut self.table),
            ..self
        };
        let mut count = 0;
        if self.len() > 0
            && let Some((&last, earlier)) = others.split_last()
        {
            let remaining = self.filtered(earlier, keep);
            // Filtering by a set that was not worth converting may have moved the series' members
            // into the table.
            let paired =
                if remaining.table.is_empty() { remaining.counterpart(last) } else { None };
            count = match (paired, keep) {
                (Some(last), Keep::Present) => remaining.count_common_numbers(&last, limit),
                (Some(last), Keep::Absent) => {
                    remaining.len() - remaining.count_common_numbers(&last, usize::MAX)
                }
                (None, _) => {
                    count_probed(View::Large(&remaining.into_large()), &[last], keep, limit)
                }
            };
        }
        if hashed.len() > 0 && count < limit {
            count += hashed.count_hashed(others, keep, limit - count);
        }
        count.min(limit)
    }

    /// Counts the integers and the series' members that `other` has too. The count may stop
    /// anywhere at or above `limit`.
    fn count_common_numbers(&self, other: &Parts<'_>, limit: usize) -> usize {
        let mut count = self.integers.intersection_len(&other.integers, limit);
        for (form, keys) in &self.series {
            if let Some(theirs) = other.series_of(form.borrowed()) {
                count += keys.intersection_len(theirs, limit.saturating_sub(count));
            }
        }
        if count < limit && !self.series.is_empty() {
            count += self.numbers_elsewhere(other).iter().map(Vec::len).sum::<usize>();
        }
        count
    }

    /// As [`Self::count`], for a set whose members are all in the hash table.
    fn count_hashed(self, others: &[View<'_>], keep: Keep, limit: usize) -> usize {
        let Some((&next, later)) = others.split_first() else { return self.len() };
        let Some(next) = self.counterpart(next) else {
            return count_probed(View::Large(&self.into_large()), others, keep, limit);
        };
        let survives =
            |entry: &[u8]| later.is_empty() || passes(self.compression.member(entry), later, keep);
        // A comparison of the two tables takes these members for absent from `next`, which has them
        // in a series.
        let mut in_their_series = 0;
        next.for_each_numbered(&next.numbers_in_table(&self), |member, _| {
            in_their_series += usize::from(passes(member, later, keep));
        });
        if keep == Keep::Present {
            return in_their_series + self.table.count_filtered(&next.table, keep, limit, survives);
        }
        // For a difference, the comparison counts those members wrongly, so they are subtracted
        // from its count, which must go that much further.
        let limit = limit.saturating_add(in_their_series);
        if later.is_empty() {
            return self.table.count_filtered(&next.table, keep, limit, survives) - in_their_series;
        }
        // A member of a difference must be looked up in every operand, however small. That can cost
        // as much as the copy that counting spares, and then the result is built after all.
        // `affordable` is how many more members may be looked up before that.
        let mut affordable = self.len() / LOOKUP_COST / later.len();
        let mut count = 0;
        if affordable >= limit.min(self.len()) {
            self.table.visit_filtered(&next.table, keep, |kept| {
                count += kept.iter().filter(|(_, entry)| survives(entry)).count();
                affordable = affordable.saturating_sub(kept.len());
                stop_if(count >= limit || affordable == 0)
            });
            if count >= limit || affordable > 0 {
                return count - in_their_series;
            }
        }
        self.filtered(others, keep).len()
    }

    pub fn into_large(self) -> Large {
        let series = self.series.into_iter().filter(|(_, keys)| !keys.is_empty());
        let series = series.map(|(form, keys)| Series::new(form.into_owned(), keys.into_owned()));
        let integers = self.integers.into_owned();
        let mut large =
            Large::of_parts(integers, self.table.into_owned(), series.collect(), self.compression);
        if self.is_migrating {
            large.migrate_whole_table();
        }
        large
    }

    pub fn into_set(self, policy: &Policy) -> Set {
        Set::encoded(self.into_large(), policy)
    }
}

/// Filters ordered numbers by others. A difference with a tiny set copies `ours` once and removes
/// that set's members, which is less work than a merge.
fn filter_ordered(ours: &mut Cow<'_, Ordered>, other: &Ordered, keep: Keep) {
    if keep == Keep::Absent && (other.is_empty() || other.is_much_smaller_than(ours)) {
        let _ = other.visit_from(i64::MIN, |value| {
            ours.to_mut().remove(value);
            stop_if(ours.is_empty())
        });
    } else if !ours.is_empty() {
        *ours = Cow::Owned(ours.filtered(other, keep));
    }
}

/// Filters a hash table by another, going through whichever of the two makes less work.
fn filter_table(
    ours: &mut Cow<'_, Table<MemberEntries>>,
    other: &Table<MemberEntries>,
    keep: Keep,
) {
    /// A removal costs about as much as probing and copying this many members.
    const REMOVAL_COST: usize = 6;
    match keep {
        Keep::Absent if other.len() * REMOVAL_COST <= ours.len() => {
            other.for_each(|member| {
                ours.to_mut().remove(member);
            });
        }
        Keep::Present if other.len() < ours.len() => *ours = Cow::Owned(other.filtered(ours, keep)),
        _ => *ours = Cow::Owned(ours.filtered(other, keep)),
    }
}
