//! Group prefetching for [`Ordered`] sets (the Roaring-like integer layout).
//!
//! A lookup in a large set misses the cache several times, and each miss depends on the one before.
//! When many lookups are known in advance, as in a command with many members or a pipeline, running
//! each step for all of them first lets their misses overlap.

use super::index::{ContainerPosition, GROUP_MAX};
use super::{Ordered, stored};
use crate::engine::runtime::simd;
use crate::engine::set::{BATCH, LookupIntent};

/// How many more cache lines to prefetch for an insertion. It shifts the rest of its container,
/// which mostly fits in this many.
const MOVED_LINES: usize = 8;

impl Ordered {
    /// Returns whether the set is so large that prefetching is worth its cost.
    #[inline]
    pub fn outgrows_cache(&self) -> bool {
        self.len() >= 250_000 && self.index.container_count() >= 2 * GROUP_MAX
    }

    /// Prefetches what up to [`BATCH`] lookups will need. Each lookup names its own set and value.
    ///
    /// Each step has a loop to itself, which is short enough for the processor to run several
    /// iterations at once. The steps find the group of containers, the container, and the place of
    /// the value within it.
    #[inline]
    pub fn prefetch_all<'a>(
        mut lookups: impl Iterator<Item = (&'a Self, i64)>,
        intent: LookupIntent,
    ) {
        let Some((set, value)) = lookups.next() else { return };
        let mut batch = [(&set.index, stored(value), ContainerPosition::default()); BATCH];
        let mut len = 1;
        for (lookup, (set, value)) in batch[1..].iter_mut().zip(lookups) {
            *lookup = (&set.index, stored(value), ContainerPosition::default());
            len += 1;
        }
        let batch = &mut batch[..len];
        for (index, value, at) in batch.iter_mut() {
            *at = index.locate_group(*value);
        }
        for (index, value, at) in batch.iter_mut() {
            *at = index.locate_in_group(*at, *value);
            if let Some(container) = index.get(*at) {
                simd::prefetch(container);
            }
        }
        for &(index, value, at) in batch.iter() {
            let Some(container) = index.get(at) else { continue };
            match intent {
                LookupIntent::Find => container.prefetch_search(value, index.next_base(at), 0),
                LookupIntent::Add => {
                    container.prefetch_search(value, index.next_base(at), MOVED_LINES)
                }
            }
        }
    }
}
