//! Scans a node of a query's plan (its expression tree) in one *partition* of numbers: the
//! integers, or the numbers of one form, such as `user:N`. The scan ascends or descends.
//!
//! The scan goes a batch at a time. Where the numbers are dense, a batch is the bitmap of a
//! *window*, which is an aligned range of 2^16 values. Elsewhere it is a *run*, which is a sorted
//! list of values. A *position* is a number itself in an ascending scan, and its complement in a
//! descending one, so positions always grow. `reflect` converts either way.

use std::ops::RangeInclusive;

use super::budget::{Budget, EarlyStop, Exhausted, ScanFlow, completed};
use super::filtering::{
    CandidateBatch, FilterResult, InitialCount, filter_by_all, filter_by_count,
};
use super::partitions::{PartitionId, Partitions};
use super::plan::{CountRule, PlanNode};
use super::stream::{
    BATCH_LEN, BatchRange, NumberCandidates, NumberStream, Predicate, StreamPartition,
};
use super::unpartitioned::{Partitioned, Unpartitioned};
use crate::engine::runtime::bitset::{self, BitOp};
use crate::engine::runtime::cost::Cost;
use crate::engine::set::Member;
use crate::engine::set::ordered::{
    BatchOptions, Direction, Ordered, OrderedBuilder, WINDOW_WORDS, window,
};
use crate::engine::table::Keep;

/// With this many values in a window, passes over its whole bitmap are quicker than merging runs.
const DENSE_LEN: usize = 512;
/// A window with fewer values than this is never read as a bitmap, since it mostly has no container
/// of its own.
const MIN_DENSE_LEN: usize = 64;
/// The runs of all operands in one batch come to about this many values together.
const VALUES_PER_BATCH: usize = 1 << 16;
/// Each operand's run may be this long, however many operands there are.
const MIN_RUN_LEN: usize = 8;

/// One of a query's partitions of numbers.
#[derive(Clone, Copy)]
pub struct NumberPartition<'h> {
    pub partitions: &'h Partitions<'h>,
    pub partition: PartitionId,
}

/// Which numbers a scan is to give, and in which order.
pub struct ScanRange {
    pub span: RangeInclusive<u64>,
    pub direction: Direction,
    /// How many numbers the caller expects to take. The first batches are kept about that short.
    pub wanted: usize,
}

impl ScanRange {
    pub fn upward(wanted: usize) -> Self {
        Self { span: 0..=u64::MAX, direction: Direction::Up, wanted }
    }
}

/// The result's numbers in one batch.
#[derive(Clone, Copy)]
pub enum NumberBlock<'b> {
    /// Bit `i` stands for the number `base + i`.
    Window { base: u64, bits: &'b [u64] },
    /// Numbers in ascending order.
    Run(&'b [u64]),
}

impl NumberBlock<'_> {
    pub fn count(self) -> usize {
        match self {
            Self::Window { bits, .. } => bitset::count(bits),
            Self::Run(values) => values.len(),
        }
    }

    #[inline]
    fn try_for_each(
        self,
        direction: Direction,
        mut visit: impl FnMut(u64) -> ScanFlow,
    ) -> ScanFlow {
        match (self, direction) {
            (Self::Window { base, bits }, Direction::Up) => {
                bitset::try_for_each(bits, |offset| visit(base + offset as u64))
            }
            (Self::Window { base, bits }, Direction::Down) => {
                bitset::try_for_each_back(bits, |offset| visit(base + offset as u64))
            }
            (Self::Run(values), Direction::Up) => values.iter().copied().try_for_each(visit),
            (Self::Run(values), Direction::Down) => {
                values.iter().copied().try_rfold((), |(), it| visit(it))
            }
        }
    }
}

