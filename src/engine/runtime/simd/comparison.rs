//! Differential tests: each operation in `x86` must give the same result as the function of the
//! same name in `portable`.

use std::array::from_fn;

use rand::prelude::*;

use super::portable::{self, U16x8};
use super::x86;

/// Edge-case values. Having only a few makes matches likely. Values at the ends of an integer range
/// and around its sign bit expose a signed comparison or a lane of the wrong width.
const EDGES: [u64; 12] =
    [0, 1, 0x7f, 0x80, 0xff, 0x7fff, 0x8000, 0xffff, 0xffff_ffff, 1 << 32, 1 << 63, u64::MAX];

/// Runs `test` many times, each time with a generator of values. The generators differ in how often
/// they produce duplicates.
fn with_values(test: impl Fn(&mut dyn FnMut() -> u64)) {
    let mut rng = SmallRng::seed_from_u64(1);
    for round in 0..4000 {
        test(&mut || match round % 4 {
            0 => EDGES[rng.random_range(0..EDGES.len())],
            1 => rng.random_range(0..3),
            2 => rng.random_range(0..40),
            _ => rng.random(),
        });
    }
}

#[test]
fn tags_and_lengths() {
    with_values(|next| {
        let pairs: [u8; 64] = from_fn(|_| next() as u8);
        for tag in [next() as u8, pairs[0], pairs[1], pairs[62]] {
            assert_eq!(x86::matching_tags(&pairs, tag), portable::matching_tags(&pairs, tag));
        }
        for count in 0..=32 {
            assert_eq!(x86::sum_of_lengths(&pairs, count), portable::sum_of_lengths(&pairs, count));
        }
    });
}

#[test]
fn hexadecimal_digits() {
    with_values(|next| {
        let bytes: [u8; 8] = from_fn(|_| next() as u8);
        for is_upper in [false, true] {
            let mut digits = x86::format_hex(bytes, is_upper);
            assert_eq!(digits, portable::format_hex(bytes, is_upper));
            assert_eq!(x86::pack_hex(&digits, is_upper), (bytes, u16::MAX));
            digits[next() as usize % 16] = next() as u8;
            assert_eq!(x86::pack_hex(&digits, is_upper), portable::pack_hex(&digits, is_upper));
        }
    });
}

#[test]
fn duplicates() {
    with_values(|next| {
        let [before, values]: [U16x8; 2] = from_fn(|_| from_fn(|_| next() as u16));
        assert_eq!(x86::has_duplicate(before, values), portable::has_duplicate(before, values));
    });
}

#[test]
fn common_values() {
    with_values(|next| {
        let [left, right]: [[u16; 16]; 2] = from_fn(|_| from_fn(|_| next() as u16));
        assert_eq!(
            x86::vectorized(|vectors| vectors.matches_u16(&left, &right)),
            portable::vectorized(|vectors| vectors.matches_u16(&left, &right))
        );
        let [left, right]: [[u64; 8]; 2] = from_fn(|_| from_fn(|_| next()));
        assert_eq!(
            x86::vectorized(|vectors| vectors.matches_u64(&left, &right)),
            portable::vectorized(|vectors| vectors.matches_u64(&left, &right))
        );
    });
}

#[test]
fn merges() {
    with_values(|next| {
        let [mut left, mut right]: [U16x8; 2] = from_fn(|_| from_fn(|_| next() as u16));
        left.sort_unstable();
        right.sort_unstable();
        let mut sorted = [left, right];
        sorted.as_flattened_mut().sort_unstable();
        assert_eq!(x86::vectorized(|vectors| vectors.merged(left, right)), sorted);
        assert_eq!(portable::vectorized(|vectors| vectors.merged(left, right)), sorted);
    });
}
