//! Finds the forms that are common in a large set's table, and opens series for them.
//!
//! It looks at a sample now and then, so members with no form, or with thousands, cost little.

use super::Large;
use super::catalog::{Catalog, MAX_SERIES};
use super::series::{self, Series};
use crate::engine::set::Member;
use crate::engine::set::ordered::Ordered;
use crate::engine::set::pattern::{Form, forms_among};

/// Insertions into the table from one review to the next: its length, but within these.
pub const LEAST_INTERVAL: u16 = 32;
const MOST_INTERVAL: u16 = 16_384;
/// Forms are sought among a 32nd of the table, but within these.
const LEAST_SEARCHED: usize = 12;
const MOST_SEARCHED: usize = 256;
/// A form that was found is counted among so many members.
const MOST_COUNTED: usize = 512;
/// Every lookup tries each series. So a form needs one member of the table in so many, and those
/// that are opened together one in so many.
const FORM_RARITY: usize = 32;
const TOTAL_RARITY: usize = 8;
/// From this slot on, a form needs [`RESERVED_LEAST_LEN`] members, and twice as many for each further
/// one. So small forms leave room for a large one that comes later.
pub const FIRST_RESERVED: usize = MAX_SERIES / 2;
const RESERVED_LEAST_LEN: usize = 128;

impl Large {
    /// Tells whether it has opened a series.
    pub(super) fn review(&mut self) -> bool {
        let interval = u16::try_from(self.table.len()).unwrap_or(MOST_INTERVAL);
        self.until_review = interval.clamp(LEAST_INTERVAL, MOST_INTERVAL);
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

    /// Empty series for the forms that deserve one.
    fn promising_series(&self) -> Vec<Series> {
        let mut taken = self.catalog.as_deref().map_or(0, Catalog::slots_in_use);
        if taken == MAX_SERIES {
            return Vec::new();
        }
        let mut spelled = Vec::new();
        let searched = (self.table.len() / 32).clamp(LEAST_SEARCHED, MOST_SEARCHED);
        let mut forms: Vec<Form<'_>> = Vec::new();
        let sample = self.sample(searched, &mut spelled);
        for form in forms_among(&sample) {
            let is_open = self.series().iter().any(|series| series.form.borrowed() == form);
            if !is_open && !forms.contains(&form) && forms.len() < MAX_SERIES {
                forms.push(form);
            }
        }
        forms.retain(|&form| self.would_pay(form, &numbers_in(&sample, form), sample.len()));
        if forms.is_empty() {
            return Vec::new();
        }

        let mut spelled = Vec::new();
        let sample = self.sample(MOST_COUNTED, &mut spelled);
        let mut found: Vec<_> = forms.iter().map(|&it| (it, numbers_in(&sample, it))).collect();
        found.sort_by_key(|(_, numbers)| std::cmp::Reverse(numbers.len()));
        let mut opened = Vec::new();
        let mut covered = 0;
        for (form, numbers) in found {
            let expected = self.table.len() * numbers.len() / sample.len();
            let least = taken.checked_sub(FIRST_RESERVED).map_or(0, |it| RESERVED_LEAST_LEN << it);
            if taken < MAX_SERIES
                && numbers.len() * FORM_RARITY >= sample.len()
                && expected >= least
                && self.would_pay(form, &numbers, sample.len())
            {
                taken += 1;
                covered += numbers.len();
                let like_sample = Series::new(form.to_owned(), series::keys_of(numbers));
                opened.push(Series { keys: Ordered::default(), ..like_sample });
            }
        }
        if covered * TOTAL_RARITY < sample.len() { Vec::new() } else { opened }
    }

    /// For a form that has these `numbers` among so many members of the table.
    fn would_pay(&self, form: Form<'_>, numbers: &[u64], among: usize) -> bool {
        let expected = self.table.len() * numbers.len() / among;
        numbers.iter().max().is_some_and(|&highest| series::pays(form, highest, expected))
    }

    /// Some members of the table, which its hash makes a random choice. `spelled` holds those that
    /// the table does not have as text.
    fn sample<'a>(&'a self, count: usize, spelled: &'a mut Vec<u8>) -> Vec<&'a [u8]> {
        let mut sample = Vec::with_capacity(count.min(self.table.len()));
        let mut lens = Vec::new();
        for entry in self.table.iter().take(count) {
            match self.member(entry) {
                Member::Text(text) => sample.push(text),
                member => member.with_bytes(|text| {
                    spelled.extend_from_slice(text);
                    lens.push(text.len());
                }),
            }
        }
        let mut rest = &spelled[..];
        sample.extend(lens.into_iter().filter_map(|len| rest.split_off(..len)));
        sample
    }
}

fn numbers_in(sample: &[&[u8]], form: Form<'_>) -> Vec<u64> {
    sample.iter().filter_map(|text| form.number_in(text)).collect()
}
