//! The result of a query in no order: counted, built, or its first few members.

use std::cmp::Reverse;

use super::basis::Basis;
use super::effort::{Effort, Exhausted, Halt, completed};
use super::entries::{Region, TableHome, TableNode, Visit};
use super::homes::{Home, INTEGERS};
use super::numbers::Course;
use super::operands::Query;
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

impl Query<'_> {
    /// At most `limit`. Here and in [`Self::first`] the table comes before the series, since walking
    /// one of those may begin with a search of the operands' tables.
    pub fn count(&self, limit: usize, effort: &mut Effort) -> Result<usize, Exhausted> {
        let mut count = self.count_numbers(INTEGERS, limit, effort)?;
        if count < limit
            && let Some(plan) = self.plan_entries(effort)?
        {
            count += self.count_entries(&plan, limit - count, effort)?;
        }
        for (home, _) in self.homes.series() {
            if count < limit {
                count += self.count_numbers(home, limit - count, effort)?;
            }
        }
        Ok(count.min(limit))
    }

    /// Up to so many members.
    pub fn first(&self, limit: usize, effort: &mut Effort) -> Result<Sequence, Exhausted> {
        let mut members = SequenceBuilder::default();
        self.list_numbers(INTEGERS, Course::upward(limit), &mut members, effort)?;
        if members.member_count() < limit
            && let Some(plan) = self.plan_entries(effort)?
        {
            let list: Visit<'_, '_> = &mut |batch, chosen, effort| {
                bitset::try_for_each(chosen, |index| {
                    let member = batch.get(index);
                    effort.charge(copying_cost(member))?;
                    members.push(member);
                    if members.member_count() == limit { Err(Halt::Satisfied) } else { Ok(()) }
                })
            };
            completed(self.walk_entries(&plan, Region::ALL, effort, list))?;
        }
        for (home, _) in self.homes.series() {
            let course = Course::upward(limit - members.member_count());
            self.list_numbers(home, course, &mut members, effort)?;
        }
        Ok(members.finish())
    }

    /// In the encoding that its members would get in a new set.
    pub fn to_set(&self, effort: &mut Effort) -> Result<Set, Exhausted> {
        Ok(Set::encoded(self.to_large(effort)?, &self.policy))
    }

    pub fn to_basis(&self, effort: &mut Effort) -> Result<Basis, Exhausted> {
        self.to_large(effort).map(Basis)
    }

    fn to_large(&self, effort: &mut Effort) -> Result<Large, Exhausted> {
        let compression = self.policy.compression();
        let table = self.gather_entries(effort)?;
        let mut large = Large::of_parts(Ordered::default(), table, Vec::new(), compression);
        if compression.integers {
            large.integers = self.gather_numbers(INTEGERS, effort)?;
        } else if let Some(plan) = self.plan_numbers(INTEGERS, effort)? {
            // Sorting them out of the operands' tables has been charged, and took as long.
            self.home(INTEGERS).take(&plan, Course::upward(usize::MAX), effort, |number| {
                large.insert(self.homes.numbering(INTEGERS).member(number));
            })?;
        }
        let mut series = Vec::new();
        for (home, form) in self.homes.series() {
            let keys = self.gather_numbers(home, effort)?;
            if !keys.is_empty() {
                series.push(Series::new(form.clone(), keys));
            }
        }
        series.sort_by_key(|series| Reverse(series.keys.len()));
        for surplus in series.iter().skip(MAX_SERIES) {
            effort.charge(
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
        effort: &mut Effort,
    ) -> Result<(), Exhausted> {
        if course.wanted > 0
            && let Some(plan) = self.plan_numbers(home, effort)?
        {
            let numbering = self.homes.numbering(home);
            self.home(home).take(&plan, course, effort, |it| members.push(numbering.member(it)))?;
        }
        Ok(())
    }

    /// Stops somewhere at or above `limit`.
    fn count_numbers(
        &self,
        home: Home,
        limit: usize,
        effort: &mut Effort,
    ) -> Result<usize, Exhausted> {
        let Some(plan) = self.plan_numbers(home, effort)? else { return Ok(0) };
        let count_in = |span, effort: &mut Effort| {
            let mut count = 0;
            let course = Course { span, ..Course::upward(limit) };
            completed(self.home(home).walk(&plan, course, effort, |block, _| {
                count += block.count();
                if count >= limit { Err(Halt::Satisfied) } else { Ok(()) }
            }))?;
            Ok(count)
        };
        match plan.leading_part() {
            Some(part) if limit >= plan.size => {
                let shares = plan.leaves.min(4) * part.merge_cost().as_nanoseconds() / THREAD_WORTH;
                sum_over(part.divide(parallel::pieces_for(shares)), effort, count_in)
            }
            _ => count_in(0..=u64::MAX, effort),
        }
    }

    /// The same.
    fn count_entries(
        &self,
        plan: &TableNode<'_>,
        limit: usize,
        effort: &mut Effort,
    ) -> Result<usize, Exhausted> {
        let count_in = |region, effort: &mut Effort| {
            let mut count = 0;
            completed(self.walk_entries(plan, region, effort, &mut |_, chosen, _| {
                count += bitset::count(chosen);
                if count >= limit { Err(Halt::Satisfied) } else { Ok(()) }
            }))?;
            Ok(count)
        };
        let worth = if limit < plan.size { 0 } else { plan.size * SIFTING_ENTRY / THREAD_WORTH };
        let shares = parallel::pieces_for(worth);
        let regions = (0..shares).map(|share| Region { share, shares, ..Region::ALL });
        sum_over(regions.collect(), effort, count_in)
    }

    fn gather_numbers(&self, home: Home, effort: &mut Effort) -> Result<Ordered, Exhausted> {
        let Some(plan) = self.plan_numbers(home, effort)? else { return Ok(Ordered::default()) };
        self.home(home).gather(&plan, effort)
    }

    fn gather_entries(&self, effort: &mut Effort) -> Result<Table<Members>, Exhausted> {
        let Some(plan) = self.plan_entries(effort)? else { return Ok(Table::default()) };
        TableHome::gather(plan.size, effort, |region, effort, visit| {
            self.walk_entries(&plan, region, effort, visit)
        })
    }
}

/// Counts in each of the `pieces`. Only a job has several, and its effort has no limit.
fn sum_over<P: Clone + Sync>(
    pieces: Vec<P>,
    effort: &mut Effort,
    count_in: impl Fn(P, &mut Effort) -> Result<usize, Exhausted> + Sync,
) -> Result<usize, Exhausted> {
    if let [only] = &pieces[..] {
        return count_in(only.clone(), effort);
    }
    let counts = parallel::map_ranges(pieces.len(), pieces.len(), 1, |range| {
        Effort::unlimited(|effort| count_in(pieces[range.start].clone(), effort))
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
