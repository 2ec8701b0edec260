//! What a STORE makes of its sources.

use std::sync::Arc;

use super::{LiveView, Operation, Question};
use crate::engine::expression::Expression;
use crate::engine::set::query::Effort;
use crate::engine::set::{Policy, Set};

#[derive(Clone, Debug)]
pub enum Formula {
    Operation(Operation),
    Expression(Arc<Expression>),
}

impl Formula {
    pub fn apply(&self, sets: Vec<LiveView<'_>>, policy: &Policy) -> Set {
        match self {
            Self::Operation(operation) => operation.apply(sets, policy),
            Self::Expression(expression) => {
                let question = Question { expression, sets: &sets, policy };
                Effort::unlimited(|effort| question.to_set(effort))
            }
        }
    }

    /// Whether the result has a member, given whether each of so many `sources` has it.
    pub fn includes(&self, sources: usize, has: impl Fn(usize) -> bool) -> bool {
        match self {
            Self::Operation(operation) => operation.includes((0..sources).map(has)),
            Self::Expression(expression) => expression.includes(&has),
        }
    }

    /// How many lookups that may take.
    pub fn lookups(&self, sources: usize) -> usize {
        match self {
            Self::Operation(_) => sources,
            Self::Expression(expression) => expression.size(),
        }
    }
}
