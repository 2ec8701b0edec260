//! Walks two ordered sets side by side, and pairs up the stretches that overlap.

use std::ops::RangeInclusive;

use super::bitmap::Bitmap;
use super::index::{Index, Position};
use super::leaf::{Leaf, Offsets, window};

/// The values of one window.
#[derive(Clone, Copy)]
pub enum Dense<'a> {
    Array(&'a [u16]),
    Bitmap(&'a Bitmap),
}

/// What to do with each stretch. Stretches come in ascending order and hold whole windows.
pub trait Combine {
    /// Whether the stretches that only the left set has, and only the right, are of interest.
    fn wants_lone(&self) -> (bool, bool);
    fn lone_leaf(&mut self, _leaf: &Leaf) {}
    fn lone_values(&mut self, _values: &[u64]) {}
    fn dense(&mut self, base: u64, left: Dense<'_>, right: Dense<'_>);
    fn sparse(&mut self, left: &[u64], right: &[u64]);

    fn is_satisfied(&self) -> bool {
        false
    }
}

/// Values from the start of one window to the end of another.
pub type Span = RangeInclusive<u64>;
pub const EVERYTHING: Span = 0..=u64::MAX;

/// Only the values in `span` take part.
pub fn merge(left: &Index, right: &Index, span: Span, combine: &mut impl Combine) {
    let (wants_left, wants_right) = combine.wants_lone();
    let mut left = Side::new(left, span.clone(), wants_left);
    let mut right = Side::new(right, span, wants_right);
    while let (Some(ours), Some(theirs)) = (left.leaf(), right.leaf()) {
        let (our_first, our_last) = left.windows(ours);
        let (their_first, their_last) = right.windows(theirs);
        let last = our_last.min(their_last);
        if combine.is_satisfied() {
            return;
        } else if our_last < their_first {
            left.pass(ours, their_first, combine);
        } else if their_last < our_first {
            right.pass(theirs, our_first, combine);
        } else if ours.is_one_window() || theirs.is_one_window() {
            let ours = left.take_window(ours, last, combine);
            let theirs = right.take_window(theirs, last, combine);
            combine.dense(last, ours, theirs);
        } else {
            combine.sparse(left.take_through(ours, last), right.take_through(theirs, last));
        }
    }
    for side in [&mut left, &mut right] {
        while side.lone_wanted
            && let Some(leaf) = side.leaf()
        {
            side.pass(leaf, u64::MAX, combine);
        }
    }
}

struct Side<'a> {
    index: &'a Index,
    /// `None` for [`EVERYTHING`].
    span: Option<Span>,
    at: Position,
    lone_wanted: bool,
    /// The current leaf's values if it is partly used, and how many are.
    values: Vec<u64>,
    used: usize,
    narrowed: Vec<u16>,
}

impl<'a> Side<'a> {
    fn new(index: &'a Index, span: Span, lone_wanted: bool) -> Self {
        Self {
            index,
            at: index.locate(*span.start()),
            span: (span != EVERYTHING).then_some(span),
            lone_wanted,
            values: Vec::new(),
            used: 0,
            narrowed: Vec::new(),
        }
    }

    #[inline]
    fn leaf(&mut self) -> Option<&'a Leaf> {
        match self.span.clone() {
            Some(span) if self.rest().is_empty() => self.leaf_in(&span),
            _ => self.index.get(self.at),
        }
    }

    /// A leaf that reaches out of the span starts as one that is partly used.
    fn leaf_in(&mut self, span: &Span) -> Option<&'a Leaf> {
        loop {
            let leaf = self.index.get(self.at)?;
            let (first, last) = leaf.windows();
            if first > *span.end() {
                return None;
            } else if span.contains(&first) && span.contains(&last) {
                return Some(leaf);
            }
            self.values.clear();
            self.used = 0;
            if last >= *span.start() {
                leaf.append_to(&mut self.values);
                self.values.retain(|value| span.contains(value));
            }
            if !self.values.is_empty() {
                return Some(leaf);
            }
            self.advance();
        }
    }

    fn rest(&self) -> &[u64] {
        &self.values[self.used..]
    }

    /// The first and last window of what is left of the current leaf.
    fn windows(&self, leaf: &Leaf) -> (u64, u64) {
        match self.rest() {
            [] => leaf.windows(),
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

    /// Leaves the current leaf, which lies wholly below the other side's `target`.
    fn pass(&mut self, leaf: &Leaf, target: u64, combine: &mut impl Combine) {
        if self.lone_wanted {
            match self.rest() {
                [] => combine.lone_leaf(leaf),
                rest => combine.lone_values(rest),
            }
        }
        self.advance();
        if !self.lone_wanted {
            self.at = self.at.max(self.index.locate(target));
        }
    }

    /// Takes the values up to the end of the window `last`.
    fn take_through(&mut self, leaf: &Leaf, last: u64) -> &[u64] {
        let range = self.range_through(leaf, last);
        &self.values[range]
    }

    fn range_through(&mut self, leaf: &Leaf, last: u64) -> std::ops::Range<usize> {
        if self.rest().is_empty() {
            self.values.clear();
            self.used = 0;
            leaf.append_to(&mut self.values);
        }
        let start = self.used;
        self.used += self.rest().partition_point(|&value| window(value) <= last);
        if self.rest().is_empty() {
            self.advance();
        }
        start..self.used
    }

    /// Takes the values of the window `base`. Any below it have no counterpart.
    fn take_window<'s>(
        &'s mut self,
        leaf: &'a Leaf,
        base: u64,
        combine: &mut impl Combine,
    ) -> Dense<'s> {
        let whole = match &leaf.offsets {
            Offsets::Bitmap(bitmap) => Dense::Bitmap(bitmap),
            Offsets::U16(array) => Dense::Array(array),
            Offsets::U32(_) | Offsets::U64(_) => {
                let range = self.range_through(leaf, base);
                let taken = &self.values[range];
                let (below, within) = taken.split_at(taken.partition_point(|&value| value < base));
                if self.lone_wanted {
                    combine.lone_values(below);
                }
                self.narrowed.clear();
                self.narrowed.extend(within.iter().map(|&value| value as u16));
                return Dense::Array(&self.narrowed);
            }
        };
        self.advance();
        whole
    }
}
