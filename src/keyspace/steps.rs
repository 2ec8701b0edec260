//! An expression as a series of the STOREs that Redis knows.

use super::journal::Event;
use crate::engine::expression::{Expression, Operator};

/// One of Redis's three `STORE` commands.
#[derive(Clone, Copy)]
pub struct StoreCommand {
    pub name: &'static [u8],
    /// The keyspace event that the command causes.
    pub event: Event,
}

const INTERSECT: StoreCommand = StoreCommand { name: b"SINTERSTORE", event: Event::Sinterstore };
const UNITE: StoreCommand = StoreCommand { name: b"SUNIONSTORE", event: Event::Sunionstore };
const SUBTRACT: StoreCommand = StoreCommand { name: b"SDIFFSTORE", event: Event::Sdiffstore };

impl StoreCommand {
    /// Returns `None` for an operator that Redis has no command for.
    pub fn of(operator: Operator) -> Option<Self> {
        match operator {
            Operator::Intersection => Some(INTERSECT),
            Operator::Union => Some(UNITE),
            Operator::Difference => Some(SUBTRACT),
            Operator::SymmetricDifference | Operator::AtLeast(_) => None,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Register {
    Source(usize),
    /// A key that holds nothing before the first step.
    Scratch(usize),
}

pub struct Step {
    pub command: StoreCommand,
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
            Operator::Intersection => self.add(INTERSECT, target, &operands),
            Operator::Union => self.add(UNITE, target, &operands),
            Operator::Difference => self.add(SUBTRACT, target, &operands),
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
            self.add(SUBTRACT, only_next, &[next, so_far]);
            self.add(SUBTRACT, target, &[so_far, next]);
            self.add(UNITE, target, &[target, only_next]);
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
                self.add(INTERSECT, target, &operands);
                passing = Some(target);
            } else if passing.is_some() {
                self.add(UNITE, target, &operands);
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
                self.add(INTERSECT, both, &[so_far, next]);
                self.add(UNITE, sum, &[so_far, next]);
                self.add(SUBTRACT, sum, &[sum, both]);
                so_far = sum;
            }
            if pair.len() == 2 {
                self.add(UNITE, carry, &[carry, second_carry]);
            }
            carries.push(carry);
        }
        (so_far, carries)
    }

    fn add(&mut self, command: StoreCommand, target: Register, operands: &[Register]) {
        self.all.push(Step { command, target, operands: operands.to_vec() });
    }

    fn scratch(&mut self) -> Register {
        self.scratch_keys += 1;
        Register::Scratch(self.scratch_keys - 1)
    }
}
