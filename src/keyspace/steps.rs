//! Compiles an expression into a sequence of `SINTERSTORE`, `SUNIONSTORE` and `SDIFFSTORE`
//! commands, so that Redis can replay an `SQUERYSTORE` from setd's AOF or replication stream.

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

/// A key that a step reads or writes.
#[derive(Clone, Copy, Debug)]
pub enum Register {
    /// One of the query's own keys, by its operand number.
    Source(usize),
    /// A temporary key, by number, which holds nothing before the first step.
    Scratch(usize),
}

/// One `STORE` command.
pub struct StoreStep {
    pub command: StoreCommand,
    pub target: Register,
    pub operands: Vec<Register>,
}

/// The commands that compute one expression.
#[derive(Default)]
pub struct StoreSteps {
    /// The steps in order. The target of the last one is the result.
    pub all: Vec<StoreStep>,
    /// How many temporary keys the steps use.
    pub scratch_keys: usize,
}

impl StoreSteps {
    pub fn of(expression: &Expression) -> Self {
        let mut steps = Self::default();
        steps.add_expression(expression);
        steps
    }

    /// An upper bound on the number of steps that [`Self::of`] would make.
    pub fn max_len_for(expression: &Expression) -> usize {
        let Expression::Combined(operator, terms) = expression else { return 0 };
        let own = match operator {
            Operator::Intersection | Operator::Union | Operator::Difference => 1,
            Operator::SymmetricDifference => 3 * terms.len().saturating_sub(1),
            Operator::AtLeast(_) => 8 * terms.len(),
        };
        own + terms.iter().map(Self::max_len_for).sum::<usize>()
    }

    /// Appends the steps for an expression, and returns the key that then holds its result.
    fn add_expression(&mut self, expression: &Expression) -> Register {
        let (operator, terms) = match expression {
            Expression::Operand(operand) => return Register::Source(*operand),
            Expression::Combined(operator, terms) => (*operator, terms),
        };
        let operands: Vec<_> = terms.iter().map(|term| self.add_expression(term)).collect();
        let target = self.new_scratch_key();
        match operator {
            Operator::Intersection => self.add(INTERSECT, target, &operands),
            Operator::Union => self.add(UNITE, target, &operands),
            Operator::Difference => self.add(SUBTRACT, target, &operands),
            Operator::SymmetricDifference => self.add_symmetric_difference(target, &operands),
            Operator::AtLeast(min) => self.add_at_least(min, target, operands),
        }
        target
    }

    /// Appends the steps for a symmetric difference, as `(a - b) | (b - a)` for one operand after
    /// another.
    fn add_symmetric_difference(&mut self, target: Register, operands: &[Register]) {
        let Some((&first, others)) = operands.split_first() else { return };
        let only_next = self.new_scratch_key();
        let mut so_far = first;
        for &next in others {
            self.add(SUBTRACT, only_next, &[next, so_far]);
            self.add(SUBTRACT, target, &[so_far, next]);
            self.add(UNITE, target, &[target, only_next]);
            so_far = target;
        }
    }

    /// Appends the steps for `atleast` (the members that are in at least `min` of the `addends`),
    /// as a binary adder made of sets. It counts in how many `addends` each member is, with one set
    /// for each binary digit, and compares that count with `min` from the lowest digit up.
    fn add_at_least(&mut self, mut min: usize, target: Register, mut addends: Vec<Register>) {
        // The members whose lower digits are at least those of `min`, or `None` while that holds
        // for all members.
        let mut passing = None;
        while !addends.is_empty() {
            let digit;
            (digit, addends) = self.add_sum(&addends);
            let operands: Vec<_> = passing.into_iter().chain([digit]).collect();
            if min % 2 == 1 {
                self.add(INTERSECT, target, &operands);
                passing = Some(target);
            } else if passing.is_some() {
                self.add(UNITE, target, &operands);
            }
            min /= 2;
        }
    }

    /// Adds up one binary digit. `addends` must not be empty. Returns the set of members that are
    /// in an odd number of the `addends`, and the sets that are carried to the next digit.
    fn add_sum(&mut self, addends: &[Register]) -> (Register, Vec<Register>) {
        let sum = self.new_scratch_key();
        let second_carry = self.new_scratch_key();
        let mut so_far = addends[0];
        let mut carries = Vec::new();
        // A full adder for each pair: two half adders, whose carries are united.
        for pair in addends[1..].chunks(2) {
            let carry = self.new_scratch_key();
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
        self.all.push(StoreStep { command, target, operands: operands.to_vec() });
    }

    fn new_scratch_key(&mut self) -> Register {
        self.scratch_keys += 1;
        Register::Scratch(self.scratch_keys - 1)
    }
}
