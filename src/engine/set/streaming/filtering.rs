//! Filters a batch of candidate members by a node of a query's plan (its expression tree): keeps
//! those that the node has, or those that it lacks. A batch lies within one *partition*: the
//! integers, the numbers of one form such as `user:N`, or the hash table of all other members.
//!
//! A *selection bitmap* has one bit for each candidate that is still selected, and filtering only
//! clears bits. So this logic is the same for numbers and for hash table entries.

use super::budget::{Budget, Exhausted};
use super::counter::BitSlicedCounter;
use super::partitions::Partitions;
use super::plan::{Band, CountRule, PlanNode, PlanNodeKind};
use super::unpartitioned::{Partitioned, Unpartitioned};
use crate::engine::runtime::bitset::{self, BitOp};
use crate::engine::runtime::cost::Cost;
use crate::engine::set::Member;
use crate::engine::table::Keep;

/// Filtering can fail only by running out of budget.
pub type FilterResult = Result<(), Exhausted>;

/// Candidate members of one partition, each under an index into the selection bitmap.
pub trait CandidateBatch {
    /// The partition's layout: an ordered set of numbers, or a hash table.
    type Part: Default;

    fn partitions(&self) -> &Partitions<'_>;

    fn member(&self, index: usize) -> Member<'_>;

    /// The total length in bytes of the selected members, or 0 for numbers, whose length is
    /// bounded.
    fn byte_len(&self, selection: &[u64]) -> usize;

