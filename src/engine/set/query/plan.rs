//! An expression within one home: without what is empty there, and with the smallest operands first.
//!
//! A node is either *walked*, which gives its members, or *sifts* the members that another has given.
//! `P` is the home's layout.

use std::cmp::Reverse;
use std::ops::Range;

use super::loose::Loose;
use super::rent::Rent;
use crate::engine::expression::{Expression, Operator};
use crate::engine::runtime::cost::Cost;

/// Up to so many operands of a tally are always looked up one after another.
const FEW: usize = 8;

pub struct Node<'p, P> {
    /// It has no more members than this.
    pub size: usize,
    /// The parts and loose members below it.
    pub leaves: usize,
    /// A bound on the cost of building its members.
    price: Cost,
    pub kind: Kind<'p, P>,
}

pub enum Kind<'p, P> {
    Part(&'p P),
    Loose(&'p Loose<'p>),
    /// What all `kept` nodes have, and not `removed`. Only the first, which is the smallest, is walked.
    All {
        kept: Vec<Node<'p, P>>,
        removed: Option<Box<Node<'p, P>>>,
    },
    /// The nodes are the largest first.
    Tally {
        rule: Rule,
        nodes: Vec<Node<'p, P>>,
        bands: Vec<Band<P>>,
    },
}

/// In how many nodes a member has to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rule {
    AtLeast(usize),
    Odd,
}

/// Some nodes of a tally, which are built into one part if looking each up proves too slow. Those of a
/// union are of like size, and any other tally is one band.
pub struct Band<P> {
    pub nodes: Range<usize>,
    pub rent: Option<Rent<P>>,
}

impl Rule {
    pub const ANY: Self = Self::AtLeast(1);

    #[inline]
    pub fn accepts(self, count: usize) -> bool {
        match self {
            Self::AtLeast(least) => count >= least,
            Self::Odd => count % 2 == 1,
        }
    }

    /// So many nodes need not be walked, since each member that it accepts is in another too.
    pub fn spared(self) -> usize {
        match self {
            Self::AtLeast(least) => least - 1,
            Self::Odd => 0,
        }
    }
}

pub fn total_size<P>(nodes: &[Node<'_, P>]) -> usize {
    nodes.iter().map(|node| node.size).sum()
}

pub fn total_leaves<P>(nodes: &[Node<'_, P>]) -> usize {
    nodes.iter().map(|node| node.leaves).sum()
}

fn total_price<P>(nodes: &[Node<'_, P>]) -> Cost {
    nodes.iter().map(|node| node.price).sum()
}

/// Each of these gives `None` for a node that is known to be empty.
impl<'p, P> Node<'p, P> {
    pub fn of(expression: &Expression, operand: &impl Fn(usize) -> Option<Self>) -> Option<Self> {
        let (operator, terms) = match expression {
            Expression::Operand(index) => return operand(*index),
            Expression::Combined(operator, terms) => (*operator, terms),
        };
        let mut nodes = terms.iter().map(|term| Self::of(term, operand));
        match operator {
            Operator::Intersection => Self::all(nodes.collect::<Option<_>>()?, Vec::new()),
            Operator::Difference => Self::all(vec![nodes.next()??], nodes.flatten().collect()),
            Operator::Union => Self::tally(Rule::ANY, nodes.flatten().collect()),
            Operator::SymmetricDifference => Self::tally(Rule::Odd, nodes.flatten().collect()),
            Operator::AtLeast(it) => Self::tally(Rule::AtLeast(it), nodes.flatten().collect()),
        }
    }

    pub fn part(part: &'p P, size: usize, price: Cost) -> Option<Self> {
        (size > 0).then_some(Self { size, leaves: 1, price, kind: Kind::Part(part) })
    }

    pub fn loose(loose: &'p Loose<'p>, size: usize) -> Option<Self> {
        let price = loose.rent.price() * 2;
        (size > 0).then_some(Self { size, leaves: 1, price, kind: Kind::Loose(loose) })
    }

    /// There is at least one of the `nodes`.
    pub fn all(nodes: Vec<Self>, mut without: Vec<Self>) -> Option<Self> {
        let mut kept = Vec::with_capacity(nodes.len());
        for node in nodes {
            if let Kind::All { kept: inner, removed } = node.kind {
                kept.extend(inner);
                without.extend(removed.map(|removed| *removed));
            } else {
                kept.push(node);
            }
        }
        let removed = Self::tally(Rule::ANY, without);
        if kept.len() == 1 && removed.is_none() {
            return kept.pop();
        }
        kept.sort_by_key(|node| (node.size, node.leaves));
        Some(Self {
            size: kept[0].size,
            leaves: total_leaves(&kept) + total_leaves(removed.as_slice()),
            price: total_price(&kept) + total_price(removed.as_slice()),
            kind: Kind::All { kept, removed: removed.map(Box::new) },
        })
    }

    pub fn tally(rule: Rule, mut nodes: Vec<Self>) -> Option<Self> {
        let spared = rule.spared();
        if nodes.len() <= spared {
            return None;
        } else if nodes.len() == 1 {
            return nodes.pop();
        } else if nodes.len() == spared + 1 {
            return Self::all(nodes, Vec::new());
        } else if rule == Rule::ANY {
            nodes = without_inner_unions(nodes);
        }
        nodes.sort_by_key(|node| Reverse(node.size));
        // A member is in a node that is not spared, and in `spared + 1` nodes or more.
        Some(Self {
            size: total_size(&nodes[spared..]).min(total_size(&nodes) / (spared + 1)),
            leaves: total_leaves(&nodes),
            price: total_price(&nodes),
            kind: Kind::Tally { rule, bands: bands_of(rule, &nodes), nodes },
        })
    }
}

impl<'p, P> Node<'p, P> {
    /// A part that has much of what is walked.
    pub fn leading_part(&self) -> Option<&'p P> {
        match &self.kind {
            Kind::Part(part) => Some(part),
            Kind::Loose(_) => None,
            Kind::All { kept, .. } => kept[0].leading_part(),
            Kind::Tally { rule, nodes, .. } => nodes[rule.spared()].leading_part(),
        }
    }
}

fn without_inner_unions<'p, P>(nodes: Vec<Node<'p, P>>) -> Vec<Node<'p, P>> {
    let mut joined = Vec::with_capacity(nodes.len());
    for node in nodes {
        if let Kind::Tally { rule: Rule::ANY, nodes, .. } = node.kind {
            joined.extend(nodes);
        } else {
            joined.push(node);
        }
    }
    joined
}

fn bands_of<P>(rule: Rule, nodes: &[Node<'_, P>]) -> Vec<Band<P>> {
    /// The sizes in a band of a union lie within a factor of 2^3.
    const BAND_BITS: u32 = 3;
    let band_of = |node: &Node<'_, P>| node.size.ilog2() / BAND_BITS;
    let mut bands = Vec::new();
    let mut start = 0;
    for band in nodes.chunk_by(|a, b| rule != Rule::ANY || band_of(a) == band_of(b)) {
        let rent = (total_leaves(band) > FEW).then(|| Rent::new(total_price(band)));
        bands.push(Band { nodes: start..start + band.len(), rent });
        start += band.len();
    }
    bands
}
