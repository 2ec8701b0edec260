//! The physical plan of an expression within one partition (the integers, one form's numbers, or
//! the hash table): a tree without the terms that are empty there, and with each node's children
//! sorted by size.
//!
//! A node is used in one of two ways. It is *scanned*, which gives its members, or it *filters* the
//! members that a scan of another node has given. The type parameter `P` is the partition's layout:
//! an ordered set of numbers, or a hash table.
//!
//! Filtering by a node with many leaves takes a lookup in each. Once that has cost enough, those
//! leaves are *materialised*: combined into one set, which takes one lookup.

use std::cmp::Reverse;
use std::ops::Range;

use super::materialization::Materialization;
use super::unpartitioned::Unpartitioned;
use crate::engine::expression::{Expression, Operator};
use crate::engine::runtime::cost::Cost;

/// A group of up to this many leaves is never materialised, but always looked up one leaf after
/// another.
const FEW: usize = 8;

pub struct PlanNode<'p, P> {
    /// An upper bound on the node's number of members.
    pub size: usize,
    /// The number of leaves in this subtree.
    pub leaves: usize,
    /// An upper bound on the cost of building a set of the node's members.
    build_cost: Cost,
    pub kind: PlanNodeKind<'p, P>,
}

pub enum PlanNodeKind<'p, P> {
    /// A leaf: an operand's members in the partition's own layout.
    Part(&'p P),
    /// A leaf: members that an operand stores in another layout.
    Unpartitioned(&'p Unpartitioned<'p>),
    /// The members that all `kept` nodes have and `removed` lacks, for intersections and
    /// differences. Only the first kept node, which is the smallest, is scanned.
    All { kept: Vec<PlanNode<'p, P>>, removed: Option<Box<PlanNode<'p, P>>> },
    /// The members that are in as many of the `nodes` as the rule asks, for unions, `atleast` and
    /// symmetric differences. The nodes are sorted with the largest first.
    Counting { rule: CountRule, nodes: Vec<PlanNode<'p, P>>, bands: Vec<Band<P>> },
}

/// In how many children of a counting node a member has to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CountRule {
    AtLeast(usize),
    Odd,
}

/// Adjacent children of a counting node, which are materialised into one set if looking each up
/// proves too slow. A union has one band for each range of sizes, and any other counting node has
/// one band in all.
pub struct Band<P> {
    pub nodes: Range<usize>,
    /// `None` if the band has too few leaves to be worth materialising.
    pub materialization: Option<Materialization<P>>,
}

impl CountRule {
    /// The rule of a union.
    pub const ANY: Self = Self::AtLeast(1);

    #[inline]
    pub fn accepts(self, count: usize) -> bool {
        match self {
            Self::AtLeast(min) => count >= min,
            Self::Odd => count % 2 == 1,
        }
    }

    /// How many children a scan may skip. A member of at least `min` children is still found if any
    /// `min - 1` of them are skipped, so a scan skips the largest.
    pub fn skippable(self) -> usize {
        match self {
            Self::AtLeast(min) => min - 1,
            Self::Odd => 0,
        }
    }
}

