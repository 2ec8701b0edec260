//! The result of a query in no order: counted, built, or its first few members.

use std::cmp::Reverse;

use super::basis::FacetBase;
use super::budget::{Budget, Exhausted, Halt, completed};
use super::entries::{Region, TableHome, TableNode, Visit};
use super::homes::{Home, INTEGERS};
use super::numbers::Course;
use super::operands::StreamingQuery;
use crate::engine::runtime::bitset;
use crate::engine::runtime::cost::Cost;
use crate::engine::runtime::parallel;
use crate::engine::set::large::{Large, MAX_SERIES, Series};
use crate::engine::set::ordered::Ordered;
use crate::engine::set::{Member, Sequence, SequenceBuilder, Set};
use crate::engine::table::{Members, Table};

/// So many nanoseconds of counting are worth a thread, and a table's member takes about so many.
const THREAD_WORTH: usize = 1_500_000;
const SIFTING_ENTRY: usize = 10;

impl StreamingQuery<'_> {
    /// At most `limit`. Here and in [`Self::first`] the table comes before the series, since walking
    /// one of those may begin with a search of the operands' tables.
    pub fn count(&self, limit: usize, budget: &mut Budget) -> Result<usize, Exhausted> {
        let mut count = self.count_numbers(INTEGERS, limit, budget)?;
        if count < limit
            && let Some(plan) = self.plan_entries(budget)?
        {
            count += self.count_entries(&plan, limit - count, budget)?;
        }
        for (home, _) in self.homes.series() {
            if count < limit {
                count += self.count_numbers(home, limit - count, budget)?;
            }
        }
        Ok(count.min(limit))
    }

    /// Up to so many members.
    pub fn first(&self, limit: usize, budget: &mut Budget) -> Result<Sequence, Exhausted> {
        let mut members = SequenceBuilder::default();
        self.list_numbers(INTEGERS, Course::upward(limit), &mut members, budget)?;
        if members.member_count() < limit
            && let Some(plan) = self.plan_entries(budget)?
        {
            let list: Visit<'_, '_> = &mut |batch, chosen, budget| {
                bitset::try_for_each(chosen, |index| {
                    let member = batch.get(index);
                    budget.charge(copying_cost(member))?;
                    members.push(member);
                    if members.member_count() == limit { Err(Halt::Satisfied) } else { Ok(()) }
                })
            };
            completed(self.walk_entries(&plan, Region::ALL, budget, list))?;
        }
        for (home, _) in self.homes.series() {
            let course = Course::upward(limit - members.member_count());
            self.list_numbers(home, course, &mut members, budget)?;
        }
        Ok(members.finish())
    }

    /// In the encoding that its members would get in a new set.
    pub fn to_set(&self, budget: &mut Budget) -> Result<Set, Exhausted> {
        Ok(Set::encoded(self.to_large(budget)?, &self.policy))
    }

    pub fn to_facet_base(&self, budget: &mut Budget) -> Result<FacetBase, Exhausted> {
        self.to_large(budget).map(FacetBase)
    }

    fn to_large(&self, budget: &mut Budget) -> Result<Large, Exhausted> {
        let compression = self.policy.compression();
        let table = self.gather_entries(budget)?;
        let mut large = Large::of_parts(Ordered::default(), table, Vec::new(), compression);
        if compression.integers {
            large.integers = self.gather_numbers(INTEGERS, budget)?;
        } else if let Some(plan) = self.plan_numbers(INTEGERS, budget)? {
            // Sorting them out of the operands' tables has been charged, and took as long.
            self.home(INTEGERS).take(&plan, Course::upward(usize::MAX), budget, |number| {
                large.insert(self.homes.numbering(INTEGERS).member(number));
            })?;
        }
        let mut series = Vec::new();
        for (home, form) in self.homes.series() {
            let keys = self.gather_numbers(home, budget)?;
            if !keys.is_empty() {
                series.push(Series::new(form.clone(), keys));
            }
        }
        series.sort_by_key(|series| Reverse(series.keys.len()));
        for surplus in series.iter().skip(MAX_SERIES) {
            budget.charge(
                Cost::PICK * surplus.keys.len() + Cost::of_bytes(surplus.least_text_len()),
            )?;
        }
        large.adopt(series, false);
        Ok(large)
    }

    /// Adds the numbers that a course wants to `members`.
    pub(super) fn list_numbers(
        &self,
        home: Home,
        course: Course,
        members: &mut SequenceBuilder,
        budget: &mut Budget,
    ) -> Result<(), Exhausted> {
        if course.wanted > 0
            && let Some(plan) = self.plan_numbers(home, budget)?
        {
            let numbering = self.homes.numbering(home);
            self.home(home).take(&plan, course, budget, |it| members.push(numbering.member(it)))?;
        }
        Ok(())
    }

    /// Stops somewhere at or above `limit`.
    fn count_numbers(
        &self,
        home: Home,
        limit: usize,
        budget: &mut Budget,
    ) -> Result<usize, Exhausted> {
        let Some(plan) = self.plan_numbers(home, budget)? else { return Ok(0) };
        let count_in = |span, budget: &mut Budget| {
            let mut count = 0;
            let course = Course { span, ..Course::upward(limit) };
            completed(self.home(home).walk(&plan, course, budget, |block, _| {
                count += block.count();
                if count >= limit { Err(Halt::Satisfied) } else { Ok(()) }
            }))?;
            Ok(count)
        };
        match plan.leading_part() {
            Some(part) if limit >= plan.size => {
                let shares = plan.leaves.min(4) * part.merge_cost().as_nanoseconds() / THREAD_WORTH;
                sum_over(part.divide(parallel::pieces_for(shares)), budget, count_in)
            }
            _ => count_in(0..=u64::MAX, budget),
        }
    }

    /// The same.
    fn count_entries(
        &self,
        plan: &TableNode<'_>,
        limit: usize,
        budget: &mut Budget,
    ) -> Result<usize, Exhausted> {
        let count_in = |region, budget: &mut Budget| {
            let mut count = 0;
            completed(self.walk_entries(plan, region, budget, &mut |_, chosen, _| {
                count += bitset::count(chosen);
                if count >= limit { Err(Halt::Satisfied) } else { Ok(()) }
            }))?;
            Ok(count)
        };
        let worth = if limit < plan.size { 0 } else { plan.size * SIFTING_ENTRY / THREAD_WORTH };
        let shares = parallel::pieces_for(worth);
        let regions = (0..shares).map(|share| Region { share, shares, ..Region::ALL });
        sum_over(regions.collect(), budget, count_in)
    }

    fn gather_numbers(&self, home: Home, budget: &mut Budget) -> Result<Ordered, Exhausted> {
        let Some(plan) = self.plan_numbers(home, budget)? else { return Ok(Ordered::default()) };
        self.home(home).gather(&plan, budget)
    }

    fn gather_entries(&self, budget: &mut Budget) -> Result<Table<Members>, Exhausted> {
        let Some(plan) = self.plan_entries(budget)? else { return Ok(Table::default()) };
        TableHome::gather(plan.size, budget, |region, budget, visit| {
            self.walk_entries(&plan, region, budget, visit)
        })
    }
}

/// Counts in each of the `pieces`. Only a job has several, and its budget has no limit.
fn sum_over<P: Clone + Sync>(
    pieces: Vec<P>,
    budget: &mut Budget,
    count_in: impl Fn(P, &mut Budget) -> Result<usize, Exhausted> + Sync,
) -> Result<usize, Exhausted> {
    if let [only] = &pieces[..] {
        return count_in(only.clone(), budget);
    }
    let counts = parallel::map_ranges(pieces.len(), pieces.len(), 1, |range| {
        Budget::unlimited(|budget| count_in(pieces[range.start].clone(), budget))
    });
    Ok(counts.into_iter().sum())
}

/// Of putting a member into a sequence.
pub fn copying_cost(member: Member<'_>) -> Cost {
    match member {
        Member::Text(text) => Cost::VISIT + Cost::of_bytes(text.len()),
        Member::Integer(_) | Member::Coded(_) => Cost::VISIT * 4,
    }
}
