//! The *catalog* of a large set: the list of all its series.
//!
//! A *series* holds the members of one *form* (fixed text around a number, as in `user:N`) as their
//! numbers. The catalog finds the series that a member fits. A series's index in the catalog is its
//! *slot*, by which scan cursors and the expiry index refer to it.
//!
//! Invariant: a member of the set that fits any series is stored in exactly one of the series that
//! it fits, unless it is *unmigrated*. An unmigrated member went into the set's hash table before
//! its series was opened, and the migration has not reached it yet.

use rand::rngs::SmallRng;

use super::epochs::LayoutEpochs;
use super::series::{self, Series};
use crate::engine::runtime::memory::{self, block_size};
use crate::engine::set::Member;
use crate::engine::set::ordered::Ordered;
use crate::engine::set::pattern::{FormCandidates, FormPrefilter, MAX_FORMS};

pub const MAX_SERIES: usize = MAX_FORMS;

/// Up to [`MAX_SERIES`] series with different forms.
#[derive(Clone, Debug, Default)]
pub struct Catalog {
    series: Vec<Series>,
    /// Narrows down the series that a member may fit.
    prefilter: FormPrefilter,
    /// The number of members in all series.
    len: usize,
    /// The hash table's scan cursor from which the migration goes on, or `None` if no member is
    /// unmigrated.
    pub migration_cursor: Option<u64>,
    /// Tags for the recent divisions of the members between the table and the series. An SSCAN
    /// cursor carries one, so that a scan notices when members have moved.
    epochs: LayoutEpochs,
}

/// A series whose form a member has, and the member's number in that form. The series need not
/// contain the member.
#[derive(Clone, Copy)]
pub struct SeriesMatch {
    pub slot: usize,
    pub number: u64,
}

impl Catalog {
    /// Builds a catalog, with the slots in the order of the forms. No member may be in two of the
    /// `series`.
    pub fn of(mut series: Vec<Series>) -> Self {
        series.sort_unstable_by(|a, b| a.form.cmp(&b.form));
        let len = series.iter().map(|series| series.keys.len()).sum();
        let mut catalog = Self { series, len, ..Self::default() };
        catalog.rebuild_prefilter();
        catalog.advance_epoch();
        catalog
    }

    pub fn into_series(self) -> Vec<Series> {
        self.series
    }

    #[inline]
    pub fn series(&self) -> &[Series] {
        &self.series
    }

    /// The number of members in all series.
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// The number of series that are not empty.
    pub fn slots_in_use(&self) -> usize {
        self.series.iter().filter(|series| !series.keys.is_empty()).count()
    }

    /// Whether the hash table may still hold members that fit a series.
    #[inline]
    pub fn is_migrating(&self) -> bool {
        self.migration_cursor.is_some()
    }

    /// Iterates over the series whose form `text` has. There is seldom more than one.
    #[inline(always)]
    pub fn matches<'a>(&'a self, text: &'a [u8]) -> SeriesMatches<'a> {
        SeriesMatches { series: &self.series, candidates: self.prefilter.candidates(text), text }
    }

    /// Whether the matched series contains the member.
    #[inline]
    pub fn holds(&self, matched: SeriesMatch) -> bool {
        self.series[matched.slot].keys.contains(series::key(matched.number))
    }

