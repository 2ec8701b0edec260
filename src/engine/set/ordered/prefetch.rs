//! Overlaps the cache misses of many lookups.

use super::index::{GROUP_MAX, Position};
use super::{Ordered, stored};
use crate::engine::runtime::simd;
use crate::engine::set::{Aim, BATCH};

/// An insertion moves the rest of its leaf, which is mostly within so many lines.
const MOVED_LINES: usize = 8;

impl Ordered {
    /// Whether prefetching is worth its cost.
    #[inline]
    pub fn outgrows_cache(&self) -> bool {
        self.len() >= 250_000 && self.index.leaf_count() >= 2 * GROUP_MAX
    }

    /// Starts loading what up to [`BATCH`] lookups will need, each in a set of its own. Each step has a
    /// loop to itself, which is short enough for the processor to run several rounds at once.
    #[inline]
    pub fn prefetch_all<'a>(mut lookups: impl Iterator<Item = (&'a Self, i64)>, aim: Aim) {
        let Some((set, value)) = lookups.next() else { return };
        let mut batch = [(&set.index, stored(value), Position::default()); BATCH];
        let mut len = 1;
        for (place, (set, value)) in batch[1..].iter_mut().zip(lookups) {
            *place = (&set.index, stored(value), Position::default());
            len += 1;
        }
        let batch = &mut batch[..len];
        for (index, value, at) in batch.iter_mut() {
            *at = index.locate_group(*value);
        }
        for (index, value, at) in batch.iter_mut() {
            *at = index.locate_leaf(*at, *value);
            if let Some(leaf) = index.get(*at) {
                simd::prefetch(leaf);
            }
        }
        for &(index, value, at) in batch.iter() {
            let Some(leaf) = index.get(at) else { continue };
            match aim {
                Aim::Find => leaf.prefetch_place(value, index.next_base(at), 0),
                Aim::Add => leaf.prefetch_place(value, index.next_base(at), MOVED_LINES),
            }
        }
    }
}