pub fn total_size<P>(nodes: &[PlanNode<'_, P>]) -> usize {
    nodes.iter().map(|node| node.size).sum()
}

pub fn total_leaves<P>(nodes: &[PlanNode<'_, P>]) -> usize {
    nodes.iter().map(|node| node.leaves).sum()
}

fn total_build_cost<P>(nodes: &[PlanNode<'_, P>]) -> Cost {
    nodes.iter().map(|node| node.build_cost).sum()
}

/// Each constructor returns `None` for a node that is known to be empty.
impl<'p, P> PlanNode<'p, P> {
    /// Plans an expression, given a function that returns the node of each operand.
    pub fn of(expression: &Expression, operand: &impl Fn(usize) -> Option<Self>) -> Option<Self> {
        let (operator, terms) = match expression {
            Expression::Operand(index) => return operand(*index),
            Expression::Combined(operator, terms) => (*operator, terms),
        };
        let mut nodes = terms.iter().map(|term| Self::of(term, operand));
        match operator {
            Operator::Intersection => Self::all(nodes.collect::<Option<_>>()?, Vec::new()),
            Operator::Difference => Self::all(vec![nodes.next()??], nodes.flatten().collect()),
            Operator::Union => Self::counting(CountRule::ANY, nodes.flatten().collect()),
            Operator::SymmetricDifference => {
                Self::counting(CountRule::Odd, nodes.flatten().collect())
            }
            Operator::AtLeast(it) => {
                Self::counting(CountRule::AtLeast(it), nodes.flatten().collect())
            }
        }
    }

    /// A leaf for an operand's part, which has `size` members.
    pub fn part(part: &'p P, size: usize, build_cost: Cost) -> Option<Self> {
        (size > 0).then_some(Self { size, leaves: 1, build_cost, kind: PlanNodeKind::Part(part) })
    }

    /// A leaf for members in another layout, of which at most `size` belong in the partition.
    pub fn unpartitioned(unpartitioned: &'p Unpartitioned<'p>, size: usize) -> Option<Self> {
        // The members are copied twice: first into their partitions, and then into the built set.
        let build_cost = unpartitioned.materialization.build_cost() * 2;
        (size > 0).then_some(Self {
            size,
            leaves: 1,
            build_cost,
            kind: PlanNodeKind::Unpartitioned(unpartitioned),
        })
    }

    /// The intersection of `nodes`, of which there is at least one, minus the union of `without`.
    pub fn all(nodes: Vec<Self>, mut without: Vec<Self>) -> Option<Self> {
        let mut kept = Vec::with_capacity(nodes.len());
        for node in nodes {
            if let PlanNodeKind::All { kept: inner, removed } = node.kind {
                kept.extend(inner);
                without.extend(removed.map(|removed| *removed));
            } else {
                kept.push(node);
            }
        }
        let removed = Self::counting(CountRule::ANY, without);
        if kept.len() == 1 && removed.is_none() {
            return kept.pop();
        }
        kept.sort_by_key(|node| (node.size, node.leaves));
        Some(Self {
            size: kept[0].size,
            leaves: total_leaves(&kept) + total_leaves(removed.as_slice()),
            build_cost: total_build_cost(&kept) + total_build_cost(removed.as_slice()),
            kind: PlanNodeKind::All { kept, removed: removed.map(Box::new) },
        })
    }

    /// The members that are in as many of the `nodes` as the rule asks.
    pub fn counting(rule: CountRule, mut nodes: Vec<Self>) -> Option<Self> {
        let skippable = rule.skippable();
        if nodes.len() <= skippable {
            return None;
        } else if nodes.len() == 1 {
            return nodes.pop();
        } else if nodes.len() == skippable + 1 {
            // A member has to be in every node.
            return Self::all(nodes, Vec::new());
        } else if rule == CountRule::ANY {
            nodes = without_inner_unions(nodes);
        }
        nodes.sort_by_key(|node| Reverse(node.size));
        // An accepted member is in a child that is not skipped, and in at least `skippable + 1`
        // children. Each fact bounds the size.
        Some(Self {
            size: total_size(&nodes[skippable..]).min(total_size(&nodes) / (skippable + 1)),
            leaves: total_leaves(&nodes),
            build_cost: total_build_cost(&nodes),
            kind: PlanNodeKind::Counting { rule, bands: bands_of(rule, &nodes), nodes },
        })
    }
}

impl<'p, P> PlanNode<'p, P> {
    /// Returns the main leaf that a scan of this node reads, which is used to split the scan among
    /// threads. Returns `None` if that leaf is unpartitioned.
    pub fn leading_part(&self) -> Option<&'p P> {
        match &self.kind {
            PlanNodeKind::Part(part) => Some(part),
            PlanNodeKind::Unpartitioned(_) => None,
            PlanNodeKind::All { kept, .. } => kept[0].leading_part(),
            PlanNodeKind::Counting { rule, nodes, .. } => nodes[rule.skippable()].leading_part(),
        }
    }
}

/// Replaces each node that is a union by its children.
fn without_inner_unions<'p, P>(nodes: Vec<PlanNode<'p, P>>) -> Vec<PlanNode<'p, P>> {
    let mut joined = Vec::with_capacity(nodes.len());
    for node in nodes {
        if let PlanNodeKind::Counting { rule: CountRule::ANY, nodes, .. } = node.kind {
            joined.extend(nodes);
        } else {
            joined.push(node);
        }
    }
    joined
}

/// Divides a counting node's children, which are sorted by size and not empty, into bands.
fn bands_of<P>(rule: CountRule, nodes: &[PlanNode<'_, P>]) -> Vec<Band<P>> {
    /// The sizes in one band of a union differ by less than a factor of 2^`BAND_BITS`.
    const BAND_BITS: u32 = 3;
    let band_of = |node: &PlanNode<'_, P>| node.size.ilog2() / BAND_BITS;
    let mut bands = Vec::new();
    let mut start = 0;
    for band in nodes.chunk_by(|a, b| rule != CountRule::ANY || band_of(a) == band_of(b)) {
        let materialization =
            (total_leaves(band) > FEW).then(|| Materialization::new(total_build_cost(band)));
        bands.push(Band { nodes: start..start + band.len(), materialization });
        start += band.len();
    }
    bands
}
