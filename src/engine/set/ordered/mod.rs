//! The *ordered* layout: a sorted set of 64-bit integers, and a relative of Roaring bitmaps.
//!
//! A large set keeps its integer members in an [`Ordered`], and uses one more for each *series*
//! (the members such as `user:N` that differ only in a number). `docs/encodings.md` says when.
//!
//! As in Roaring (Chambi, Lemire, Kaser and Godin, "Better bitmap performance with Roaring
//! bitmaps", 2016), the numbers are divided into aligned ranges of 2^16, here called *windows*. A
//! window's values lie in a *container*: a bitmap if there are more than 4,096, and otherwise a
//! sorted array of 16-bit offsets from the container's *base*, the start of the window. The
//! differences from Roaring are these:
//!
//! - Nearly empty windows share a *sparse container* of up to 256 offsets of 32 or 64 bits, so that
//!   scattered 64-bit ids do not cost a container each.
//! - There are no run-length containers.
//! - The containers are indexed in groups, with counts. Adding a container moves few others, and a
//!   value is found by its rank in logarithmic time, which random sampling needs.
//!
//! ```text
//! Ordered -> ContainerIndex -> groups of up to 64 containers, in ascending order
//!
//!   base 0x0_0000          base 0x1_0000         base 0x5_0000
//!   +------------------+   +-----------------+   +------------------------+
//!   | bitmap, 8 KB     |   | u16 offsets     |   | u32 or u64 offsets     |
//!   | 0110111011110... |   | 3, 17, 900, ... |   | 9, 70001, 4000000, ... |
//!   +------------------+   +-----------------+   +------------------------+
//!   one window             one window            any number of windows
//! ```
//!
//! No container is empty, and no window is ever divided between two containers. A *stored* value is
//! the integer with its sign bit flipped, which keeps the order of signed integers among unsigned
//! ones. Functions that take an `i64` take the integer, and those that take a `u64` the stored
//! value.
//!
//! | Files | Contents |
//! |---|---|
//! | `container`, `array`, `bitmap` | One container, and its two representations |
//! | `index` | Finds a container by value or by rank |
//! | `builder` | Builds a set from ascending values |
//! | `algebra`, `merge`, `sorted` | Intersection, difference and union of two sets |
//! | `batches` | Reads and filters a batch of values at a time, for queries |
//! | `prefetch` | Overlaps the cache misses of many lookups |

mod algebra;
mod array;
mod batches;
mod bitmap;
mod builder;
mod container;
mod index;
mod merge;
mod prefetch;
mod sorted;

use std::ops::ControlFlow;

use array::ContainerInsertion;
pub use batches::{BatchOptions, Direction, Lookahead, Scratch};
pub use bitmap::WORDS as WINDOW_WORDS;
pub use builder::OrderedBuilder;
pub use container::window;
use container::{Container, Offsets, SPARSE_MAX};
use index::{ContainerIndex, ContainerPosition, GROUP_MAX};
use rand::rngs::SmallRng;

use crate::engine::runtime::cost::Cost;
use crate::engine::runtime::memory::Movable;

/// A compressed, sorted set of 64-bit integers.
#[derive(Clone, Debug, Default)]
pub struct Ordered {
    index: ContainerIndex,
}

/// Converts an integer to its stored value, an unsigned number that sorts in the same order.
#[inline(always)]
pub fn stored(value: i64) -> u64 {
    value as u64 ^ 1 << 63
}

/// Converts a stored value back to its integer. This is the inverse of [`stored`].
#[inline(always)]
pub fn restored(value: u64) -> i64 {
    (value ^ 1 << 63) as i64
}

