//! The series of a large set.
//!
//! A member that fits a series is in that one, or in another that it fits, or it is a *stray*: it
//! went into the table before the series was opened, and the sweep has not reached it yet. Cursors
//! and deadlines name a series by its *slot*.

use rand::rngs::SmallRng;

use super::series::{self, Series};
use super::stamps::Stamps;
use crate::engine::runtime::memory::{self, block_size};
use crate::engine::set::Member;
use crate::engine::set::ordered::Ordered;
use crate::engine::set::pattern::{Candidates, MAX_FORMS, Sieve};

pub const MAX_SERIES: usize = MAX_FORMS;

#[derive(Clone, Debug, Default)]
pub struct Catalog {
    series: Vec<Series>,
    sieve: Sieve,
    len: usize,
    /// While there may be strays: the table's cursor from which they are sought.
    pub sweep: Option<u64>,
    stamps: Stamps,
}

/// A series that a member fits, and its number there.
#[derive(Clone, Copy)]
pub struct Fit {
    pub slot: usize,
    pub number: u64,
}

impl Catalog {
    /// No member is in two of the `series`.
    pub fn of(mut series: Vec<Series>) -> Self {
        series.sort_unstable_by(|a, b| a.form.cmp(&b.form));
        let len = series.iter().map(|series| series.keys.len()).sum();
        let mut catalog = Self { series, len, ..Self::default() };
        catalog.fit_sieve();
        catalog.renew_stamps();
        catalog
    }

    pub fn into_series(self) -> Vec<Series> {
        self.series
    }

    #[inline]
    pub fn series(&self) -> &[Series] {
        &self.series
    }

    /// The number of members.
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn slots_in_use(&self) -> usize {
        self.series.iter().filter(|series| !series.keys.is_empty()).count()
    }

    #[inline]
    pub fn has_strays(&self) -> bool {
        self.sweep.is_some()
    }

    #[inline(always)]
    pub fn fits<'a>(&'a self, text: &'a [u8]) -> Fits<'a> {
        Fits { series: &self.series, candidates: self.sieve.candidates(text), text }
    }

    #[inline]
    pub fn holds(&self, fit: Fit) -> bool {
        self.series[fit.slot].keys.contains(series::key(fit.number))
    }

    #[inline]
    pub fn member(&self, fit: Fit) -> Member<'_> {
        self.series[fit.slot].member(fit.number)
    }

    /// Where a member that fits a series belongs, unless a later one has it.
    #[inline(always)]
    pub fn vacancy(&self, text: &[u8]) -> Vacancy {
        let mut vacancy = Vacancy::NoFit;
        for fit in self.fits(text) {
            if let Vacancy::NoFit = vacancy {
                vacancy = Vacancy::At(fit);
            } else if self.holds(fit) {
                return Vacancy::Taken;
            }
        }
        vacancy
    }

    #[inline]
    pub fn insert(&mut self, fit: Fit) -> bool {
        let is_new = self.series[fit.slot].keys.insert(series::key(fit.number));
        self.len += usize::from(is_new);
        is_new
    }

    #[inline]
    pub fn remove(&mut self, fit: Fit) -> bool {
        let was_there = self.series[fit.slot].keys.remove(series::key(fit.number));
        self.len -= usize::from(was_there);
        was_there
    }

    /// See [`Ordered::draw`].
    #[inline]
    pub fn draw(&self, rank: usize, rng: &mut SmallRng) -> Member<'_> {
        let (slot, rank) = self.locate_rank(rank);
        let series = &self.series[slot];
        series.member(series::number(series.keys.draw(rank, rng)))
    }

    /// The same, and removes it.
    #[inline]
    pub fn take(&mut self, rank: usize, rng: &mut SmallRng) -> Member<'_> {
        let (slot, rank) = self.locate_rank(rank);
        let key = self.series[slot].keys.take(rank, rng);
        self.len -= 1;
        self.series[slot].member(series::number(key))
    }

    /// Adds empty series, in the slots of those that have become empty or in new ones. Their members
    /// in the table are strays from now on.
    pub fn open(&mut self, opened: Vec<Series>) {
        let mut emptied: Vec<_> =
            (0..self.series.len()).filter(|&slot| self.series[slot].keys.is_empty()).collect();
        for series in opened {
            if let Some(slot) = emptied.pop() {
                self.series[slot] = series;
            } else {
                memory::reserve_snugly(&mut self.series, 1);
                self.series.push(series);
            }
        }
        self.fit_sieve();
        self.sweep = Some(0);
        self.renew_stamps();
    }

    /// Takes a series out, for its members to go back into the table. Later ones change their slots.
    pub fn close(&mut self, slot: usize) -> Series {
        let series = self.series.remove(slot);
        self.len -= series.keys.len();
        self.fit_sieve();
        self.stamps.start_over();
        series
    }

    pub fn end_sweep(&mut self) {
        self.sweep = None;
        self.renew_stamps();
    }

    /// The present one first.
    #[inline]
    pub fn stamps(&self) -> &[u16] {
        self.stamps.latest()
    }

    /// The slot of the member that has `rank` others before it, and its rank there.
    #[inline]
    fn locate_rank(&self, mut rank: usize) -> (usize, usize) {
        let mut slot = 0;
        while let Some(rest) = rank.checked_sub(self.series[slot].keys.len()) {
            rank = rest;
            slot += 1;
        }
        (slot, rank)
    }

    fn renew_stamps(&mut self) {
        let has_strays = self.has_strays();
        self.stamps.renew(&self.series, has_strays);
    }

    fn fit_sieve(&mut self) {
        let forms: Vec<_> = self.series.iter().map(|series| series.form.borrowed()).collect();
        self.sieve = Sieve::of(&forms);
    }

    pub fn keys_mut(&mut self) -> impl Iterator<Item = &mut Ordered> {
        self.series.iter_mut().map(|series| &mut series.keys)
    }

    pub fn heap_size(&self) -> usize {
        let of_series = |series: &Series| series.form.heap_size() + series.keys.heap_size();
        block_size(size_of::<Self>())
            + memory::heap_size(&self.series)
            + self.stamps.heap_size()
            + self.sieve.heap_size()
            + self.series.iter().map(of_series).sum::<usize>()
    }

    /// Panics unless each series is sound, and each member is in one only.
    pub fn check(&self) {
        assert!(self.series.len() <= MAX_SERIES);
        assert_eq!(self.len, self.series.iter().map(|series| series.keys.len()).sum());
        for (slot, series) in self.series.iter().enumerate() {
            series.keys.check();
            assert!(self.series[..slot].iter().all(|earlier| earlier.form != series.form));
            series.for_each(|number| {
                series.member(number).with_bytes(|text| {
                    let homes = self.fits(text).filter(|&fit| self.holds(fit));
                    assert!(homes.map(|fit| (fit.slot, fit.number)).eq([(slot, number)]));
                });
            });
        }
    }
}

pub enum Vacancy {
    NoFit,
    Taken,
    At(Fit),
}

/// The series that a member fits, by their slots.
pub struct Fits<'a> {
    series: &'a [Series],
    candidates: Candidates,
    text: &'a [u8],
}

impl Iterator for Fits<'_> {
    type Item = Fit;

    #[inline(always)]
    fn next(&mut self) -> Option<Fit> {
        loop {
            let slot = self.candidates.next()?;
            if let Some(number) = self.series[slot].form.borrowed().number_in(self.text) {
                return Some(Fit { slot, number });
            }
        }
    }
}
