//! Operations on bitmaps that are plain slices of words: bit `i % 64` of word `i / 64` stands for
//! index `i`.
//!
//! Queries use them as selection bitmaps, which say which members of a batch are still in the
//! result, and for dense ranges of integers. Long slices are processed with vector instructions.

use std::ops::RangeInclusive;

use crate::engine::runtime::simd::vectorized;

/// For a slice of up to this many words, choosing vector instructions takes longer than the work.
const SHORT: usize = 4;

/// A bitwise operation that updates one bitmap from another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BitOp {
    /// Overwrites the bitmap with the other one.
    Copy,
    Or,
    Xor,
    And,
    /// Clears the bits that are set in the other bitmap.
    AndNot,
}

/// Computes `bits = bits op other`. `other` must be at least as long as `bits`.
#[inline]
pub fn apply(bits: &mut [u64], op: BitOp, other: &[u64]) {
    match op {
        BitOp::Copy => bits.copy_from_slice(&other[..bits.len()]),
        BitOp::Or => combine(bits, other, |ours, theirs| ours | theirs),
        BitOp::Xor => combine(bits, other, |ours, theirs| ours ^ theirs),
        BitOp::And => combine(bits, other, |ours, theirs| ours & theirs),
        BitOp::AndNot => combine(bits, other, |ours, theirs| ours & !theirs),
    }
}

/// A half adder for bit-sliced counters, where each index has a counter and `digit` holds one
/// binary digit of all of them. Adds `carry` to `digit`, and leaves the carry for the next digit in
/// `carry`.
#[inline]
pub fn add_digit(digit: &mut [u64], carry: &mut [u64]) {
    vectorized_if_long(
        digit.len(),
        #[inline(always)]
        || {
            for (digit, carry) in digit.iter_mut().zip(carry) {
                (*digit, *carry) = (*digit ^ *carry, *digit & *carry);
            }
        },
    );
}

/// Counts the set bits.
#[inline]
pub fn count(bits: &[u64]) -> usize {
    vectorized_if_long(
        bits.len(),
        #[inline(always)]
        || {
            let mut ones = 0;
            for word in bits {
                ones += word.count_ones() as usize;
            }
            ones
        },
    )
}

/// Returns whether no bit is set.
#[inline]
pub fn is_empty(bits: &[u64]) -> bool {
    bits.chunks(16).all(|words| words.iter().fold(0, |any, word| any | word) == 0)
}

/// Resizes `bits` to hold `len` indexes, and sets exactly those.
#[inline]
pub fn fill(bits: &mut Vec<u64>, len: usize) {
    bits.clear();
    bits.resize(len / 64, u64::MAX);
    if !len.is_multiple_of(64) {
        bits.push((1 << (len % 64)) - 1);
    }
}

/// Clears the bits whose indexes are outside `kept`. That range must lie within the bitmap, and not
/// be empty.
pub fn clip(bits: &mut [u64], kept: RangeInclusive<usize>) {
    let (first, last) = kept.into_inner();
    bits[..first / 64].fill(0);
    bits[first / 64] &= u64::MAX << (first % 64);
    bits[last / 64] &= u64::MAX >> (63 - last % 64);
    bits[last / 64 + 1..].fill(0);
}

/// Clears each set bit whose index `is_kept` rejects.
#[inline(always)]
pub fn retain(bits: &mut [u64], mut is_kept: impl FnMut(usize) -> bool) {
    for (index, word) in bits.iter_mut().enumerate() {
        for bit in ones(*word) {
            *word ^= u64::from(!is_kept(index * 64 + bit)) << bit;
        }
    }
}

/// Visits the indexes of the set bits in ascending order, until `visit` fails.
#[inline(always)]
pub fn try_for_each<E>(
    bits: &[u64],
    mut visit: impl FnMut(usize) -> Result<(), E>,
) -> Result<(), E> {
    for (index, &word) in bits.iter().enumerate() {
        for bit in ones(word) {
            visit(index * 64 + bit)?;
        }
    }
    Ok(())
}

/// Visits the indexes of the set bits in descending order, until `visit` fails.
#[inline(always)]
pub fn try_for_each_back<E>(
    bits: &[u64],
    mut visit: impl FnMut(usize) -> Result<(), E>,
) -> Result<(), E> {
    for (index, &word) in bits.iter().enumerate().rev() {
        for bit in ones(word.reverse_bits()) {
            visit(index * 64 + 63 - bit)?;
        }
    }
    Ok(())
}

/// Visits the indexes of the set bits in ascending order.
#[inline(always)]
pub fn for_each(bits: &[u64], mut visit: impl FnMut(usize)) {
    for (index, &word) in bits.iter().enumerate() {
        for bit in ones(word) {
            visit(index * 64 + bit);
        }
    }
}

/// Iterates over the indexes of the set bits of one word, lowest first.
#[inline(always)]
pub fn ones(mut word: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(
        #[inline(always)]
        move || {
            let bit = std::num::NonZero::new(word)?.trailing_zeros();
            word &= word - 1;
            Some(bit as usize)
        },
    )
}

#[inline(always)]
fn combine(bits: &mut [u64], other: &[u64], apply: impl Fn(u64, u64) -> u64) {
    vectorized_if_long(
        bits.len(),
        #[inline(always)]
        || {
            for (ours, &theirs) in bits.iter_mut().zip(other) {
                *ours = apply(*ours, theirs);
            }
        },
    );
}

/// Runs `work` on a slice of `words` words, with vector instructions unless the slice is short.
#[inline(always)]
fn vectorized_if_long<R>(words: usize, work: impl FnOnce() -> R) -> R {
    if words <= SHORT {
        return work();
    }
    vectorized(
        #[inline(always)]
        |_| work(),
    )
}
