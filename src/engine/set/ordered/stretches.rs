//! An ordered set a stretch at a time, for queries: as the bits of a window where it is dense, and
//! as a run of values elsewhere. All values here are the stored, unsigned ones.

use std::cmp::Ordering;
use std::ops::RangeInclusive;

use super::bitmap::WORDS;
use super::index::Position;
use super::leaf::{Leaf, Offsets, window};
use super::{Ordered, sorted};
use crate::engine::runtime::bitset::{self, Blend};
use crate::engine::runtime::cost::Cost;
use crate::engine::table::Keep;

/// Of a pass over the bits of a window that are not in the nearest cache.
const WINDOW_PASS: Cost = Cost::nanoseconds(300);
/// A search in a leaf costs about as much as merging with this many of its values.
const SEARCH_COST: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Up,
    Down,
}

impl Direction {
    /// Turns a value into its *place*, and back. Places ascend in this direction, and those of a
    /// window make a window too.
    #[inline(always)]
    pub fn turn(self, value: u64) -> u64 {
        match self {
            Self::Up => value,
            Self::Down => !value,
        }
    }

    /// Which of two comes first, given which is lower.
    #[inline(always)]
    pub fn orient(self, ascending: Ordering) -> Ordering {
        match self {
            Self::Up => ascending,
            Self::Down => ascending.reverse(),
        }
    }

    /// [`Self::turn`] for both ends of a span.
    #[inline]
    pub fn turn_span(self, span: RangeInclusive<u64>) -> RangeInclusive<u64> {
        match self {
            Self::Up => span,
            Self::Down => !span.end()..=!span.start(),
        }
    }
}

/// How a walk is divided into stretches.
#[derive(Clone, Copy)]
pub struct Pace {
    pub direction: Direction,
    /// The most values in a run; at least one.
    pub run_len: usize,
    /// A window with so many values is dense. Every bitmap has more.
    pub least_dense: usize,
    /// Whether a dense window begins at its first value, which takes a search, or at its edge.
    pub is_exact: bool,
}

/// What lies ahead of a walk, in places. A run from `first` up to `last` and short of `dense` has at
/// most [`Pace::run_len`] values.
#[derive(Clone, Copy, Debug)]
pub struct Outlook {
    /// No value comes before it.
    pub first: u64,
    pub last: u64,
    /// A place in the next dense window, if that begins before `last`.
    pub dense: Option<u64>,
}

impl Outlook {
    fn up_to_dense(first: Option<u64>, dense: u64) -> Self {
        Self { first: first.unwrap_or(dense), last: u64::MAX, dense: Some(dense) }
    }

    /// The outlook that holds for each of two sets.
    pub fn with(self, other: Self) -> Self {
        Self {
            first: self.first.min(other.first),
            last: self.last.min(other.last),
            dense: self.dense.into_iter().chain(other.dense).min(),
        }
    }
}

/// Buffers that are reused from one stretch to the next.
#[derive(Default)]
pub struct Scratch {
    values: Vec<u64>,
    found: Vec<u64>,
}

impl Ordered {
    /// From a place on. `None` if no value is left.
    pub fn outlook(&self, from: u64, pace: Pace) -> Option<Outlook> {
        let direction = pace.direction;
        let ahead = direction.turn_span(from..=u64::MAX);
        let mut at = self.index.locate(direction.turn(from));
        let mut first = None;
        let mut left = pace.run_len;
        while let Some(leaf) = self.index.get(at) {
            let is_dense = leaf.is_one_window() && leaf.len() >= pace.least_dense;
            if is_dense && !pace.is_exact {
                let edge = window(direction.turn(leaf.base));
                if edge >= window(from) {
                    return Some(Outlook::up_to_dense(first, edge.max(from)));
                }
            } else if let ranks = leaf.ranks_in(&ahead)
                && !ranks.is_empty()
            {
                let place = |passed| match direction {
                    Direction::Up => leaf.select(ranks.start + passed),
                    Direction::Down => !leaf.select(ranks.end - 1 - passed),
                };
                if is_dense {
                    return Some(Outlook::up_to_dense(first, place(0)));
                }
                let first = *first.get_or_insert_with(|| place(0));
                if ranks.len() >= left {
                    return Some(Outlook { first, last: place(left - 1), dense: None });
                }
                left -= ranks.len();
            }
            at = match direction {
                Direction::Up => self.index.next(at),
                Direction::Down => self.index.previous(at),
            };
        }
        first.map(|first| Outlook { first, last: u64::MAX, dense: None })
    }

    /// Appends the values in `span`, in ascending order.
    pub fn append_span(&self, span: &RangeInclusive<u64>, values: &mut Vec<u64>) {
        for leaf in self.index.leaves_from(self.index.locate(*span.start())) {
            if leaf.base > *span.end() {
                break;
            }
            leaf.append_span(span, values);
        }
    }

