//! Scans a node of a query's plan (its expression tree) in the *hash table partition*, which has
//! all members that are not stored as numbers.
//!
//! All tables use the same hash function, so a member lies in matching buckets of all of them. A
//! scan therefore reads one bucket at a time, and filters that batch by the matching buckets of the
//! other tables. An *entry* is a member as a table stores it, and a *residue class* is all hashes
//! that end in the same low bits.

use super::budget::{Budget, Exhausted, ScanFlow, completed};
use super::filtering::{
    CandidateBatch, InitialCount, filter_by_all, filter_by_count, filter_by_each,
};
use super::partitions::Partitions;
use super::plan::{CountRule, PlanNode, PlanNodeKind, total_leaves, total_size};
use super::unpartitioned::Partitioned;
use crate::engine::runtime::bitset;
use crate::engine::runtime::cost::Cost;
use crate::engine::set::Member;
use crate::engine::table::{Keep, MemberEntries, ResidueClass, Table, Tagged};

/// Counting a member in a hash map costs about as much as filtering it by this many tables.
const COUNTING_COST: usize = 4;

pub type TableNode<'p> = PlanNode<'p, Table<MemberEntries>>;
/// A scan's visitor. It gets a batch, and a selection bitmap of the batch's members that the node
/// has. It may change the bitmap.
pub type Visit<'v, 'p> =
    &'v mut dyn FnMut(&EntryBatch<'_, 'p>, &mut [u64], &mut Budget) -> ScanFlow;

/// The members that a scan is to give: those of a residue class. So that several threads can scan
/// it, the class is divided into `shares` equal shares, of which this is number `share`.
#[derive(Clone, Copy)]
pub struct HashRegion {
    pub class: ResidueClass,
    pub share: usize,
    pub shares: usize,
}

impl HashRegion {
    pub const ALL: Self = Self::of(ResidueClass::ALL);

    pub const fn of(class: ResidueClass) -> Self {
        Self { class, share: 0, shares: 1 }
    }

    /// Given `all` buckets or subclasses that cover the residue class, returns this region's share.
    fn steps(self, all: impl ExactSizeIterator<Item = usize>) -> impl Iterator<Item = usize> {
        let len = all.len();
        all.take(len * (self.share + 1) / self.shares).skip(len * self.share / self.shares)
    }
}

/// The hash table partition of a query.
#[derive(Clone, Copy)]
pub struct TablePartition<'h>(pub &'h Partitions<'h>);

/// A batch of table entries, which all lie in one residue class.
pub struct EntryBatch<'b, 'p> {
    partition: TablePartition<'b>,
    class: ResidueClass,
    entries: &'b [Tagged<'p>],
}

impl<'p> EntryBatch<'_, 'p> {
    #[inline]
    pub fn get(&self, index: usize) -> Member<'p> {
        self.partition.0.coding.member(self.entries[index].1)
    }
}

