//! An expression as a series of the STOREs that Redis knows.

use crate::deadlines::Operation;
use crate::expression::{Expression, Operator};

#[derive(Clone, Copy, Debug)]
pub enum Register {
    Source(usize),
    /// A key that holds nothing before the first step.
    Scratch(usize),
}

pub struct Step {
    pub operation: Operation,
    pub target: Register,
    pub operands: Vec<Register>,
}

#[derive(Default)]
pub struct Steps {
    /// The last gives the result.
    pub all: Vec<Step>,
    pub scratch_keys: usize,
}

impl Steps {
    pub fn of(expression: &Expression) -> Self {
        let mut steps = Self::default();
        steps.add_expression(expression);
        steps
    }

    /// A bound on how many those would be.
    pub fn most_for(expression: &Expression) -> usize {
        let Expression::Combined(operator, terms) = expression else { return 0 };
        let own = match operator {
            Operator::Intersection | Operator::Union | Operator::Difference => 1,
            Operator::SymmetricDifference => 3 * terms.len().saturating_sub(1),
            Operator::AtLeast(least) => 2 * least * (terms.len() + 1 - least),
        };
        own + terms.iter().map(Self::most_for).sum::<usize>()
    }

    fn add_expression(&mut self, expression: &Expression) -> Register {
        let (operator, terms) = match expression {
            Expression::Operand(operand) => return Register::Source(*operand),
            Expression::Combined(operator, terms) => (*operator, terms),
        };
        let operands: Vec<_> = terms.iter().map(|term| self.add_expression(term)).collect();
        let target = self.scratch();
        match operator {
            Operator::Intersection => self.add(Operation::Intersection, target, &operands),
            Operator::Union => self.add(Operation::Union, target, &operands),
            Operator::Difference => self.add(Operation::Difference, target, &operands),
            Operator::SymmetricDifference => self.add_odd(target, &operands),
            Operator::AtLeast(least) => self.add_at_least(least, target, &operands),
        }
        target
    }

    fn add_odd(&mut self, target: Register, operands: &[Register]) {
        let Some((&first, others)) = operands.split_first() else { return };
        let only_next = self.scratch();
        let mut so_far = first;
        for &next in others {
            self.add(Operation::Difference, only_next, &[next, so_far]);
            self.add(Operation::Difference, target, &[so_far, next]);
            self.add(Operation::Union, target, &[target, only_next]);
            so_far = target;
        }
    }

    /// Level `n` has what more than `n` of the operands so far have. One from which the remaining
    /// operands cannot lift a member to the top is no longer kept up.
    fn add_at_least(&mut self, least: usize, target: Register, operands: &[Register]) {
        let mut levels: Vec<_> = (1..least).map(|_| self.scratch()).collect();
        levels.push(target);
        let lifted = self.scratch();
        for (earlier, &next) in operands.iter().enumerate() {
            let lowest = least.saturating_sub(operands.len() - earlier);
            for level in (lowest..least.min(earlier + 1)).rev() {
                if level > 0 {
                    self.add(Operation::Intersection, lifted, &[levels[level - 1], next]);
                }
                let added = if level > 0 { lifted } else { next };
                self.add(Operation::Union, levels[level], &[levels[level], added]);
            }
        }
    }

    fn add(&mut self, operation: Operation, target: Register, operands: &[Register]) {
        self.all.push(Step { operation, target, operands: operands.to_vec() });
    }

    fn scratch(&mut self) -> Register {
        self.scratch_keys += 1;
        Register::Scratch(self.scratch_keys - 1)
    }
}
