//! A tree of cursors that gives the numbers of a plan node in order, a batch at a time. The *plan*
//! is a query's expression within one *partition*, such as its integers. Some nodes of the plan are
//! scanned, and become streams. The others only filter what those give, as a [`Predicate`].
//!
//! Each stream looks ahead to where its next numbers lie. So a batch involves only the streams that
//! have something in it, and gaps are skipped, as in a leapfrog join.
//!
//! A batch is either the bitmap of a *window* (an aligned range of 2^16 values) or a *run* (a
//! sorted list of values). Ranges here are of *positions*, which are the numbers themselves in an
//! ascending scan, and their complements in a descending one. So positions always grow.

use std::ops::RangeInclusive;

use super::budget::{Budget, Exhausted};
use super::counter::BitSlicedCounter;
use super::filtering::FilterResult;
use super::plan::{CountRule, PlanNode, PlanNodeKind, total_leaves, total_size};
use super::unpartitioned::Unpartitioned;
use crate::engine::runtime::bitset::{self, BitOp};
use crate::engine::runtime::cost::Cost;
use crate::engine::set::ordered::{
    BatchOptions, Direction, Lookahead, Ordered, WINDOW_WORDS, window,
};

/// A list of more streams than this is split into groups of this many. A group that has nothing in
/// a batch is skipped with one test.
const GROUP_LEN: usize = 8;
/// A run is filtered in batches of this many values.
pub const BATCH_LEN: usize = 2048;

type Nodes<'p> = &'p [PlanNode<'p, Ordered>];

/// The numbers that the bits of a *selection bitmap* stand for. A set bit marks a candidate that
/// has passed all filters so far.
#[derive(Clone, Copy)]
pub enum NumberCandidates<'b> {
    /// Bit `i` stands for this base plus `i`.
    Window(u64),
    /// Bit `i` stands for the value at index `i`.
    Run(&'b [u64]),
}

/// The condition that the numbers of a scanned stream have to meet.
#[derive(Clone, Copy)]
pub enum Predicate<'p> {
    /// A number must be in all `kept` nodes, and not in `removed`.
    All { kept: Nodes<'p>, removed: Option<&'p PlanNode<'p, Ordered>> },
    /// A number must be in as many of the nodes as the rule asks.
    Count(CountRule, Nodes<'p>),
}

/// What a stream needs of the partition that it reads.
pub trait StreamPartition {
    /// Copies members that an operand stores in another layout into partitions, unless that has
    /// been done. Returns those of this partition, if there are any.
    fn part_of<'l>(
        &self,
        unpartitioned: &'l Unpartitioned<'_>,
        budget: &mut Budget,
    ) -> Result<Option<&'l Ordered>, Exhausted>;

    /// Keeps selected the candidates that meet the predicate.
    fn filter(
        &self,
        _: NumberCandidates<'_>,
        _: Predicate<'_>,
        selection: &mut [u64],
        _: &mut Budget,
    ) -> FilterResult;
}

/// A cursor over the numbers of one plan node. A reader calls [`Self::seek`], chooses a range from
/// its answer, and reads that as a run or as a window.
pub struct NumberStream<'p> {
    source: StreamSource<'p>,
    /// Where the stream's next numbers lie. `None` at its end, and before the first seek.
    lookahead: Option<Lookahead>,
    has_begun: bool,
    /// The number of ordered sets that the stream scans. Sets that only filter it do not count.
    pub width: usize,
}

