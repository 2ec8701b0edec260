//! Batch-at-a-time access to an [`Ordered`] set (the Roaring-like integer layout), for queries.
//!
//! A query evaluates its expression on one batch of numbers after another. Where a set is dense, a
//! batch is the bitmap of one window (an aligned range of 2^16 values). Elsewhere it is a *run*: a
//! short ascending list of values. [`Ordered::lookahead`] tells the query where to cut the next
//! batch, and the other methods read a batch or filter one by this set.
//!
//! All values here are *stored* ones: integers with the sign bit flipped, as `u64`. A *position* is
//! a value as an iteration sees it: the value itself when going up, and its bitwise complement when
//! going down. Positions therefore ascend in both directions.

use std::cmp::Ordering;
use std::ops::RangeInclusive;

use super::bitmap::WORDS;
use super::container::{Container, Offsets, window};
use super::index::ContainerPosition;
use super::{Ordered, sorted};
use crate::engine::runtime::bitset::{self, BitOp};
use crate::engine::runtime::cost::Cost;
use crate::engine::table::Keep;

/// The cost of one pass over the bitmap of a window that is not in the L1 cache.
const WINDOW_PASS: Cost = Cost::nanoseconds(300);
/// A search in a container costs about as much as merging with this many of its values.
const SEARCH_COST: usize = 12;

/// Whether an iteration goes through the values in ascending or in descending order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Up,
    Down,
}

impl Direction {
    /// Converts a value to its position in this direction, or a position back to its value. The
    /// positions of a window's values form a window too.
    #[inline(always)]
    pub fn reflect(self, value: u64) -> u64 {
        match self {
            Self::Up => value,
            Self::Down => !value,
        }
    }

    /// Converts the ascending order of two items to their order in this direction.
    #[inline(always)]
    pub fn orient(self, ascending: Ordering) -> Ordering {
        match self {
            Self::Up => ascending,
            Self::Down => ascending.reverse(),
        }
    }

    /// Applies [`Self::reflect`] to a range, and keeps its lower end first.
    #[inline]
    pub fn reflect_span(self, span: RangeInclusive<u64>) -> RangeInclusive<u64> {
        match self {
            Self::Up => span,
            Self::Down => !span.end()..=!span.start(),
        }
    }
}

/// How an iteration is divided into batches.
#[derive(Clone, Copy)]
pub struct BatchOptions {
    pub direction: Direction,
    /// The maximum number of values in a run. It must be at least one.
    pub max_run_len: usize,
    /// A window with at least this many values counts as dense. It must be so low that every bitmap
    /// container counts.
    pub min_dense_len: usize,
    /// If true, a dense window is reported at its first value, which takes a search. If false, it
    /// is reported at its edge.
    pub is_exact: bool,
}

/// What lies ahead of an iteration, in positions. A run that goes from `first` through `last`, and
/// stops before `dense`, has at most [`BatchOptions::max_run_len`] values of the set.
#[derive(Clone, Copy, Debug)]
pub struct Lookahead {
    /// A lower bound for the position of the next value.
    pub first: u64,
    /// The last position that the next run may include.
    pub last: u64,
    /// A position in the next dense window, if that window begins before `last`.
    pub dense: Option<u64>,
}

impl Lookahead {
    fn up_to_dense(first: Option<u64>, dense: u64) -> Self {
        Self { first: first.unwrap_or(dense), last: u64::MAX, dense: Some(dense) }
    }

    /// Combines the lookaheads of two sets into one whose bounds hold for each of them.
    pub fn with(self, other: Self) -> Self {
        Self {
            first: self.first.min(other.first),
            last: self.last.min(other.last),
            dense: self.dense.into_iter().chain(other.dense).min(),
        }
    }
}

/// Buffers that are reused from one batch to the next.
#[derive(Default)]
pub struct Scratch {
    /// Values decoded from a container.
    values: Vec<u64>,
    /// A temporary bitmap.
    found: Vec<u64>,
}

