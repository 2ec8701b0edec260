//! Lists the members of one series (a form such as `user:N`, stored as its numbers) in the order of
//! their bytes, for a sorted page.
//!
//! That is not the order of the numbers: `user:10` comes before `user:9`. But numbers with the same
//! count of digits do sort like their text, so each such span gives one sorted run. IPv4 addresses
//! are sorted an octet at a time instead.

use std::ops::RangeInclusive;

use super::budget::{Budget, Exhausted};
use super::numbers::{NumberPartition, ScanRange};
use super::plan::PlanNode;
use crate::engine::runtime::cost::Cost;
use crate::engine::set::Direction;
use crate::engine::set::ordered::Ordered;
use crate::engine::set::pattern::{Form, TextBuffer};

/// The number of values of an octet. A block of addresses with no more members than this is sorted
/// whole.
const OCTET: u64 = 256;

/// The part of a sorted page that consists of strings.
#[derive(Clone, Copy)]
pub struct TextPage<'m> {
    pub direction: Direction,
    /// The page begins after this member.
    pub after: Option<&'m [u8]>,
    /// How many strings the page has room for.
    pub wanted: usize,
}

impl TextPage<'_> {
    /// Whether `text` comes after the member at which the page begins.
    pub fn is_after_start(self, text: &[u8]) -> bool {
        self.after.is_none_or(|after| self.direction.orient(text.cmp(after)).is_gt())
    }

    /// Whether a member that begins with `stem` can come after the member at which the page begins.
    fn may_be_after_start(self, stem: &[u8]) -> bool {
        self.is_after_start(stem) || self.after.is_some_and(|after| after.starts_with(stem))
    }
}

/// A page's request for the members of one series.
pub struct SeriesOrder<'s> {
    pub partition: NumberPartition<'s>,
    pub form: Form<'s>,
    pub plan: &'s PlanNode<'s, Ordered>,
    pub page: TextPage<'s>,
}

impl SeriesOrder<'_> {
    /// Returns runs of numbers that are each in the page's order, and together include all members
    /// of the series that the page can want.
    pub fn runs(&self, budget: &mut Budget) -> Result<Vec<Vec<u64>>, Exhausted> {
        let Some(extent) = self.partition.extent(self.plan, budget)? else { return Ok(Vec::new()) };
        let Some(spans) = self.form.ascending_spans() else {
            let mut run = Vec::new();
            // Only the form of IPv4 addresses has no such spans. This lists the block of all
            // addresses.
            let (first, octets) = (0, 4);
            self.add_addresses(first, octets, &mut run, budget)?;
            return Ok(vec![run]);
        };
        let mut runs = Vec::new();
        for span in spans {
            let span = *span.start().max(extent.start())..=*span.end().min(extent.end());
            if let Some(span) = self.after_start(span) {
                let TextPage { direction, wanted, .. } = self.page;
                runs.push(self.take(ScanRange { span, direction, wanted }, budget)?);
            }
        }
        Ok(runs)
    }

    /// Narrows a span, whose numbers sort like their text, to those that come after the page's
    /// start. It finds them by binary search.
    fn after_start(&self, span: RangeInclusive<u64>) -> Option<RangeInclusive<u64>> {
        let direction = self.page.direction;
        let is_after = |position| self.is_after_start(direction.reflect(position));
        let (mut low, end) = direction.reflect_span(span).into_inner();
        if low > end || !is_after(end) {
            return None;
        }
        let mut high = if is_after(low) { low } else { end };
        while low < high {
            let middle = low.midpoint(high);
            if is_after(middle) { high = middle } else { low = middle + 1 }
        }
        Some(direction.reflect_span(low..=end))
    }

    /// Appends to `run`, in the page's order, the addresses that differ from `first` only in their
    /// last so many `octets`. A block with many members is divided by its next octet.
    fn add_addresses(
        &self,
        first: u64,
        octets: u32,
        run: &mut Vec<u64>,
        budget: &mut Budget,
    ) -> Result<(), Exhausted> {
        let direction = self.page.direction;
        let wanted = self.page.wanted - run.len();
        let max_len = wanted.max(OCTET as usize);
        let span = first..=first + (OCTET.pow(octets) - 1);
        // One more is asked for, to learn whether the block has more than `max_len`.
        let range = ScanRange { span, direction, wanted: max_len.saturating_add(1) };
        let mut found = self.take(range, budget)?;
        if found.len() <= max_len {
            budget.charge(Cost::PICK * found.len())?;
            found.retain(|&number| self.is_after_start(number));
            found.sort_by_cached_key(|&number| self.form.address_key(number));
            if direction == Direction::Down {
                found.reverse();
            }
            run.extend(found.into_iter().take(wanted));
            return Ok(());
        }
        drop(found);
        budget.charge(Cost::PICK * OCTET as usize)?;
        let mut blocks: Vec<_> = (0..OCTET).map(|it| first + it * OCTET.pow(octets - 1)).collect();
        blocks.sort_by_cached_key(|&block| self.form.address_key(block));
        if direction == Direction::Down {
            blocks.reverse();
        }
        for block in blocks {
            let mut buffer = TextBuffer::default();
            if run.len() == self.page.wanted {
                break;
            } else if self.page.may_be_after_start(self.form.address_stem(
                block,
                octets - 1,
                &mut buffer,
            )) {
                self.add_addresses(block, octets - 1, run, budget)?;
            }
        }
        Ok(())
    }

    fn is_after_start(&self, number: u64) -> bool {
        self.page.after.is_none()
            || self.page.is_after_start(self.form.format_member(number, &mut TextBuffer::default()))
    }

    fn take(&self, range: ScanRange, budget: &mut Budget) -> Result<Vec<u64>, Exhausted> {
        let mut numbers = Vec::new();
        self.partition.take(self.plan, range, budget, |number| numbers.push(number))?;
        Ok(numbers)
    }
}
