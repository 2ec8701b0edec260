//! The layout of a large set: up to three kinds of part side by side, each member in exactly one.
//!
//! ```text
//! Large
//!  +- integers: Ordered            7, 42, -1               a Roaring-like bitmap
//!  +- catalog:  up to 16 Series
//!  |    +- "user:N"  -> Ordered    user:1, user:2          only the numbers are stored
//!  |    +- "ip:A"    -> Ordered    ip:10.0.3.7             an IPv4 address is a number too
//!  +- table:    hash table         alice, session:6f1c..   all other members
//! ```
//!
//! A *form* is fixed text around a number, and a [`Series`] holds the members of one form. The
//! *catalog* is the list of the series. With separate parts, a first string does not force millions
//! of integers to be converted, and set algebra mostly combines parts of the same kind.
//!
//! Strings start out in the hash table. When a form turns out to be common there, the set opens a
//! series for it and migrates its members a few at a time. Until that migration ends, a member that
//! fits a series may still be in the table.
//!
//! | Module | Contents |
//! |---|---|
//! | [`series`], [`catalog`] | One series, and the list of a set's series |
//! | [`detection`], [`migration`] | Finding common forms, and moving members between the parts |
//! | [`epochs`] | Layout epochs, by which SSCAN notices that members have moved |
//! | [`compression`] | Which kinds of member the set compresses |
//! | [`random`] | Random members |

mod catalog;
mod compression;
mod detection;
mod epochs;
mod migration;
mod random;
pub mod series;

use std::ops::ControlFlow;

use catalog::{Catalog, InsertTarget};
pub use catalog::{MAX_SERIES, SeriesMatch};
pub use compression::Compression;
pub use epochs::EPOCH_COUNT;
pub use series::Series;

use super::ordered::Ordered;
use super::pattern::{OwnedForm, entry};
use super::{Member, PACKED_MAX_MEMBERS, View};
use crate::engine::runtime::copy_on_write::Shareable;
use crate::engine::runtime::memory::{Movable, block_size};
use crate::engine::table::{MemberEntries, Table};

/// A set that is too big for the intset and packed layouts.
#[derive(Clone, Debug)]
pub struct Large {
    /// The members that are integers, unless `compression` leaves them in `table`.
    pub(super) integers: Ordered,
    /// All members that are in neither `integers` nor a series. Each is stored as its
    /// [entry](mod@entry): its own bytes, or a shorter encoding of them.
    pub(super) table: Table<MemberEntries>,
    /// The series, or `None` if the set has none.
    pub(super) catalog: Option<Box<Catalog>>,
    pub(super) compression: Compression,
    /// The number of insertions into `table` that remain before the next detection of forms.
    pub(super) until_detection: u16,
}

impl Shareable for Large {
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

    /// Assembles a set. No member may be in two of the `series`, and no member of `table` may fit
    /// one of them.
    pub(super) fn of_parts(
        integers: Ordered,
        table: Table<MemberEntries>,
        series: Vec<Series>,
        compression: Compression,
    ) -> Self {
        let catalog = (!series.is_empty()).then(|| Box::new(Catalog::of(series)));
        Self { integers, table, catalog, compression, until_detection: detection::MIN_INTERVAL }
    }

