//! Set expressions: the syntax tree in which every algebra and query command states what it wants.
//!
//! `parser` reads the text that `SQUERY` takes, such as `($1 | $2) - $3`, and `simplification`
//! removes redundant terms. `SINTER` and its like build their one operation directly. An expression
//! names its operands by number, and knows no sets: the planner binds it to those.

mod parser;
mod simplification;

#[cfg(test)]
mod tests;

use std::array::from_fn;
use std::borrow::Cow;
use std::sync::LazyLock;

pub use parser::{MAX_DEPTH, MAX_OPERANDS};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Operator {
    Intersection,
    Union,
    /// The members of the first term that are in no other.
    Difference,
    /// The members that are in an odd number of the terms.
    SymmetricDifference,
    /// The members that are in this many terms or more. The number is at least two, and less than
    /// the number of terms, since it would otherwise be a union or an intersection.
    AtLeast(usize),
}

impl Operator {
    /// Whether the result has a member, given for each term in turn whether that has it.
    pub fn includes(self, mut in_terms: impl Iterator<Item = bool>) -> bool {
        match self {
            Self::Intersection => in_terms.all(|has| has),
            Self::Union => in_terms.any(|has| has),
            Self::Difference => in_terms.next() == Some(true) && !in_terms.any(|has| has),
            Self::SymmetricDifference => in_terms.filter(|&has| has).count() % 2 == 1,
            Self::AtLeast(min) => in_terms.filter(|&has| has).nth(min - 1).is_some(),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Expression {
    /// One of the sets, by its position from 0.
    Operand(usize),
    /// An operator and its terms. Only a symmetric difference can have no terms, when all have
    /// cancelled out.
    Combined(Operator, Vec<Self>),
}

impl Expression {
    /// The operator applied to the first so many `operands`, of which there is at least one.
    ///
    /// The short operations are built once, because allocating one would be a noticeable part of an
    /// `SINTER` on small sets.
    #[inline]
    pub fn operation(operator: Operator, operands: usize) -> Cow<'static, Self> {
        const OPERATORS: [Operator; 3] =
            [Operator::Intersection, Operator::Union, Operator::Difference];
        fn build(operator: Operator, operands: usize) -> Expression {
            Expression::Combined(operator, (0..operands).map(Expression::Operand).collect())
        }
        static SHORT: LazyLock<[[Expression; 8]; 3]> =
            LazyLock::new(|| OPERATORS.map(|operator| from_fn(|len| build(operator, len))));

        let position = OPERATORS.iter().position(|&it| it == operator);
        match position.and_then(|position| SHORT[position].get(operands)) {
            Some(expression) => Cow::Borrowed(expression),
            None => Cow::Owned(build(operator, operands)),
        }
    }

    /// Returns the operator and its operands, if `SINTER`, `SUNION` or `SDIFF` could ask for the same.
    /// A lone operand counts as an intersection of one set.
    #[inline]
    pub fn as_operation(&self) -> Option<(Operator, impl Iterator<Item = usize> + Clone)> {
        use Operator::{Difference, Intersection, Union};
        let (operator, terms) = match self {
            Self::Operand(_) => (Intersection, std::slice::from_ref(self)),
            Self::Combined(operator @ (Intersection | Union | Difference), terms) => {
                (*operator, &terms[..])
            }
            Self::Combined(..) => return None,
        };
        let operands = terms.iter().map(|term| match term {
            Self::Operand(operand) => *operand,
            Self::Combined(..) => unreachable!("the terms of an operation are operands"),
        });
        terms.iter().all(|term| matches!(term, Self::Operand(_))).then_some((operator, operands))
    }

    /// Whether the result has a member, given a function that tells whether an operand has it.
    pub fn includes(&self, has: &impl Fn(usize) -> bool) -> bool {
        match self {
            Self::Operand(operand) => has(*operand),
            Self::Combined(operator, terms) => {
                operator.includes(terms.iter().map(|term| term.includes(has)))
            }
        }
    }

    /// The number of leaves in the tree: an operand counts once for each mention.
    pub fn size(&self) -> usize {
        match self {
            Self::Operand(_) => 1,
            Self::Combined(_, terms) => terms.iter().map(Self::size).sum(),
        }
    }

    /// How many sets the expression must be bound to: one more than the highest operand in it.
    pub fn operands_needed(&self) -> usize {
        match self {
            Self::Operand(operand) => operand + 1,
            Self::Combined(_, terms) => terms.iter().map(Self::operands_needed).max().unwrap_or(0),
        }
    }
}