impl Ordered {
    /// Builds a set from strictly ascending `values`. This buffers all of them uncompressed first,
    /// which [`AscendingBuilder`] avoids.
    #[inline]
    pub fn of_ascending(values: impl Iterator<Item = i64>) -> Self {
        let mut builder = OrderedBuilder::default();
        builder.push_windows(|pending| pending.extend(values.map(stored)));
        builder.finish()
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.index.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub fn contains(&self, value: i64) -> bool {
        self.contains_stored(stored(value))
    }

    /// Adds `value`, and returns whether it was new.
    pub fn insert(&mut self, value: i64) -> bool {
        let value = stored(value);
        let at = self.index.locate(value);
        let next_base = self.index.next_base(at);
        match self.index.update(at, |container| container.insert(value, next_base)) {
            Some(ContainerInsertion::Present) => return false,
            Some(ContainerInsertion::Added) => {}
            Some(ContainerInsertion::DoesNotFit) | None => self.insert_by_rebuilding(at, value),
        }
        true
    }

    /// Removes `value`, and returns whether it was present.
    pub fn remove(&mut self, value: i64) -> bool {
        let value = stored(value);
        let at = self.index.locate(value);
        let next_base = self.index.next_base(at);
        let was_there =
            self.index.update(at, |container| container.remove(value, next_base)) == Some(true);
        if was_there {
            self.rebalance(at);
        }
        was_there
    }

    /// Removes and returns the value that [`Self::sample`] would return, without a second search.
    #[inline]
    pub fn remove_sample(&mut self, rank: usize, rng: &mut SmallRng) -> i64 {
        let (at, rank) = self.index.locate_rank(rank);
        let value = self.index.update(at, |container| container.remove_sample(rank, rng));
        self.rebalance(at);
        restored(value.expect("a container has the rank"))
    }

    /// Returns the value that has `rank` smaller ones. `rank` must be below the set's length.
    #[inline]
    pub fn select(&self, rank: usize) -> i64 {
        let (container, rank) = self.index.select(rank);
        restored(container.select(rank))
    }

    /// Returns a uniformly random value, given a uniformly random `rank` below the set's length.
    /// This is faster than [`Self::select`], because the rank only has to choose the container. A
    /// bitmap container then tries random bits with `rng`, instead of counting bits up to the rank.
    #[inline]
    pub fn sample(&self, rank: usize, rng: &mut SmallRng) -> i64 {
        let (container, rank) = self.index.select(rank);
        restored(container.sample(rank, rng))
    }

    /// Visits the values that are at least `from` in ascending order, until `visit` breaks.
    #[inline]
    pub fn visit_from<B>(
        &self,
        from: i64,
        mut visit: impl FnMut(i64) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        self.visit_stored(stored(from), |value| visit(restored(value)))
    }

    /// Estimates how long a merge with another set takes to get through all values of this one.
    pub fn merge_cost(&self) -> Cost {
        const SPARSE_VALUE: Cost = Cost::nanoseconds(3);
        const ARRAY_VALUE: Cost = Cost::nanoseconds(1);
        let by_containers =
            SPARSE_VALUE * self.len().min(self.index.container_count() * SPARSE_MAX);
        // A bitmap merges about as fast as a full sparse container, but a long array is slower.
        let has_long_arrays = self.len() > self.index.container_count() * SPARSE_MAX
            && !matches!(self.index.select(self.len() / 2).0.offsets, Offsets::Bitmap(_));
        if has_long_arrays { by_containers.max(ARRAY_VALUE * self.len()) } else { by_containers }
    }

    pub fn heap_size(&self) -> usize {
        self.index.heap_size()
    }

    /// Panics unless the containers are valid, ascend, share no window, and are correctly indexed.
    pub fn check(&self) {
        self.index.check();
        let mut last_window = None;
        for container in self.index.containers_from(ContainerPosition::default()) {
            container.check();
            assert!(
                last_window < Some(container.base),
                "a container starts in its predecessor's range"
            );
            last_window = Some(container.windows().1);
        }
    }

    #[inline]
    fn contains_stored(&self, value: u64) -> bool {
        let at = self.index.locate(value);
        self.index
            .get(at)
            .is_some_and(|container| container.contains(value, self.index.next_base(at)))
    }

    #[inline]
    fn visit_stored<B>(
        &self,
        from: u64,
        mut visit: impl FnMut(u64) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        let mut visit = |value| {
            crate::engine::runtime::step_counter::count(1);
            visit(value)
        };
        self.index
            .containers_from(self.index.locate(from))
            .try_for_each(|container| container.visit_from(from, &mut visit))
    }

    /// Adds a value that the container at `at` cannot take as it is, by starting a new container or
    /// by rebuilding that one, in two parts if necessary.
    #[cold]
    fn insert_by_rebuilding(&mut self, at: ContainerPosition, value: u64) {
        let Some(container) = self.index.get(at) else { return self.add_container(at, value) };
        // A window with this many values keeps its own container, where its offsets are narrow.
        if container.is_one_window() && container.len() >= SPARSE_MAX / 4 {
            let position = if container.base < value { at.after() } else { at };
            return self.add_container(position, value);
        }
        let mut values = Vec::with_capacity(container.len() + 1);
        container.append_to(&mut values);
        let rank = values.partition_point(|&present| present < value);
        values.insert(rank, value);
        let (front, back) = values.split_at(split_point(&values, rank));
        self.index.replace(at, Container::of(front));
        if !back.is_empty() {
            self.index.insert(at.after(), Container::of(back));
            self.join_with_next(self.index.locate(back[0]));
        }
    }

    /// Inserts a container at `at` that holds only `value`.
    fn add_container(&mut self, at: ContainerPosition, value: u64) {
        self.index.insert(at, Container::of(&[value]));
        self.join_with_next(self.index.locate(value));
    }

    /// Follows a removal from the container at `at`: drops the container if it is empty, and tries
    /// to join it with the next one if it is small.
    #[inline]
    fn rebalance(&mut self, at: ContainerPosition) {
        match self.index.get(at).map(Container::len) {
            Some(0) => self.index.remove(at),
            Some(len) if len < SPARSE_MAX / 4 => self.join_with_next(at),
            _ => {}
        }
    }

    /// Joins the container at `at` with the next one if the result has capacity to spare. This
    /// keeps the set from degrading into many tiny containers.
    fn join_with_next(&mut self, at: ContainerPosition) {
        let next = self.index.next(at);
        if let (Some(front), Some(back)) = (self.index.get(at), self.index.get(next))
            && front.len() + back.len() <= SPARSE_MAX * 3 / 4
        {
            let mut values = Vec::new();
            front.append_to(&mut values);
            back.append_to(&mut values);
            self.index.remove(next);
            self.index.replace(at, Container::of(&values));
        }
    }
}

impl Movable for Ordered {
    // Defragmentation moves a group at a time, and counts each as `GROUP_MAX` containers.
    fn extent(&self) -> usize {
        self.index.group_count() * GROUP_MAX
    }

