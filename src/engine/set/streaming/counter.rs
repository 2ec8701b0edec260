//! A bit-sliced counter: counts in how many bitmaps each index is set, for 64 indexes at a time.
//! Queries evaluate `atleast` and symmetric differences with it.

use super::plan::CountRule;
use crate::engine::runtime::bitset::{self, BitOp};
use crate::engine::runtime::cost::Cost;

/// The counts of all indexes, with one bitmap for each binary digit. A count starts so far above
/// zero that it carries out of the highest digit just when it reaches the rule's threshold.
/// [`CountRule::Odd`] has no digits, so every addition carries, and flips the index's bit in
/// `accepted`.
pub struct BitSlicedCounter<'m> {
    rule: CountRule,
    digits: &'m mut [u64],
    /// The indexes whose count satisfies the rule so far.
    accepted: &'m mut [u64],
}

impl<'m> BitSlicedCounter<'m> {
    /// The length of the buffer that a counter needs for bitmaps of so many 64-bit `words`.
    pub fn buffer_len(rule: CountRule, words: usize) -> usize {
        words * (1 + (rule.skippable() + 1).next_power_of_two().ilog2() as usize)
    }

    /// Returns a counter that has counted nothing. `buffer` must have the length
    /// [`Self::buffer_len`].
    pub fn new(rule: CountRule, words: usize, buffer: &'m mut [u64]) -> Self {
        let (accepted, digits) = buffer.split_at_mut(words);
        accepted.fill(0);
        // `skippable()` is the threshold minus 1, so in the low digits this is minus the threshold.
        let start = !rule.skippable();
        for (position, digit) in digits.chunks_exact_mut(words).enumerate() {
            digit.fill(if start >> position & 1 == 1 { u64::MAX } else { 0 });
        }
        Self { rule, digits, accepted }
    }

    /// Adds one to the count of each index that is set in `counted`, and returns the cost. The
    /// bitmap is overwritten with the carries.
    pub fn add(&mut self, counted: &mut [u64]) -> Cost {
        for digit in self.digits.chunks_exact_mut(counted.len()) {
            bitset::add_digit(digit, counted);
        }
        let op = if self.rule == CountRule::Odd { BitOp::Xor } else { BitOp::Or };
        bitset::apply(self.accepted, op, counted);
        Cost::nanoseconds((self.digits.len() + self.accepted.len()) / 4)
    }

    pub fn accepted(&self) -> &[u64] {
        self.accepted
    }
}
