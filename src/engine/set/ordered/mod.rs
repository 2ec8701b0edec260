//! The ordered layout for integers: bitmaps where they are dense, sorted runs where sparse.
//!
//! Values are stored with the sign bit flipped, which keeps their order as unsigned numbers. A
//! *window* is an aligned run of 2^16 values, and no window is ever divided between two leaves:
//! a leaf is either one window or a short run of values from several.

mod algebra;
mod array;
mod bitmap;
mod builder;
mod index;
mod leaf;
mod merge;
mod prefetch;
mod sorted;
mod stretches;

use std::ops::ControlFlow;

use array::Insertion;
pub use bitmap::WORDS as WINDOW_WORDS;
pub use builder::Builder;
use index::{GROUP_MAX, Index, Position};
pub use leaf::window;
use leaf::{Leaf, Offsets, SPARSE_MAX};
use rand::rngs::SmallRng;
pub use stretches::{Direction, Outlook, Pace, Scratch};

use crate::engine::runtime::cost::Cost;
use crate::engine::runtime::memory::Movable;

#[derive(Clone, Debug, Default)]
pub struct Ordered {
    index: Index,
}

#[inline(always)]
pub fn stored(value: i64) -> u64 {
    value as u64 ^ 1 << 63
}

#[inline(always)]
pub fn restored(value: u64) -> i64 {
    (value ^ 1 << 63) as i64
}

