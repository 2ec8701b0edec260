//! A large set: its integers in the ordered layout, a [`Series`] for each of a few forms, and
//! everything else in the hash table.
//!
//! Keeping them side by side means that a first string does not convert millions of integers, and
//! that algebra mostly pairs like with like.

mod catalog;
mod compression;
mod picks;
mod review;
pub mod series;
mod stamps;
mod upkeep;

use std::ops::ControlFlow;

use catalog::{Catalog, Vacancy};
pub use catalog::{Fit, MAX_SERIES};
pub use compression::Compression;
pub use series::Series;
pub use stamps::STAMP_COUNT;

use super::ordered::Ordered;
use super::pattern::{OwnedForm, entry};
use super::{Member, PACKED_MAX_MEMBERS, View};
use crate::engine::runtime::copy_on_write::Asset;
use crate::engine::runtime::memory::{Movable, block_size};
use crate::engine::table::{Members, Table};

#[derive(Clone, Debug)]
pub struct Large {
    pub(super) integers: Ordered,
    pub(super) table: Table<Members>,
    pub(super) catalog: Option<Box<Catalog>>,
    pub(super) compression: Compression,
    /// Counts the insertions into the table down.
    pub(super) until_review: u16,
}

impl Asset for Large {
    fn heap_size(&self) -> usize {
        block_size(size_of::<Self>())
            + self.integers.heap_size()
            + self.table.heap_size()
            + self.catalog.as_deref().map_or(0, Catalog::heap_size)
    }
}

impl Large {
    pub(super) fn new(compression: Compression) -> Self {
        Self::of_parts(Ordered::default(), Table::default(), Vec::new(), compression)
    }

    /// No member is in two of the `series`, and none in the table fits one.
    pub(super) fn of_parts(
        integers: Ordered,
        table: Table<Members>,
        series: Vec<Series>,
        compression: Compression,
    ) -> Self {
        let catalog = (!series.is_empty()).then(|| Box::new(Catalog::of(series)));
        Self { integers, table, catalog, compression, until_review: review::LEAST_INTERVAL }
    }

    /// A small set gets series only for its templates.
    pub(super) fn of(view: View<'_>, compression: Compression) -> Self {
        let mut large = Self::new(compression);
        match view {
            View::Intset(intset) if compression.integers => {
                large.integers = Ordered::of_ascending(intset.iter());
            }
            View::Packed(packed) if compression.strings && packed.has_forms() => {
                let (forms, others) = packed.by_form();
                let series = forms
                    .into_iter()
                    .map(|(form, numbers)| Series::new(form.to_owned(), series::keys_of(numbers)));
                large = Self::of_parts(large.integers, large.table, series.collect(), compression);
                for member in others {
                    large.insert(member);
                }
            }
            View::Large(_) => view.for_each(|member| {
                large.insert(member);
                large.tend_at_once(0);
            }),
            _ => {
                // A longer run may be one of integers, which would leave a large table empty.
                large.table = Table::sized_for(view.len().min(PACKED_MAX_MEMBERS));
                view.for_each(
                    #[inline(always)]
                    |member| _ = large.insert(member),
                );
            }
        }
        large
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.integers.len() + self.table.len() + self.series_len()
    }

    /// The number of members in all series.
    #[inline]
    pub(super) fn series_len(&self) -> usize {
        self.catalog.as_deref().map_or(0, Catalog::len)
    }

    #[inline]
    pub(super) fn series(&self) -> &[Series] {
        self.catalog.as_deref().map_or(&[], Catalog::series)
    }

    #[inline]
    pub(super) fn series_of(&self, form: &OwnedForm) -> Option<&Series> {
        self.series().iter().find(|series| series.form == *form)
    }

    #[inline]
    pub(super) fn has_strays(&self) -> bool {
        self.catalog.as_deref().is_some_and(Catalog::has_strays)
    }

    #[inline(always)]
    pub(super) fn contains(&self, member: Member<'_>) -> bool {
        match member {
            Member::Integer(value) if self.compression.integers => self.integers.contains(value),
            Member::Text(text) if self.is_own_entry(text) => self.has_entry(text),
            _ => self.contains_other(member),
        }
    }

    #[inline(never)]
    fn contains_other(&self, member: Member<'_>) -> bool {
        member.with_bytes(|text| match self.find_in_series(text) {
            Ok(_) => true,
            Err(Search::Ended) => false,
            Err(Search::Table) => self.is_in_table(text),
        })
    }

    /// Opens no series; [`Self::tend`] does.
    #[inline(always)]
    pub(super) fn insert(&mut self, member: Member<'_>) -> bool {
        match member {
            Member::Integer(value) if self.compression.integers => self.integers.insert(value),
            Member::Text(text) if self.is_own_entry(text) => self.insert_entry(text),
            _ => self.insert_other(member),
        }
    }

    #[inline(never)]
    fn insert_other(&mut self, member: Member<'_>) -> bool {
        member.with_bytes(|text| match self.insert_into_series(text) {
            Some(is_new) => is_new,
            None => self.compression.with_entry(text, |entry| self.insert_entry(entry)),
        })
    }

    #[inline]
    fn insert_entry(&mut self, entry: &[u8]) -> bool {
        let is_new = self.table.insert(entry);
        self.until_review = self.until_review.saturating_sub(is_new.into());
        is_new
    }

