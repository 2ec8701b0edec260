//! Algebra on two ordered sets, with a kernel for each pair of forms.

use std::ops::ControlFlow;

use super::bitmap::Bitmap;
use super::builder::Builder;
use super::index::{Index, Position};
use super::leaf::{ARRAY_MAX, Leaf, Offsets, SPARSE_MAX, window};
use super::merge::{Combine, Dense, EVERYTHING, Span, merge};
use super::{Ordered, sorted, stored};
use crate::engine::runtime::parallel;
use crate::engine::table::Keep;

/// One lookup costs about as much as merging this many values.
const LOOKUP_COST: usize = 32;

impl Ordered {
    /// Stops counting somewhere at or above `limit`.
    pub fn count_shared(&self, other: &Self, limit: usize) -> usize {
        let (small, large) = if self.len() <= other.len() { (self, other) } else { (other, self) };
        if small.is_tiny_beside(large) {
            let mut counter = Counter { count: 0, limit };
            let _ = small.visit_stored(0, |value| {
                counter.count += usize::from(large.contains_stored(value));
                if counter.is_satisfied() {
                    ControlFlow::Break(())
                } else {
                    ControlFlow::Continue(())
                }
            });
            return counter.count;
        }
        let counts = self.map_spans(other, |span| {
            let mut counter = Counter { count: 0, limit };
            merge(&small.index, &large.index, span, &mut counter);
            counter.count
        });
        counts.into_iter().sum()
    }

    pub fn filtered(&self, other: &Self, keep: Keep) -> Self {
        if keep == Keep::Shared && other.len() < self.len() {
            return other.filtered(self, keep);
        }
        if !self.is_tiny_beside(other) {
            return self.combined(other, Operation::Filter(keep));
        }
        let mut builder = Builder::default();
        let ControlFlow::<std::convert::Infallible>::Continue(()) = self.visit_stored(0, |value| {
            if keep.accepts(other.contains_stored(value)) {
                builder.push(value);
            }
            ControlFlow::Continue(())
        });
        builder.finish()
    }

    pub fn union(&self, other: &Self) -> Self {
        self.combined(other, Operation::Union)
    }

    /// Turns its long arrays into bitmaps, however thin. Counting against other sets then takes a bit
    /// test for each of their values, but it no longer passes [`Self::check`].
    pub fn spread_out(&mut self) {
        /// So a bitmap takes at most 16 times the room of its array.
        const LONG_ARRAY: usize = ARRAY_MAX / 16;
        let spread = |leaf: &mut Leaf| {
            if let Offsets::U16(array) = &leaf.offsets
                && array.len() >= LONG_ARRAY
            {
                leaf.offsets = Offsets::Bitmap(Bitmap::of(array));
            }
        };
        let mut at = Position::default();
        while self.index.update(at, spread).is_some() {
            at = self.index.next(at);
        }
    }

    /// Whether looking up each value in `other` is less work than merging with it.
    pub fn is_tiny_beside(&self, other: &Self) -> bool {
        // A whole window merges about as fast as a full sparse leaf.
        self.len() * LOOKUP_COST < other.len().min(other.index.leaf_count() * SPARSE_MAX)
    }

    fn combined(&self, other: &Self, operation: Operation) -> Self {
        let mut pieces = self.map_spans(other, |span| {
            let mut output = Output { operation, builder: Builder::default(), offsets: Vec::new() };
            merge(&self.index, &other.index, span, &mut output);
            output.builder.into_leaves()
        });
        let mut leaves = pieces.remove(0);
        leaves.extend(pieces.into_iter().flatten());
        Self { index: Index::of(leaves) }
    }

    /// Runs `work` on spans that cover all values, on several cores if that is worth it.
    #[inline]
    fn map_spans<R: Send>(&self, other: &Self, work: impl Fn(Span) -> R + Sync) -> Vec<R> {
        /// Merging this many leaves takes about two milliseconds. With half, a thread gains nothing.
        const LEAVES_PER_THREAD: usize = 3000;
        let leaves = self.index.leaf_count() + other.index.leaf_count();
        let pieces = parallel::pieces_for(leaves / LEAVES_PER_THREAD);
        if pieces == 1 {
            return vec![work(EVERYTHING)];
        }
        let larger = if self.len() >= other.len() { self } else { other };
        let spans = larger.divide(pieces);
        parallel::map_ranges(spans.len(), spans.len(), 1, |piece| work(spans[piece.start].clone()))
    }

