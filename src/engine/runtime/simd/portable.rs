//! The SIMD operations in plain Rust.
//!
//! Processors other than x86-64 run these functions. They are also the specification that the
//! intrinsics in `x86` are tested against, and the fallback for an x86-64 without AVX2.
#![cfg_attr(target_arch = "x86_64", allow(dead_code))]

use std::array::from_fn;

/// Eight 16-bit lanes, which fill one 128-bit vector.
pub type U16x8 = [u16; 8];

/// Hints that `target` will be read soon. The portable version does nothing.
#[inline(always)]
pub fn prefetch<T>(_target: &T) {}

/// Searches a cache line of a hash table's bucket, which holds 32 (tag, length) pairs of bytes. Bit
/// `i` of the result is set if pair `i` has `tag`.
#[inline(always)]
pub fn matching_tags(pairs: &[u8; 64], tag: u8) -> u32 {
    (0..32).fold(0, |found, lane| found | u32::from(pairs[lane * 2] == tag) << lane)
}

/// Adds up the lengths of the first `count` of 32 (tag, length) pairs.
#[inline(always)]
pub fn sum_of_lengths(pairs: &[u8; 64], count: usize) -> usize {
    (0..count).map(|lane| usize::from(pairs[lane * 2 + 1])).sum()
}

/// Packs 16 hexadecimal digits, in the case that `is_upper` says, into 8 bytes. Also returns a mask
/// whose bit `i` is set if `digits[i]` is such a digit.
///
/// Each half of 8 digits gives 4 bytes. Byte `j` of a half holds its digit `j` in the low nibble
/// and its digit `j + 4` in the high one, and is meaningless unless both are valid.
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

/// Unpacks 8 bytes into 16 hexadecimal digits. This is the inverse of [`pack_hex`].
#[inline(always)]
pub fn format_hex(bytes: [u8; 8], is_upper: bool) -> [u8; 16] {
    let a = if is_upper { b'A' } else { b'a' };
    from_fn(|at| match bytes[at / 8 * 4 + at % 4] >> (at & 4) & 0x0f {
        decimal @ ..10 => b'0' + decimal,
        letter => a + (letter - 10),
    })
}

/// Returns a mask whose bit `i` is set if `left[i]` is anywhere in `right`.
#[inline(always)]
pub fn matches<T: PartialEq, const N: usize>(left: &[T; N], right: &[T; N]) -> u32 {
    let present = |value| right.iter().fold(false, |found, other| found | (other == value));
    (0..N).fold(0, |found, lane| found | u32::from(present(&left[lane])) << lane)
}

/// Returns whether any of `values` equals its predecessor. The predecessor of the first is the last
/// lane of `before`.
#[inline(always)]
pub fn has_duplicate(before: U16x8, values: U16x8) -> bool {
    (1..8).fold(before[7] == values[0], |found, lane| found | (values[lane - 1] == values[lane]))
}

/// Merges two ascending vectors with a bitonic merge network. Returns the eight smallest and the
/// eight largest values, each in ascending order.
#[inline(always)]
pub fn merged(mut low: U16x8, mut high: U16x8) -> [U16x8; 2] {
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

/// A token for the vector instructions that [`vectorized`] found. Its methods are the operations
/// that depend on them.
#[derive(Clone, Copy)]
pub struct Vectors;

/// Runs `work`, compiled for the best instructions that this processor has.
#[inline(always)]
pub fn vectorized<R>(work: impl FnOnce(Vectors) -> R) -> R {
    work(Vectors)
}

impl Vectors {
    #[inline(always)]
    pub fn matches_u16(self, left: &[u16; 16], right: &[u16; 16]) -> u32 {
        matches(left, right)
    }

    #[inline(always)]
    pub fn merged(self, left: U16x8, right: U16x8) -> [U16x8; 2] {
        merged(left, right)
    }

    #[inline(always)]
    pub fn matches_u64(self, left: &[u64; 8], right: &[u64; 8]) -> u32 {
        matches(left, right)
    }
}