    /// Builds a large set with the members of `view`. If `view` is a small set, the result gets
    /// series only for the forms that the small set already stores once, as templates.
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
                // The count of new members is 0, since `insert` has already counted this one toward
                // the next detection of forms.
                large.maintain_unbounded(0);
            }),
            _ => {
                // The size is capped. An intset can be longer than a packed set, but its members
                // may not go into the table, which would then be large and empty.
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

    /// Whether a migration is under way, so that the table may hold members that fit a series.
    #[inline]
    pub(super) fn is_migrating(&self) -> bool {
        self.catalog.as_deref().is_some_and(Catalog::is_migrating)
    }

    #[inline(always)]
    pub(super) fn contains(&self, member: Member<'_>) -> bool {
        match member {
            Member::Integer(value) if self.compression.integers => self.integers.contains(value),
            Member::Text(text) if self.is_stored_verbatim(text) => self.has_entry(text),
            _ => self.contains_other(member),
        }
    }

    /// The slow path of [`Self::contains`], for a member that may need encoding or fit a series.
    #[inline(never)]
    fn contains_other(&self, member: Member<'_>) -> bool {
        member.with_bytes(|text| match self.find_in_series(text) {
            Ok(_) => true,
            Err(SeriesMiss::Absent) => false,
            Err(SeriesMiss::Table) => self.is_in_table(text),
        })
    }

    /// Adds a member, and returns whether it is new. This opens no series; [`Self::maintain`] does.
    #[inline(always)]
    pub(super) fn insert(&mut self, member: Member<'_>) -> bool {
        match member {
            Member::Integer(value) if self.compression.integers => self.integers.insert(value),
            Member::Text(text) if self.is_stored_verbatim(text) => self.insert_entry(text),
            _ => self.insert_other(member),
        }
    }

    /// The slow path of [`Self::insert`], for a member that may need encoding or fit a series.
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
        self.until_detection = self.until_detection.saturating_sub(is_new.into());
        is_new
    }

    /// Adds `text` to the series that it fits, and returns whether it is new to the set. Returns
    /// `None` if it fits no series.
    #[inline(always)]
    pub(super) fn insert_into_series(&mut self, text: &[u8]) -> Option<bool> {
        match self.catalog.as_deref()?.insert_target(text) {
            InsertTarget::NoSeries => None,
            InsertTarget::Present => Some(false),
            InsertTarget::At(_) if self.is_migrating() && self.is_in_table(text) => Some(false),
            InsertTarget::At(matched) => Some(self.catalog.as_deref_mut()?.insert(matched)),
        }
    }

    pub(super) fn remove(&mut self, member: Member<'_>) -> bool {
        match member {
            Member::Integer(value) if self.compression.integers => self.integers.remove(value),
            Member::Text(text) if self.is_stored_verbatim(text) => self.table.remove(text),
            _ => member.with_bytes(|text| match self.find_in_series(text) {
                Ok(matched) => {
                    self.catalog.as_deref_mut().is_some_and(|catalog| catalog.remove(matched))
                }
                Err(SeriesMiss::Absent) => false,
                Err(SeriesMiss::Table) => {
                    self.compression.with_entry(text, |entry| self.table.remove(entry))
                }
            }),
        }
    }

    /// Finds the series that holds `text`. If none does, the error tells whether the table might
    /// hold it.
    #[inline(always)]
    pub(super) fn find_in_series(&self, text: &[u8]) -> Result<SeriesMatch, SeriesMiss> {
        let Some(catalog) = self.catalog.as_deref() else { return Err(SeriesMiss::Table) };
        let mut miss = SeriesMiss::Table;
        for matched in catalog.matches(text) {
            if catalog.holds(matched) {
                return Ok(matched);
            } else if !catalog.is_migrating() {
                miss = SeriesMiss::Absent;
            }
        }
        Err(miss)
    }

    /// Whether the integers or any series are big enough for prefetching to help.
    #[inline]
    pub(super) fn numbers_outgrow_cache(&self) -> bool {
        self.integers.outgrows_cache() || self.series().iter().any(|it| it.keys.outgrows_cache())
    }

    /// For prefetching: the ordered set in which `text` would be looked up first, and the value
    /// that stands for it there. Returns `None` for a string whose lookup starts in the table. An
    /// integer always gives `integers`, even if compression is off, which only wastes a prefetch.
    #[inline(always)]
    pub(super) fn first_ordered_lookup(&self, text: &[u8]) -> Option<(&Ordered, i64)> {
        if let Member::Integer(value) = Member::parse(text) {
            return Some((&self.integers, value));
        }
        let matched = self.catalog.as_deref()?.matches(text).next()?;
        Some((&self.series()[matched.slot].keys, series::key(matched.number)))
    }

    /// Visits the integers, the series and then the table. The series come before the table so that
    /// a set which is loaded in this order detects all their forms.
    #[inline]
    pub(super) fn try_for_each<'a, B>(
        &'a self,
        mut visit: impl FnMut(Member<'a>) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        self.integers.visit_from(i64::MIN, |value| visit(Member::Integer(value)))?;
        self.try_for_each_string(visit)
    }

    /// Visits all members except those in `integers`.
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

    /// The member that an entry of the table stands for.
    #[inline(always)]
    pub(super) fn member<'a>(&self, entry: &'a [u8]) -> Member<'a> {
        self.compression.member(entry)
    }

    /// Whether any of the table's first 1,024 entries has packed hexadecimal digits.
    pub(super) fn has_coded_entries(&self) -> bool {
        const SAMPLE: usize = 1024;
        self.table.iter().take(SAMPLE).any(|entry| matches!(self.member(entry), Member::Coded(_)))
    }

    /// Lists the set's parts for defragmentation.
    pub(super) fn list_movables<'a>(&'a mut self, movables: &mut Vec<&'a mut dyn Movable>) {
        movables.extend([&mut self.integers as &mut dyn Movable, &mut self.table]);
        if let Some(catalog) = &mut self.catalog {
            movables.extend(catalog.keys_mut().map(|keys| keys as &mut dyn Movable));
        }
    }

    /// Panics unless every part is valid, and each member is stored once, in a part that may hold
    /// it.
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
                assert!(matches!(self.find_in_series(text), Err(SeriesMiss::Table)));
                self.compression.with_entry(text, |again| assert_eq!(again, entry));
            });
        }
    }

    /// A quick test for a string that belongs in the table unchanged, which lets it skip all other
    /// tests. A true result is certain, and a false one is not.
    #[inline(always)]
    fn is_stored_verbatim(&self, text: &[u8]) -> bool {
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

/// How a lookup goes on after no series was found to hold the member.
pub enum SeriesMiss {
    /// The member may be in the hash table.
    Table,
    /// The member is absent: it fits a series, and no migration is under way.
    Absent,
}