    /// Up to so many spans of whole windows that cover all stored values, and share its own evenly.
    pub fn divide(&self, pieces: usize) -> Vec<Span> {
        let start_of = |piece| window(stored(self.select(self.len() / pieces * piece)));
        let mut starts: Vec<_> = std::iter::once(0).chain((1..pieces).map(start_of)).collect();
        starts.dedup();
        let ends = starts[1..].iter().map(|next| next - 1).chain([u64::MAX]);
        starts.iter().zip(ends).map(|(&start, end)| start..=end).collect()
    }
}

struct Counter {
    count: usize,
    limit: usize,
}

impl Combine for Counter {
    fn wants_lone(&self) -> (bool, bool) {
        (false, false)
    }

    fn dense(&mut self, _base: u64, left: Dense<'_>, right: Dense<'_>) {
        self.count += match (left, right) {
            (Dense::Bitmap(left), Dense::Bitmap(right)) => left.count_shared(right),
            (Dense::Array(left), Dense::Array(right)) => sorted::count_shared(left, right),
            (Dense::Array(array), Dense::Bitmap(bitmap))
            | (Dense::Bitmap(bitmap), Dense::Array(array)) => bitmap.count_among(array),
        };
    }

    fn sparse(&mut self, left: &[u64], right: &[u64]) {
        self.count += sorted::count_shared(left, right);
    }

    fn is_satisfied(&self) -> bool {
        self.count >= self.limit
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Operation {
    Filter(Keep),
    Union,
}

impl Operation {
    fn on_slices<T: sorted::Lane>(self, left: &[T], right: &[T], out: &mut Vec<T>) {
        match self {
            Self::Filter(keep) => sorted::filter(left, right, keep, out),
            Self::Union => sorted::union(left, right, out),
        }
    }
}

struct Output {
    operation: Operation,
    builder: Builder,
    offsets: Vec<u16>,
}

impl Combine for Output {
    fn wants_lone(&self) -> (bool, bool) {
        (self.operation != Operation::Filter(Keep::Shared), self.operation == Operation::Union)
    }

    fn lone_leaf(&mut self, leaf: &Leaf) {
        self.builder.push_copy(leaf);
    }

    fn lone_values(&mut self, values: &[u64]) {
        self.builder.push_windows(|out| out.extend_from_slice(values));
    }

    fn dense(&mut self, base: u64, left: Dense<'_>, right: Dense<'_>) {
        use Dense::{Array, Bitmap as Bits};
        use Operation::{Filter, Union};

        let changed = |mut bitmap: Bitmap, change: fn(&mut Bitmap, &[u16]), array| {
            change(&mut bitmap, array);
            bitmap
        };
        self.offsets.clear();
        let bitmap = match (self.operation, left, right) {
            (Union, Bits(left), Bits(right)) => left.combined(right, |a, b| a | b),
            (Filter(Keep::Shared), Bits(left), Bits(right)) => left.combined(right, |a, b| a & b),
            (Filter(Keep::Unshared), Bits(left), Bits(right)) => {
                left.combined(right, |a, b| a & !b)
            }
            (Union, Bits(bitmap), Array(array)) | (Union, Array(array), Bits(bitmap)) => {
                changed(bitmap.clone(), Bitmap::insert_all, array)
            }
            (Filter(Keep::Unshared), Bits(bitmap), Array(array)) => {
                changed(bitmap.clone(), Bitmap::remove_all, array)
            }
            (Union, Array(left), Array(right)) if left.len() + right.len() > ARRAY_MAX => {
                changed(Bitmap::of(left), Bitmap::insert_all, right)
            }
            (Filter(keep), Array(array), Bits(bitmap))
            | (Filter(keep), Bits(bitmap), Array(array)) => {
                self.offsets.resize(array.len(), 0);
                let mut kept = 0;
                for &offset in array {
                    self.offsets[kept] = offset;
                    kept += usize::from(keep.accepts(bitmap.contains(offset)));
                }
                return self.builder.push_array(base, &self.offsets[..kept]);
            }
            (operation, Array(left), Array(right)) => {
                operation.on_slices(left, right, &mut self.offsets);
                return self.builder.push_array(base, &self.offsets);
            }
        };
        self.builder.push_bitmap(base, bitmap);
    }

    fn sparse(&mut self, left: &[u64], right: &[u64]) {
        self.builder.push_windows(|out| self.operation.on_slices(left, right, out));
    }
}