    fn relocate_at(&mut self, position: usize) -> usize {
        self.index.relocate_group(position / GROUP_MAX);
        GROUP_MAX - position % GROUP_MAX
    }
}

/// Returns how many of `values` stay in their container after an insertion at index `newest`. The
/// others go into a new container. The split always falls between two windows.
fn split_point(values: &[u64], newest: usize) -> usize {
    if values.len() <= SPARSE_MAX {
        return values.len();
    }
    // After an append, split off only the new window. Ids that count upward never return to the old
    // container, which would stay half empty if it were split in the middle.
    let pivot = window(values[if newest == SPARSE_MAX { newest } else { SPARSE_MAX / 2 }]);
    match values.partition_point(|&value| value < pivot) {
        0 => values.partition_point(|&value| window(value) == pivot),
        below => below,
    }
}

/// Builds an [`Ordered`] from integers that arrive one at a time in ascending order, and compresses
/// them as they arrive.
#[derive(Default)]
pub struct AscendingBuilder {
    builder: OrderedBuilder,
    last: Option<i64>,
}

impl AscendingBuilder {
    /// Adds `value` and returns true, or returns false if it is not above the previous value.
    #[inline]
    pub fn push(&mut self, value: i64) -> bool {
        let ascends = self.last.is_none_or(|last| last < value);
        if ascends {
            self.last = Some(value);
            self.builder.push(stored(value));
        }
        ascends
    }

    pub fn finish(self) -> Ordered {
        self.builder.finish()
    }
}
