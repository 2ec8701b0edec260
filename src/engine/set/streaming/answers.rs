//! The results of a [`StreamingQuery`] that need no order: a count, a whole set, or the first few
//! members. Each goes through the query's *partitions* one after another: the integers, each
//! *series* (the numbers of one form, such as `user:N`), and a hash table of all other members,
//! which are its *entries*. A *plan* is the expression within one partition.

use std::cmp::Reverse;

use super::budget::{Budget, EarlyStop, Exhausted, completed};
use super::entries::{HashRegion, TableNode, TablePartition, Visit};
use super::facet_base::FacetBase;
use super::numbers::ScanRange;
use super::operands::StreamingQuery;
use super::partitions::{INTEGERS, PartitionId};
use crate::engine::runtime::bitset;
use crate::engine::runtime::cost::Cost;
use crate::engine::runtime::parallel;
use crate::engine::set::large::{Large, MAX_SERIES, Series};
use crate::engine::set::ordered::Ordered;
use crate::engine::set::{Member, Sequence, SequenceBuilder, Set};
use crate::engine::table::{MemberEntries, Table};

/// Counting is shared with one more thread for each so many nanoseconds that it takes.
const NANOSECONDS_PER_THREAD: usize = 1_500_000;
/// Filtering one entry of a hash table takes about so many nanoseconds.
const NANOSECONDS_PER_ENTRY: usize = 10;