impl NumberPartition<'_> {
    /// Shows the node's numbers within the range to `visit`, a batch at a time.
    pub fn scan(
        self,
        node: &PlanNode<'_, Ordered>,
        range: ScanRange,
        budget: &mut Budget,
        visit: impl FnMut(NumberBlock<'_>, &mut Budget) -> ScanFlow,
    ) -> ScanFlow {
        self.read_stream(NumberStream::of(node, &self, budget)?, range, budget, visit)
    }

    /// Visits the node's first `range.wanted` numbers within the range, one by one.
    pub fn take(
        self,
        node: &PlanNode<'_, Ordered>,
        range: ScanRange,
        budget: &mut Budget,
        mut visit: impl FnMut(u64),
    ) -> Result<(), Exhausted> {
        let ScanRange { direction, wanted: mut left, .. } = range;
        if left == 0 {
            return Ok(());
        }
        completed(self.scan(node, range, budget, |block, budget| {
            budget.charge(Cost::VISIT * block.count().min(left))?;
            block.try_for_each(direction, |number| {
                visit(number);
                left -= 1;
                if left == 0 { Err(EarlyStop::Satisfied) } else { Ok(()) }
            })
        }))
    }

    /// Builds an ordered set of all the node's numbers.
    pub fn gather(
        self,
        node: &PlanNode<'_, Ordered>,
        budget: &mut Budget,
    ) -> Result<Ordered, Exhausted> {
        self.gather_stream(NumberStream::of(node, &self, budget)?, budget)
    }

    /// Returns a span that includes all the node's numbers, or `None` if it is known to have none.
    pub fn extent(
        self,
        node: &PlanNode<'_, Ordered>,
        budget: &mut Budget,
    ) -> Result<Option<RangeInclusive<u64>>, Exhausted> {
        let mut end = |direction: Direction| {
            let options = BatchOptions {
                direction,
                max_run_len: 1,
                min_dense_len: DENSE_LEN,
                is_exact: true,
            };
            // Position 0 is where a scan in either direction begins.
            let lookahead = NumberStream::of(node, &self, budget)?.seek(0, options, budget)?;
            Ok(lookahead.map(|lookahead| direction.reflect(lookahead.first)))
        };
        Ok(end(Direction::Up)?.zip(end(Direction::Down)?).map(|(first, last)| first..=last))
    }

    fn gather_stream(
        self,
        stream: NumberStream<'_>,
        budget: &mut Budget,
    ) -> Result<Ordered, Exhausted> {
        let mut builder = OrderedBuilder::default();
        completed(self.read_stream(
            stream,
            ScanRange::upward(usize::MAX),
            budget,
            |block, budget| {
                let cost = match block {
                    NumberBlock::Window { base, bits } => {
                        builder.push_bits(base, bits);
                        Cost::microseconds(2)
                    }
                    NumberBlock::Run(values) => {
                        for &value in values {
                            builder.push(value);
                        }
                        Cost::nanoseconds(3) * values.len()
                    }
                };
                Ok(budget.charge(cost)?)
            },
        ))?;
        Ok(builder.finish())
    }

    /// Reads the stream batch by batch. The batches start small and grow fourfold, so that a caller
    /// who wants few numbers pays for few.
    fn read_stream(
        self,
        mut stream: NumberStream<'_>,
        ScanRange { span, direction, wanted }: ScanRange,
        budget: &mut Budget,
        mut visit: impl FnMut(NumberBlock<'_>, &mut Budget) -> ScanFlow,
    ) -> ScanFlow {
        /// In a dense window, about one value in this many is present, or more.
        const DENSE_GAP: usize = 16;
        let min_dense_len = (DENSE_LEN / stream.width.max(1)).max(MIN_DENSE_LEN);
        let longest_run = (VALUES_PER_BATCH / stream.width.max(1)).clamp(MIN_RUN_LEN, BATCH_LEN);
        let (mut from, end) = direction.reflect_span(span).into_inner();
        // `batch_len` is about how many numbers the next batch should have, and `max_span` is how
        // many positions of a dense window hold that many.
        let mut batch_len = wanted.saturating_mul(2).max(MIN_RUN_LEN);
        let mut values = Vec::new();
        loop {
            let max_span = batch_len.saturating_mul(DENSE_GAP) as u64;
            // A batch that is less than a window must begin at a number, and not at the window's
            // edge.
            let is_exact = max_span < 0xffff;
            let options = BatchOptions {
                direction,
                max_run_len: batch_len.min(longest_run),
                min_dense_len,
                is_exact,
            };
            let Some(lookahead) = stream.seek(from, options, budget)?.filter(|it| it.first <= end)
            else {
                return Ok(());
            };
            let first = lookahead.first;
            let dense = lookahead.dense.map(window);
            let is_dense = dense == Some(window(first));
            // A bitmap ends with its window at the latest, and a run ends before the next dense
            // window.
            let last = if is_dense {
                (first | 0xffff).min(first.saturating_add(max_span))
            } else {
                lookahead.last.min(dense.map_or(u64::MAX, |dense| dense - 1))
            };
            let batch_range =
                BatchRange { partition: &self, direction, positions: first..=last.min(end) };
            if is_dense {
                budget.with_bitmap(WINDOW_WORDS, |budget, bits| {
                    stream.read_window(&batch_range, BitOp::Copy, bits, budget)?;
                    batch_range.clip(bits);
                    visit(NumberBlock::Window { base: batch_range.base(), bits }, budget)
                })?;
            } else {
                values.clear();
                stream.read_run(&batch_range, &mut values, budget)?;
                visit(NumberBlock::Run(&values), budget)?;
            }
            if last >= end {
                return Ok(());
            }
            from = last + 1;
            batch_len = batch_len.saturating_mul(4);
        }
    }
}

impl StreamPartition for NumberPartition<'_> {
    fn part_of<'l>(
        &self,
        unpartitioned: &'l Unpartitioned<'_>,
        budget: &mut Budget,
    ) -> Result<Option<&'l Ordered>, Exhausted> {
        Ok(unpartitioned.partitioned(self.partitions, budget)?.numbers(self.partition))
    }

    fn filter(
        &self,
        candidates: NumberCandidates<'_>,
        predicate: Predicate<'_>,
        selection: &mut [u64],
        budget: &mut Budget,
    ) -> FilterResult {
        let batch = NumberBatch { partition: *self, candidates };
        match predicate {
            Predicate::All { kept, removed } => {
                filter_by_all(&batch, kept, removed, selection, budget)
            }
            Predicate::Count(rule, nodes) => {
                filter_by_count(&batch, rule, InitialCount::Zero, nodes, selection, budget)
            }
        }
    }
}

