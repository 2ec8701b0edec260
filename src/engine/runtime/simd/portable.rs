//! Plain Rust for each operation.
#![cfg_attr(target_arch = "x86_64", allow(dead_code))]

use std::array::from_fn;

pub type Eight = [u16; 8];

/// A hint that `target` will be read soon.
#[inline(always)]
pub fn prefetch<T>(_target: &T) {}

/// Bit `i` tells whether the `i`-th of 32 (tag, length) pairs has `tag`.
#[inline(always)]
pub fn matching_tags(pairs: &[u8; 64], tag: u8) -> u32 {
    (0..32).fold(0, |found, lane| found | u32::from(pairs[lane * 2] == tag) << lane)
}

/// The lengths of the first `count` of 32 (tag, length) pairs, added up.
#[inline(always)]
pub fn sum_of_lengths(pairs: &[u8; 64], count: usize) -> usize {
    (0..count).map(|lane| usize::from(pairs[lane * 2 + 1])).sum()
}

/// Sixteen hexadecimal digits of one case as bytes, and in bit `i` whether `digits[i]` is one. Byte `j`
/// holds digits `j` and `j + 4` of its eight, and means nothing unless both are digits.
#[inline(always)]
pub fn pack_hex(digits: &[u8; 16], is_upper: bool) -> ([u8; 8], u16) {
    let a = if is_upper { b'A' } else { b'a' };
    let is_letter = |digit: u8| digit.wrapping_sub(a) < 6;
    let nibbles: [u8; 16] =
        from_fn(|at| digits[at].wrapping_add(9 * u8::from(is_letter(digits[at]))) & 0x0f);
    let is_valid = |at: usize| digits[at].is_ascii_digit() | is_letter(digits[at]);
    let valid = (0..16).fold(0, |valid, at| valid | u16::from(is_valid(at)) << at);
    (from_fn(|at| nibbles[at + at / 4 * 4] | nibbles[at + at / 4 * 4 + 4] << 4), valid)
}

/// The inverse of [`pack_hex`].
#[inline(always)]
pub fn spell_hex(bytes: [u8; 8], is_upper: bool) -> [u8; 16] {
    let a = if is_upper { b'A' } else { b'a' };
    from_fn(|at| match bytes[at / 8 * 4 + at % 4] >> (at & 4) & 0x0f {
        decimal @ ..10 => b'0' + decimal,
        letter => a + (letter - 10),
    })
}

/// Bit `i` tells whether `left[i]` is anywhere in `right`.
#[inline(always)]
pub fn shared<T: PartialEq, const N: usize>(left: &[T; N], right: &[T; N]) -> u32 {
    let present = |value| right.iter().fold(false, |found, other| found | (other == value));
    (0..N).fold(0, |found, lane| found | u32::from(present(&left[lane])) << lane)
}

/// Whether one of `values` equals its predecessor, which for the first is the last of `before`.
#[inline(always)]
pub fn has_repeat(before: Eight, values: Eight) -> bool {
    (1..8).fold(before[7] == values[0], |found, lane| found | (values[lane - 1] == values[lane]))
}

/// The smaller and the larger half of two ascending runs, each ascending: a bitonic merge.
#[inline(always)]
pub fn merged(mut low: Eight, mut high: Eight) -> [Eight; 2] {
    low.reverse();
    for _ in 0..4 {
        let ordered = |lane: usize| {
            let (a, b) = (low[lane / 2], high[lane / 2]);
            if lane.is_multiple_of(2) { a.min(b) } else { a.max(b) }
        };
        (low, high) = (from_fn(ordered), from_fn(|lane| ordered(lane + 8)));
    }
    [low, high]
}

/// The vector instructions that [`vectorized`] found.
#[derive(Clone, Copy)]
pub struct Vectors;

/// Runs `work` compiled for the best instructions that this processor has.
#[inline(always)]
pub fn vectorized<R>(work: impl FnOnce(Vectors) -> R) -> R {
    work(Vectors)
}

impl Vectors {
    #[inline(always)]
    pub fn shared_u16(self, left: &[u16; 16], right: &[u16; 16]) -> u32 {
        shared(left, right)
    }

    #[inline(always)]
    pub fn merged(self, left: Eight, right: Eight) -> [Eight; 2] {
        merged(left, right)
    }

    #[inline(always)]
    pub fn shared_u64(self, left: &[u64; 8], right: &[u64; 8]) -> u32 {
        shared(left, right)
    }
}
