//! Moves all data to new blocks, a little at a time.
//!
//! After many deletions, every page of the allocator may still hold a few blocks. New blocks fill
//! one page after another, so moving them all leaves the other pages empty.

use super::Keyspace;
use super::database::Database;
use super::entry::{self, Entry, Payload};
use crate::engine::runtime::memory::{MOVABLE_MAX, Movable};

/// Of a table, in buckets; of the keys, in entries.
const POSITIONS_PER_STEP: usize = 32;
/// Measuring a set with more members takes too long, and it is too large anyway.
const MEASURED_MAX_MEMBERS: usize = 8192;

/// How far a pass has come. What changes meanwhile may be missed or moved twice, to no harm.
#[derive(Debug, Default)]
pub struct Compaction {
    db: usize,
    stage: Stage,
    /// Keys whose sets are still to be moved, and how far the last of them has been.
    pending: Vec<Vec<u8>>,
    position: usize,
}

#[derive(Clone, Copy, Debug)]
enum Stage {
    /// The table of keys and the schedule.
    Keys {
        position: usize,
    },
    Sets {
        cursor: u64,
    },
    Done,
}

impl Default for Stage {
    fn default() -> Self {
        Self::Keys { position: 0 }
    }
}

impl Keyspace {
    /// Takes a short step, and tells whether the pass goes on.
    pub fn compact(&mut self, pass: &mut Compaction) -> bool {
        let Some(database) = self.databases.get_mut(pass.db) else { return false };
        if let Some(key) = pass.pending.last() {
            let next = database.relocate_set(key, pass.position);
            pass.position = next.unwrap_or(0);
            if next.is_none() {
                pass.pending.pop();
            }
            return true;
        }
        pass.stage = match pass.stage {
            Stage::Keys { position } => {
                let mut movables: Vec<&mut dyn Movable> = vec![&mut database.keys];
                database.schedule.list_movables(&mut movables);
                match relocate_some(movables, position) {
                    Some(position) => Stage::Keys { position },
                    None => Stage::Sets { cursor: 0 },
                }
            }
            Stage::Sets { cursor } => {
                let cursor = database.keys.scan(cursor, POSITIONS_PER_STEP, |entry| {
                    if let Payload::Stored { .. } | Payload::StoredDated { .. } =
                        Entry(entry).payload()
                    {
                        pass.pending.push(Entry(entry).key().to_vec());
                    }
                });
                if cursor == 0 { Stage::Done } else { Stage::Sets { cursor } }
            }
            Stage::Done => {
                pass.db += 1;
                Stage::default()
            }
        };
        true
    }
}

impl Database {
    /// Moves a small set whole, or some of a large one from `position` on. Returns where to go on.
    fn relocate_set(&mut self, key: &[u8], position: usize) -> Option<usize> {
        let (slot, entry) = self.keys.get(key)?;
        if self.stores.is_shared(Entry(entry)) {
            return None;
        }
        let live_view = self.stores.live_view(Entry(entry), 0);
        let is_small = position == 0
            && live_view.stored().len() <= MEASURED_MAX_MEMBERS
            && live_view.heap_size() <= MOVABLE_MAX;
        let mut movables = Vec::new();
        // Each set also moves to the first free place, so that the store's later shelves empty.
        match Entry(entry).payload() {
            Payload::Stored { place } => {
                let set = self.stores.plain.remove(place);
                let place = self.stores.plain.insert(if is_small { set.clone() } else { set });
                entry::change_place(self.keys.entry_mut(slot), place);
                self.stores.plain[place].list_movables(&mut movables);
            }
            Payload::StoredDated { place } => {
                let both = self.stores.dated.remove(place);
                let place = self.stores.dated.insert(if is_small { both.clone() } else { both });
                entry::change_place(self.keys.entry_mut(slot), place);
                let (set, expiries) = &mut self.stores.dated[place];
                set.list_movables(&mut movables);
                expiries.list_movables(&mut movables);
            }
            Payload::Inline { .. } | Payload::InlineDated { .. } => {}
        }
        if is_small { None } else { relocate_some(movables, position) }
    }
}

/// Positions count through all `movables`. Returns the next one, unless that is past them all.
fn relocate_some(movables: Vec<&mut dyn Movable>, position: usize) -> Option<usize> {
    let mut start = 0;
    for movable in movables {
        let mut within = position - start;
        if within < movable.extent() {
            let end = movable.extent().min(within + POSITIONS_PER_STEP);
            while within < end {
                within += movable.relocate_at(within);
            }
            return Some(start + within);
        }
        start += movable.extent();
    }
    None
}
