//! A merge join over the containers of two `Ordered` sets (the Roaring-like integer layout).
//!
//! [`merge`] goes through both sets in ascending order, and hands each range of values to a
//! [`MergeVisitor`], which computes the intersection, difference or union of that range. Unlike in
//! Roaring, the containers of two sets need not line up, because a sparse container covers several
//! windows (aligned ranges of 2^16 values). Such a container is decoded and consumed in parts.

use std::ops::RangeInclusive;

use super::bitmap::Bitmap;
use super::container::{Container, Offsets, window};
use super::index::{ContainerIndex, ContainerPosition};

/// The values that one set has in one window, as offsets from the window's start.
#[derive(Clone, Copy)]
pub enum WindowValues<'a> {
    Array(&'a [u16]),
    Bitmap(&'a Bitmap),
}

/// Receives the ranges of a merge. They arrive in ascending order and consist of whole windows.
pub trait MergeVisitor {
    /// Returns whether the visitor wants the ranges in which only the left set has values, and
    /// those in which only the right set has. The merge skips unwanted ranges.
    fn wants_unmatched(&self) -> (bool, bool);
    /// Receives a whole container in whose range the other set has no values.
    fn unmatched_container(&mut self, _container: &Container) {}
    /// Receives ascending values in whose range the other set has none.
    fn unmatched_values(&mut self, _values: &[u64]) {}
    /// Receives both sets' values in the window at `base`, for which at least one set has a bitmap
    /// or a 16-bit array.
    fn dense(&mut self, base: u64, left: WindowValues<'_>, right: WindowValues<'_>);
    /// Receives both sets' values in a range in which both have sparse containers.
    fn sparse(&mut self, left: &[u64], right: &[u64]);

    /// Returns whether the visitor has seen enough, so that the merge can stop.
    fn is_done(&self) -> bool {
        false
    }
}

/// A range of stored values from the start of one window to the end of another.
pub type ValueSpan = RangeInclusive<u64>;
pub const EVERYTHING: ValueSpan = 0..=u64::MAX;

/// Merges the values of `left` and `right` that lie in `span`, and reports them to `visitor`.
pub fn merge(
    left: &ContainerIndex,
    right: &ContainerIndex,
    span: ValueSpan,
    visitor: &mut impl MergeVisitor,
) {
    let (wants_left, wants_right) = visitor.wants_unmatched();
    let mut left = MergeCursor::new(left, span.clone(), wants_left);
    let mut right = MergeCursor::new(right, span, wants_right);
    while let (Some(ours), Some(theirs)) = (left.container(), right.container()) {
        let (our_first, our_last) = left.windows(ours);
        let (their_first, their_last) = right.windows(theirs);
        let last = our_last.min(their_last);
        if visitor.is_done() {
            return;
        } else if our_last < their_first {
            left.pass_container(ours, their_first, visitor);
        } else if their_last < our_first {
            right.pass_container(theirs, our_first, visitor);
        } else if ours.is_one_window() || theirs.is_one_window() {
            // One container covers a single window, and the two overlap, so that window is `last`.
            let ours = left.take_window(ours, last, visitor);
            let theirs = right.take_window(theirs, last, visitor);
            visitor.dense(last, ours, theirs);
        } else {
            visitor.sparse(left.take_through(ours, last), right.take_through(theirs, last));
        }
    }
    for side in [&mut left, &mut right] {
        while side.wants_unmatched
            && let Some(container) = side.container()
        {
            side.pass_container(container, u64::MAX, visitor);
        }
    }
}

/// How far a merge has got in one of its two sets.
struct MergeCursor<'a> {
    index: &'a ContainerIndex,
    /// The values that take part in the merge, or `None` for [`EVERYTHING`].
    span: Option<ValueSpan>,
    at: ContainerPosition,
    /// Whether the visitor wants the ranges in which only this set has values.
    wants_unmatched: bool,
    /// The decoded values of the current container, if it is being consumed in parts.
    values: Vec<u64>,
    /// How many of `values` have been consumed.
    used: usize,
    /// A reused buffer for one window of a sparse container, as 16-bit offsets.
    narrowed: Vec<u16>,
}

