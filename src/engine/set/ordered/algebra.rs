//! Intersection, difference and union of two [`Ordered`] sets (the Roaring-like integer layout).
//!
//! If one set is far smaller, its values are looked up in the other. Otherwise [`merge`] pairs up
//! the containers of both, and each pair of container kinds (bitmap or sorted array) has its own
//! loop. A long merge is divided by value range among several cores. A *window* is an aligned range
//! of 2^16 values, and a *stored* value is an integer in the unsigned form that containers hold.

use std::ops::ControlFlow;

use super::bitmap::Bitmap;
use super::builder::OrderedBuilder;
use super::container::{ARRAY_MAX, Container, Offsets, SPARSE_MAX, window};
use super::index::{ContainerIndex, ContainerPosition};
use super::merge::{EVERYTHING, MergeVisitor, ValueSpan, WindowValues, merge};
use super::{Ordered, sorted, stored};
use crate::engine::runtime::parallel;
use crate::engine::table::Keep;

/// One lookup costs about as much as merging this many values.
const LOOKUP_COST: usize = 32;

impl Ordered {
    /// Counts the values that both sets have. Counting may stop early once it has reached `limit`,
    /// so the result can be above `limit`.
    pub fn intersection_len(&self, other: &Self, limit: usize) -> usize {
        let (small, large) = if self.len() <= other.len() { (self, other) } else { (other, self) };
        if small.is_much_smaller_than(large) {
            let mut counter = IntersectionCounter { count: 0, limit };
            let _ = small.visit_stored(0, |value| {
                counter.count += usize::from(large.contains_stored(value));
                if counter.is_done() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            });
            return counter.count;
        }
        let counts = self.map_spans(other, |span| {
            let mut counter = IntersectionCounter { count: 0, limit };
            merge(&small.index, &large.index, span, &mut counter);
            counter.count
        });
        counts.into_iter().sum()
    }

    /// Returns the intersection with `other`, or this set without `other`, as `keep` says.
    pub fn filtered(&self, other: &Self, keep: Keep) -> Self {
        if keep == Keep::Present && other.len() < self.len() {
            return other.filtered(self, keep);
        }
        if !self.is_much_smaller_than(other) {
            return self.combined(other, MergeOp::Filter(keep));
        }
        let mut builder = OrderedBuilder::default();
        let ControlFlow::<std::convert::Infallible>::Continue(()) = self.visit_stored(0, |value| {
            if keep.accepts(other.contains_stored(value)) {
                builder.push(value);
            }
            ControlFlow::Continue(())
        });
        builder.finish()
    }

    pub fn union(&self, other: &Self) -> Self {
        self.combined(other, MergeOp::Union)
    }

    /// Converts long array containers to bitmaps, even those that are too sparse to save memory
    /// that way. Counting an intersection then takes one bit test for each value of the other set.
    /// Afterwards the set no longer passes [`Self::check`].
    pub fn convert_arrays_to_bitmaps(&mut self) {
        /// The shortest array that is converted. Its bitmap takes 16 times the memory.
        const LONG_ARRAY: usize = ARRAY_MAX / 16;
        let to_bitmap = |container: &mut Container| {
            if let Offsets::U16(array) = &container.offsets
                && array.len() >= LONG_ARRAY
            {
                container.offsets = Offsets::Bitmap(Bitmap::of(array));
            }
        };
        let mut at = ContainerPosition::default();
        while self.index.update(at, to_bitmap).is_some() {
            at = self.index.next(at);
        }
    }

    /// Returns whether looking up each value of this set in `other` is less work than a merge.
    pub fn is_much_smaller_than(&self, other: &Self) -> bool {
        // A whole window merges about as fast as a full sparse container.
        self.len() * LOOKUP_COST < other.len().min(other.index.container_count() * SPARSE_MAX)
    }

    /// Computes the result of `operation` by merging the two sets.
    fn combined(&self, other: &Self, operation: MergeOp) -> Self {
        let mut outputs = self.map_spans(other, |span| {
            let mut output =
                MergeOutput { operation, builder: OrderedBuilder::default(), offsets: Vec::new() };
            merge(&self.index, &other.index, span, &mut output);
            output.builder.into_containers()
        });
        let mut containers = outputs.remove(0);
        containers.extend(outputs.into_iter().flatten());
        Self { index: ContainerIndex::of(containers) }
    }

    /// Runs `work` on spans that together cover all values, on several cores if the sets are large
    /// enough. The results are in ascending order of their spans.
    #[inline]
    fn map_spans<R: Send>(&self, other: &Self, work: impl Fn(ValueSpan) -> R + Sync) -> Vec<R> {
        /// Merging this many containers takes about two milliseconds. With half as many, a thread
        /// gains nothing.
        const CONTAINERS_PER_THREAD: usize = 3000;
        let containers = self.index.container_count() + other.index.container_count();
        let pieces = parallel::pieces_for(containers / CONTAINERS_PER_THREAD);
        if pieces == 1 {
            return vec![work(EVERYTHING)];
        }
        let larger = if self.len() >= other.len() { self } else { other };
        let spans = larger.split_into_spans(pieces);
        // There are as many pieces as spans, so each range is the index of one span.
        parallel::map_ranges(spans.len(), spans.len(), 1, |piece| work(spans[piece.start].clone()))
    }