    /// Blends the values in the window at `base` into `bits`, which has one for each value there.
    pub fn blend_window(
        &self,
        base: u64,
        blend: Blend,
        bits: &mut [u64],
        scratch: &mut Scratch,
    ) -> Cost {
        let Scratch { values, found } = scratch;
        values.clear();
        match self.index.get(self.index.locate(base)) {
            Some(Leaf { base: ours, offsets: Offsets::Bitmap(bitmap) }) if *ours == base => {
                bitset::blend(bits, blend, bitmap.words());
                return WINDOW_PASS;
            }
            Some(Leaf { base: ours, offsets: Offsets::U16(array) }) if *ours == base => {
                return blend_offsets(bits, blend, array.iter().copied(), found);
            }
            Some(leaf) if !leaf.is_one_window() => {
                leaf.append_span(&(base..=base | 0xffff), values)
            }
            _ => {}
        }
        blend_offsets(bits, blend, values.iter().map(|&value| value as u16), found)
    }

    /// Leaves those of the ascending `values` in `chosen` that are to be kept.
    pub fn sift(
        &self,
        values: &[u64],
        keep: Keep,
        chosen: &mut [u64],
        scratch: &mut Scratch,
    ) -> Cost {
        let wanted = bitset::count(chosen);
        if wanted * SEARCH_COST <= values.len() {
            bitset::retain(chosen, |at| keep.accepts(self.contains_stored(values[at])));
            return Cost::LOOKUP * wanted;
        }
        // The last word takes the end of a block of bits that begins in the one before.
        scratch.found.clear();
        scratch.found.resize(chosen.len() + 1, 0);
        let mut cost = Cost::ZERO;
        let mut start = 0;
        let mut at = Position::default();
        while let [first, ref others @ ..] = values[start..] {
            at = self.index.locate_behind(at, first);
            let Some(leaf) = self.index.get(at) else { break };
            let next = self.index.next_base(at);
            let is_in_leaf = |&value: &u64| next.is_none_or(|next| value < next);
            if !others.first().is_some_and(is_in_leaf) {
                scratch.found[start / 64] |= u64::from(leaf.contains(first, next)) << (start % 64);
                cost = cost + Cost::LOOKUP;
                start += 1;
                continue;
            }
            let run = &values[start..][..1 + others.partition_point(is_in_leaf)];
            if run.len() * SEARCH_COST >= leaf.len()
                && let Some(following) = self.index.get(self.index.next(at))
            {
                following.prefetch();
            }
            cost = cost + Cost::LOOKUP + find(leaf, next, run, start, scratch);
            start += run.len();
        }
        bitset::blend(chosen, keep.blend(), &scratch.found);
        cost
    }
}

/// Marks the values of `run` that the leaf has in `scratch.found`, where the first is bit `start`.
fn find(leaf: &Leaf, next: Option<u64>, run: &[u64], start: usize, scratch: &mut Scratch) -> Cost {
    let Scratch { values, found } = scratch;
    let mut mark = |at: usize, bits: u32| {
        let bits = u128::from(bits) << ((start + at) % 64);
        found[(start + at) / 64] |= bits as u64;
        found[(start + at) / 64 + 1] |= (bits >> 64) as u64;
    };
    if let Offsets::Bitmap(bitmap) = &leaf.offsets {
        for (at, &value) in run.iter().enumerate() {
            mark(at, u32::from((window(value) == leaf.base) & bitmap.contains(value as u16)));
        }
        Cost::nanoseconds(3) * run.len()
    } else if run.len() * SEARCH_COST < leaf.len() {
        for (at, &value) in run.iter().enumerate() {
            mark(at, leaf.contains(value, next).into());
        }
        Cost::LOOKUP.half() * run.len()
    } else {
        values.clear();
        leaf.append_to(values);
        sorted::find_shared(run, values, mark);
        Cost::nanoseconds(2) * (run.len() + leaf.len())
    }
}

fn blend_offsets(
    bits: &mut [u64],
    blend: Blend,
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
    match blend {
        Blend::Or => update(bits, offsets, |word, bit| word | bit),
        Blend::Xor => update(bits, offsets, |word, bit| word ^ bit),
        Blend::AndNot => update(bits, offsets, |word, bit| word & !bit),
        Blend::Copy => {
            bits.fill(0);
            update(bits, offsets, |word, bit| word | bit);
            return cost + WINDOW_PASS.half();
        }
        Blend::And => {
            spare.clear();
            spare.resize(WORDS, 0);
            update(spare, offsets, |word, bit| word | bit);
            bitset::blend(bits, Blend::And, spare);
            return cost + WINDOW_PASS;
        }
    }
    cost
}
