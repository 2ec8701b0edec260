//! Incremental migration of members between a large set's hash table and its series.
//!
//! A *series* stores the members of one form (fixed text around a number, as in `user:N`) as their
//! numbers. The *catalog* lists a set's series, and a *slot* is an index in that list. After
//! [`detection`](super::detection) opens a series, members of that form may still be in the table.
//! As in incremental rehashing, each later insertion scans a little of the table and moves them, so
//! no command pauses for long. A set that is still being built migrates at once. In the other
//! direction, a series that has become negligible is closed, and its members return to the table.

use super::Large;
use super::catalog::{Catalog, InsertTarget, MAX_SERIES};
use super::detection::FIRST_RESERVED;
use super::series::{self, Series};
use crate::engine::set::Moves;

/// The number of table members that a migration examines when it starts.
const FIRST_MIGRATION_STEP: usize = 512;
/// The number of table members that a migration examines with each later insertion.
const MIGRATION_STEP: usize = 8;
/// A count of members is negligible if the table has at least this many times as many.
const NEGLIGIBLE_RARITY: usize = 64;
/// The most members that one insertion moves back into the table.
const MAX_CLOSED: usize = 1024;

impl Large {
    /// Runs a bounded step of form detection and migration, if one is needed. Call it after each
    /// new member.
    #[inline]
    pub(in crate::engine::set) fn maintain(&mut self, moves: Moves) {
        if self.until_detection == 0 || self.is_migrating() {
            self.detect_and_migrate(moves);
        }
    }

    /// The counterpart of [`Self::maintain`] for bulk insertion, which finishes any migration that
    /// it starts. `added` is the number of entries that were put into the table directly, and so
    /// have not yet been counted toward the next detection.
    pub(in crate::engine::set) fn maintain_unbounded(&mut self, added: usize) {
        self.until_detection = self.until_detection.saturating_sub(added as u16);
        if self.until_detection == 0 && self.detect_forms() {
            self.finish_migration();
        }
    }

    /// Gives the set the series that suit it, and finishes all migration. This moves members
    /// freely, so it is only for a set that no cursor or expiry index refers to yet.
    pub(in crate::engine::set) fn optimize_layout(&mut self) {
        self.finish_migration();
        if let Some(catalog) = self.catalog.take() {
            let table_may_overlap = false;
            self.adopt(catalog.into_series(), table_may_overlap);
        }
        while self.detect_forms() {
            self.finish_migration();
            // Sort the series by form, so that sets with the same series have the same layout
            // epoch.
            self.catalog = self.catalog.take().map(|it| Box::new(Catalog::of(it.into_series())));
        }
    }

    /// Adds the members of any number of series, which must differ in form, to a set that has no
    /// catalog. Only the largest remain series, and the members of the others are inserted one by
    /// one. `table_may_overlap` says that the table may hold members that fit one of the series.
    pub(in crate::engine::set) fn adopt(&mut self, mut kept: Vec<Series>, table_may_overlap: bool) {
        debug_assert!(self.catalog.is_none());
        kept.sort_by_cached_key(|series| {
            std::cmp::Reverse((series.saves_memory(), series.keys.len()))
        });
        let worthwhile =
            kept.iter().take(MAX_SERIES).take_while(|series| series.saves_memory()).count();
        let dissolved = kept.split_off(worthwhile);
        drop_overlaps(&mut kept);
        if !kept.is_empty() {
            self.catalog = Some(Box::new(Catalog::of(kept)));
        }
        if table_may_overlap {
            self.migrate_whole_table();
        }
        self.insert_members_of(&dissolved);
    }

    /// Inserts the members of these series one by one.
    pub(in crate::engine::set) fn insert_members_of(&mut self, all: &[Series]) {
        for series in all {
            series.for_each(|number| _ = self.insert(series.member(number)));
        }
    }

    /// Scans the whole table from its start, and moves every member that fits a series.
    pub(in crate::engine::set) fn migrate_whole_table(&mut self) {
        if let Some(catalog) = &mut self.catalog {
            catalog.migration_cursor = Some(0);
        }
        self.finish_migration();
    }

    /// Runs the current migration, if any, to its end.
    fn finish_migration(&mut self) {
        while self.is_migrating() {
            self.migrate(FIRST_MIGRATION_STEP);
        }
    }

    /// The slow path of [`Self::maintain`]. If `moves` forbids moving members, series may still be
    /// opened, but only new members go into them.
    #[inline(never)]
    fn detect_and_migrate(&mut self, moves: Moves) {
        if self.until_detection == 0 && moves == Moves::Allowed {
            self.close_negligible();
        }
        let has_opened = self.until_detection == 0 && self.detect_forms();
        if moves == Moves::Allowed {
            self.migrate(if has_opened { FIRST_MIGRATION_STEP } else { MIGRATION_STEP });
        }
    }

    /// Closes series that are negligible beside the table, and moves their members into it.
    fn close_negligible(&mut self) {
        let negligible = self.table.len() / NEGLIGIBLE_RARITY;
        let mut move_budget = MAX_CLOSED.min(negligible);
        while let Some(catalog) = &mut self.catalog
            && let Some(slot) = slot_to_close(catalog, negligible, move_budget)
        {
            let series = catalog.close(slot);
            if catalog.series().is_empty() {
                self.catalog = None;
            }
            move_budget -= series.keys.len();
            self.insert_members_of(&[series]);
        }
    }

    /// Examines about `count` members of the table, and moves those that fit a series.
    fn migrate(&mut self, count: usize) {
        let Some(catalog) = &mut self.catalog else { return };
        let Some(cursor) = catalog.migration_cursor else { return };
        let mut unmigrated = Vec::new();
        let next = self.table.scan(cursor, count, |entry| {
            let member = self.compression.member(entry);
            unmigrated.extend(member.with_bytes(|text| catalog.matches(text).next()));
        });
        for matched in unmigrated {
            let member = catalog.member(matched);
            let insert_target = member.with_bytes(|text| {
                self.compression.with_entry(text, |entry| self.table.remove(entry));
                catalog.insert_target(text)
            });
            if let InsertTarget::At(matched) = insert_target {
                catalog.insert(matched);
            }
        }
        catalog.migration_cursor = Some(next);
        if next == 0 {
            catalog.end_migration();
        }
    }
}

/// Chooses a series of at most `move_budget` members to close, if any should be. Closing one moves
/// members into the table, which a running SSCAN may already have passed, so such scans have to
/// start over. That is worthwhile if slots are scarce, or if all series together have at most
/// `negligible` members, so that lookups can stop trying them.
fn slot_to_close(catalog: &Catalog, negligible: usize, move_budget: usize) -> Option<usize> {
    let mut lens = catalog.series().iter().map(|series| series.keys.len());
    if catalog.is_migrating() {
        None
    } else if catalog.len() <= negligible {
        lens.position(|len| len <= move_budget)
    } else if catalog.slots_in_use() > FIRST_RESERVED {
        lens.position(|len| (1..=move_budget).contains(&len))
    } else {
        None
    }
}

/// Where two series hold the same member, removes it from the later one.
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
