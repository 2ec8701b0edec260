//! Cursors over a table that may grow and shrink between the calls.
//!
//! A scan fixes an order of all hashes when it starts, and its cursor is a position in that
//! order, so an entry that stays is met whatever the buckets do. With `level` the number of hash
//! bits that the table used at the start, a hash's position is its low `level` bits as a number,
//! then its further bits reversed.
//!
//! Reversing the further bits keeps the halves of a split bucket next to each other. *Not*
//! reversing the low ones makes any stretch of a scan spread evenly over a smaller table, so
//! copying or deleting in scan order piles nothing up.

use super::{Entries, Hash, Table};

/// A table of 2^32 buckets would hold some 80 billion entries.
const POSITION_BITS: u32 = 33;
const LEVEL_BITS: u32 = 5;
const END: u64 = 1 << POSITION_BITS;
/// A cursor is the level above the position.
pub const CURSOR_BITS: u32 = POSITION_BITS + LEVEL_BITS;
/// Once the table is 2^4 times smaller, starting over is cheaper than finishing.
const RESTART_LEVELS: u32 = 4;

impl<E: Entries> Table<E> {
    /// Visits whole buckets until `count` entries are seen. Cursor 0 starts and ends a scan.
    pub fn scan<'a>(&'a self, cursor: u64, count: usize, mut visit: impl FnMut(&'a [u8])) -> u64 {
        if self.is_empty() {
            return 0;
        }
        let current_level = self.buckets.len().ilog2();
        let levels = (current_level + RESTART_LEVELS).min(1 << LEVEL_BITS);
        let (level, mut position) = match cursor >> POSITION_BITS {
            level if cursor != 0 && level < levels.into() => (level as u32, cursor % END),
            _ => (current_level, 0),
        };
        let mut seen = 0;
        while position < END && seen < count.max(1) {
            let index = self.index(hash_at(position, level) as usize);
            let depth = self.depth(index);
            let span = END >> depth.max(level);
            let next = (position | (span - 1)) + 1;
            let whole_bucket = depth >= level && position.is_multiple_of(span);
            for (_, entry) in self.buckets.at(index).iter() {
                if whole_bucket
                    || (position..next).contains(&position_of(Hash::of(E::key(entry)).0, level))
                {
                    visit(entry);
                    seen += 1;
                }
            }
            position = next;
        }
        if position == END { 0 } else { u64::from(level) << POSITION_BITS | position }
    }
}

fn position_of(hash: u64, level: u32) -> u64 {
    let further = POSITION_BITS - level;
    (hash % (1 << level)) << further | (hash >> level).reverse_bits() >> (64 - further)
}

fn hash_at(position: u64, level: u32) -> u64 {
    let further = POSITION_BITS - level;
    position >> further | (position << (64 - further)).reverse_bits() << level
}
