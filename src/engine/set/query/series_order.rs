//! The first members of a series in the order of their bytes, which is not that of their numbers:
//! `user:10` comes before `user:9`.

use std::ops::RangeInclusive;

use super::budget::{Budget, Exhausted};
use super::numbers::{Course, NumberHome};
use super::plan::Node;
use crate::engine::runtime::cost::Cost;
use crate::engine::set::Direction;
use crate::engine::set::ordered::Ordered;
use crate::engine::set::pattern::{Form, Room};

/// The values of an octet. A block of addresses with no more members than that is sorted whole.
const OCTET: u64 = 256;

/// Which strings a page wants.
#[derive(Clone, Copy)]
pub struct TextPage<'m> {
    pub direction: Direction,
    pub after: Option<&'m [u8]>,
    pub wanted: usize,
}

impl TextPage<'_> {
    pub fn is_behind_start(self, text: &[u8]) -> bool {
        self.after.is_none_or(|after| self.direction.orient(text.cmp(after)).is_gt())
    }

    /// Whether a longer member that begins with `stem` can be.
    fn may_be_behind_start(self, stem: &[u8]) -> bool {
        self.is_behind_start(stem) || self.after.is_some_and(|after| after.starts_with(stem))
    }
}

pub struct SeriesOrder<'s> {
    pub home: NumberHome<'s>,
    pub form: Form<'s>,
    pub plan: &'s Node<'s, Ordered>,
    pub page: TextPage<'s>,
}

impl SeriesOrder<'_> {
    /// Runs of numbers that are each in the page's order, and together have all that it wants.
    pub fn runs(&self, budget: &mut Budget) -> Result<Vec<Vec<u64>>, Exhausted> {
        let Some(extent) = self.home.extent(self.plan, budget)? else { return Ok(Vec::new()) };
        let Some(spans) = self.form.ascending_spans() else {
            let mut run = Vec::new();
            self.add_addresses(0, 4, &mut run, budget)?;
            return Ok(vec![run]);
        };
        let mut runs = Vec::new();
        for span in spans {
            let span = *span.start().max(extent.start())..=*span.end().min(extent.end());
            if let Some(span) = self.behind_start(span) {
                let TextPage { direction, wanted, .. } = self.page;
                runs.push(self.take(Course { span, direction, wanted }, budget)?);
            }
        }
        Ok(runs)
    }

    /// The part of an ascending span that lies behind the page's start.
    fn behind_start(&self, span: RangeInclusive<u64>) -> Option<RangeInclusive<u64>> {
        let direction = self.page.direction;
        let is_behind = |place| self.is_behind_start(direction.turn(place));
        let (mut low, end) = direction.turn_span(span).into_inner();
        if low > end || !is_behind(end) {
            return None;
        }
        let mut high = if is_behind(low) { low } else { end };
        while low < high {
            let middle = low.midpoint(high);
            if is_behind(middle) { high = middle } else { low = middle + 1 }
        }
        Some(direction.turn_span(low..=end))
    }

    /// Adds from the block of addresses that differ from `first` only in so many last `octets`. One
    /// with many members is divided by its next octet.
    fn add_addresses(
        &self,
        first: u64,
        octets: u32,
        run: &mut Vec<u64>,
        budget: &mut Budget,
    ) -> Result<(), Exhausted> {
        let direction = self.page.direction;
        let wanted = self.page.wanted - run.len();
        let most = wanted.max(OCTET as usize);
        let span = first..=first + (OCTET.pow(octets) - 1);
        let course = Course { span, direction, wanted: most.saturating_add(1) };
        let mut found = self.take(course, budget)?;
        if found.len() <= most {
            budget.charge(Cost::PICK * found.len())?;
            found.retain(|&number| self.is_behind_start(number));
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
            let mut room = Room::default();
            if run.len() == self.page.wanted {
                break;
            } else if self.page.may_be_behind_start(self.form.address_stem(
                block,
                octets - 1,
                &mut room,
            )) {
                self.add_addresses(block, octets - 1, run, budget)?;
            }
        }
        Ok(())
    }

    fn is_behind_start(&self, number: u64) -> bool {
        self.page.after.is_none()
            || self.page.is_behind_start(self.form.spell(number, &mut Room::default()))
    }

    fn take(&self, course: Course, budget: &mut Budget) -> Result<Vec<u64>, Exhausted> {
        let mut numbers = Vec::new();
        self.home.take(self.plan, course, budget, |number| numbers.push(number))?;
        Ok(numbers)
    }
}
