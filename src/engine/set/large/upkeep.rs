//! Moves members between a large set's table and its series.

use super::Large;
use super::catalog::{Catalog, MAX_SERIES, Vacancy};
use super::review::FIRST_RESERVED;
use super::series::{self, Series};
use crate::engine::set::Moves;

/// Members of the table that the sweep looks at when it starts, and then with each new member.
const FIRST_SWEEP: usize = 512;
const SWEEP_STEP: usize = 8;
/// Members are negligible if the table has so many for each. One review moves at most so many back.
const NEGLIGIBLE_RARITY: usize = 64;
const MOST_CLOSED: usize = 1024;

impl Large {
    /// To be called after each new member. Its work is bounded.
    #[inline]
    pub(in crate::engine::set) fn tend(&mut self, moves: Moves) {
        if self.until_review == 0 || self.has_strays() {
            self.review_and_sweep(moves);
        }
    }

    /// The same after so many entries were `added` to the table, with no bound on the work.
    pub(in crate::engine::set) fn tend_at_once(&mut self, added: usize) {
        self.until_review = self.until_review.saturating_sub(added as u16);
        if self.until_review == 0 && self.review() {
            self.sweep_all();
        }
    }

    /// Gives a set that nobody has seen yet the series that suit it, and no strays.
    pub(in crate::engine::set) fn settle(&mut self) {
        self.sweep_all();
        if let Some(catalog) = self.catalog.take() {
            self.adopt(catalog.into_series(), false);
        }
        while self.review() {
            self.sweep_all();
            // In the order of their forms, sets with the same series have the same stamp.
            self.catalog = self.catalog.take().map(|it| Box::new(Catalog::of(it.into_series())));
        }
    }

    /// Gives a set without a catalog the members of any number of series, which differ in form. Only
    /// the largest stay series. If `is_in_table`, the table may have members that fit one.
    pub(in crate::engine::set) fn adopt(&mut self, mut kept: Vec<Series>, is_in_table: bool) {
        debug_assert!(self.catalog.is_none());
        kept.sort_by_cached_key(|series| std::cmp::Reverse((series.pays(), series.keys.len())));
        let paying = kept.iter().take(MAX_SERIES).take_while(|series| series.pays()).count();
        let dissolved = kept.split_off(paying);
        drop_overlaps(&mut kept);
        if !kept.is_empty() {
            self.catalog = Some(Box::new(Catalog::of(kept)));
        }
        if is_in_table {
            self.sweep_again();
        }
        self.insert_members_of(&dissolved);
    }

    pub(in crate::engine::set) fn insert_members_of(&mut self, all: &[Series]) {
        for series in all {
            series.for_each(|number| _ = self.insert(series.member(number)));
        }
    }

    /// Moves all members of the table that fit a series.
    pub(in crate::engine::set) fn sweep_again(&mut self) {
        if let Some(catalog) = &mut self.catalog {
            catalog.sweep = Some(0);
        }
        self.sweep_all();
    }

    fn sweep_all(&mut self) {
        while self.has_strays() {
            self.sweep(FIRST_SWEEP);
        }
    }

    #[inline(never)]
    fn review_and_sweep(&mut self, moves: Moves) {
        if self.until_review == 0 && moves == Moves::Allowed {
            self.close_negligible();
        }
        let has_opened = self.until_review == 0 && self.review();
        if moves == Moves::Allowed {
            self.sweep(if has_opened { FIRST_SWEEP } else { SWEEP_STEP });
        }
    }

    /// Gives series back to the table that are nothing beside it.
    fn close_negligible(&mut self) {
        let negligible = self.table.len() / NEGLIGIBLE_RARITY;
        let mut affordable = MOST_CLOSED.min(negligible);
        while let Some(catalog) = &mut self.catalog
            && let Some(slot) = slot_to_close(catalog, negligible, affordable)
        {
            let series = catalog.close(slot);
            if catalog.series().is_empty() {
                self.catalog = None;
            }
            affordable -= series.keys.len();
            self.insert_members_of(&[series]);
        }
    }

    /// Moves the strays among about `count` members of the table.
    fn sweep(&mut self, count: usize) {
        let Some(catalog) = &mut self.catalog else { return };
        let Some(cursor) = catalog.sweep else { return };
        let mut strays = Vec::new();
        let next = self.table.scan(cursor, count, |entry| {
            let member = self.compression.member(entry);
            strays.extend(member.with_bytes(|text| catalog.fits(text).next()));
        });
        for fit in strays {
            let member = catalog.member(fit);
            let vacancy = member.with_bytes(|text| {
                self.compression.with_entry(text, |entry| self.table.remove(entry));
                catalog.vacancy(text)
            });
            if let Vacancy::At(fit) = vacancy {
                catalog.insert(fit);
            }
        }
        catalog.sweep = Some(next);
        if next == 0 {
            catalog.end_sweep();
        }
    }
}

/// Closing a series disturbs scans. It is worth that if slots are scarce, or if all series together are
/// `negligible`, so that lookups need not try them.
fn slot_to_close(catalog: &Catalog, negligible: usize, affordable: usize) -> Option<usize> {
    let mut lens = catalog.series().iter().map(|series| series.keys.len());
    if catalog.has_strays() {
        None
    } else if catalog.len() <= negligible {
        lens.position(|len| len <= affordable)
    } else if catalog.slots_in_use() > FIRST_RESERVED {
        lens.position(|len| (1..=affordable).contains(&len))
    } else {
        None
    }
}

/// Leaves a member that two series have in the first of them.
fn drop_overlaps(all: &mut [Series]) {
    for slot in 1..all.len() {
        let (earlier, [series, ..]) = all.split_at_mut(slot) else { continue };
        for other in earlier {
            if let Some((ours, theirs)) = series.form.borrowed().overlap(other.form.borrowed())
                && other.keys.contains(series::key(theirs))
            {
                series.keys.remove(series::key(ours));
            }
        }
    }
}
