//! Sets of small indexes as runs of bits: bit `i % 64` of word `i / 64` stands for `i`.

use std::ops::RangeInclusive;

use crate::engine::runtime::simd::vectorized;

/// Up to so many words, choosing vector instructions takes longer than the work.
const SHORT: usize = 4;

/// What a mask becomes, given another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Blend {
    Copy,
    Or,
    Xor,
    And,
    AndNot,
}

#[inline]
pub fn blend(mask: &mut [u64], blend: Blend, other: &[u64]) {
    match blend {
        Blend::Copy => mask.copy_from_slice(&other[..mask.len()]),
        Blend::Or => combine(mask, other, |ours, theirs| ours | theirs),
        Blend::Xor => combine(mask, other, |ours, theirs| ours ^ theirs),
        Blend::And => combine(mask, other, |ours, theirs| ours & theirs),
        Blend::AndNot => combine(mask, other, |ours, theirs| ours & !theirs),
    }
}

/// Adds `carry` to one binary digit of a counter for each index, and leaves what is carried on.
#[inline]
pub fn add_digit(digit: &mut [u64], carry: &mut [u64]) {
    quickest(
        digit.len(),
        #[inline(always)]
        || {
            for (digit, carry) in digit.iter_mut().zip(carry) {
                (*digit, *carry) = (*digit ^ *carry, *digit & *carry);
            }
        },
    );
}

#[inline]
pub fn count(mask: &[u64]) -> usize {
    quickest(
        mask.len(),
        #[inline(always)]
        || {
            let mut ones = 0;
            for word in mask {
                ones += word.count_ones() as usize;
            }
            ones
        },
    )
}

#[inline]
pub fn is_empty(mask: &[u64]) -> bool {
    mask.chunks(16).all(|words| words.iter().fold(0, |any, word| any | word) == 0)
}

/// Makes it the mask of all indexes below `len`.
#[inline]
pub fn fill(mask: &mut Vec<u64>, len: usize) {
    mask.clear();
    mask.resize(len / 64, u64::MAX);
    if !len.is_multiple_of(64) {
        mask.push((1 << (len % 64)) - 1);
    }
}

/// Drops the indexes outside of `kept`.
pub fn clip(mask: &mut [u64], kept: RangeInclusive<usize>) {
    let (first, last) = kept.into_inner();
    mask[..first / 64].fill(0);
    mask[first / 64] &= u64::MAX << (first % 64);
    mask[last / 64] &= u64::MAX >> (63 - last % 64);
    mask[last / 64 + 1..].fill(0);
}

#[inline(always)]
pub fn retain(mask: &mut [u64], mut is_kept: impl FnMut(usize) -> bool) {
    for (index, word) in mask.iter_mut().enumerate() {
        for bit in ones(*word) {
            *word ^= u64::from(!is_kept(index * 64 + bit)) << bit;
        }
    }
}

/// In ascending order.
#[inline(always)]
pub fn try_for_each<E>(
    mask: &[u64],
    mut visit: impl FnMut(usize) -> Result<(), E>,
) -> Result<(), E> {
    for (index, &word) in mask.iter().enumerate() {
        for bit in ones(word) {
            visit(index * 64 + bit)?;
        }
    }
    Ok(())
}

/// In descending order.
#[inline(always)]
pub fn try_for_each_back<E>(
    mask: &[u64],
    mut visit: impl FnMut(usize) -> Result<(), E>,
) -> Result<(), E> {
    for (index, &word) in mask.iter().enumerate().rev() {
        for bit in ones(word.reverse_bits()) {
            visit(index * 64 + 63 - bit)?;
        }
    }
    Ok(())
}

#[inline(always)]
pub fn for_each(mask: &[u64], mut visit: impl FnMut(usize)) {
    for (index, &word) in mask.iter().enumerate() {
        for bit in ones(word) {
            visit(index * 64 + bit);
        }
    }
}

/// The bits that are set, from the lowest.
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
fn combine(mask: &mut [u64], other: &[u64], apply: impl Fn(u64, u64) -> u64) {
    quickest(
        mask.len(),
        #[inline(always)]
        || {
            for (ours, &theirs) in mask.iter_mut().zip(other) {
                *ours = apply(*ours, theirs);
            }
        },
    );
}

#[inline(always)]
fn quickest<R>(words: usize, work: impl FnOnce() -> R) -> R {
    if words <= SHORT {
        return work();
    }
    vectorized(
        #[inline(always)]
        |_| work(),
    )
}