impl StreamingQuery<'_> {
    /// Returns the number of members in the result, or `limit` if that is less.
    ///
    /// Here and in [`Self::first`] the hash table comes before the series, because scanning a
    /// series may begin with a search of the operands' tables, which an early end spares.
    pub fn count(&self, limit: usize, budget: &mut Budget) -> Result<usize, Exhausted> {
        let mut count = self.count_numbers(INTEGERS, limit, budget)?;
        if count < limit
            && let Some(plan) = self.plan_entries(budget)?
        {
            count += self.count_entries(&plan, limit - count, budget)?;
        }
        for (partition, _) in self.partitions.series() {
            if count < limit {
                count += self.count_numbers(partition, limit - count, budget)?;
            }
        }
        Ok(count.min(limit))
    }

    /// Returns up to `limit` members of the result, in no particular order.
    pub fn first(&self, limit: usize, budget: &mut Budget) -> Result<Sequence, Exhausted> {
        let mut members = SequenceBuilder::default();
        self.list_numbers(INTEGERS, ScanRange::upward(limit), &mut members, budget)?;
        if members.member_count() < limit
            && let Some(plan) = self.plan_entries(budget)?
        {
            let list: Visit<'_, '_> = &mut |batch, selection, budget| {
                bitset::try_for_each(selection, |index| {
                    let member = batch.get(index);
                    budget.charge(copying_cost(member))?;
                    members.push(member);
                    if members.member_count() == limit { Err(EarlyStop::Satisfied) } else { Ok(()) }
                })
            };
            completed(self.scan_entries(&plan, HashRegion::ALL, budget, list))?;
        }
        for (partition, _) in self.partitions.series() {
            let range = ScanRange::upward(limit - members.member_count());
            self.list_numbers(partition, range, &mut members, budget)?;
        }
        Ok(members.finish())
    }

    /// Builds the result, in the encoding that its members would get in a new set.
    pub fn to_set(&self, budget: &mut Budget) -> Result<Set, Exhausted> {
        Ok(Set::encoded(self.to_large(budget)?, &self.policy))
    }

    /// Builds the result as a large set, whatever its size, to be counted against the other sets of
    /// `SQUERYFACETS`.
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
            // The insertions are not charged: partitioning the integers out of the operands' tables
            // has been charged already, and took as long.
            self.partition(INTEGERS).take(
                &plan,
                ScanRange::upward(usize::MAX),
                budget,
                |number| {
                    large.insert(self.partitions.numbering(INTEGERS).member(number));
                },
            )?;
        }
        let mut series = Vec::new();
        for (partition, form) in self.partitions.series() {
            let keys = self.gather_numbers(partition, budget)?;
            if !keys.is_empty() {
                series.push(Series::new(form.clone(), keys));
            }
        }
        series.sort_by_key(|series| Reverse(series.keys.len()));
        // A set keeps only so many series. `adopt` inserts the members of the others one by one.
        for surplus in series.iter().skip(MAX_SERIES) {
            budget
                .charge(Cost::PICK * surplus.keys.len() + Cost::of_bytes(surplus.min_text_len()))?;
        }
        let is_in_table = false;
        large.adopt(series, is_in_table);
        Ok(large)
    }

    /// Adds the result's members in one partition of numbers to `members`, as far as `range` wants
    /// them.
    pub(super) fn list_numbers(
        &self,
        partition: PartitionId,
        range: ScanRange,
        members: &mut SequenceBuilder,
        budget: &mut Budget,
    ) -> Result<(), Exhausted> {
        if range.wanted > 0
            && let Some(plan) = self.plan_numbers(partition, budget)?
        {
            let numbering = self.partitions.numbering(partition);
            self.partition(partition)
                .take(&plan, range, budget, |it| members.push(numbering.member(it)))?;
        }
        Ok(())
    }

    /// Counts the result's members in one partition of numbers. The count may stop anywhere at or
    /// above `limit`. A count that cannot end early is spread over several threads if it is long.
    fn count_numbers(
        &self,
        partition: PartitionId,
        limit: usize,
        budget: &mut Budget,
    ) -> Result<usize, Exhausted> {
        let Some(plan) = self.plan_numbers(partition, budget)? else { return Ok(0) };
        let count_in = |span, budget: &mut Budget| {
            let mut count = 0;
            let range = ScanRange { span, ..ScanRange::upward(limit) };
            completed(self.partition(partition).scan(&plan, range, budget, |block, _| {
                count += block.count();
                if count >= limit { Err(EarlyStop::Satisfied) } else { Ok(()) }
            }))?;
            Ok(count)
        };
        match plan.leading_part() {
            Some(part) if limit >= plan.size => {
                let useful_threads = plan.leaves.min(4) * part.merge_cost().as_nanoseconds()
                    / NANOSECONDS_PER_THREAD;
                sum_over(
                    part.split_into_spans(parallel::pieces_for(useful_threads)),
                    budget,
                    count_in,
                )
            }
            _ => count_in(0..=u64::MAX, budget),
        }
    }

    /// As [`Self::count_numbers`], for the hash table partition.
    fn count_entries(
        &self,
        plan: &TableNode<'_>,
        limit: usize,
        budget: &mut Budget,
    ) -> Result<usize, Exhausted> {
        let count_in = |region, budget: &mut Budget| {
            let mut count = 0;
            completed(self.scan_entries(plan, region, budget, &mut |_, selection, _| {
                count += bitset::count(selection);
                if count >= limit { Err(EarlyStop::Satisfied) } else { Ok(()) }
            }))?;
            Ok(count)
        };
        let useful_threads = if limit < plan.size {
            0
        } else {
            plan.size * NANOSECONDS_PER_ENTRY / NANOSECONDS_PER_THREAD
        };
        let shares = parallel::pieces_for(useful_threads);
        let regions = (0..shares).map(|share| HashRegion { share, shares, ..HashRegion::ALL });
        sum_over(regions.collect(), budget, count_in)
    }

    /// Builds the result's part in one partition of numbers.
    fn gather_numbers(
        &self,
        partition: PartitionId,
        budget: &mut Budget,
    ) -> Result<Ordered, Exhausted> {
        let Some(plan) = self.plan_numbers(partition, budget)? else {
            return Ok(Ordered::default());
        };
        self.partition(partition).gather(&plan, budget)
    }

    /// Builds the result's part in the hash table partition.
    fn gather_entries(&self, budget: &mut Budget) -> Result<Table<MemberEntries>, Exhausted> {
        let Some(plan) = self.plan_entries(budget)? else { return Ok(Table::default()) };
        TablePartition::gather(plan.size, budget, |region, budget, visit| {
            self.scan_entries(&plan, region, budget, visit)
        })
    }
}

/// Adds up the counts of all `pieces`, on several threads. Only a job on a worker thread has
/// several pieces, and a job's budget has no limit, so those threads need none.
fn sum_over<P: Clone + Sync>(
    pieces: Vec<P>,
    budget: &mut Budget,
    count_in: impl Fn(P, &mut Budget) -> Result<usize, Exhausted> + Sync,
) -> Result<usize, Exhausted> {
    if let [only] = &pieces[..] {
        return count_in(only.clone(), budget);
    }
    // There are as many ranges as pieces, so each range holds one piece.
    let alignment = 1;
    let counts = parallel::map_ranges(pieces.len(), pieces.len(), alignment, |range| {
        Budget::unlimited(|budget| count_in(pieces[range.start].clone(), budget))
    });
    Ok(counts.into_iter().sum())
}

/// The cost of copying a member into a [`Sequence`].
pub fn copying_cost(member: Member<'_>) -> Cost {
    match member {
        Member::Text(text) => Cost::VISIT + Cost::of_bytes(text.len()),
        Member::Integer(_) | Member::Coded(_) => Cost::VISIT * 4,
    }
}
