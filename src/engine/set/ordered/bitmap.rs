//! The bitmap container of an `Ordered` set, as in Roaring: one bit for each of the 2^16 values of
//! a *window*, which is an aligned range of integers. The values in this file are offsets from the
//! window's start.
//!
//! Bit `v % 64` of word `v / 64` is set if offset `v` is present. The number of set bits is cached.

use std::ops::ControlFlow;

use rand::Rng;
use rand::rngs::SmallRng;

use crate::engine::runtime::bitset;
use crate::engine::runtime::simd::{self, vectorized};

/// The number of 64-bit words in the bitmap of one window.
pub const WORDS: usize = (1 << 16) / 64;

/// A set of 16-bit offsets, in 8 KB.
#[derive(Clone, Debug)]
pub struct Bitmap {
    words: Box<[u64; WORDS]>,
    len: usize,
}

impl Bitmap {
    pub const HEAP_SIZE: usize = WORDS * 8;

    pub fn of(values: &[u16]) -> Self {
        let mut bitmap = Self { words: Box::new([0; WORDS]), len: 0 };
        bitmap.insert_all(values);
        bitmap
    }

    /// Copies a bitmap from exactly [`WORDS`] words.
    pub fn of_words(words: &[u64]) -> Self {
        let boxed = Box::<[u64]>::from(words).try_into().expect("they are those of a window");
        Self { words: boxed, len: bitset::count(words) }
    }

