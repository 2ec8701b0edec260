//! Walks a node in a home of numbers: a window at a time where they are dense, and a run elsewhere.

use std::ops::RangeInclusive;

use super::budget::{Budget, Exhausted, Flow, Halt, completed};
use super::homes::{Home, Homes};
use super::loose::{Loose, Sorted};
use super::plan::{Node, Rule};
use super::sifting::{Batch, Counted, Sifted, sift_by_all, sift_by_count};
use super::stream::{BATCH_LEN, Candidates, Ground, Stream, Stretch, Test};
use crate::engine::runtime::bitset::{self, Blend};
use crate::engine::runtime::cost::Cost;
use crate::engine::set::Member;
use crate::engine::set::ordered::{Builder, Direction, Ordered, Pace, WINDOW_WORDS, window};
use crate::engine::table::Keep;

/// From so many values in a window on, passes over all its bits are quicker than merging runs.
const DENSE_LEN: usize = 512;
/// A window with fewer values mostly has no leaf of its own.
const LEAST_DENSE_LEN: usize = 64;
/// The runs of all parts in one stretch come to about so many values, unless each has only a few.
const STRETCH_LEN: usize = 1 << 16;
const LEAST_RUN_LEN: usize = 8;

#[derive(Clone, Copy)]
pub struct NumberHome<'h> {
    pub homes: &'h Homes<'h>,
    pub home: Home,
}

/// Which numbers a walk is to give.
pub struct Course {
    pub span: RangeInclusive<u64>,
    pub direction: Direction,
    /// It may well be stopped after so many, so its first stretches are short.
    pub wanted: usize,
}

impl Course {
    pub fn upward(wanted: usize) -> Self {
        Self { span: 0..=u64::MAX, direction: Direction::Up, wanted }
    }
}

