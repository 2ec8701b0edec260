//! Gives memory back to the system: free pages at once, and half-empty ones by moving the data.

use std::time::{Duration, Instant};

use super::Instance;
use crate::engine::runtime::disposal;
use crate::engine::runtime::memory;
use crate::keyspace::Compaction;

/// Less than this much freed memory is not worth returning to the system.
const RELEASE_MIN: usize = 8 << 20;
/// Nor is less than this much between the blocks worth moving them.
const WASTE_MIN: usize = 2 << 20;
/// The longest that clients wait for data to be moved.
const SLICE: Duration = Duration::from_micros(250);

#[derive(Default)]
pub(super) struct Reclaiming {
    stage: Stage,
    /// The most memory in use since some was last returned.
    pub high_water: usize,
    /// The waste that the last pass could not remove.
    floor: usize,
    /// The memory in use, and the waste, when the last pass began.
    used_before: usize,
    waste_before: usize,
}

#[derive(Default)]
enum Stage {
    #[default]
    Watching,
    /// Free pages have gone back, so what is still wasted lies between the blocks.
    Released,
    Compacting(Compaction),
    /// The pages that the pass has emptied have gone back.
    Compacted,
}

impl Reclaiming {
    fn release(&mut self, then: Stage) {
        memory::release_in_background();
        self.high_water = memory::used();
        self.stage = then;
    }

    /// Once a second.
    pub fn review(&mut self) {
        if disposal::pending() > 0 || memory::is_releasing() {
            return;
        }
        let used = memory::used();
        let high_water = self.high_water;
        let resident = memory::resident().map_or(0, |resident| resident.anonymous);
        let waste_beyond = |used| resident.saturating_sub(used);
        self.floor = self.floor.min(waste_beyond(used));
        let floor = self.floor;
        let is_wasteful = |used| {
            let waste = waste_beyond(used);
            waste > used / 4 && waste > floor + WASTE_MIN.max(used / 8)
        };
        let has_freed_much = high_water.saturating_sub(used) > RELEASE_MIN.max(high_water / 8);
        // After a release, waste counts from `high_water`: pages that a command used and freed
        // since then are resident, but moving data would not free them.
        match self.stage {
            Stage::Compacting(_) => {}
            Stage::Compacted => {
                // Another pass may help if this one did, or if deletions went on behind it.
                let waste = waste_beyond(high_water);
                let has_helped = waste < self.waste_before - self.waste_before / 4;
                let has_shrunk = used < self.used_before - self.used_before / 16;
                self.floor = if has_helped || has_shrunk { 0 } else { waste };
                self.stage = Stage::Released;
            }
            Stage::Released if is_wasteful(high_water) => {
                self.used_before = used;
                self.waste_before = waste_beyond(high_water);
                self.stage = Stage::Compacting(Compaction::default());
            }
            _ if has_freed_much || is_wasteful(used) => self.release(Stage::Released),
            _ => self.stage = Stage::Watching,
        }
    }
}

impl Instance {
    pub fn is_compacting(&self) -> bool {
        matches!(self.reclaiming.stage, Stage::Compacting(_))
    }

    /// Runs one slice of a pass, and tells whether another should follow.
    pub(super) fn compact_some(&mut self) -> bool {
        let Stage::Compacting(pass) = &mut self.reclaiming.stage else { return false };
        // A forked process would be left with its own copy of every page.
        if self.persistence.running().is_some() || self.replication.snapshot_moments().count() > 0 {
            return false;
        }
        let began = Instant::now();
        while self.keyspace.compact(pass) {
            if began.elapsed() > SLICE {
                return true;
            }
        }
        self.stats.totals.compactions += 1;
        self.reclaiming.release(Stage::Compacted);
        false
    }
}
