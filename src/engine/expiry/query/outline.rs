//! What the sizes of its operands tell of a query.

use super::Question;
use crate::engine::expression::{Expression, Operator};
use crate::engine::runtime::cost::Cost;

#[derive(Clone, Copy)]
pub struct Outline {
    /// The result has no more members than this.
    pub size: usize,
    /// Of going through all of them.
    pub cost: Cost,
    /// Of telling whether it has one member.
    pub lookup: Cost,
}

impl Question<'_> {
    pub fn outline(self) -> Outline {
        self.outline_of(self.expression)
    }

    fn outline_of(self, expression: &Expression) -> Outline {
        let (operator, terms) = match expression {
            Expression::Operand(operand) => {
                let set = self.sets[*operand];
                let cost = set.stored().merge_cost().half() + set.expired_cost();
                let lookup = if set.has_expired() { Cost::PICK } else { Cost::LOOKUP };
                return Outline { size: set.count(), cost, lookup };
            }
            Expression::Combined(operator, terms) => (operator, terms),
        };
        let outlines: Vec<_> = terms.iter().map(|term| self.outline_of(term)).collect();
        let sizes = outlines.iter().map(|outline| outline.size);
        let size = match operator {
            Operator::Intersection => sizes.min().unwrap_or(0),
            Operator::Difference => outlines[0].size,
            Operator::Union | Operator::SymmetricDifference => sizes.sum(),
            Operator::AtLeast(least) => {
                let mut sizes: Vec<_> = sizes.collect();
                sizes.sort_unstable();
                let smallest: usize = sizes[..=sizes.len() - least].iter().sum();
                smallest.min(sizes.iter().sum::<usize>() / least)
            }
        };
        Outline {
            size,
            cost: outlines.iter().map(|it| it.cost.min(it.lookup * size)).sum(),
            lookup: outlines.iter().map(|it| it.lookup).sum(),
        }
    }
}
