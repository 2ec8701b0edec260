//! Detects the forms that are common in a large set's hash table, and opens (creates) series for
//! them.
//!
//! A *form* is fixed text around a number, as in `user:N`. A *series* stores the members of one
//! form as their numbers, in far less memory than the table needs. Detection runs now and then on a
//! sample, so it costs little in a set with no forms, or with thousands. A small sample yields
//! candidate forms, and a larger one estimates how many members each has.
//! [`migration`](super::migration) then moves the members.

use super::Large;
use super::catalog::{Catalog, MAX_SERIES};
use super::series::{self, Series};
use crate::engine::set::Member;
use crate::engine::set::ordered::Ordered;
use crate::engine::set::pattern::{Form, forms_among};

/// The number of insertions into the table between two detections is the table's length, clamped to
/// this minimum and [`MAX_INTERVAL`].
pub const MIN_INTERVAL: u16 = 32;
const MAX_INTERVAL: u16 = 16_384;
/// Candidate forms are sought in a sample of a 32nd of the table, clamped to this minimum and
/// [`MAX_SEARCHED`].
const MIN_SEARCHED: usize = 12;
const MAX_SEARCHED: usize = 256;
/// The size of the sample in which the members of each candidate form are counted.
const MAX_COUNTED: usize = 512;
/// A form must cover at least one in this many of the table's members, since each series slows down
/// every lookup.
const FORM_RARITY: usize = 32;
/// The forms that are opened together must cover at least one in this many of the table's members.
const TOTAL_RARITY: usize = 8;
/// Once this many series are in use, a form needs [`RESERVED_MIN_LEN`] members, and twice as many
/// for each further series. Small forms thus leave some of the [`MAX_SERIES`] slots for a large one
/// that comes later.
pub const FIRST_RESERVED: usize = MAX_SERIES / 2;
const RESERVED_MIN_LEN: usize = 128;

impl Large {
    /// Opens series for the table's common forms, and schedules the next detection. Returns whether
    /// it opened any.
    pub(super) fn detect_forms(&mut self) -> bool {
        let interval = u16::try_from(self.table.len()).unwrap_or(MAX_INTERVAL);
        self.until_detection = interval.clamp(MIN_INTERVAL, MAX_INTERVAL);
        if !self.compression.strings || self.table.is_empty() {
            return false;
        }
        let opened = self.promising_series();
        if opened.is_empty() {
            return false;
        }
        self.catalog.get_or_insert_default().open(opened);
        true
    }

    /// Returns an empty series for each form that deserves one. The table must not be empty.
    fn promising_series(&self) -> Vec<Series> {
        let mut slots_in_use = self.catalog.as_deref().map_or(0, Catalog::slots_in_use);
        if slots_in_use == MAX_SERIES {
            return Vec::new();
        }
        let mut decoded = Vec::new();
        let searched = (self.table.len() / 32).clamp(MIN_SEARCHED, MAX_SEARCHED);
        let mut forms: Vec<Form<'_>> = Vec::new();
        let sample = self.sample(searched, &mut decoded);
        for form in forms_among(&sample) {
            let is_open = self.series().iter().any(|series| series.form.borrowed() == form);
            if !is_open && !forms.contains(&form) && forms.len() < MAX_SERIES {
                forms.push(form);
            }
        }
        forms
            .retain(|&form| self.would_save_memory(form, &numbers_in(&sample, form), sample.len()));
        if forms.is_empty() {
            return Vec::new();
        }

        let mut decoded = Vec::new();
        let sample = self.sample(MAX_COUNTED, &mut decoded);
        let mut found: Vec<_> = forms.iter().map(|&it| (it, numbers_in(&sample, it))).collect();
        found.sort_by_key(|(_, numbers)| std::cmp::Reverse(numbers.len()));
        let mut opened = Vec::new();
        let mut covered = 0;
        for (form, numbers) in found {
            let expected = self.table.len() * numbers.len() / sample.len();
            let min_len =
                slots_in_use.checked_sub(FIRST_RESERVED).map_or(0, |it| RESERVED_MIN_LEN << it);
            if slots_in_use < MAX_SERIES
                && numbers.len() * FORM_RARITY >= sample.len()
                && expected >= min_len
                && self.would_save_memory(form, &numbers, sample.len())
            {
                slots_in_use += 1;
                covered += numbers.len();
                // The sampled numbers only set the origin. The series starts out empty.
                let like_sample = Series::new(form.to_owned(), series::keys_of(numbers));
                opened.push(Series { keys: Ordered::default(), ..like_sample });
            }
        }
        if covered * TOTAL_RARITY < sample.len() { Vec::new() } else { opened }
    }

    /// Whether a series for `form` would save memory, given the `numbers` that it has in a sample
    /// of `sample_len` members of the table.
    fn would_save_memory(&self, form: Form<'_>, numbers: &[u64], sample_len: usize) -> bool {
        let expected = self.table.len() * numbers.len() / sample_len;
        numbers.iter().max().is_some_and(|&highest| series::saves_memory(form, highest, expected))
    }

    /// Returns the table's first `count` members as text. The hash order makes them a random
    /// sample. `decoded` provides the storage for members that the table does not hold as text.
    fn sample<'a>(&'a self, count: usize, decoded: &'a mut Vec<u8>) -> Vec<&'a [u8]> {
        let mut sample = Vec::with_capacity(count.min(self.table.len()));
        let mut lens = Vec::new();
        for entry in self.table.iter().take(count) {
            match self.member(entry) {
                Member::Text(text) => sample.push(text),
                member => member.with_bytes(|text| {
                    decoded.extend_from_slice(text);
                    lens.push(text.len());
                }),
            }
        }
        let mut rest = &decoded[..];
        sample.extend(lens.into_iter().filter_map(|len| rest.split_off(..len)));
        sample
    }
}

/// The numbers of the members of `sample` that have this form.
fn numbers_in(sample: &[&[u8]], form: Form<'_>) -> Vec<u64> {
    sample.iter().filter_map(|text| form.number_in(text)).collect()
}
