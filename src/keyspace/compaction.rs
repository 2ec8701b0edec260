//! Active defragmentation: moves all data to newly allocated blocks, in short steps.
//!
//! After many deletions, every page of the allocator may still hold a few blocks, so none can be
//! returned to the system. New blocks fill one page after another, so moving all data leaves the
//! other pages empty. `instance` decides when a pass is worth running.

use super::Keyspace;
use super::database::{ANY_TIME, Database};
use super::entry::{self, EntryPayload, KeyEntry};
use crate::engine::runtime::memory::{MOVABLE_MAX, Movable};

/// The work of one step: buckets when moving a table, and entries when scanning the keys.
const POSITIONS_PER_STEP: usize = 32;
/// A set with more members takes too long to measure, and is too large to move whole anyway.
const MEASURED_MAX_MEMBERS: usize = 8192;

/// The progress of one defragmentation pass. Data that changes during the pass may be missed or
/// moved twice, which does no harm.
#[derive(Debug, Default)]
pub struct Compaction {
    db: usize,
    stage: CompactionStage,
    /// Keys that the scan has found, and whose sets are still to be moved.
    pending: Vec<Vec<u8>>,
    /// Where to resume within the set of the last key in `pending`.
    position: usize,
}

/// What a pass is doing in the current database.
#[derive(Clone, Copy, Debug)]
enum CompactionStage {
    /// Moving the key table and the expiry index.
    KeyTable {
        position: usize,
    },
    /// Scanning the keys for sets that are stored outside their entry.
    Sets {
        cursor: u64,
    },
    Done,
}

impl Default for CompactionStage {
    fn default() -> Self {
        Self::KeyTable { position: 0 }
    }
}

impl Keyspace {
    /// Takes one short step of `pass`. Returns false once the pass is complete.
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
            CompactionStage::KeyTable { position } => {
                let mut movables: Vec<&mut dyn Movable> = vec![&mut database.keys];
                database.expiry_index.list_movables(&mut movables);
                match relocate_some(movables, position) {
                    Some(position) => CompactionStage::KeyTable { position },
                    None => CompactionStage::Sets { cursor: 0 },
                }
            }
            CompactionStage::Sets { cursor } => {
                let cursor = database.keys.scan(cursor, POSITIONS_PER_STEP, |entry| {
                    if let EntryPayload::Stored { .. } | EntryPayload::StoredWithTtls { .. } =
                        KeyEntry(entry).payload()
                    {
                        pass.pending.push(KeyEntry(entry).key().to_vec());
                    }
                });
                if cursor == 0 { CompactionStage::Done } else { CompactionStage::Sets { cursor } }
            }
            CompactionStage::Done => {
                pass.db += 1;
                CompactionStage::default()
            }
        };
        true
    }
}

impl Database {
    /// Moves a small set whole, or a part of a large one from `position` on. Returns the position
    /// to resume at, or `None` if the set is done. A set that is shared with a snapshot is skipped.
    fn relocate_set(&mut self, key: &[u8], position: usize) -> Option<usize> {
        let (slot, entry) = self.keys.get(key)?;
        if self.stores.is_shared(KeyEntry(entry)) {
            return None;
        }
        let live_view = self.stores.live_view(KeyEntry(entry), ANY_TIME);
        let is_small = position == 0
            && live_view.stored().len() <= MEASURED_MAX_MEMBERS
            && live_view.heap_size() <= MOVABLE_MAX;
        // A small set is moved by cloning it, which allocates all its blocks anew.
        let mut movables = Vec::new();
        // Each set also moves to its store's first free index, so that the later slabs empty.
        match KeyEntry(entry).payload() {
            EntryPayload::Stored { index } => {
                let set = self.stores.plain.remove(index);
                let index = self.stores.plain.insert(if is_small { set.clone() } else { set });
                entry::change_store_index(self.keys.entry_mut(slot), index);
                self.stores.plain[index].list_movables(&mut movables);
            }
            EntryPayload::StoredWithTtls { index } => {
                let both = self.stores.with_ttls.remove(index);
                let index =
                    self.stores.with_ttls.insert(if is_small { both.clone() } else { both });
                entry::change_store_index(self.keys.entry_mut(slot), index);
                let (set, expiries) = &mut self.stores.with_ttls[index];
                set.list_movables(&mut movables);
                expiries.list_movables(&mut movables);
            }
            EntryPayload::Inline { .. } | EntryPayload::InlineWithTtls { .. } => {}
        }
        if is_small { None } else { relocate_some(movables, position) }
    }
}

/// Moves one step's worth of data from `position` on. A [`Movable`] is a structure that can
/// reallocate its blocks a few at a time, and its `extent` is its number of positions. Positions
/// count through all `movables` as if they were one. Returns the next position, or `None` if
/// `position` is past them all.
fn relocate_some(movables: Vec<&mut dyn Movable>, position: usize) -> Option<usize> {
    let mut start = 0;
    for movable in movables {
        // `start <= position`, because the loop passes only structures that end by `position`.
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
