//! Counts in how many masks each index is, 64 indexes at a time.

use super::plan::Rule;
use crate::engine::runtime::bitset::{self, Blend};
use crate::engine::runtime::cost::Cost;

/// The counts are kept as a mask for each binary digit. They start so far up that a count which is
/// high enough carries out of the last digit.
pub struct Counter<'m> {
    rule: Rule,
    digits: &'m mut [u64],
    accepted: &'m mut [u64],
}

impl<'m> Counter<'m> {
    /// The room that it needs for masks of so many words.
    pub fn room(rule: Rule, words: usize) -> usize {
        words * (1 + (rule.spared() + 1).next_power_of_two().ilog2() as usize)
    }

    pub fn new(rule: Rule, words: usize, room: &'m mut [u64]) -> Self {
        let (accepted, digits) = room.split_at_mut(words);
        accepted.fill(0);
        let start = !rule.spared();
        for (place, digit) in digits.chunks_exact_mut(words).enumerate() {
            digit.fill(if start >> place & 1 == 1 { u64::MAX } else { 0 });
        }
        Self { rule, digits, accepted }
    }

    /// Overwrites the mask.
    pub fn add(&mut self, counted: &mut [u64]) -> Cost {
        for digit in self.digits.chunks_exact_mut(counted.len()) {
            bitset::add_digit(digit, counted);
        }
        let blend = if self.rule == Rule::Odd { Blend::Xor } else { Blend::Or };
        bitset::blend(self.accepted, blend, counted);
        Cost::nanoseconds((self.digits.len() + self.accepted.len()) / 4)
    }

    pub fn accepted(&self) -> &[u64] {
        self.accepted
    }
}