    /// Tells whether the member is new, or `None` if it fits no series.
    #[inline(always)]
    pub(super) fn insert_into_series(&mut self, text: &[u8]) -> Option<bool> {
        match self.catalog.as_deref()?.vacancy(text) {
            Vacancy::NoFit => None,
            Vacancy::Taken => Some(false),
            Vacancy::At(_) if self.has_strays() && self.is_in_table(text) => Some(false),
            Vacancy::At(fit) => Some(self.catalog.as_deref_mut()?.insert(fit)),
        }
    }

    pub(super) fn remove(&mut self, member: Member<'_>) -> bool {
        match member {
            Member::Integer(value) if self.compression.integers => self.integers.remove(value),
            Member::Text(text) if self.is_own_entry(text) => self.table.remove(text),
            _ => member.with_bytes(|text| match self.find_in_series(text) {
                Ok(fit) => self.catalog.as_deref_mut().is_some_and(|catalog| catalog.remove(fit)),
                Err(Search::Ended) => false,
                Err(Search::Table) => self.compression.with_entry(text, |it| self.table.remove(it)),
            }),
        }
    }

    #[inline(always)]
    pub(super) fn find_in_series(&self, text: &[u8]) -> Result<Fit, Search> {
        let Some(catalog) = self.catalog.as_deref() else { return Err(Search::Table) };
        let mut search = Search::Table;
        for fit in catalog.fits(text) {
            if catalog.holds(fit) {
                return Ok(fit);
            } else if !catalog.has_strays() {
                search = Search::Ended;
            }
        }
        Err(search)
    }

    #[inline]
    pub(super) fn numbers_outgrow_cache(&self) -> bool {
        self.integers.outgrows_cache() || self.series().iter().any(|it| it.keys.outgrows_cache())
    }

    /// Where a member is first sought, unless that is the table.
    #[inline(always)]
    pub(super) fn ordered_home(&self, text: &[u8]) -> Option<(&Ordered, i64)> {
        if let Member::Integer(value) = Member::parse(text) {
            return Some((&self.integers, value));
        }
        let fit = self.catalog.as_deref()?.fits(text).next()?;
        Some((&self.series()[fit.slot].keys, series::key(fit.number)))
    }

    /// The series come before the table, so that a set which is loaded in this order finds them all.
    #[inline]
    pub(super) fn try_for_each<'a, B>(
        &'a self,
        mut visit: impl FnMut(Member<'a>) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        self.integers.visit_from(i64::MIN, |value| visit(Member::Integer(value)))?;
        self.try_for_each_string(visit)
    }

    /// All but the integers of the ordered layout.
    #[inline]
    pub(super) fn try_for_each_string<'a, B>(
        &'a self,
        mut visit: impl FnMut(Member<'a>) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        for series in self.series() {
            series.visit_from(
                0,
                #[inline(always)]
                |number| visit(series.member(number)),
            )?;
        }
        self.table.try_for_each(
            #[inline(always)]
            |entry| visit(self.member(entry)),
        )
    }

    #[inline(always)]
    pub(super) fn member<'a>(&self, entry: &'a [u8]) -> Member<'a> {
        self.compression.member(entry)
    }

    /// Judges by a sample whether the table holds digits as bytes.
    pub(super) fn has_coded_entries(&self) -> bool {
        const SAMPLE: usize = 1024;
        self.table.iter().take(SAMPLE).any(|entry| matches!(self.member(entry), Member::Coded(_)))
    }

    pub(super) fn list_movables<'a>(&'a mut self, movables: &mut Vec<&'a mut dyn Movable>) {
        movables.extend([&mut self.integers as &mut dyn Movable, &mut self.table]);
        if let Some(catalog) = &mut self.catalog {
            movables.extend(catalog.keys_mut().map(|keys| keys as &mut dyn Movable));
        }
    }

    /// Panics unless all parts are sound, and each member is once in a part that it belongs in.
    pub(super) fn check(&self) {
        self.integers.check();
        self.table.check();
        assert!(self.compression.integers || self.integers.is_empty());
        if let Some(catalog) = &self.catalog {
            assert!(self.compression.strings);
            catalog.check();
        }
        for entry in self.table.iter() {
            let member = self.member(entry);
            member.with_bytes(|text| {
                assert_eq!(Member::parse(text).as_integer(), member.as_integer());
                assert!(matches!(self.find_in_series(text), Err(Search::Table)));
                self.compression.with_entry(text, |again| assert_eq!(again, entry));
            });
        }
    }

    /// True only of a string that belongs in the table as it is. It spares those all other tests.
    #[inline(always)]
    fn is_own_entry(&self, text: &[u8]) -> bool {
        self.catalog.is_none() && entry::is_plain(text)
    }

    #[inline]
    pub(super) fn is_in_table(&self, text: &[u8]) -> bool {
        self.compression.with_entry(text, |entry| self.has_entry(entry))
    }

    #[inline(never)]
    fn has_entry(&self, entry: &[u8]) -> bool {
        self.table.get(entry).is_some()
    }
}

/// Where the search for a member goes on that no series has.
pub enum Search {
    Table,
    Ended,
}