/// The numbers of one stretch.
#[derive(Clone, Copy)]
pub enum Block<'b> {
    Window { base: u64, bits: &'b [u64] },
    Run(&'b [u64]),
}

impl Block<'_> {
    pub fn count(self) -> usize {
        match self {
            Self::Window { bits, .. } => bitset::count(bits),
            Self::Run(values) => values.len(),
        }
    }

    #[inline]
    fn try_for_each(self, direction: Direction, mut visit: impl FnMut(u64) -> Flow) -> Flow {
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

impl NumberHome<'_> {
    pub fn walk(
        self,
        node: &Node<'_, Ordered>,
        course: Course,
        budget: &mut Budget,
        visit: impl FnMut(Block<'_>, &mut Budget) -> Flow,
    ) -> Flow {
        self.follow(Stream::of(node, &self, budget)?, course, budget, visit)
    }

    /// Visits the first numbers of a course, as many as it wants.
    pub fn take(
        self,
        node: &Node<'_, Ordered>,
        course: Course,
        budget: &mut Budget,
        mut visit: impl FnMut(u64),
    ) -> Result<(), Exhausted> {
        let Course { direction, wanted: mut left, .. } = course;
        if left == 0 {
            return Ok(());
        }
        completed(self.walk(node, course, budget, |block, budget| {
            budget.charge(Cost::VISIT * block.count().min(left))?;
            block.try_for_each(direction, |number| {
                visit(number);
                left -= 1;
                if left == 0 { Err(Halt::Satisfied) } else { Ok(()) }
            })
        }))
    }

    pub fn gather(
        self,
        node: &Node<'_, Ordered>,
        budget: &mut Budget,
    ) -> Result<Ordered, Exhausted> {
        self.gather_stream(Stream::of(node, &self, budget)?, budget)
    }

    /// A span outside of which the node has nothing.
    pub fn extent(
        self,
        node: &Node<'_, Ordered>,
        budget: &mut Budget,
    ) -> Result<Option<RangeInclusive<u64>>, Exhausted> {
        let mut end = |direction: Direction| {
            let pace = Pace { direction, run_len: 1, least_dense: DENSE_LEN, is_exact: true };
            let outlook = Stream::of(node, &self, budget)?.seek(0, pace, budget)?;
            Ok(outlook.map(|outlook| direction.turn(outlook.first)))
        };
        Ok(end(Direction::Up)?.zip(end(Direction::Down)?).map(|(first, last)| first..=last))
    }

    fn gather_stream(self, stream: Stream<'_>, budget: &mut Budget) -> Result<Ordered, Exhausted> {
        let mut builder = Builder::default();
        completed(self.follow(stream, Course::upward(usize::MAX), budget, |block, budget| {
            let cost = match block {
                Block::Window { base, bits } => {
                    builder.push_bits(base, bits);
                    Cost::microseconds(2)
                }
                Block::Run(values) => {
                    for &value in values {
                        builder.push(value);
                    }
                    Cost::nanoseconds(3) * values.len()
                }
            };
            Ok(budget.charge(cost)?)
        }))?;
        Ok(builder.finish())
    }

    fn follow(
        self,
        mut stream: Stream<'_>,
        Course { span, direction, wanted }: Course,
        budget: &mut Budget,
        mut visit: impl FnMut(Block<'_>, &mut Budget) -> Flow,
    ) -> Flow {
        /// A dense window has a value in about every so many places, or more.
        const DENSE_GAP: usize = 16;
        let least_dense = (DENSE_LEN / stream.width.max(1)).max(LEAST_DENSE_LEN);
        let longest_run = (STRETCH_LEN / stream.width.max(1)).clamp(LEAST_RUN_LEN, BATCH_LEN);
        let (mut from, end) = direction.turn_span(span).into_inner();
        let mut reach = wanted.saturating_mul(2).max(LEAST_RUN_LEN);
        let mut values = Vec::new();
        loop {
            let width = reach.saturating_mul(DENSE_GAP) as u64;
            let is_exact = width < 0xffff;
            let pace = Pace { direction, run_len: reach.min(longest_run), least_dense, is_exact };
            let Some(outlook) = stream.seek(from, pace, budget)?.filter(|it| it.first <= end)
            else {
                return Ok(());
            };
            let first = outlook.first;
            let dense = outlook.dense.map(window);
            let is_dense = dense == Some(window(first));
            let last = if is_dense {
                (first | 0xffff).min(first.saturating_add(width))
            } else {
                outlook.last.min(dense.map_or(u64::MAX, |dense| dense - 1))
            };
            let stretch = Stretch { ground: &self, direction, places: first..=last.min(end) };
            if is_dense {
                budget.with_mask(WINDOW_WORDS, |budget, bits| {
                    stream.read_window(&stretch, Blend::Copy, bits, budget)?;
                    stretch.clip(bits);
                    visit(Block::Window { base: stretch.base(), bits }, budget)
                })?;
            } else {
                values.clear();
                stream.read_run(&stretch, &mut values, budget)?;
                visit(Block::Run(&values), budget)?;
            }
            if last >= end {
                return Ok(());
            }
            from = last + 1;
            reach = reach.saturating_mul(4);
        }
    }
}

impl Ground for NumberHome<'_> {
    fn part_of<'l>(
        &self,
        loose: &'l Loose<'_>,
        budget: &mut Budget,
    ) -> Result<Option<&'l Ordered>, Exhausted> {
        Ok(loose.sorted(self.homes, budget)?.numbers(self.home))
    }

    fn sift(
        &self,
        candidates: Candidates<'_>,
        test: Test<'_>,
        chosen: &mut [u64],
        budget: &mut Budget,
    ) -> Sifted {
        let batch = NumberBatch { home: *self, candidates };
        match test {
            Test::All { kept, removed } => sift_by_all(&batch, kept, removed, chosen, budget),
            Test::Count(rule, nodes) => {
                sift_by_count(&batch, rule, Counted::NotYet, nodes, chosen, budget)
            }
        }
    }
}

struct NumberBatch<'b> {
    home: NumberHome<'b>,
    candidates: Candidates<'b>,
}

impl Batch for NumberBatch<'_> {
    type Part = Ordered;

    fn homes(&self) -> &Homes<'_> {
        self.home.homes
    }

    fn member(&self, index: usize) -> Member<'_> {
        self.home.homes.numbering(self.home.home).member(match self.candidates {
            Candidates::Window(base) => base + index as u64,
            Candidates::Run(values) => values[index],
        })
    }

    fn byte_len(&self, _: &[u64]) -> usize {
        0
    }

    fn part_of<'s>(&self, sorted: &'s Sorted) -> Option<&'s Ordered> {
        sorted.numbers(self.home.home)
    }

    fn sift(&self, part: &Ordered, keep: Keep, chosen: &mut [u64], budget: &mut Budget) -> Cost {
        match self.candidates {
            Candidates::Window(base) => {
                part.blend_window(base, keep.blend(), chosen, &mut budget.scratch)
            }
            Candidates::Run(values) => part.sift(values, keep, chosen, &mut budget.scratch),
        }
    }

    fn build(&self, rule: Rule, nodes: &[Node<'_, Ordered>]) -> Ordered {
        Budget::unlimited(|budget| {
            self.home.gather_stream(Stream::tally(rule, nodes, &self.home, budget)?, budget)
        })
    }
}
