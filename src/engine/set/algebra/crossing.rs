//! Finds the members that two large sets have in common but store in different parts.
//!
//! A member such as `user:7` can lie in a *series* (as the number 7, under the *form* `user:N`) in
//! one set, and in the hash table of the other, or in a series of another form that spells the same
//! text. Comparing only like parts would miss it.
//!
//! A series' `keys` are its numbers in an ordered set. [`key`] and [`number`] convert between the
//! two.

use std::ops::ControlFlow;

use super::parts::Parts;
use crate::engine::set::large::series::{key, number};
use crate::engine::set::ordered::Ordered;
use crate::engine::set::pattern::{Form, FormPrefilter, TextBuffer};
use crate::engine::set::{BATCH, Member};
use crate::engine::table::{Hash, PrefetchStage};

/// Formatting a number and looking it up in a table costs about as much as matching this many table
/// entries against the forms.
const FORMATTING_COST: usize = 4;

impl Parts<'_> {
    pub fn series_of(&self, form: Form<'_>) -> Option<&Ordered> {
        self.series.iter().find(|(ours, _)| ours.borrowed() == form).map(|(_, keys)| &**keys)
    }

    /// Returns, for each of this set's series, the numbers of its members that `other` has in its
    /// hash table.
    pub fn numbers_in_table(&self, other: &Parts<'_>) -> Vec<Vec<u64>> {
        let mut found = vec![Vec::new(); self.series.len()];
        if other.table.is_empty() {
            return found;
        }
        // The table has no member of a form for which `other` has a series, unless such members
        // still wait to be moved there.
        let mut sought: Vec<_> = self
            .series
            .iter()
            .zip(&mut found)
            .map(|((form, keys), found)| (form.borrowed(), &**keys, found))
            .filter(|&(form, ..)| other.is_migrating || other.series_of(form).is_none())
            .collect();
        let numbers: usize = sought.iter().map(|(_, keys, _)| keys.len()).sum();
        // Either the series' members are looked up in the table, or the table is scanned for them.
        if numbers * FORMATTING_COST <= other.table.len() {
            for (form, keys, found) in sought {
                other.look_up(form, keys, found);
            }
        } else {
            let prefilter =
                FormPrefilter::of(&sought.iter().map(|&(form, ..)| form).collect::<Vec<_>>());
            other.table.for_each(|entry| {
                other.compression.member(entry).with_bytes(|text| {
                    for index in prefilter.candidates(text) {
                        let (form, keys, found) = &mut sought[index];
                        found.extend(form.number_in(text).filter(|&it| keys.contains(key(it))));
                    }
                });
            });
        }
        found
    }

    /// As [`Self::numbers_in_table`], but also with the members that `other` has in a series of a
    /// different form.
    pub fn numbers_elsewhere(&self, other: &Parts<'_>) -> Vec<Vec<u64>> {
        let mut found = self.numbers_in_table(other);
        for ((form, keys), found) in self.series.iter().zip(&mut found) {
            for (their_form, their_keys) in &other.series {
                if let Some((ours, theirs)) = form.borrowed().overlap(their_form.borrowed())
                    && keys.contains(key(ours))
                    && their_keys.contains(key(theirs))
                {
                    found.push(ours);
                }
            }
        }
        found
    }

    /// Visits the members that have these `numbers`, which are one list for each of this set's
    /// series. `visit` also gets each member as the entry that a hash table would store.
    pub fn for_each_numbered(
        &self,
        numbers: &[Vec<u64>],
        mut visit: impl FnMut(Member<'_>, &[u8]),
    ) {
        for ((form, _), numbers) in self.series.iter().zip(numbers) {
            for &number in numbers {
                let mut buffer = TextBuffer::default();
                let text = form.borrowed().format_member(number, &mut buffer);
                self.compression.with_entry(text, |entry| visit(Member::Text(text), entry));
            }
        }
    }

    /// Adds to `found` the number of each member of the series (`form`, `keys`) that is in this
    /// set's hash table.
    fn look_up(&self, form: Form<'_>, keys: &Ordered, found: &mut Vec<u64>) {
        let mut batch: Vec<(u64, Hash, usize)> = Vec::new();
        let mut entries = Vec::new();
        let mut left = keys.len();
        let _ = keys.visit_from::<()>(i64::MIN, |key| {
            let mut buffer = TextBuffer::default();
            self.compression.with_entry(form.format_member(number(key), &mut buffer), |entry| {
                batch.push((number(key), Hash::of(entry), entry.len()));
                entries.extend_from_slice(entry);
            });
            left -= 1;
            if batch.len() == BATCH || left == 0 {
                self.look_up_batch(&batch, &entries, found);
                batch.clear();
                entries.clear();
            }
            ControlFlow::Continue(())
        });
    }

    /// Looks up a batch with its cache misses overlapped. Each element has a member's number, its
    /// hash, and the length of its entry within `entries`.
    fn look_up_batch(
        &self,
        batch: &[(u64, Hash, usize)],
        mut entries: &[u8],
        found: &mut Vec<u64>,
    ) {
        for stage in PrefetchStage::ALL {
            for &(_, hash, _) in batch {
                self.table.prefetch(hash, stage);
            }
        }
        for &(number, hash, len) in batch {
            let entry;
            (entry, entries) = entries.split_at(len);
            if self.table.find(hash, entry).is_some() {
                found.push(number);
            }
        }
    }
}
