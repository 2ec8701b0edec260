//! Returns unused memory to the system, with active defragmentation if that is needed.
//!
//! *Waste* is resident memory that is not allocated. Pages that are wholly free are released first.
//! What is still wasted then lies between allocations, and a *pass* removes it by moving all data
//! into new allocations, in short slices between the clients' turns.
//!
//! ```text
//! Watching ──► Released ──► Compacting ──► Compacted
//!    ▲────────────┘ ▲──────────────────────────┘
//! ```

use std::time::{Duration, Instant};

use crate::clients::stats::Stats;
use crate::engine::runtime::disposal;
use crate::engine::runtime::memory;
use crate::keyspace::{Compaction, Keyspace};

/// Less than this much freed memory is not worth returning to the system.
const MIN_RELEASE: usize = 8 << 20;
/// Less than this much waste is not worth a pass.
const MIN_WASTE: usize = 2 << 20;
/// The longest that clients wait for data to be moved.
const SLICE: Duration = Duration::from_micros(250);

/// Decides when to release pages and when to run a pass.
#[derive(Default)]
pub struct Defragmenter {
    stage: DefragStage,
    /// The most bytes that were allocated at once since the last release.
    high_water: usize,
    /// The waste that the last pass could not remove.
    irreducible_waste: usize,
    /// The bytes that were allocated when the last pass began.
    used_before: usize,
    /// The waste when the last pass began.
    waste_before: usize,
}

#[derive(Default)]
enum DefragStage {
    #[default]
    Watching,
    /// Free pages have been released, so any waste that remains lies between allocations.
    Released,
    Compacting(Compaction),
    /// A pass has ended, and the pages that it emptied have been released.
    Compacted,
}

impl Defragmenter {
    /// Starts to return the wholly free pages to the system, and moves to `next_stage`.
    fn release(&mut self, next_stage: DefragStage) {
        memory::release_in_background();
        self.high_water = memory::used();
        self.stage = next_stage;
    }

    /// Runs once a second, and moves to the next stage if the waste calls for it.
    pub fn review(&mut self) {
        // The figures mean nothing while other threads are still freeing or releasing memory.
        if disposal::pending() > 0 || memory::is_releasing() {
            return;
        }
        let used = memory::used();
        let high_water = self.high_water;
        let resident = memory::resident().map_or(0, |resident| resident.anonymous);
        let waste_beyond = |used| resident.saturating_sub(used);
        self.irreducible_waste = self.irreducible_waste.min(waste_beyond(used));
        let irreducible_waste = self.irreducible_waste;
        let is_wasteful = |used| {
            let waste = waste_beyond(used);
            waste > used / 4 && waste > irreducible_waste + MIN_WASTE.max(used / 8)
        };
        let has_freed_much = high_water.saturating_sub(used) > MIN_RELEASE.max(high_water / 8);
        // After a release, waste counts from `high_water`: pages that a command used and freed
        // since then are resident, but moving data would not free them.
        match self.stage {
            DefragStage::Compacting(_) => {}
            DefragStage::Compacted => {
                // Another pass may help if this one did, or if data was deleted while it ran.
                let waste = waste_beyond(high_water);
                let has_helped = waste < self.waste_before - self.waste_before / 4;
                let has_shrunk = used < self.used_before - self.used_before / 16;
                self.irreducible_waste = if has_helped || has_shrunk { 0 } else { waste };
                self.stage = DefragStage::Released;
            }
            DefragStage::Released if is_wasteful(high_water) => {
                self.used_before = used;
                self.waste_before = waste_beyond(high_water);
                self.stage = DefragStage::Compacting(Compaction::default());
            }
            _ if has_freed_much || is_wasteful(used) => self.release(DefragStage::Released),
            _ => self.stage = DefragStage::Watching,
        }
    }

    /// Records the most bytes that were allocated at once since the last call.
    pub fn note_peak(&mut self, peak: usize) {
        self.high_water = self.high_water.max(peak);
    }

    pub fn is_compacting(&self) -> bool {
        matches!(self.stage, DefragStage::Compacting(_))
    }

    /// Runs one slice of the current pass, if there is one. Returns whether another should follow.
    pub fn run_slice(&mut self, keyspace: &mut Keyspace, stats: &mut Stats) -> bool {
        let DefragStage::Compacting(pass) = &mut self.stage else { return false };
        let began = Instant::now();
        while keyspace.compact(pass) {
            if began.elapsed() > SLICE {
                return true;
            }
        }
        stats.totals.defrag_passes += 1;
        self.release(DefragStage::Compacted);
        false
    }
}