    /// Returns those of the `partitioned` members that lie in this batch's partition.
    fn part_of<'s>(&self, partitioned: &'s Partitioned) -> Option<&'s Self::Part>;

    /// Filters the selection by one leaf of the plan, and returns the cost.
    fn filter(
        &self,
        part: &Self::Part,
        keep: Keep,
        selection: &mut [u64],
        budget: &mut Budget,
    ) -> Cost;

    /// Builds a set of the members that are in as many of the `nodes` as the rule asks.
    fn build(&self, rule: CountRule, nodes: &[PlanNode<'_, Self::Part>]) -> Self::Part;
}

/// Keeps selected the candidates that the node has, or those that it lacks, as `keep` says.
pub fn filter<B: CandidateBatch>(
    batch: &B,
    node: &PlanNode<'_, B::Part>,
    keep: Keep,
    selection: &mut [u64],
    budget: &mut Budget,
) -> FilterResult {
    match &node.kind {
        PlanNodeKind::Part(part) => filter_by_part(batch, part, keep, selection, budget),
        PlanNodeKind::Unpartitioned(unpartitioned) => {
            filter_by_unpartitioned(batch, unpartitioned, keep, selection, budget)
        }
        PlanNodeKind::All { kept, removed } => {
            filter_or_invert(Keep::Present, keep, selection, budget, |selection, budget| {
                filter_by_all(batch, kept, removed.as_deref(), selection, budget)
            })
        }
        // A union lacks a candidate if each of its bands does, so that is its natural filter.
        PlanNodeKind::Counting { rule: CountRule::ANY, nodes, bands } => {
            filter_or_invert(Keep::Absent, keep, selection, budget, |selection, budget| {
                for band in bands {
                    if bitset::is_empty(selection) {
                        break;
                    }
                    filter_by_band(
                        batch,
                        CountRule::ANY,
                        nodes,
                        band,
                        Keep::Absent,
                        selection,
                        budget,
                    )?;
                }
                Ok(())
            })
        }
        // Any other counting node has exactly one band.
        PlanNodeKind::Counting { rule, nodes, bands } => {
            filter_by_band(batch, *rule, nodes, &bands[0], keep, selection, budget)
        }
    }
}

/// Keeps selected the candidates that all `kept` nodes have and `removed` lacks.
pub fn filter_by_all<B: CandidateBatch>(
    batch: &B,
    kept: &[PlanNode<'_, B::Part>],
    removed: Option<&PlanNode<'_, B::Part>>,
    selection: &mut [u64],
    budget: &mut Budget,
) -> FilterResult {
    filter_by_each(batch, kept, Keep::Present, selection, budget)?;
    match removed {
        Some(node) if !bitset::is_empty(selection) => {
            filter(batch, node, Keep::Absent, selection, budget)
        }
        _ => Ok(()),
    }
}

/// Filters by each node in turn, until no candidate is left.
pub fn filter_by_each<B: CandidateBatch>(
    batch: &B,
    nodes: &[PlanNode<'_, B::Part>],
    keep: Keep,
    selection: &mut [u64],
    budget: &mut Budget,
) -> FilterResult {
    for node in nodes {
        if bitset::is_empty(selection) {
            break;
        }
        filter(batch, node, keep, selection, budget)?;
    }
    Ok(())
}

/// Whether each candidate starts with a count of one, for the node whose scan gave it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum InitialCount {
    Zero,
    One,
}

/// Keeps selected the candidates whose count the rule accepts. A candidate's count is the number of
/// `nodes` that have it, plus one for [`InitialCount::One`].
pub fn filter_by_count<'n, 'p: 'n, B: CandidateBatch<Part: 'p>>(
    batch: &B,
    rule: CountRule,
    initial: InitialCount,
    nodes: impl IntoIterator<Item = &'n PlanNode<'p, B::Part>>,
    selection: &mut [u64],
    budget: &mut Budget,
) -> FilterResult {
    if bitset::is_empty(selection) {
        return Ok(());
    }
    let words = selection.len();
    budget.with_bitmap(words + BitSlicedCounter::buffer_len(rule, words), |budget, buffer| {
        let (in_node, buffer) = buffer.split_at_mut(words);
        let mut counter = BitSlicedCounter::new(rule, words, buffer);
        if initial == InitialCount::One {
            in_node.copy_from_slice(selection);
            counter.add(in_node);
        }
        for node in nodes {
            in_node.copy_from_slice(selection);
            filter(batch, node, Keep::Present, in_node, budget)?;
            budget.charge(counter.add(in_node))?;
        }
        selection.copy_from_slice(counter.accepted());
        Ok(())
    })
}

/// Filters as `wanted` says, by `work` that filters as `natural` says. If the two differ, the work
/// runs on a copy of the selection, and what it keeps is removed.
#[inline]
fn filter_or_invert(
    natural: Keep,
    wanted: Keep,
    selection: &mut [u64],
    budget: &mut Budget,
    work: impl FnOnce(&mut [u64], &mut Budget) -> FilterResult,
) -> FilterResult {
    if natural == wanted {
        return work(selection, budget);
    }
    budget.with_bitmap(selection.len(), |budget, unwanted| {
        unwanted.copy_from_slice(selection);
        work(unwanted, budget)?;
        bitset::apply(selection, BitOp::AndNot, unwanted);
        Ok(())
    })
}

#[inline]
fn filter_by_part<B: CandidateBatch>(
    batch: &B,
    part: &B::Part,
    keep: Keep,
    selection: &mut [u64],
    budget: &mut Budget,
) -> FilterResult {
    let cost = batch.filter(part, keep, selection, budget);
    budget.charge(cost)
}

/// Filters by members that an operand stores in another layout. Each candidate is looked up where
/// they are, until those lookups have cost as much as copying the members into partitions.
fn filter_by_unpartitioned<B: CandidateBatch>(
    batch: &B,
    unpartitioned: &Unpartitioned<'_>,
    keep: Keep,
    selection: &mut [u64],
    budget: &mut Budget,
) -> FilterResult {
    if !unpartitioned.materialization.is_built() {
        let lookups = unpartitioned.lookup_cost() * bitset::count(selection)
            + Cost::of_bytes(batch.byte_len(selection));
        unpartitioned.materialization.record_lookups(lookups);
        if !unpartitioned.materialization.is_worth_building() {
            budget.charge(lookups)?;
            bitset::retain(selection, |index| {
                keep.accepts(unpartitioned.contains(batch.member(index)))
            });
            return Ok(());
        }
    }
    match batch.part_of(unpartitioned.partitioned(batch.partitions(), budget)?) {
        Some(part) => filter_by_part(batch, part, keep, selection, budget),
        None => filter_by_part(batch, &B::Part::default(), keep, selection, budget),
    }
}

/// Filters by one *band*: adjacent children of a counting node, whose rule and children are `rule`
/// and `nodes`. Once their lookups have cost enough, they are materialised into one set.
#[inline]
fn filter_by_band<B: CandidateBatch>(
    batch: &B,
    rule: CountRule,
    nodes: &[PlanNode<'_, B::Part>],
    band: &Band<B::Part>,
    keep: Keep,
    selection: &mut [u64],
    budget: &mut Budget,
) -> FilterResult {
    let nodes = &nodes[band.nodes.clone()];
    if let Some(materialization) = &band.materialization
        && materialization.is_worth_building()
    {
        let part = materialization.get_or_build(budget, || batch.build(rule, nodes))?;
        return filter_by_part(batch, part, keep, selection, budget);
    }
    let before = budget.spent();
    if rule == CountRule::ANY {
        filter_or_invert(Keep::Absent, keep, selection, budget, |selection, budget| {
            filter_by_each(batch, nodes, Keep::Absent, selection, budget)
        })?;
    } else {
        filter_or_invert(Keep::Present, keep, selection, budget, |selection, budget| {
            filter_by_count(batch, rule, InitialCount::Zero, nodes, selection, budget)
        })?;
    }
    if let Some(materialization) = &band.materialization {
        materialization.record_lookups(budget.spent().less(before));
    }
    Ok(())
}
