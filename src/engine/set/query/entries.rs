//! Walks a node in the home of all members that are no numbers: a bucket at a time, each sifted by the
//! matching buckets of the other tables.

use super::budget::{Budget, Exhausted, Flow, completed};
use super::homes::Homes;
use super::loose::Sorted;
use super::plan::{Kind, Node, Rule, total_leaves, total_size};
use super::sifting::{Batch, Counted, sift_by_all, sift_by_count, sift_by_each};
use crate::engine::runtime::bitset;
use crate::engine::runtime::cost::Cost;
use crate::engine::set::Member;
use crate::engine::table::{Class, Keep, Members, Table, Tagged};

/// Counting a member in a map costs about as much as sifting it by so many tables.
const COUNTING_COST: usize = 4;

pub type TableNode<'p> = Node<'p, Table<Members>>;
/// Is shown a batch, and the mask of those in it that the node has, which it may change.
pub type Visit<'v, 'p> = &'v mut dyn FnMut(&Entries<'_, 'p>, &mut [u64], &mut Budget) -> Flow;

/// The members that a walk is to give: those of a class, or one of so many shares of them.
#[derive(Clone, Copy)]
pub struct Region {
    pub class: Class,
    pub share: usize,
    pub shares: usize,
}

impl Region {
    pub const ALL: Self = Self::of(Class::ALL);

    pub const fn of(class: Class) -> Self {
        Self { class, share: 0, shares: 1 }
    }

    /// Its share of the steps that cover the class.
    fn steps(self, all: impl ExactSizeIterator<Item = usize>) -> impl Iterator<Item = usize> {
        let len = all.len();
        all.take(len * (self.share + 1) / self.shares).skip(len * self.share / self.shares)
    }
}

#[derive(Clone, Copy)]
pub struct TableHome<'h>(pub &'h Homes<'h>);

/// Entries of one class.
pub struct Entries<'b, 'p> {
    home: TableHome<'b>,
    class: Class,
    entries: &'b [Tagged<'p>],
}

impl<'p> Entries<'_, 'p> {
    #[inline]
    pub fn get(&self, index: usize) -> Member<'p> {
        self.home.0.coding.member(self.entries[index].1)
    }
}