    /// Divides the range of all stored values into at most `pieces` spans of whole windows, each
    /// with about the same number of this set's values. The set must not be empty, unless `pieces`
    /// is 1.
    pub fn split_into_spans(&self, pieces: usize) -> Vec<ValueSpan> {
        let start_of = |piece| window(stored(self.select(self.len() / pieces * piece)));
        let mut starts: Vec<_> = std::iter::once(0).chain((1..pieces).map(start_of)).collect();
        starts.dedup();
        let ends = starts[1..].iter().map(|next| next - 1).chain([u64::MAX]);
        starts.iter().zip(ends).map(|(&start, end)| start..=end).collect()
    }
}

/// Counts the common values during a merge, and stops the merge at `limit`.
struct IntersectionCounter {
    count: usize,
    limit: usize,
}

impl MergeVisitor for IntersectionCounter {
    fn wants_unmatched(&self) -> (bool, bool) {
        // Values that only the left or only the right set has do not count.
        (false, false)
    }

    fn dense(&mut self, _base: u64, left: WindowValues<'_>, right: WindowValues<'_>) {
        self.count += match (left, right) {
            (WindowValues::Bitmap(left), WindowValues::Bitmap(right)) => {
                left.intersection_len(right)
            }
            (WindowValues::Array(left), WindowValues::Array(right)) => {
                sorted::intersection_len(left, right)
            }
            (WindowValues::Array(array), WindowValues::Bitmap(bitmap))
            | (WindowValues::Bitmap(bitmap), WindowValues::Array(array)) => {
                bitmap.count_among(array)
            }
        };
    }

    fn sparse(&mut self, left: &[u64], right: &[u64]) {
        self.count += sorted::intersection_len(left, right);
    }

    fn is_done(&self) -> bool {
        self.count >= self.limit
    }
}

/// What a merge computes from its left and right set.
#[derive(Clone, Copy, PartialEq, Eq)]
enum MergeOp {
    /// The intersection or the difference: the left set, filtered by the right one.
    Filter(Keep),
    Union,
}

impl MergeOp {
    fn on_slices<T: sorted::SimdElement>(self, left: &[T], right: &[T], out: &mut Vec<T>) {
        match self {
            Self::Filter(keep) => sorted::filter(left, right, keep, out),
            Self::Union => sorted::union(left, right, out),
        }
    }
}

/// Builds the result of an operation during a merge.
struct MergeOutput {
    operation: MergeOp,
    builder: OrderedBuilder,
    /// A reused buffer for the result of one window.
    offsets: Vec<u16>,
}

impl MergeVisitor for MergeOutput {
    fn wants_unmatched(&self) -> (bool, bool) {
        (self.operation != MergeOp::Filter(Keep::Present), self.operation == MergeOp::Union)
    }

    fn unmatched_container(&mut self, container: &Container) {
        self.builder.push_copy(container);
    }

    fn unmatched_values(&mut self, values: &[u64]) {
        self.builder.push_windows(|out| out.extend_from_slice(values));
    }

    fn dense(&mut self, base: u64, left: WindowValues<'_>, right: WindowValues<'_>) {
        use MergeOp::{Filter, Union};
        use WindowValues::{Array, Bitmap as Bits};

        let changed = |mut bitmap: Bitmap, change: fn(&mut Bitmap, &[u16]), array| {
            change(&mut bitmap, array);
            bitmap
        };
        self.offsets.clear();
        let bitmap = match (self.operation, left, right) {
            (Union, Bits(left), Bits(right)) => left.combined(right, |a, b| a | b),
            (Filter(Keep::Present), Bits(left), Bits(right)) => left.combined(right, |a, b| a & b),
            (Filter(Keep::Absent), Bits(left), Bits(right)) => left.combined(right, |a, b| a & !b),
            (Union, Bits(bitmap), Array(array)) | (Union, Array(array), Bits(bitmap)) => {
                changed(bitmap.clone(), Bitmap::insert_all, array)
            }
            (Filter(Keep::Absent), Bits(bitmap), Array(array)) => {
                changed(bitmap.clone(), Bitmap::remove_all, array)
            }
            (Union, Array(left), Array(right)) if left.len() + right.len() > ARRAY_MAX => {
                changed(Bitmap::of(left), Bitmap::insert_all, right)
            }
            // The bitmap is on the left only in an intersection, whose sides can be swapped.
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