    #[inline]
    pub fn member(&self, matched: SeriesMatch) -> Member<'_> {
        self.series[matched.slot].member(matched.number)
    }

    /// Decides where to insert `text`: in the first series that it fits, unless a later one already
    /// holds it. This does not look in the hash table for an unmigrated member.
    #[inline(always)]
    pub fn insert_target(&self, text: &[u8]) -> InsertTarget {
        let mut insert_target = InsertTarget::NoSeries;
        for matched in self.matches(text) {
            if let InsertTarget::NoSeries = insert_target {
                insert_target = InsertTarget::At(matched);
            } else if self.holds(matched) {
                return InsertTarget::Present;
            }
        }
        insert_target
    }

    /// Adds a member to the matched series, and returns whether it is new there.
    #[inline]
    pub fn insert(&mut self, matched: SeriesMatch) -> bool {
        let is_new = self.series[matched.slot].keys.insert(series::key(matched.number));
        self.len += usize::from(is_new);
        is_new
    }

    /// Removes a member from the matched series, and returns whether it was there.
    #[inline]
    pub fn remove(&mut self, matched: SeriesMatch) -> bool {
        let was_there = self.series[matched.slot].keys.remove(series::key(matched.number));
        self.len -= usize::from(was_there);
        was_there
    }

    /// Returns a random member, given a uniformly random `rank` below [`Self::len`]. The rank
    /// chooses the series, and [`Ordered::sample`] says why `rng` is needed too.
    #[inline]
    pub fn sample(&self, rank: usize, rng: &mut SmallRng) -> Member<'_> {
        let (slot, rank) = self.locate_rank(rank);
        let series = &self.series[slot];
        series.member(series::number(series.keys.sample(rank, rng)))
    }

    /// Chooses a member as [`Self::sample`] does, and removes it.
    #[inline]
    pub fn remove_sample(&mut self, rank: usize, rng: &mut SmallRng) -> Member<'_> {
        let (slot, rank) = self.locate_rank(rank);
        let key = self.series[slot].keys.remove_sample(rank, rng);
        self.len -= 1;
        self.series[slot].member(series::number(key))
    }

    /// Adds empty series, reusing the slots of series that have become empty. Starts a migration of
    /// their members from the hash table.
    pub fn open(&mut self, opened: Vec<Series>) {
        let mut emptied: Vec<_> =
            (0..self.series.len()).filter(|&slot| self.series[slot].keys.is_empty()).collect();
        for series in opened {
            if let Some(slot) = emptied.pop() {
                self.series[slot] = series;
            } else {
                memory::reserve_tight(&mut self.series, 1);
                self.series.push(series);
            }
        }
        self.rebuild_prefilter();
        self.migration_cursor = Some(0);
        self.advance_epoch();
    }

    /// Removes a series, whose members the caller puts back into the hash table. The series after
    /// it change their slots.
    pub fn close(&mut self, slot: usize) -> Series {
        let series = self.series.remove(slot);
        self.len -= series.keys.len();
        self.rebuild_prefilter();
        self.epochs.reset();
        series
    }

    /// Records that the migration has been through the whole hash table.
    pub fn end_migration(&mut self) {
        self.migration_cursor = None;
        self.advance_epoch();
    }

    /// The layout epochs whose scan cursors are still valid, the current one first.
    #[inline]
    pub fn epochs(&self) -> &[u16] {
        self.epochs.latest()
    }

    /// Turns a rank among the members of all series into a slot, and a rank within that series.
    /// `rank` must be below [`Self::len`].
    #[inline]
    fn locate_rank(&self, mut rank: usize) -> (usize, usize) {
        let mut slot = 0;
        while let Some(rest) = rank.checked_sub(self.series[slot].keys.len()) {
            rank = rest;
            slot += 1;
        }
        (slot, rank)
    }

    fn advance_epoch(&mut self) {
        let is_migrating = self.is_migrating();
        self.epochs.advance(&self.series, is_migrating);
    }

    fn rebuild_prefilter(&mut self) {
        let forms: Vec<_> = self.series.iter().map(|series| series.form.borrowed()).collect();
        self.prefilter = FormPrefilter::of(&forms);
    }

    /// The numbers of each series, for defragmentation. The caller must not add or remove any.
    pub fn keys_mut(&mut self) -> impl Iterator<Item = &mut Ordered> {
        self.series.iter_mut().map(|series| &mut series.keys)
    }

    pub fn heap_size(&self) -> usize {
        let of_series = |series: &Series| series.form.heap_size() + series.keys.heap_size();
        block_size(size_of::<Self>())
            + memory::heap_size(&self.series)
            + self.epochs.heap_size()
            + self.prefilter.heap_size()
            + self.series.iter().map(of_series).sum::<usize>()
    }

    /// Panics unless each series is valid, and each member is in only one of them.
    pub fn check(&self) {
        assert!(self.series.len() <= MAX_SERIES);
        assert_eq!(self.len, self.series.iter().map(|series| series.keys.len()).sum());
        for (slot, series) in self.series.iter().enumerate() {
            series.keys.check();
            assert!(self.series[..slot].iter().all(|earlier| earlier.form != series.form));
            series.for_each(|number| {
                series.member(number).with_bytes(|text| {
                    let holders = self.matches(text).filter(|&matched| self.holds(matched));
                    assert!(
                        holders.map(|matched| (matched.slot, matched.number)).eq([(slot, number)])
                    );
                });
            });
        }
    }
}

/// The result of [`Catalog::insert_target`].
pub enum InsertTarget {
    /// The member fits no series, and belongs in the hash table.
    NoSeries,
    /// The member is already in a series other than the first that it fits.
    Present,
    /// The member belongs in this series, which may already hold it.
    At(SeriesMatch),
}

/// An iterator over the series that a member fits, in the order of their slots.
pub struct SeriesMatches<'a> {
    series: &'a [Series],
    candidates: FormCandidates,
    text: &'a [u8],
}

impl Iterator for SeriesMatches<'_> {
    type Item = SeriesMatch;

    #[inline(always)]
    fn next(&mut self) -> Option<SeriesMatch> {
        loop {
            let slot = self.candidates.next()?;
            if let Some(number) = self.series[slot].form.borrowed().number_in(self.text) {
                return Some(SeriesMatch { slot, number });
            }
        }
    }
}