impl Ordered {
    /// `values` ascend, and differ. It holds them all at once, which [`Ascending`] does not.
    #[inline]
    pub fn of_ascending(values: impl Iterator<Item = i64>) -> Self {
        let mut builder = Builder::default();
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

    pub fn insert(&mut self, value: i64) -> bool {
        let value = stored(value);
        let at = self.index.locate(value);
        let next = self.index.next_base(at);
        match self.index.update(at, |leaf| leaf.insert(value, next)) {
            Some(Insertion::Present) => return false,
            Some(Insertion::Added) => {}
            Some(Insertion::NoRoom) | None => self.make_room(at, value),
        }
        true
    }

    pub fn remove(&mut self, value: i64) -> bool {
        let value = stored(value);
        let at = self.index.locate(value);
        let next = self.index.next_base(at);
        let was_there = self.index.update(at, |leaf| leaf.remove(value, next)) == Some(true);
        if was_there {
            self.tidy(at);
        }
        was_there
    }

    /// Removes what [`Self::draw`] gives, without a search for it.
    #[inline]
    pub fn take(&mut self, rank: usize, rng: &mut SmallRng) -> i64 {
        let (at, rank) = self.index.locate_rank(rank);
        let value = self.index.update(at, |leaf| leaf.take(rank, rng));
        self.tidy(at);
        restored(value.expect("a leaf has the rank"))
    }

    /// The value that has `rank` smaller ones.
    #[inline]
    pub fn select(&self, rank: usize) -> i64 {
        let (leaf, rank) = self.index.select(rank);
        restored(leaf.select(rank))
    }

    /// With a random `rank`, a random value. It is quicker than [`Self::select`].
    #[inline]
    pub fn draw(&self, rank: usize, rng: &mut SmallRng) -> i64 {
        let (leaf, rank) = self.index.select(rank);
        restored(leaf.draw(rank, rng))
    }

    /// Visits the values from `from` up.
    #[inline]
    pub fn visit_from<B>(
        &self,
        from: i64,
        mut visit: impl FnMut(i64) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        self.visit_stored(stored(from), |value| visit(restored(value)))
    }

    /// About how long a merge takes to get through all values.
    pub fn merge_cost(&self) -> Cost {
        const SPARSE_VALUE: Cost = Cost::nanoseconds(3);
        const ARRAY_VALUE: Cost = Cost::nanoseconds(1);
        let by_leaves = SPARSE_VALUE * self.len().min(self.index.leaf_count() * SPARSE_MAX);
        // A bitmap merges about as fast as a full sparse leaf, and a long array does not.
        let has_long_arrays = self.len() > self.index.leaf_count() * SPARSE_MAX
            && !matches!(self.index.select(self.len() / 2).0.offsets, Offsets::Bitmap(_));
        if has_long_arrays { by_leaves.max(ARRAY_VALUE * self.len()) } else { by_leaves }
    }

    pub fn heap_size(&self) -> usize {
        self.index.heap_size()
    }

    /// Panics unless the leaves are sound, ascend, share no window, and are rightly indexed.
    pub fn check(&self) {
        self.index.check();
        let mut last_window = None;
        for leaf in self.index.leaves_from(Position::default()) {
            leaf.check();
            assert!(last_window < Some(leaf.base), "a leaf starts in its predecessor's range");
            last_window = Some(leaf.windows().1);
        }
    }

    #[inline]
    fn contains_stored(&self, value: u64) -> bool {
        let at = self.index.locate(value);
        self.index.get(at).is_some_and(|leaf| leaf.contains(value, self.index.next_base(at)))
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
            .leaves_from(self.index.locate(from))
            .try_for_each(|leaf| leaf.visit_from(from, &mut visit))
    }

    /// Adds a value that the leaf at `at` cannot take as it is.
    #[cold]
    fn make_room(&mut self, at: Position, value: u64) {
        let Some(leaf) = self.index.get(at) else { return self.add_leaf(at, value) };
        // A window with this many values keeps its own leaf, where its offsets are narrow.
        if leaf.is_one_window() && leaf.len() >= SPARSE_MAX / 4 {
            let place = if leaf.base < value { at.behind() } else { at };
            return self.add_leaf(place, value);
        }
        let mut values = Vec::with_capacity(leaf.len() + 1);
        leaf.append_to(&mut values);
        let rank = values.partition_point(|&present| present < value);
        values.insert(rank, value);
        let (front, back) = values.split_at(split_point(&values, rank));
        self.index.replace(at, Leaf::of(front));
        if !back.is_empty() {
            self.index.insert(at.behind(), Leaf::of(back));
            self.join_with_next(self.index.locate(back[0]));
        }
    }

    /// Starts a leaf at `at` with one value.
    fn add_leaf(&mut self, at: Position, value: u64) {
        self.index.insert(at, Leaf::of(&[value]));
        self.join_with_next(self.index.locate(value));
    }

    /// For a leaf that has lost a value.
    #[inline]
    fn tidy(&mut self, at: Position) {
        match self.index.get(at).map(Leaf::len) {
            Some(0) => self.index.remove(at),
            Some(len) if len < SPARSE_MAX / 4 => self.join_with_next(at),
            _ => {}
        }
    }

    /// Keeps leaves from dwindling: joins two neighbours if the result has room to spare.
    fn join_with_next(&mut self, at: Position) {
        let next = self.index.next(at);
        if let (Some(front), Some(back)) = (self.index.get(at), self.index.get(next))
            && front.len() + back.len() <= SPARSE_MAX * 3 / 4
        {
            let mut values = Vec::new();
            front.append_to(&mut values);
            back.append_to(&mut values);
            self.index.remove(next);
            self.index.replace(at, Leaf::of(&values));
        }
    }
}

impl Movable for Ordered {
    fn extent(&self) -> usize {
        self.index.group_count() * GROUP_MAX
    }

    fn relocate_at(&mut self, position: usize) -> usize {
        self.index.relocate_group(position / GROUP_MAX);
        GROUP_MAX - position % GROUP_MAX
    }
}

/// How many of `values` stay in their leaf, now that the one at `newest` has joined them.
fn split_point(values: &[u64], newest: usize) -> usize {
    if values.len() <= SPARSE_MAX {
        return values.len();
    }
    // Ids that count upward never return to a leaf, so leave it full.
    let pivot = window(values[if newest == SPARSE_MAX { newest } else { SPARSE_MAX / 2 }]);
    match values.partition_point(|&value| value < pivot) {
        0 => values.partition_point(|&value| window(value) == pivot),
        below => below,
    }
}

/// Builds a set from ascending values.
#[derive(Default)]
pub struct Ascending {
    builder: Builder,
    last: Option<i64>,
}

impl Ascending {
    /// Refuses a value that is not above the last one.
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