enum StreamSource<'p> {
    /// The numbers of one ordered set.
    Part(&'p Ordered),
    /// The numbers of an inner stream, the *driver*, that meet the predicate.
    Filtered(Box<NumberStream<'p>>, Predicate<'p>),
    /// The numbers that are in as many of the streams as the rule asks.
    Counting(CountRule, Vec<NumberStream<'p>>),
    /// Several streams of the enclosing `Counting` stream, grouped only so that they can be skipped
    /// together. Each still counts as one stream toward the rule.
    Group(Vec<NumberStream<'p>>),
}

/// The range of positions that one batch covers.
pub struct BatchRange<'g, G> {
    pub partition: &'g G,
    pub direction: Direction,
    pub positions: RangeInclusive<u64>,
}

impl<'p> NumberStream<'p> {
    pub fn of(
        node: &'p PlanNode<'p, Ordered>,
        partition: &impl StreamPartition,
        budget: &mut Budget,
    ) -> Result<Self, Exhausted> {
        budget.charge(Cost::PICK)?;
        Ok(Self::new(match &node.kind {
            PlanNodeKind::Part(part) => StreamSource::Part(part),
            PlanNodeKind::Unpartitioned(unpartitioned) => {
                match partition.part_of(unpartitioned, budget)? {
                    Some(part) => StreamSource::Part(part),
                    // A union of nothing is the empty stream.
                    None => StreamSource::Counting(CountRule::ANY, Vec::new()),
                }
            }
            PlanNodeKind::All { kept, removed } => {
                let predicate = Predicate::All { kept: &kept[1..], removed: removed.as_deref() };
                StreamSource::Filtered(Box::new(Self::of(&kept[0], partition, budget)?), predicate)
            }
            PlanNodeKind::Counting { rule, nodes, .. } => {
                return Self::counting(*rule, nodes, partition, budget);
            }
        }))
    }

    /// A stream of the numbers that are in as many of the `nodes` as the rule asks. The nodes are
    /// sorted with the largest first.
    pub fn counting(
        rule: CountRule,
        nodes: Nodes<'p>,
        partition: &impl StreamPartition,
        budget: &mut Budget,
    ) -> Result<Self, Exhausted> {
        // Each number that the rule accepts is in one of the `needed` nodes. If those are small,
        // looking their numbers up in all nodes is less work than reading all nodes.
        let needed = &nodes[rule.skippable()..];
        let lookups = total_size(needed).saturating_mul(total_leaves(nodes));
        if lookups < total_size(nodes) {
            let driver = Self::counting(CountRule::ANY, needed, partition, budget)?;
            return Ok(Self::new(StreamSource::Filtered(
                Box::new(driver),
                Predicate::Count(rule, nodes),
            )));
        }
        let mut streams = Vec::with_capacity(nodes.len());
        for node in nodes {
            streams.push(Self::of(node, partition, budget)?);
        }
        while streams.len() > GROUP_LEN {
            let mut rest = std::mem::take(&mut streams).into_iter();
            while rest.len() > 0 {
                streams
                    .push(Self::new(StreamSource::Group(rest.by_ref().take(GROUP_LEN).collect())));
            }
        }
        Ok(Self::new(StreamSource::Counting(rule, streams)))
    }

    fn new(source: StreamSource<'p>) -> Self {
        let width = match &source {
            StreamSource::Part(_) => 1,
            StreamSource::Filtered(driver, _) => driver.width,
            StreamSource::Counting(_, streams) | StreamSource::Group(streams) => {
                streams.iter().map(|stream| stream.width).sum()
            }
        };
        Self { source, lookahead: None, has_begun: false, width }
    }

    /// Advances to the position `from`, and returns where the next numbers lie, or `None` at the
    /// end.
    pub fn seek(
        &mut self,
        from: u64,
        options: BatchOptions,
        budget: &mut Budget,
    ) -> Result<Option<Lookahead>, Exhausted> {
        // The last answer still holds if the stream has ended, or its next number is not before
        // `from`.
        if self.has_begun && self.lookahead.is_none_or(|lookahead| lookahead.first >= from) {
            return Ok(self.lookahead);
        }
        budget.charge(Cost::LOOKUP)?;
        self.has_begun = true;
        self.lookahead = match &mut self.source {
            StreamSource::Part(part) => part.lookahead(from, options),
            StreamSource::Filtered(driver, predicate) => match predicate.skip_to(from, options) {
                Some(from) => driver.seek(from, options, budget)?,
                None => None,
            },
            StreamSource::Counting(_, streams) | StreamSource::Group(streams) => {
                let mut joint: Option<Lookahead> = None;
                for stream in streams {
                    if let Some(lookahead) = stream.seek(from, options, budget)? {
                        joint = Some(joint.map_or(lookahead, |joint| joint.with(lookahead)));
                    }
                }
                joint
            }
        };
        Ok(self.lookahead)
    }

    /// Appends the stream's numbers within the range to `values`, in ascending order. The range
    /// must be *sparse*: it must end before any window that the last seek's `Lookahead` has
    /// reported as dense enough to be read as a bitmap.
    pub fn read_run<G: StreamPartition>(
        &self,
        batch_range: &BatchRange<'_, G>,
        values: &mut Vec<u64>,
        budget: &mut Budget,
    ) -> FilterResult {
        let Some(lookahead) = self.lookahead else { return Ok(()) };
        let start = values.len();
        match &self.source {
            StreamSource::Part(part) => {
                // Positions that the seek has skipped may be dense, so the read begins after them.
                let positions = lookahead.first.max(*batch_range.positions.start())
                    ..=*batch_range.positions.end();
                part.append_span(&batch_range.direction.reflect_span(positions), values);
                budget.charge(Cost::PICK + Cost::nanoseconds(values.len() - start))
            }
            StreamSource::Filtered(driver, predicate) => {
                driver.read_run(batch_range, values, budget)?;
                let kept =
                    filter_run(batch_range.partition, *predicate, &mut values[start..], budget)?;
                values.truncate(start + kept);
                Ok(())
            }
            StreamSource::Counting(rule, streams) => {
                let mut runs = 0usize;
                for_each_in(streams, batch_range, &mut |stream| {
                    runs += 1;
                    stream.read_run(batch_range, values, budget)
                })?;
                if runs > 1 || !rule.accepts(1) {
                    let merging = Cost::nanoseconds(4) * (values.len() - start);
                    budget.charge(merging * runs.next_power_of_two().ilog2() as usize)?;
                    let kept = count_in_runs(*rule, &mut values[start..]);
                    values.truncate(start + kept);
                }
                Ok(())
            }
            StreamSource::Group(_) => {
                unreachable!("a counting stream reads the streams of its groups")
            }
        }
    }

    /// Combines the stream's numbers in a range within one window into `bits`, by the bit
    /// operation. Bits outside the range are left undefined.
    pub fn read_window<G: StreamPartition>(
        &self,
        batch_range: &BatchRange<'_, G>,
        op: BitOp,
        bits: &mut [u64],
        budget: &mut Budget,
    ) -> FilterResult {
        match &self.source {
            StreamSource::Part(part) => {
                let cost = part.apply_window(batch_range.base(), op, bits, &mut budget.scratch);
                budget.charge(cost)
            }
            // The arms below can only overwrite a bitmap, so any other operation takes one of its
            // own.
            _ if op != BitOp::Copy => budget.with_bitmap(WINDOW_WORDS, |budget, own| {
                self.read_window(batch_range, BitOp::Copy, own, budget)?;
                bitset::apply(bits, op, own);
                Ok(())
            }),
            StreamSource::Filtered(driver, predicate) => {
                driver.read_window(batch_range, BitOp::Copy, bits, budget)?;
                batch_range.clip(bits);
                batch_range.partition.filter(
                    NumberCandidates::Window(batch_range.base()),
                    *predicate,
                    bits,
                    budget,
                )
            }
            StreamSource::Counting(rule @ (CountRule::ANY | CountRule::Odd), streams) => {
                let mut op = BitOp::Copy;
                for_each_in(streams, batch_range, &mut |stream| {
                    stream.read_window(batch_range, op, bits, budget)?;
                    op = if *rule == CountRule::Odd { BitOp::Xor } else { BitOp::Or };
                    Ok(())
                })?;
                // No stream had a number in the range.
                if op == BitOp::Copy {
                    bits.fill(0);
                }
                Ok(())
            }
            StreamSource::Counting(rule, streams) => budget.with_bitmap(
                BitSlicedCounter::buffer_len(*rule, WINDOW_WORDS),
                |budget, buffer| {
                    let mut counter = BitSlicedCounter::new(*rule, WINDOW_WORDS, buffer);
                    for_each_in(streams, batch_range, &mut |stream| {
                        stream.read_window(batch_range, BitOp::Copy, bits, budget)?;
                        budget.charge(counter.add(bits))
                    })?;
                    bits.copy_from_slice(counter.accepted());
                    Ok(())
                },
            ),
            StreamSource::Group(_) => {
                unreachable!("a counting stream reads the streams of its groups")
            }
        }
    }
}

impl Predicate<'_> {
    /// Returns the first position from `from` on that may meet the predicate, or `None` if none
    /// can.
    fn skip_to(self, mut from: u64, options: BatchOptions) -> Option<u64> {
        /// Only so many of the kept nodes are asked. Asking more would cost each batch more than it
        /// saves.
        const ASKED: usize = 2;
        let Self::All { kept, .. } = self else { return Some(from) };
        for node in kept.iter().take(ASKED) {
            if let PlanNodeKind::Part(part) = node.kind {
                from = part.lookahead(from, BatchOptions { max_run_len: 1, ..options })?.first;
            }
        }
        Some(from)
    }
}