impl<'a> MergeCursor<'a> {
    fn new(index: &'a ContainerIndex, span: ValueSpan, wants_unmatched: bool) -> Self {
        Self {
            index,
            at: index.locate(*span.start()),
            span: (span != EVERYTHING).then_some(span),
            wants_unmatched,
            values: Vec::new(),
            used: 0,
            narrowed: Vec::new(),
        }
    }

    /// Returns the current container, or `None` if the set has no more values in the span.
    #[inline]
    fn container(&mut self) -> Option<&'a Container> {
        match self.span.clone() {
            Some(span) if self.rest().is_empty() => self.container_in(&span),
            _ => self.index.get(self.at),
        }
    }

    /// Advances to the first container that has values in `span`. If that container also has values
    /// outside the span, those inside are decoded, as if it were partly consumed.
    fn container_in(&mut self, span: &ValueSpan) -> Option<&'a Container> {
        loop {
            let container = self.index.get(self.at)?;
            let (first, last) = container.windows();
            if first > *span.end() {
                return None;
            } else if span.contains(&first) && span.contains(&last) {
                return Some(container);
            }
            self.values.clear();
            self.used = 0;
            if last >= *span.start() {
                container.append_to(&mut self.values);
                self.values.retain(|value| span.contains(value));
            }
            if !self.values.is_empty() {
                return Some(container);
            }
            self.advance();
        }
    }

    /// Returns the decoded values that have not been consumed yet.
    fn rest(&self) -> &[u64] {
        &self.values[self.used..]
    }

    /// Returns the first and the last window of what is left of the current container.
    fn windows(&self, container: &Container) -> (u64, u64) {
        match self.rest() {
            [] => container.windows(),
            rest => (window(rest[0]), window(rest[rest.len() - 1])),
        }
    }

    fn advance(&mut self) {
        crate::engine::runtime::step_counter::count(1);
        self.used = self.values.len();
        self.at = self.index.next(self.at);
        if let Some(ahead) = self.index.get(self.index.next(self.at)) {
            ahead.prefetch();
        }
    }

    /// Moves past the current container, which lies wholly below `target`, the other set's next
    /// window. Its values are reported as unmatched if the visitor wants those. Otherwise this
    /// jumps straight to `target`.
    fn pass_container(
        &mut self,
        container: &Container,
        target: u64,
        visitor: &mut impl MergeVisitor,
    ) {
        if self.wants_unmatched {
            match self.rest() {
                [] => visitor.unmatched_container(container),
                rest => visitor.unmatched_values(rest),
            }
        }
        self.advance();
        if !self.wants_unmatched {
            self.at = self.at.max(self.index.locate(target));
        }
    }

    /// Consumes and returns the container's values up to the end of the window `last`.
    fn take_through(&mut self, container: &Container, last: u64) -> &[u64] {
        let range = self.take_range_through(container, last);
        &self.values[range]
    }

    /// Does the same as [`Self::take_through`], but returns the indexes in `self.values`.
    fn take_range_through(&mut self, container: &Container, last: u64) -> std::ops::Range<usize> {
        if self.rest().is_empty() {
            self.values.clear();
            self.used = 0;
            container.append_to(&mut self.values);
        }
        let start = self.used;
        self.used += self.rest().partition_point(|&value| window(value) <= last);
        if self.rest().is_empty() {
            self.advance();
        }
        start..self.used
    }

    /// Consumes and returns the values of the window at `base`. Any lower values that are left in
    /// the container have no counterpart in the other set, and are reported as unmatched.
    fn take_window<'s>(
        &'s mut self,
        container: &'a Container,
        base: u64,
        visitor: &mut impl MergeVisitor,
    ) -> WindowValues<'s> {
        let whole = match &container.offsets {
            Offsets::Bitmap(bitmap) => WindowValues::Bitmap(bitmap),
            Offsets::U16(array) => WindowValues::Array(array),
            Offsets::U32(_) | Offsets::U64(_) => {
                let range = self.take_range_through(container, base);
                let taken = &self.values[range];
                let (below, within) = taken.split_at(taken.partition_point(|&value| value < base));
                if self.wants_unmatched {
                    visitor.unmatched_values(below);
                }
                self.narrowed.clear();
                self.narrowed.extend(within.iter().map(|&value| value as u16));
                return WindowValues::Array(&self.narrowed);
            }
        };
        self.advance();
        whole
    }
}
