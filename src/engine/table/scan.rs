//! Stateless cursors, for SCAN and SSCAN, over a linear hash table that may grow and shrink between
//! calls.
//!
//! A scan fixes an order of all hashes when it starts, and its cursor is a position in that order.
//! An entry that is present throughout is therefore returned, however the buckets split and merge.
//! Let `level` be the number of hash bits that the table used at the start. A hash's position is
//! then its low `level` bits as a number, followed by its further bits in reverse:
//!
//! ```text
//!          | 5 bits | 33 bits of position                                   |
//! cursor = | level  | low `level` bits of the hash | further bits, reversed |
//! ```
//!
//! Reversing the further bits keeps the halves of a split bucket next to each other, as in Redis's
//! reverse binary cursor. Unlike there, the low bits are *not* reversed. Any part of a scan is thus
//! spread evenly over a smaller table, so copying or deleting in scan order does not crowd the
//! entries into a few buckets.

use super::{EntryFormat, Hash, Table};

/// The width of a position. It is ample: a table of 2^32 buckets would hold some 80 billion
/// entries.
const POSITION_BITS: u32 = 33;
const LEVEL_BITS: u32 = 5;
/// The position after the last one.
const END: u64 = 1 << POSITION_BITS;
/// The width of a cursor, which holds the level above the position.
pub const CURSOR_BITS: u32 = POSITION_BITS + LEVEL_BITS;
/// Once the table has shrunk by this many levels (to 1/16), starting the scan over is cheaper than
/// finishing it.
const RESTART_LEVELS: u32 = 4;

impl<E: EntryFormat> Table<E> {
    /// Continues a scan at `cursor`, and visits whole buckets until it has seen at least `count`
    /// entries. Returns the next cursor. Cursor 0 starts a scan, and is returned at its end.
    pub fn scan<'a>(&'a self, cursor: u64, count: usize, mut visit: impl FnMut(&'a [u8])) -> u64 {
        if self.is_empty() {
            return 0;
        }
        let current_level = self.buckets.len().ilog2();
        // A cursor whose level is at or above this limit starts a new scan.
        let level_limit = (current_level + RESTART_LEVELS).min(1 << LEVEL_BITS);
        let (level, mut position) = match cursor >> POSITION_BITS {
            level if cursor != 0 && level < level_limit.into() => (level as u32, cursor % END),
            _ => (current_level, 0),
        };
        let mut seen = 0;
        while position < END && seen < count.max(1) {
            let index = self.index(hash_at(position, level) as usize);
            // The depth is the number of low bits that the hashes in the bucket have in common. If
            // buckets have merged since the scan began, this one also has entries at other
            // positions, and each entry has to be hashed to find its position.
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

/// Returns the position of `hash` in a scan that started at `level`.
fn position_of(hash: u64, level: u32) -> u64 {
    let further = POSITION_BITS - level;
    (hash % (1 << level)) << further | (hash >> level).reverse_bits() >> (64 - further)
}

/// Returns the low bits of the hashes at `position`. This is the inverse of [`position_of`].
fn hash_at(position: u64, level: u32) -> u64 {
    let further = POSITION_BITS - level;
    position >> further | (position << (64 - further)).reverse_bits() << level
}
