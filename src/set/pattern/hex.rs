//! Hexadecimal digits at the end of a member, held as half as many bytes.
//!
//! A *word* is eight digits in a `u64`, and all of them are worked on at once.

use super::MAX_LEN;
use crate::text::parse_integer;

const ONES: u64 = u64::from_le_bytes([1; 8]);
const LOW_NIBBLES: u64 = 0x0f * ONES;
const UUID_LEN: usize = 36;
const UUID_DASHES: [usize; 4] = [8, 13, 18, 23];
/// The words of each shape: a UUID, then 64 bits, an ObjectId, MD5, SHA-1, SHA-256 and SHA-512.
const WORDS: [usize; 7] = [4, 2, 3, 4, 5, 8, 16];
const MAX_WORDS: usize = 16;
pub const MAX_BYTES: usize = MAX_WORDS * 4;

/// How the digits are laid out, and their case: twice an index of [`WORDS`], and 1 for upper case.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape(pub(super) u8);

impl Shape {
    pub const COUNT: u8 = 2 * WORDS.len() as u8;

    /// The longest shape that `text` ends in. No integer has one.
    #[inline(always)]
    pub fn of(text: &[u8]) -> Option<Self> {
        let last = u64::from_le_bytes(*text.last_chunk::<16>()?.last_chunk()?);
        if !is_hex(last | letters(last) << 5, false) {
            return None;
        }
        Self::of_likely(text)
    }

    fn of_likely(text: &[u8]) -> Option<Self> {
        if text.len() > MAX_LEN || parse_integer(text).is_some() {
            return None;
        }
        if let Some(uuid) = text.last_chunk::<UUID_LEN>()
            && UUID_DASHES.iter().all(|&at| uuid[at] == b'-')
        {
            let words = uuid_words(uuid);
            let is_in = |is_upper| words.iter().all(|&word| is_hex(word, is_upper));
            return [false, true].into_iter().find(|&it| is_in(it)).map(|it| Self(it.into()));
        }
        let words_in = |is_upper| {
            let words = text.as_rchunks().1.iter().rev().take(MAX_WORDS);
            words.take_while(|&&word| is_hex(u64::from_le_bytes(word), is_upper)).count()
        };
        let lower = words_in(false);
        let upper = words_in(true);
        let index = (1..WORDS.len()).rfind(|&index| WORDS[index] <= lower.max(upper))?;
        Some(Self(2 * index as u8 + u8::from(lower < WORDS[index])))
    }

    #[inline]
    pub fn text_len(self) -> usize {
        if self.is_uuid() { UUID_LEN } else { 2 * self.byte_len() }
    }

    #[inline]
    pub fn byte_len(self) -> usize {
        4 * WORDS[usize::from(self.0 / 2)]
    }

    /// Fills the start of `out` from the end of `text`, which has this shape.
    #[inline]
    pub fn pack(self, text: &[u8], out: &mut [u8]) {
        let out = out[..self.byte_len()].as_chunks_mut().0;
        if self.is_uuid() {
            let uuid = text.last_chunk().expect("the text ends in a UUID");
            for (bytes, word) in out.iter_mut().zip(uuid_words(uuid)) {
                *bytes = packed(word);
            }
            return;
        }
        let digits = &text[text.len() - self.text_len()..];
        for (bytes, &word) in out.iter_mut().zip(digits.as_chunks().0) {
            *bytes = packed(u64::from_le_bytes(word));
        }
    }

    /// The inverse of [`Self::pack`]. Fills the start of `out`.
    #[inline]
    pub fn spell(self, bytes: &[u8], out: &mut [u8]) {
        let is_upper = self.0 % 2 == 1;
        let word_of = |bytes| digits(unpacked(bytes), is_upper).to_le_bytes();
        let bytes = bytes.as_chunks().0;
        if !self.is_uuid() {
            for (word, &bytes) in out.as_chunks_mut().0.iter_mut().zip(bytes) {
                *word = word_of(bytes);
            }
            return;
        }
        let uuid = &mut out[..UUID_LEN];
        uuid[..8].copy_from_slice(&word_of(bytes[0]));
        for (at, bytes) in [(9, bytes[1]), (19, bytes[2])] {
            let word = word_of(bytes);
            uuid[at..at + 4].copy_from_slice(&word[..4]);
            uuid[at + 5..at + 9].copy_from_slice(&word[4..]);
        }
        uuid[28..].copy_from_slice(&word_of(bytes[3]));
        for at in UUID_DASHES {
            uuid[at] = b'-';
        }
    }

    #[inline(always)]
    fn is_uuid(self) -> bool {
        self.0 < 2
    }
}

#[inline(always)]
fn uuid_words(uuid: &[u8; UUID_LEN]) -> [u64; 4] {
    let four = |at: usize| u64::from(u32::from_le_bytes(uuid[at..].as_chunks().0[0]));
    [(0, 4), (9, 14), (19, 24), (28, 32)].map(|(first, second)| four(first) | four(second) << 32)
}

/// 1 in each byte that is no decimal digit, if all are hexadecimal ones.
#[inline(always)]
fn letters(word: u64) -> u64 {
    (word >> 6) & ONES
}

#[inline(always)]
fn nibbles(word: u64) -> u64 {
    ((word & LOW_NIBBLES) + letters(word) * 9) & LOW_NIBBLES
}

#[inline(always)]
fn digits(nibbles: u64, is_upper: bool) -> u64 {
    let above_nine = ((nibbles + 6 * ONES) >> 4) & ONES;
    let gap = if is_upper { b'A' } else { b'a' } - b'9' - 1;
    nibbles + ONES * u64::from(b'0') + above_nine * u64::from(gap)
}

#[inline(always)]
fn is_hex(word: u64, is_upper: bool) -> bool {
    digits(nibbles(word), is_upper) == word
}

/// The last four digits go into the high nibbles of the first four.
#[inline(always)]
fn packed(word: u64) -> [u8; 4] {
    let nibbles = nibbles(word);
    ((nibbles | nibbles >> 28) as u32).to_le_bytes()
}

#[inline(always)]
fn unpacked(bytes: [u8; 4]) -> u64 {
    let packed = u64::from(u32::from_le_bytes(bytes));
    (packed | packed << 28) & LOW_NIBBLES
}
