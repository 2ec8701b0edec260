//! A breakdown of the memory that databases take, by layout (how a set is stored) and by largest
//! key. The command-line tools print it. Computing it visits every key.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use super::access::memory_of;
use super::database::{BEFORE_ALL_EXPIRY, Database};
use super::entry::KeyEntry;

/// Totals over a group of sets.
#[derive(Clone, Copy, Debug, Default)]
pub struct SetTotals {
    pub sets: usize,
    pub members: usize,
    /// The memory of the sets, as MEMORY USAGE counts it.
    pub bytes: usize,
}

/// One key in the list of the largest. `bytes` comes first, so that the derived order is by memory.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct KeyMemory<'a> {
    pub bytes: usize,
    pub members: usize,
    pub db: usize,
    pub key: &'a [u8],
    pub layout: &'static str,
}

/// What some databases hold, including what has expired and is not yet deleted.
#[derive(Debug, Default)]
pub struct MemoryBreakdown<'a> {
    pub total: SetTotals,
    /// The bytes that the key tables and expiry indexes take, beyond those counted for the sets.
    pub index_bytes: usize,
    /// The totals for each layout, by the name that OBJECT LAYOUT shows.
    pub by_layout: BTreeMap<&'static str, SetTotals>,
    /// The keys that take the most memory, largest first.
    pub largest: Vec<KeyMemory<'a>>,
}

impl<'a> MemoryBreakdown<'a> {
    /// Measures `databases`, and lists at most `largest` keys.
    pub fn of(databases: &'a [Database], largest: usize) -> Self {
        let mut breakdown = Self::default();
        // A min-heap, so that `pop` removes the smallest of the keys kept so far.
        let mut top_k = BinaryHeap::new();
        for (db, database) in databases.iter().enumerate() {
            breakdown.index_bytes += database.keys.heap_size() + database.expiry_index.heap_size();
            for entry in database.keys.iter().map(KeyEntry) {
                // The entry lies in the key table, but `memory_of` counts it with its set.
                breakdown.index_bytes = breakdown.index_bytes.saturating_sub(entry.0.len());
                let live_view = database.live_view(entry, BEFORE_ALL_EXPIRY);
                let members = live_view.stored().len();
                let layout = live_view.stored().layout();
                let bytes = memory_of(entry, live_view);
                for totals in [&mut breakdown.total, breakdown.by_layout.entry(layout).or_default()]
                {
                    totals.sets += 1;
                    totals.members += members;
                    totals.bytes += bytes;
                }
                top_k.push(Reverse(KeyMemory { bytes, members, db, key: entry.key(), layout }));
                if top_k.len() > largest {
                    top_k.pop();
                }
            }
        }
        breakdown.largest = top_k.into_sorted_vec().into_iter().map(|Reverse(it)| it).collect();
        breakdown
    }
}
