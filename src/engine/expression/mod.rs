//! The expressions of `SQUERY` and its family: set algebra on numbered operands.

mod parser;
mod tidying;

pub use parser::{MAX_DEPTH, MAX_OPERANDS, Mistake};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Operator {
    Intersection,
    Union,
    /// The first term, without the others.
    Difference,
    /// In an odd number of the terms.
    SymmetricDifference,
    /// In so many of the terms or more. That is at least two, and fewer than all.
    AtLeast(usize),
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Expression {
    /// Counted from 0.
    Operand(usize),
    /// Only a symmetric difference can have no terms, when all have cancelled out.
    Combined(Operator, Vec<Self>),
}

impl Expression {
    /// Whether the result has a member, given whether an operand has it.
    pub fn includes(&self, has: &impl Fn(usize) -> bool) -> bool {
        let (operator, terms) = match self {
            Self::Operand(operand) => return has(*operand),
            Self::Combined(operator, terms) => (*operator, terms),
        };
        let mut in_terms = terms.iter().map(|term| term.includes(has));
        match operator {
            Operator::Intersection => in_terms.all(|has| has),
            Operator::Union => in_terms.any(|has| has),
            Operator::Difference => in_terms.next() == Some(true) && !in_terms.any(|has| has),
            Operator::SymmetricDifference => in_terms.filter(|&has| has).count() % 2 == 1,
            Operator::AtLeast(least) => in_terms.filter(|&has| has).nth(least - 1).is_some(),
        }
    }

    /// How often it names an operand.
    pub fn size(&self) -> usize {
        match self {
            Self::Operand(_) => 1,
            Self::Combined(_, terms) => terms.iter().map(Self::size).sum(),
        }
    }

    /// One more than the highest operand that it names.
    pub fn operands_needed(&self) -> usize {
        match self {
            Self::Operand(operand) => operand + 1,
            Self::Combined(_, terms) => terms.iter().map(Self::operands_needed).max().unwrap_or(0),
        }
    }
}
