//! An expression with its operands, and its plan for each home.

use super::budget::{Budget, Exhausted, Flow};
use super::entries::{Region, TableHome, TableNode, Visit};
use super::homes::{Home, Homes, Numbering};
use super::loose::{Loose, MemberList, Source, is_coded_for};
use super::numbers::NumberHome;
use super::plan::{Node, Rule};
use crate::engine::expression::Expression;
use crate::engine::runtime::bitset;
use crate::engine::runtime::cost::Cost;
use crate::engine::set::large::Large;
use crate::engine::set::ordered::Ordered;
use crate::engine::set::{Policy, View};

/// Of preparing an operand, and of each mention of one in a plan.
const PLANNING: Cost = Cost::nanoseconds(100);
/// What starting on a part adds to the price of building from it.
const PART_PRICE: Cost = Cost::nanoseconds(500);

#[derive(Clone, Copy)]
pub enum Operand<'a> {
    Set(View<'a>),
    /// A set, but for some of its members.
    Without(View<'a>, &'a dyn MemberList),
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

pub struct StreamingQuery<'a> {
    expression: &'a Expression,
    mentions: usize,
    operands: Vec<Pieces<'a>>,
    /// Whether a table that is borrowed may hold members which have a number.
    is_mingled: bool,
    pub(super) homes: Homes<'a>,
    pub(super) policy: Policy,
}

/// An operand is the parts of a large set that suit their homes, and its loose members, less the
/// hidden ones.
struct Pieces<'a> {
    large: Option<&'a Large>,
    loose: Vec<Loose<'a>>,
    hidden: Option<Loose<'a>>,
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
        let homes = Homes::of(operands.iter().filter_map(|it| it.large()), mentions, policy);
        let forms = homes.series().count();
        budget.charge(Cost::VISIT * forms * (forms + operands.len()))?;
        let operands: Vec<_> = operands.iter().map(|&it| Pieces::of(it, &homes)).collect();
        let is_mingled = operands.iter().flat_map(|it| &it.loose).any(|it| it.is_mingled(&homes));
        Ok(Self { expression, mentions, operands, is_mingled, homes, policy: *policy })
    }

    pub(super) fn home(&self, home: Home) -> NumberHome<'_> {
        NumberHome { homes: &self.homes, home }
    }

    /// `None` if the result has nothing in the home.
    pub(super) fn plan_numbers(
        &self,
        home: Home,
        budget: &mut Budget,
    ) -> Result<Option<Node<'_, Ordered>>, Exhausted> {
        budget.charge(PLANNING * self.mentions)?;
        let numbering = self.homes.numbering(home);
        Ok(Node::of(self.expression, &|index| {
            let operand = &self.operands[index];
            let part = operand.large.and_then(|large| numbers_of(large, numbering));
            let node =
                part.and_then(|it| Node::part(it, it.len(), PART_PRICE + it.merge_cost() * 4));
            operand.node(node, |loose| loose.most_numbers(numbering))
        }))
    }

    /// The same for the table.
    pub(super) fn plan_entries(
        &self,
        budget: &mut Budget,
    ) -> Result<Option<TableNode<'_>>, Exhausted> {
        budget.charge(PLANNING * self.mentions)?;
        Ok(Node::of(self.expression, &|index| {
            let operand = &self.operands[index];
            let large = operand.large.filter(|large| is_coded_for(large, &self.homes));
            let node = large.and_then(|Large { table, .. }| {
                let price = Cost::LOOKUP * table.len() + Cost::of_bytes(table.byte_len());
                Node::part(table, table.len(), PART_PRICE + price)
            });
            operand.node(node, |loose| loose.most_entries(&self.homes))
        }))
    }

    /// Walks the plan for the table, and leaves out what another home gives.
    pub(super) fn walk_entries<'p>(
        &self,
        plan: &'p TableNode<'p>,
        region: Region,
        budget: &mut Budget,
        visit: Visit<'_, 'p>,
    ) -> Flow {
        let home = TableHome(&self.homes);
        if !self.is_mingled {
            return home.walk(plan, region, budget, visit);
        }
        home.walk(plan, region, budget, &mut |batch, chosen, budget| {
            budget.charge(self.homes.sorting_cost() * bitset::count(chosen))?;
            bitset::retain(chosen, |index| self.homes.number_of(batch.get(index)).is_none());
            visit(batch, chosen, budget)
        })
    }
}

impl<'a> Pieces<'a> {
    fn of(operand: Operand<'a>, homes: &Homes<'_>) -> Self {
        let mut loose = Vec::new();
        let mut add = |source| loose.push(Loose::new(source, homes));
        match (operand, operand.large()) {
            (_, Some(large)) => {
                if !large.table.is_empty() {
                    add(Source::Table(large));
                }
                for series in large.series().iter().filter(|it| !homes.has_form(&it.form)) {
                    add(Source::Series(series));
                }
            }
            (Operand::Set(set) | Operand::Without(set, _), None) => add(Source::Small(set)),
            (Operand::Listed(listing), None) => add(Source::Listed(listing)),
        }
        let hidden = match operand {
            Operand::Without(_, hidden) => Some(Loose::new(Source::Listed(hidden), homes)),
            Operand::Set(_) | Operand::Listed(_) => None,
        };
        Self { large: operand.large(), loose, hidden }
    }

    /// Its members in one home, where it has this `part`, and at most so many of each loose piece.
    fn node<'p, P>(
        &'p self,
        part: Option<Node<'p, P>>,
        most: impl Fn(&Loose<'_>) -> usize,
    ) -> Option<Node<'p, P>> {
        let mut pieces = self.loose.iter().filter_map(|loose| Node::loose(loose, most(loose)));
        let stored = match (part, pieces.next()) {
            (part, None) => part,
            (part, first) => {
                Node::tally(Rule::ANY, part.into_iter().chain(first).chain(pieces).collect())
            }
        };
        match &self.hidden {
            Some(hidden) => {
                Node::all(vec![stored?], Vec::from_iter(Node::loose(hidden, most(hidden))))
            }
            None => stored,
        }
    }
}

fn numbers_of<'a>(large: &'a Large, numbering: Numbering<'_>) -> Option<&'a Ordered> {
    match numbering {
        Numbering::Integers => Some(&large.integers),
        Numbering::Series(form) => large.series_of(form).map(|series| &series.keys),
    }
}