    #[inline]
    pub fn words(&self) -> &[u64] {
        &*self.words
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub fn contains(&self, value: u16) -> bool {
        self.words[usize::from(value / 64)] >> (value % 64) & 1 == 1
    }

    #[inline]
    pub fn prefetch(&self, value: u16) {
        simd::prefetch(&self.words[usize::from(value / 64)]);
    }

    /// Sets or clears the bit of `value`, and returns whether it changed.
    #[inline]
    pub fn set(&mut self, value: u16, present: bool) -> bool {
        let changes = self.contains(value) != present;
        self.words[usize::from(value / 64)] ^= u64::from(changes) << (value % 64);
        self.len =
            if present { self.len + usize::from(changes) } else { self.len - usize::from(changes) };
        changes
    }

    /// Panics unless the cached length is the number of set bits.
    pub fn check(&self) {
        assert_eq!(self.len, count_ones(self.words.iter().copied()));
    }

    pub fn insert_all(&mut self, values: &[u16]) {
        self.update(values, |word, bit| word | bit);
    }

    pub fn remove_all(&mut self, values: &[u16]) {
        self.update(values, |word, bit| word & !bit);
    }

    /// Replaces the word of each value by `apply(word, bit)`, and counts the set bits again.
    #[inline(always)]
    fn update(&mut self, values: &[u16], apply: impl Fn(u64, u64) -> u64) {
        let words = &mut *self.words;
        self.len = vectorized(
            #[inline(always)]
            |_| {
                for value in values {
                    let word = &mut words[usize::from(value / 64)];
                    *word = apply(*word, 1 << (value % 64));
                }
                count_ones(words.iter().copied())
            },
        );
    }

    /// Returns the bitmap whose words are `apply` of the corresponding words of both bitmaps.
    #[inline(always)]
    pub fn combined(&self, other: &Self, apply: impl Fn(u64, u64) -> u64) -> Self {
        vectorized(
            #[inline(always)]
            |_| {
                let mut words = self.words.clone();
                for (word, &other) in words.iter_mut().zip(other.words.iter()) {
                    *word = apply(*word, other);
                }
                Self { len: count_ones(words.iter().copied()), words }
            },
        )
    }

    /// Counts the values that both bitmaps have.
    pub fn intersection_len(&self, other: &Self) -> usize {
        vectorized(
            #[inline(always)]
            |_| count_ones((0..WORDS).map(|at| self.words[at] & other.words[at])),
        )
    }

    /// Counts how many of `values` the bitmap has.
    pub fn count_among(&self, values: &[u16]) -> usize {
        let (pairs, last) = values.as_chunks();
        vectorized(
            #[inline(always)]
            |_| {
                let words = &*self.words;
                let bit =
                    |value: u16| (words[usize::from(value / 64)] >> (value % 64) & 1) as usize;
                let mut count = last.iter().copied().map(bit).sum();
                for &[first, second] in pairs {
                    count += bit(first) + bit(second);
                    // Prevents auto-vectorization: gathering the words into vectors takes a third
                    // longer.
                    std::hint::black_box(());
                }
                count
            },
        )
    }

    /// Returns the value that has `rank` smaller ones. `rank` must be below the length.
    pub fn select(&self, mut rank: usize) -> u16 {
        vectorized(
            #[inline(always)]
            |_| {
                let mut at = 0;
                // Skip 32 words at a time, then 4, then 1, to reach the word that has the rank.
                for stride in [32, 4, 1] {
                    loop {
                        let ones = count_ones(self.words[at..at + stride].iter().copied());
                        if rank < ones {
                            break;
                        }
                        rank -= ones;
                        at += stride;
                    }
                }
                let word = (0..rank).fold(self.words[at], |word, _| word & (word - 1));
                (at * 64) as u16 + word.trailing_zeros() as u16
            },
        )
    }

    /// Returns how many values are smaller than `value`.
    pub fn rank(&self, value: u16) -> usize {
        let word = usize::from(value / 64);
        let below = self.words[word] & ((1 << (value % 64)) - 1);
        bitset::count(&self.words[..word]) + below.count_ones() as usize
    }

    /// Returns a uniformly random value, by rejection sampling. That ends quickly, because a
    /// container turns its bitmap into an array before fewer than one bit in 22 is set. The bitmap
    /// must not be empty.
    #[inline]
    pub fn sample(&self, rng: &mut SmallRng) -> u16 {
        loop {
            let bits = rng.next_u64();
            let tries = [0, 16, 32, 48].map(|shift| (bits >> shift) as u16);
            if let Some(value) = tries.into_iter().find(|&value| self.contains(value)) {
                return value;
            }
        }
    }

    /// Returns the values in ascending order.
    pub fn to_array(&self) -> Vec<u16> {
        // Three values are written for each word whether or not it has that many bits, and the
        // position advances by the true number. A branch for each bit would be mispredicted in most
        // words.
        const UNCONDITIONAL: usize = 3;
        let mut values = vec![0; self.len + UNCONDITIONAL];
        let out = &mut values[..];
        vectorized(
            #[inline(always)]
            |_| {
                let mut at = 0;
                for (index, mut word) in self.words.iter().copied().enumerate() {
                    let end = at + word.count_ones() as usize;
                    loop {
                        for value in &mut out[at..at + UNCONDITIONAL] {
                            *value = (index as u32 * 64 + word.trailing_zeros()) as u16;
                            word &= word.wrapping_sub(1);
                        }
                        if word == 0 {
                            break;
                        }
                        at += UNCONDITIONAL;
                    }
                    at = end;
                }
            },
        );
        values.truncate(self.len);
        values
    }

    /// Visits the values that are at least `from` in ascending order, until `visit` breaks.
    #[inline]
    pub fn visit_from<B>(
        &self,
        from: u16,
        mut visit: impl FnMut(u16) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        let mut wanted = u64::MAX << (from % 64);
        for index in usize::from(from / 64)..WORDS {
            let mut word = self.words[index] & std::mem::replace(&mut wanted, u64::MAX);
            while word != 0 {
                visit((index * 64) as u16 + word.trailing_zeros() as u16)?;
                word &= word - 1;
            }
        }
        ControlFlow::Continue(())
    }
}

#[inline(always)]
fn count_ones(words: impl Iterator<Item = u64>) -> usize {
    let mut ones = 0;
    for word in words {
        ones += word.count_ones() as usize;
    }
    ones
}