/// A batch of candidate numbers, as `filtering` sees it.
struct NumberBatch<'b> {
    partition: NumberPartition<'b>,
    candidates: NumberCandidates<'b>,
}

impl CandidateBatch for NumberBatch<'_> {
    type Part = Ordered;

    fn partitions(&self) -> &Partitions<'_> {
        self.partition.partitions
    }

    fn member(&self, index: usize) -> Member<'_> {
        self.partition.partitions.numbering(self.partition.partition).member(
            match self.candidates {
                NumberCandidates::Window(base) => base + index as u64,
                NumberCandidates::Run(values) => values[index],
            },
        )
    }

    fn byte_len(&self, _: &[u64]) -> usize {
        0
    }

    fn part_of<'s>(&self, partitioned: &'s Partitioned) -> Option<&'s Ordered> {
        partitioned.numbers(self.partition.partition)
    }

    fn filter(
        &self,
        part: &Ordered,
        keep: Keep,
        selection: &mut [u64],
        budget: &mut Budget,
    ) -> Cost {
        match self.candidates {
            NumberCandidates::Window(base) => {
                part.apply_window(base, keep.bit_op(), selection, &mut budget.scratch)
            }
            NumberCandidates::Run(values) => {
                part.filter_selected(values, keep, selection, &mut budget.scratch)
            }
        }
    }

    fn build(&self, rule: CountRule, nodes: &[PlanNode<'_, Ordered>]) -> Ordered {
        Budget::unlimited(|budget| {
            self.partition.gather_stream(
                NumberStream::counting(rule, nodes, &self.partition, budget)?,
                budget,
            )
        })
    }
}
