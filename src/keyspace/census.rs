//! What some databases hold, and what that takes in memory.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use super::access::memory_of;
use super::database::Database;
use super::entry::Entry;

#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub sets: usize,
    pub members: usize,
    /// As MEMORY USAGE counts them.
    pub bytes: usize,
}

/// Ordered by its memory.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Specimen<'a> {
    pub bytes: usize,
    pub members: usize,
    pub db: usize,
    pub key: &'a [u8],
    pub layout: &'static str,
}

#[derive(Debug, Default)]
pub struct Census<'a> {
    pub total: Tally,
    /// What the tables of keys and their schedules of expiry take beyond the sets.
    pub index_bytes: usize,
    pub by_layout: BTreeMap<&'static str, Tally>,
    /// The largest comes first.
    pub largest: Vec<Specimen<'a>>,
}

impl<'a> Census<'a> {
    pub fn of(databases: &'a [Database], largest: usize) -> Self {
        let mut census = Self::default();
        let mut leaders = BinaryHeap::new();
        for (db, database) in databases.iter().enumerate() {
            census.index_bytes += database.keys.heap_size() + database.schedule.heap_size();
            for entry in database.keys.iter().map(Entry) {
                census.index_bytes = census.index_bytes.saturating_sub(entry.0.len());
                let live_view = database.live_view(entry, i64::MIN);
                let members = live_view.stored().len();
                let layout = live_view.stored().layout();
                let bytes = memory_of(entry, live_view);
                for tally in [&mut census.total, census.by_layout.entry(layout).or_default()] {
                    tally.sets += 1;
                    tally.members += members;
                    tally.bytes += bytes;
                }
                leaders.push(Reverse(Specimen { bytes, members, db, key: entry.key(), layout }));
                if leaders.len() > largest {
                    leaders.pop();
                }
            }
        }
        census.largest = leaders.into_sorted_vec().into_iter().map(|Reverse(it)| it).collect();
        census
    }
}
