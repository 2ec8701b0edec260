//! An expression as a series of the STOREs that Redis knows.

use crate::engine::expiry::Operation;
use crate::engine::expression::{Expression, Operator};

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
            Operator::AtLeast(_) => 8 * terms.len(),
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
            Operator::AtLeast(least) => self.add_at_least(least, target, operands),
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

    /// Counts the operands that each member is in, with a set for each binary digit, and compares that
    /// with `least` from the lowest digit up.
    fn add_at_least(&mut self, mut least: usize, target: Register, mut addends: Vec<Register>) {
        // `None` while all members pass.
        let mut passing = None;
        while !addends.is_empty() {
            let digit;
            (digit, addends) = self.add_sum(&addends);
            let operands: Vec<_> = passing.into_iter().chain([digit]).collect();
            if least % 2 == 1 {
                self.add(Operation::Intersection, target, &operands);
                passing = Some(target);
            } else if passing.is_some() {
                self.add(Operation::Union, target, &operands);
            }
            least /= 2;
        }
    }

    /// The members of an odd number of the `addends`, and the sets that are carried to the next digit.
    fn add_sum(&mut self, addends: &[Register]) -> (Register, Vec<Register>) {
        let sum = self.scratch();
        let second_carry = self.scratch();
        let mut so_far = addends[0];
        let mut carries = Vec::new();
        for pair in addends[1..].chunks(2) {
            let carry = self.scratch();
            for (&next, both) in pair.iter().zip([carry, second_carry]) {
                self.add(Operation::Intersection, both, &[so_far, next]);
                self.add(Operation::Union, sum, &[so_far, next]);
                self.add(Operation::Difference, sum, &[sum, both]);
                so_far = sum;
            }
            if pair.len() == 2 {
                self.add(Operation::Union, carry, &[carry, second_carry]);
            }
            carries.push(carry);
        }
        (so_far, carries)
    }

    fn add(&mut self, operation: Operation, target: Register, operands: &[Register]) {
        self.all.push(Step { operation, target, operands: operands.to_vec() });
    }

    fn scratch(&mut self) -> Register {
        self.scratch_keys += 1;
        Register::Scratch(self.scratch_keys - 1)
    }
}