impl Ordered {
    /// Describes what lies at and after the position `from`. Returns `None` if no value is left.
    pub fn lookahead(&self, from: u64, options: BatchOptions) -> Option<Lookahead> {
        let direction = options.direction;
        let ahead = direction.reflect_span(from..=u64::MAX);
        let mut at = self.index.locate(direction.reflect(from));
        let mut first = None;
        let mut left = options.max_run_len;
        while let Some(container) = self.index.get(at) {
            let is_dense = container.is_one_window() && container.len() >= options.min_dense_len;
            if is_dense && !options.is_exact {
                let edge = window(direction.reflect(container.base));
                if edge >= window(from) {
                    return Some(Lookahead::up_to_dense(first, edge.max(from)));
                }
            } else if let ranks = container.ranks_in(&ahead)
                && !ranks.is_empty()
            {
                let position = |passed| match direction {
                    Direction::Up => container.select(ranks.start + passed),
                    Direction::Down => !container.select(ranks.end - 1 - passed),
                };
                if is_dense {
                    return Some(Lookahead::up_to_dense(first, position(0)));
                }
                let first = *first.get_or_insert_with(|| position(0));
                if ranks.len() >= left {
                    return Some(Lookahead { first, last: position(left - 1), dense: None });
                }
                left -= ranks.len();
            }
            at = match direction {
                Direction::Up => self.index.next(at),
                Direction::Down => self.index.previous(at),
            };
        }
        first.map(|first| Lookahead { first, last: u64::MAX, dense: None })
    }

    /// Appends the values in `span`, in ascending order.
    pub fn append_span(&self, span: &RangeInclusive<u64>, values: &mut Vec<u64>) {
        for container in self.index.containers_from(self.index.locate(*span.start())) {
            if container.base > *span.end() {
                break;
            }
            container.append_span(span, values);
        }
    }

    /// Computes `bits = bits op window`, where `window` is this set's bitmap of the window at
    /// `base`. `bits` has one bit for each value of the window. Returns the estimated cost of the
    /// work.
    pub fn apply_window(
        &self,
        base: u64,
        op: BitOp,
        bits: &mut [u64],
        scratch: &mut Scratch,
    ) -> Cost {
        let Scratch { values, found } = scratch;
        values.clear();
        match self.index.get(self.index.locate(base)) {
            Some(Container { base: ours, offsets: Offsets::Bitmap(bitmap) }) if *ours == base => {
                bitset::apply(bits, op, bitmap.words());
                return WINDOW_PASS;
            }
            Some(Container { base: ours, offsets: Offsets::U16(array) }) if *ours == base => {
                return apply_offsets(bits, op, array.iter().copied(), found);
            }
            Some(container) if !container.is_one_window() => {
                container.append_span(&(base..=base | 0xffff), values)
            }
            _ => {}
        }
        apply_offsets(bits, op, values.iter().map(|&value| value as u16), found)
    }

