//! [`StreamingQuery`], which evaluates an expression a batch of members at a time.
//!
//! It divides all members into *partitions*: the integers, the numbers of each *form* (fixed text
//! around a number, as in `user:N`), and a hash table for other strings. On demand it makes a
//! *plan* for each partition, which is the expression over the operands' parts there. Members that
//! an operand does not store in their partition's layout are *unpartitioned*.

use super::budget::{Budget, Exhausted, ScanFlow};
use super::entries::{HashRegion, TableNode, TablePartition, Visit};
use super::numbers::NumberPartition;
use super::partitions::{Numbering, PartitionId, Partitions};
use super::plan::{CountRule, PlanNode};
use super::unpartitioned::{MemberList, MemberStorage, Unpartitioned, is_coded_for};
use crate::engine::expression::Expression;
use crate::engine::runtime::bitset;
use crate::engine::runtime::cost::Cost;
use crate::engine::set::large::Large;
use crate::engine::set::ordered::Ordered;
use crate::engine::set::{Policy, View};

/// The cost of preparing one operand, and of each mention of an operand in a plan.
const PLANNING: Cost = Cost::nanoseconds(100);
/// The fixed cost that each operand adds when a node of a plan is materialised.
const PART_BUILD_COST: Cost = Cost::nanoseconds(500);

/// The members that one operand of the expression stands for.
#[derive(Clone, Copy)]
pub enum Operand<'a> {
    Set(View<'a>),
    /// The members of a set, except for the listed ones.
    Without(View<'a>, &'a dyn MemberList),
    /// Only the listed members.
    Listed(&'a dyn MemberList),
}

impl<'a> Operand<'a> {
    fn large(self) -> Option<&'a Large> {
        match self {
            Self::Set(View::Large(large)) | Self::Without(View::Large(large), _) => Some(large),
            _ => None,
        }
    }
}

/// An expression and its operands, ready to be counted, listed or built.
pub struct StreamingQuery<'a> {
    expression: &'a Expression,
    /// The number of leaves in the expression.
    mentions: usize,
    operands: Vec<OperandParts<'a>>,
    /// Whether an operand's hash table may hold members that belong in a partition of numbers.
    tables_hold_numbers: bool,
    pub(super) partitions: Partitions<'a>,
    pub(super) policy: Policy,
}

/// One operand, split up for planning. Its members are those of `large` that lie in their
/// partition's layout, plus the `unpartitioned` ones, minus the `hidden` ones.
struct OperandParts<'a> {
    large: Option<&'a Large>,
    unpartitioned: Vec<Unpartitioned<'a>>,
    hidden: Option<Unpartitioned<'a>>,
}

impl<'a> StreamingQuery<'a> {
    pub fn new(
        expression: &'a Expression,
        operands: &[Operand<'a>],
        policy: &Policy,
        budget: &mut Budget,
    ) -> Result<Self, Exhausted> {
        budget.charge(PLANNING * operands.len())?;
        let mentions = expression.size();
        let partitions =
            Partitions::of(operands.iter().filter_map(|it| it.large()), mentions, policy);
        let forms = partitions.series().count();
        budget.charge(Cost::VISIT * forms * (forms + operands.len()))?;
        let operands: Vec<_> =
            operands.iter().map(|&it| OperandParts::of(it, &partitions)).collect();
        let tables_hold_numbers = operands
            .iter()
            .flat_map(|it| &it.unpartitioned)
            .any(|it| it.is_in_scanned_table(&partitions));
        Ok(Self {
            expression,
            mentions,
            operands,
            tables_hold_numbers,
            partitions,
            policy: *policy,
        })
    }

    pub(super) fn partition(&self, partition: PartitionId) -> NumberPartition<'_> {
        NumberPartition { partitions: &self.partitions, partition }
    }