impl TablePartition<'_> {
    /// Shows each member that the node has in the region to `visit`, once.
    pub fn scan<'p>(
        self,
        node: &'p TableNode<'p>,
        region: HashRegion,
        budget: &mut Budget,
        visit: Visit<'_, 'p>,
    ) -> ScanFlow {
        match &node.kind {
            PlanNodeKind::Part(table) => self.scan_table(table, region, budget, visit),
            PlanNodeKind::Unpartitioned(unpartitioned) => self.scan_table(
                &unpartitioned.partitioned(self.0, budget)?.table,
                region,
                budget,
                visit,
            ),
            PlanNodeKind::All { kept, removed } => {
                self.scan(&kept[0], region, budget, &mut |batch, selection, budget| {
                    filter_by_all(batch, &kept[1..], removed.as_deref(), selection, budget)?;
                    visit(batch, selection, budget)
                })
            }
            PlanNodeKind::Counting { rule, nodes, .. } => {
                self.scan_counting(*rule, nodes, region, budget, visit)
            }
        }
    }

    /// Builds a table of the members that `scan` gives, which are at most `size`.
    pub fn gather<'p>(
        size: usize,
        budget: &mut Budget,
        scan: impl Fn(HashRegion, &mut Budget, Visit<'_, 'p>) -> ScanFlow,
    ) -> Result<Table<MemberEntries>, Exhausted> {
        /// A result that may have `MIN_SAMPLED` members or more is sized in advance, by counting
        /// one of 2^`SAMPLE_LEVELS` residue classes.
        const SAMPLE_LEVELS: u32 = 5;
        const MIN_SAMPLED: usize = 8192;
        let mut sampled = 0;
        if size >= MIN_SAMPLED {
            let sample = HashRegion::of(ResidueClass::ALL.subclass(0, SAMPLE_LEVELS));
            completed(scan(sample, budget, &mut |_, selection, _| {
                sampled += bitset::count(selection);
                Ok(())
            }))?;
        }
        let mut table = Table::sized_for(sampled << SAMPLE_LEVELS);
        let mut added = Vec::new();
        completed(scan(HashRegion::ALL, budget, &mut |batch, selection, budget| {
            added.clear();
            bitset::for_each(selection, |index| added.push(batch.entries[index]));
            budget
                .charge(Cost::LOOKUP * added.len() + Cost::of_bytes(batch.byte_len(selection)))?;
            if !added.is_empty() {
                table.add_class(batch.class, &added);
            }
            Ok(())
        }))?;
        table.shrink_to_fit();
        Ok(table)
    }

    fn scan_table<'p>(
        self,
        table: &'p Table<MemberEntries>,
        region: HashRegion,
        budget: &mut Budget,
        visit: Visit<'_, 'p>,
    ) -> ScanFlow {
        let mut entries = Vec::new();
        // The bitmap starts with no words, and `fill` sizes it for each bucket.
        budget.with_bitmap(0, |budget, selection| {
            for bucket in region.steps(table.buckets_of(region.class)) {
                let (class, cost) = table.read_bucket(bucket, region.class, &mut entries);
                budget.charge(cost)?;
                bitset::fill(selection, entries.len());
                visit(
                    &EntryBatch { partition: self, class, entries: &entries },
                    selection,
                    budget,
                )?;
            }
            Ok(())
        })
    }

    /// Scans the members that are in as many of the `nodes` as the rule asks. The nodes are sorted
    /// with the largest first. Each member is given by the first scanned node that has it.
    fn scan_counting<'p>(
        self,
        rule: CountRule,
        nodes: &'p [TableNode<'p>],
        region: HashRegion,
        budget: &mut Budget,
        visit: Visit<'_, 'p>,
    ) -> ScanFlow {
        if filterings(rule, nodes) > COUNTING_COST * total_size(nodes) {
            return self.scan_by_hash_map(rule, nodes, region, budget, visit);
        }
        let (skippable, scanned) = nodes.split_at(rule.skippable());
        for (position, node) in scanned.iter().enumerate() {
            self.scan(node, region, budget, &mut |batch, selection, budget| {
                // A member of an earlier scanned node has been dealt with there.
                filter_by_each(batch, &scanned[..position], Keep::Absent, selection, budget)?;
                if rule != CountRule::ANY {
                    let others = skippable.iter().chain(&scanned[position + 1..]);
                    filter_by_count(batch, rule, InitialCount::One, others, selection, budget)?;
                }
                visit(batch, selection, budget)
            })?;
        }
        Ok(())
    }

    /// As [`Self::scan_counting`], by counting the members of all nodes in a hash map. It takes one
    /// narrow residue class after another, so that the map stays small.
    fn scan_by_hash_map<'p>(
        self,
        rule: CountRule,
        nodes: &'p [TableNode<'p>],
        region: HashRegion,
        budget: &mut Budget,
        visit: Visit<'_, 'p>,
    ) -> ScanFlow {
        /// Reading a residue class takes at least one bucket of every table, so a class should hold
        /// about this many members of each.
        const MIN_PER_TABLE: usize = 64;
        let classes =
            region.class.expected_len(total_size(nodes)) / total_leaves(nodes) / MIN_PER_TABLE;
        // The region's class is divided into 2^`levels` subclasses.
        let levels = classes.checked_ilog2().unwrap_or(0);
        // Each entry's tag (the top byte of its hash), and the number of nodes that have it.
        let mut counts = ahash::HashMap::<&[u8], (u8, u32)>::default();
        let mut accepted = Vec::new();
        for part in region.steps(0..1 << levels) {
            let class = region.class.subclass(part, levels);
            for node in nodes {
                self.scan(node, HashRegion::of(class), budget, &mut |batch, selection, budget| {
                    let hashing = Cost::of_bytes(batch.byte_len(selection));
                    budget.charge(Cost::LOOKUP.half() * bitset::count(selection) + hashing)?;
                    bitset::for_each(selection, |index| {
                        let (tag, entry) = batch.entries[index];
                        counts.entry(entry).or_insert((tag, 0)).1 += 1;
                    });
                    Ok(())
                })?;
            }
            accepted.clear();
            for (entry, (tag, count)) in counts.drain() {
                if rule.accepts(count as usize) {
                    accepted.push((tag, entry));
                }
            }
            // A batch of up to 64 entries needs a bitmap of one word, in which all are selected.
            for entries in accepted.chunks(64) {
                let selection = &mut [u64::MAX >> (64 - entries.len())];
                visit(&EntryBatch { partition: self, class, entries }, selection, budget)?;
            }
        }
        Ok(())
    }
}

/// An upper bound on how often a member is filtered by a table, if the nodes are scanned one by
/// one.
fn filterings(rule: CountRule, nodes: &[TableNode<'_>]) -> usize {
    let all = total_leaves(nodes);
    let mut earlier = 0;
    let mut filterings = 0usize;
    for node in &nodes[rule.skippable()..] {
        let others = if rule == CountRule::ANY { earlier } else { all - node.leaves };
        filterings = filterings.saturating_add(node.size.saturating_mul(others));
        earlier += node.leaves;
    }
    filterings
}

impl CandidateBatch for EntryBatch<'_, '_> {
    type Part = Table<MemberEntries>;

    fn partitions(&self) -> &Partitions<'_> {
        self.partition.0
    }

    fn member(&self, index: usize) -> Member<'_> {
        self.get(index)
    }

    fn byte_len(&self, selection: &[u64]) -> usize {
        let mut len = 0;
        bitset::for_each(selection, |index| len += self.entries[index].1.len());
        len
    }

    fn part_of<'s>(&self, partitioned: &'s Partitioned) -> Option<&'s Table<MemberEntries>> {
        Some(&partitioned.table)
    }

    #[inline]
    fn filter(
        &self,
        table: &Table<MemberEntries>,
        keep: Keep,
        selection: &mut [u64],
        _: &mut Budget,
    ) -> Cost {
        table.filter_class(self.class, self.entries, keep, selection)
    }

    fn build(&self, rule: CountRule, nodes: &[TableNode<'_>]) -> Table<MemberEntries> {
        Budget::unlimited(|budget| {
            TablePartition::gather(total_size(nodes), budget, |region, budget, visit| {
                self.partition.scan_counting(rule, nodes, region, budget, visit)
            })
        })
    }
}