impl TableHome<'_> {
    pub fn walk<'p>(
        self,
        node: &'p TableNode<'p>,
        region: Region,
        budget: &mut Budget,
        visit: Visit<'_, 'p>,
    ) -> Flow {
        match &node.kind {
            Kind::Part(table) => self.walk_table(table, region, budget, visit),
            Kind::Loose(loose) => {
                self.walk_table(&loose.sorted(self.0, budget)?.table, region, budget, visit)
            }
            Kind::All { kept, removed } => {
                self.walk(&kept[0], region, budget, &mut |batch, chosen, budget| {
                    sift_by_all(batch, &kept[1..], removed.as_deref(), chosen, budget)?;
                    visit(batch, chosen, budget)
                })
            }
            Kind::Tally { rule, nodes, .. } => self.walk_tally(*rule, nodes, region, budget, visit),
        }
    }

    /// A table of what `walk` gives, which is at most `size` members.
    pub fn gather<'p>(
        size: usize,
        budget: &mut Budget,
        walk: impl Fn(Region, &mut Budget, Visit<'_, 'p>) -> Flow,
    ) -> Result<Table<Members>, Exhausted> {
        /// One class in 2^5 tells the size of a result well enough, if it may be this large.
        const SAMPLE_LEVELS: u32 = 5;
        const LEAST_SAMPLED: usize = 8192;
        let mut sampled = 0;
        if size >= LEAST_SAMPLED {
            let sample = Region::of(Class::ALL.part(0, SAMPLE_LEVELS));
            completed(walk(sample, budget, &mut |_, chosen, _| {
                sampled += bitset::count(chosen);
                Ok(())
            }))?;
        }
        let mut table = Table::sized_for(sampled << SAMPLE_LEVELS);
        let mut added = Vec::new();
        completed(walk(Region::ALL, budget, &mut |batch, chosen, budget| {
            added.clear();
            bitset::for_each(chosen, |index| added.push(batch.entries[index]));
            budget.charge(Cost::LOOKUP * added.len() + Cost::of_bytes(batch.byte_len(chosen)))?;
            if !added.is_empty() {
                table.add_class(batch.class, &added);
            }
            Ok(())
        }))?;
        table.fit();
        Ok(table)
    }

    fn walk_table<'p>(
        self,
        table: &'p Table<Members>,
        region: Region,
        budget: &mut Budget,
        visit: Visit<'_, 'p>,
    ) -> Flow {
        let mut entries = Vec::new();
        budget.with_mask(0, |budget, chosen| {
            for bucket in region.steps(table.buckets_of(region.class)) {
                let (class, cost) = table.read_bucket(bucket, region.class, &mut entries);
                budget.charge(cost)?;
                bitset::fill(chosen, entries.len());
                visit(&Entries { home: self, class, entries: &entries }, chosen, budget)?;
            }
            Ok(())
        })
    }

    /// The `nodes` are the largest first. Each member is given by the first that has it and is walked.
    fn walk_tally<'p>(
        self,
        rule: Rule,
        nodes: &'p [TableNode<'p>],
        region: Region,
        budget: &mut Budget,
        visit: Visit<'_, 'p>,
    ) -> Flow {
        if siftings(rule, nodes) > COUNTING_COST * total_size(nodes) {
            return self.walk_counting(rule, nodes, region, budget, visit);
        }
        let (spared, walked) = nodes.split_at(rule.spared());
        for (position, node) in walked.iter().enumerate() {
            self.walk(node, region, budget, &mut |batch, chosen, budget| {
                sift_by_each(batch, &walked[..position], Keep::Unshared, chosen, budget)?;
                if rule != Rule::ANY {
                    let others = spared.iter().chain(&walked[position + 1..]);
                    sift_by_count(batch, rule, Counted::Once, others, chosen, budget)?;
                }
                visit(batch, chosen, budget)
            })?;
        }
        Ok(())
    }

    /// Counts the members of all nodes, one narrow class after another.
    fn walk_counting<'p>(
        self,
        rule: Rule,
        nodes: &'p [TableNode<'p>],
        region: Region,
        budget: &mut Budget,
        visit: Visit<'_, 'p>,
    ) -> Flow {
        /// Each class takes at least a bucket of every table, so it should take a few on average.
        const LEAST_OF_EACH: usize = 64;
        let classes =
            region.class.share_of(total_size(nodes)) / total_leaves(nodes) / LEAST_OF_EACH;
        let levels = classes.checked_ilog2().unwrap_or(0);
        let mut counts = ahash::HashMap::<&[u8], (u8, u32)>::default();
        let mut accepted = Vec::new();
        for part in region.steps(0..1 << levels) {
            let class = region.class.part(part, levels);
            for node in nodes {
                self.walk(node, Region::of(class), budget, &mut |batch, chosen, budget| {
                    let hashing = Cost::of_bytes(batch.byte_len(chosen));
                    budget.charge(Cost::LOOKUP.half() * bitset::count(chosen) + hashing)?;
                    bitset::for_each(chosen, |index| {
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
            for entries in accepted.chunks(64) {
                let chosen = &mut [u64::MAX >> (64 - entries.len())];
                visit(&Entries { home: self, class, entries }, chosen, budget)?;
            }
        }
        Ok(())
    }
}

/// A bound on how often a member is sifted by a table, if each node that has to be is walked by itself.
fn siftings(rule: Rule, nodes: &[TableNode<'_>]) -> usize {
    let all = total_leaves(nodes);
    let mut earlier = 0;
    let mut siftings = 0usize;
    for node in &nodes[rule.spared()..] {
        let others = if rule == Rule::ANY { earlier } else { all - node.leaves };
        siftings = siftings.saturating_add(node.size.saturating_mul(others));
        earlier += node.leaves;
    }
    siftings
}

impl Batch for Entries<'_, '_> {
    type Part = Table<Members>;

    fn homes(&self) -> &Homes<'_> {
        self.home.0
    }

    fn member(&self, index: usize) -> Member<'_> {
        self.get(index)
    }

    fn byte_len(&self, chosen: &[u64]) -> usize {
        let mut len = 0;
        bitset::for_each(chosen, |index| len += self.entries[index].1.len());
        len
    }

    fn part_of<'s>(&self, sorted: &'s Sorted) -> Option<&'s Table<Members>> {
        Some(&sorted.table)
    }

    #[inline]
    fn sift(&self, table: &Table<Members>, keep: Keep, chosen: &mut [u64], _: &mut Budget) -> Cost {
        table.sift_class(self.class, self.entries, keep, chosen)
    }

    fn build(&self, rule: Rule, nodes: &[TableNode<'_>]) -> Table<Members> {
        Budget::unlimited(|budget| {
            TableHome::gather(total_size(nodes), budget, |region, budget, visit| {
                self.home.walk_tally(rule, nodes, region, budget, visit)
            })
        })
    }
}