    /// Plans the expression in one partition of numbers. Returns `None` if the result has no member
    /// there.
    pub(super) fn plan_numbers(
        &self,
        partition: PartitionId,
        budget: &mut Budget,
    ) -> Result<Option<PlanNode<'_, Ordered>>, Exhausted> {
        budget.charge(PLANNING * self.mentions)?;
        let numbering = self.partitions.numbering(partition);
        Ok(PlanNode::of(self.expression, &|index| {
            let operand = &self.operands[index];
            let part = operand.large.and_then(|large| numbers_of(large, numbering));
            let node = part
                .and_then(|it| PlanNode::part(it, it.len(), PART_BUILD_COST + it.merge_cost() * 4));
            operand.node(node, |unpartitioned| unpartitioned.max_numbers(numbering))
        }))
    }

    /// As [`Self::plan_numbers`], for the hash table partition.
    pub(super) fn plan_entries(
        &self,
        budget: &mut Budget,
    ) -> Result<Option<TableNode<'_>>, Exhausted> {
        budget.charge(PLANNING * self.mentions)?;
        Ok(PlanNode::of(self.expression, &|index| {
            let operand = &self.operands[index];
            let large = operand.large.filter(|large| is_coded_for(large, &self.partitions));
            let node = large.and_then(|Large { table, .. }| {
                let build_cost = Cost::LOOKUP * table.len() + Cost::of_bytes(table.byte_len());
                PlanNode::part(table, table.len(), PART_BUILD_COST + build_cost)
            });
            operand.node(node, |unpartitioned| unpartitioned.max_entries(&self.partitions))
        }))
    }

    /// Scans the plan of the hash table partition, without the members that another partition
    /// gives.
    pub(super) fn scan_entries<'p>(
        &self,
        plan: &'p TableNode<'p>,
        region: HashRegion,
        budget: &mut Budget,
        visit: Visit<'_, 'p>,
    ) -> ScanFlow {
        let partition = TablePartition(&self.partitions);
        if !self.tables_hold_numbers {
            return partition.scan(plan, region, budget, visit);
        }
        partition.scan(plan, region, budget, &mut |batch, selection, budget| {
            budget.charge(self.partitions.partitioning_cost() * bitset::count(selection))?;
            bitset::retain(selection, |index| {
                self.partitions.number_of(batch.get(index)).is_none()
            });
            visit(batch, selection, budget)
        })
    }
}

impl<'a> OperandParts<'a> {
    fn of(operand: Operand<'a>, partitions: &Partitions<'_>) -> Self {
        let mut unpartitioned = Vec::new();
        let mut add = |source| unpartitioned.push(Unpartitioned::new(source, partitions));
        match (operand, operand.large()) {
            (_, Some(large)) => {
                if !large.table.is_empty() {
                    add(MemberStorage::Table(large));
                }
                for series in large.series().iter().filter(|it| !partitions.has_form(&it.form)) {
                    add(MemberStorage::Series(series));
                }
            }
            (Operand::Set(set) | Operand::Without(set, _), None) => add(MemberStorage::Small(set)),
            (Operand::Listed(list), None) => add(MemberStorage::Listed(list)),
        }
        let hidden = match operand {
            Operand::Without(_, hidden) => {
                Some(Unpartitioned::new(MemberStorage::Listed(hidden), partitions))
            }
            Operand::Set(_) | Operand::Listed(_) => None,
        };
        Self { large: operand.large(), unpartitioned, hidden }
    }

    /// Returns the plan node for this operand in one partition. `part` is what its large set has
    /// there, and `max_len` bounds how many of some unpartitioned members belong there.
    fn node<'p, P>(
        &'p self,
        part: Option<PlanNode<'p, P>>,
        max_len: impl Fn(&Unpartitioned<'_>) -> usize,
    ) -> Option<PlanNode<'p, P>> {
        let mut leaves = self.unpartitioned.iter().filter_map(|unpartitioned| {
            PlanNode::unpartitioned(unpartitioned, max_len(unpartitioned))
        });
        // The operand is the union of its part and its unpartitioned members, minus the hidden
        // ones.
        let stored = match (part, leaves.next()) {
            (part, None) => part,
            (part, first) => PlanNode::counting(
                CountRule::ANY,
                part.into_iter().chain(first).chain(leaves).collect(),
            ),
        };
        match &self.hidden {
            Some(hidden) => PlanNode::all(
                vec![stored?],
                Vec::from_iter(PlanNode::unpartitioned(hidden, max_len(hidden))),
            ),
            None => stored,
        }
    }
}

/// The numbers that a large set stores in the layout of this partition.
fn numbers_of<'a>(large: &'a Large, numbering: Numbering<'_>) -> Option<&'a Ordered> {
    match numbering {
        Numbering::Integers => Some(&large.integers),
        Numbering::Form(form) => large.series_of(form).map(|series| &series.keys),
    }
}