    /// Filters the ascending `values` by this set. Bit `i` of the selection bitmap `selected`
    /// stands for `values[i]`, and is cleared if `keep` rejects that value. Returns the estimated
    /// cost of the work.
    pub fn filter_selected(
        &self,
        values: &[u64],
        keep: Keep,
        selected: &mut [u64],
        scratch: &mut Scratch,
    ) -> Cost {
        let wanted = bitset::count(selected);
        // If few values are still selected, look up just those. Otherwise mark in `scratch.found`
        // all the values that the set has, one container at a time.
        if wanted * SEARCH_COST <= values.len() {
            bitset::retain(selected, |at| keep.accepts(self.contains_stored(values[at])));
            return Cost::LOOKUP * wanted;
        }
        // `mark_found` always writes two adjacent words, so one more is needed at the end.
        scratch.found.clear();
        scratch.found.resize(selected.len() + 1, 0);
        let mut cost = Cost::ZERO;
        let mut start = 0;
        let mut at = ContainerPosition::default();
        while let [first, ref others @ ..] = values[start..] {
            at = self.index.locate_after(at, first);
            let Some(container) = self.index.get(at) else { break };
            let next_base = self.index.next_base(at);
            let is_in_container = |&value: &u64| next_base.is_none_or(|base| value < base);
            if !others.first().is_some_and(is_in_container) {
                scratch.found[start / 64] |=
                    u64::from(container.contains(first, next_base)) << (start % 64);
                cost = cost + Cost::LOOKUP;
                start += 1;
                continue;
            }
            let run = &values[start..][..1 + others.partition_point(is_in_container)];
            if run.len() * SEARCH_COST >= container.len()
                && let Some(following) = self.index.get(self.index.next(at))
            {
                following.prefetch();
            }
            cost = cost + Cost::LOOKUP + mark_found(container, next_base, run, start, scratch);
            start += run.len();
        }
        bitset::apply(selected, keep.bit_op(), &scratch.found);
        cost
    }
}

/// For each `run[i]` that the container has, sets bit `start + i` of `scratch.found`. `next_base`
/// is the base of the following container. Returns the estimated cost of the work.
fn mark_found(
    container: &Container,
    next_base: Option<u64>,
    run: &[u64],
    start: usize,
    scratch: &mut Scratch,
) -> Cost {
    let Scratch { values, found } = scratch;
    let mut mark = |at: usize, bits: u32| {
        let bits = u128::from(bits) << ((start + at) % 64);
        found[(start + at) / 64] |= bits as u64;
        found[(start + at) / 64 + 1] |= (bits >> 64) as u64;
    };
    if let Offsets::Bitmap(bitmap) = &container.offsets {
        for (at, &value) in run.iter().enumerate() {
            mark(at, u32::from((window(value) == container.base) & bitmap.contains(value as u16)));
        }
        Cost::nanoseconds(3) * run.len()
    } else if run.len() * SEARCH_COST < container.len() {
        for (at, &value) in run.iter().enumerate() {
            mark(at, container.contains(value, next_base).into());
        }
        Cost::LOOKUP.half() * run.len()
    } else {
        values.clear();
        container.append_to(values);
        sorted::find_common(run, values, mark);
        Cost::nanoseconds(2) * (run.len() + container.len())
    }
}

/// Computes `bits = bits op offsets` for one window, and returns the estimated cost. `spare` is a
/// buffer for a temporary bitmap.
fn apply_offsets(
    bits: &mut [u64],
    op: BitOp,
    offsets: impl ExactSizeIterator<Item = u16>,
    spare: &mut Vec<u64>,
) -> Cost {
    #[inline(always)]
    fn update(bits: &mut [u64], offsets: impl Iterator<Item = u16>, apply: fn(u64, u64) -> u64) {
        let bits = &mut bits[..WORDS];
        for offset in offsets {
            let word = &mut bits[usize::from(offset / 64)];
            *word = apply(*word, 1 << (offset % 64));
        }
    }
    crate::engine::runtime::step_counter::count(offsets.len() / 8);
    let cost = Cost::nanoseconds(offsets.len()) + Cost::LOOKUP;
    match op {
        BitOp::Or => update(bits, offsets, |word, bit| word | bit),
        BitOp::Xor => update(bits, offsets, |word, bit| word ^ bit),
        BitOp::AndNot => update(bits, offsets, |word, bit| word & !bit),
        BitOp::Copy => {
            bits.fill(0);
            update(bits, offsets, |word, bit| word | bit);
            return cost + WINDOW_PASS.half();
        }
        BitOp::And => {
            spare.clear();
            spare.resize(WORDS, 0);
            update(spare, offsets, |word, bit| word | bit);
            bitset::apply(bits, BitOp::And, spare);
            return cost + WINDOW_PASS;
        }
    }
    cost
}