impl<G> BatchRange<'_, G> {
    /// The first number of the window in which the range begins.
    pub fn base(&self) -> u64 {
        window(self.direction.reflect(*self.positions.start()))
    }

    /// Clears the bits of that window's bitmap which lie outside the range.
    pub fn clip(&self, bits: &mut [u64]) {
        let (first, last) = self.direction.reflect_span(self.positions.clone()).into_inner();
        // A range that covers the whole window leaves nothing to clear.
        if last - first < 0xffff {
            bitset::clip(bits, usize::from(first as u16)..=usize::from(last as u16));
        }
    }
}

/// Visits the streams that may have a number in the range, also those within groups.
fn for_each_in<'p, G>(
    streams: &[NumberStream<'p>],
    batch_range: &BatchRange<'_, G>,
    visit: &mut impl FnMut(&NumberStream<'p>) -> FilterResult,
) -> FilterResult {
    for stream in streams {
        if stream.lookahead.is_none_or(|lookahead| lookahead.first > *batch_range.positions.end()) {
            continue;
        }
        match &stream.source {
            StreamSource::Group(streams) => for_each_in(streams, batch_range, visit)?,
            _ => visit(stream)?,
        }
    }
    Ok(())
}

/// Moves the values that meet the predicate to the front, and returns how many they are.
fn filter_run(
    partition: &impl StreamPartition,
    predicate: Predicate<'_>,
    values: &mut [u64],
    budget: &mut Budget,
) -> Result<usize, Exhausted> {
    // The bitmap starts with no words, and `fill` sizes it for each batch.
    budget.with_bitmap(0, |budget, selection| {
        let mut kept = 0;
        for start in (0..values.len()).step_by(BATCH_LEN) {
            let batch = &values[start..values.len().min(start + BATCH_LEN)];
            bitset::fill(selection, batch.len());
            partition.filter(NumberCandidates::Run(batch), predicate, selection, budget)?;
            bitset::for_each(selection, |index| {
                values[kept] = values[start + index];
                kept += 1;
            });
        }
        Ok(kept)
    })
}

/// Sorts `values`, which are several sorted runs in a row. Moves one copy of each value whose count
/// the rule accepts to the front, and returns how many those are.
fn count_in_runs(rule: CountRule, values: &mut [u64]) -> usize {
    // The standard library's stable sort detects the sorted runs, and merges them.
    values.sort();
    let mut kept = 0;
    let mut count = 0;
    for at in 0..values.len() {
        let value = values[at];
        let is_last = values.get(at + 1) != Some(&value);
        count += 1;
        // This has no branches: each value is written, but kept only as the last of its copies,
        // where the count also restarts.
        values[kept] = value;
        kept += usize::from(is_last & rule.accepts(count));
        count *= usize::from(!is_last);
    }
    kept
}
