//! The members that one set has in a series, and another has anywhere but in a series of that form.

use std::ops::ControlFlow;

use super::parts::Parts;
use crate::engine::set::large::series::{key, number};
use crate::engine::set::ordered::Ordered;
use crate::engine::set::pattern::{Form, Room, Sieve};
use crate::engine::set::{BATCH, Member};
use crate::engine::table::{Hash, Stage};

/// Looking a number up in a table costs about as much as trying the forms on this many entries.
const SPELLING_COST: usize = 4;

impl Parts<'_> {
    pub fn series_of(&self, form: Form<'_>) -> Option<&Ordered> {
        self.series.iter().find(|(ours, _)| ours.borrowed() == form).map(|(_, keys)| &**keys)
    }

    /// For each of our series, the numbers of the members that the table of `other` has.
    pub fn numbers_in_table(&self, other: &Parts<'_>) -> Vec<Vec<u64>> {
        let mut found = vec![Vec::new(); self.series.len()];
        if other.table.is_empty() {
            return found;
        }
        let mut sought: Vec<_> = self
            .series
            .iter()
            .zip(&mut found)
            .map(|((form, keys), found)| (form.borrowed(), &**keys, found))
            .filter(|&(form, ..)| other.has_strays || other.series_of(form).is_none())
            .collect();
        let numbers: usize = sought.iter().map(|(_, keys, _)| keys.len()).sum();
        if numbers * SPELLING_COST <= other.table.len() {
            for (form, keys, found) in sought {
                other.look_up(form, keys, found);
            }
        } else {
            let sieve = Sieve::of(&sought.iter().map(|&(form, ..)| form).collect::<Vec<_>>());
            other.table.for_each(|entry| {
                other.compression.member(entry).with_bytes(|text| {
                    for index in sieve.candidates(text) {
                        let (form, keys, found) = &mut sought[index];
                        found.extend(form.number_in(text).filter(|&it| keys.contains(key(it))));
                    }
                });
            });
        }
        found
    }

    /// The same for all members that `other` has outside a series of their form.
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

    /// Visits the members of our series that have these `numbers`.
    pub fn for_each_numbered(
        &self,
        numbers: &[Vec<u64>],
        mut visit: impl FnMut(Member<'_>, &[u8]),
    ) {
        for ((form, _), numbers) in self.series.iter().zip(numbers) {
            for &number in numbers {
                let mut room = Room::default();
                let text = form.borrowed().spell(number, &mut room);
                self.compression.with_entry(text, |entry| visit(Member::Text(text), entry));
            }
        }
    }

    /// Adds the numbers of those `keys` to `found` whose members are in the table.
    fn look_up(&self, form: Form<'_>, keys: &Ordered, found: &mut Vec<u64>) {
        let mut batch: Vec<(u64, Hash, usize)> = Vec::new();
        let mut entries = Vec::new();
        let mut left = keys.len();
        let _ = keys.visit_from::<()>(i64::MIN, |key| {
            let mut room = Room::default();
            self.compression.with_entry(form.spell(number(key), &mut room), |entry| {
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

    fn look_up_batch(
        &self,
        batch: &[(u64, Hash, usize)],
        mut entries: &[u8],
        found: &mut Vec<u64>,
    ) {
        for stage in Stage::ALL {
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
