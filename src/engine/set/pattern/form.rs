//! Forms, which let a set store members such as `user:1` and `user:2` as numbers.
//!
//! A *form* is the fixed text around a number, together with the [`Notation`] in which the number
//! is written. A form and a `u64` give exactly one member. Forms are not configured: they are
//! inferred from pairs of members that differ in one number.
//!
//! ```text
//! | prefix | number | suffix |
//!   "/p/"    "0042"   ".html"      notation: padded to four digits
//! ```
//!
//! Invariants:
//!
//! - Each run of digits in a member can be read in only one notation. Two different forms therefore
//!   have at most one member in common, as `aN:b2` and `a1:bN` have `a1:b2`.
//! - A member that is a canonical 64-bit integer has no form.

use std::ops::{Range, RangeInclusive};

use super::decimal::FewDigits;
use super::notation::{MAX_DIGITS, Notation, TAIL_DIGITS};
use super::{MAX_LEN, TextBuffer};
use crate::engine::runtime::memory::copy_short;
use crate::engine::set::parse_integer;
use crate::engine::table::same_bytes;

/// The maximum length in bytes of the prefix and the suffix together.
const MAX_FIXED_LEN: usize = MAX_LEN - MAX_DIGITS;

/// A form whose fixed text is borrowed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Form<'a> {
    pub(super) prefix: &'a [u8],
    pub(super) suffix: &'a [u8],
    pub(super) notation: Notation,
}

/// A [`Form`] that owns its fixed text.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct OwnedForm {
    prefix: Box<[u8]>,
    suffix: Box<[u8]>,
    notation: Notation,
}

impl OwnedForm {
    #[inline(always)]
    pub fn borrowed(&self) -> Form<'_> {
        Form { prefix: &self.prefix, suffix: &self.suffix, notation: self.notation }
    }

    pub fn heap_size(&self) -> usize {
        crate::engine::runtime::memory::block_size(self.prefix.len())
            + crate::engine::runtime::memory::block_size(self.suffix.len())
    }
}

/// Compares each member of `sample` with the next few, and yields the form of each pair that has
/// one. The same form may be yielded many times.
pub fn forms_among<'a>(sample: &[&'a [u8]]) -> impl Iterator<Item = Form<'a>> {
    const NEIGHBOURS: usize = 3;
    sample.iter().enumerate().flat_map(move |(at, first)| {
        sample[at + 1..].iter().take(NEIGHBOURS).filter_map(|second| Form::of_pair(first, second))
    })
}

impl<'a> Form<'a> {
    /// The form of two members that differ in just one number, or `None` if they differ otherwise.
    #[inline]
    pub fn of_pair(first: &'a [u8], second: &'a [u8]) -> Option<Self> {
        let may_match = |a: &u8, b: &u8| (a == b) | (a.is_ascii_digit() & b.is_ascii_digit());
        if !(may_match(first.first()?, second.first()?) & may_match(first.last()?, second.last()?))
        {
            return None;
        }
        Self::of_likely_pair(first, second)
    }

    /// The slow part of [`Self::of_pair`], for members whose first and last bytes have passed its
    /// test.
    fn of_likely_pair(first: &'a [u8], second: &'a [u8]) -> Option<Self> {
        if first.len().max(second.len()) > MAX_LEN {
            return None;
        }
        // The offset of the first difference, which must lie in the number.
        let at = first.iter().zip(second).take_while(|(a, b)| a == b).count();
        let after_number = |text: &'a [u8]| {
            let number = text[at..].iter().take_while(|&&it| it.is_ascii_digit() || it == b'.');
            &text[at + number.count()..]
        };
        if after_number(first) != after_number(second) {
            return None;
        }
        let has_digit = |text: &&[u8]| text.get(at).is_some_and(u8::is_ascii_digit);
        let form = Self::around([first, second].into_iter().find(has_digit)?, at)?;
        (form.number_in(second).is_some() && form.number_in(first).is_some()).then_some(form)
    }

    /// The form of `text` whose number includes the digit at offset `at`. Returns `None` if the
    /// number or the fixed text is too long.
    fn around(text: &'a [u8], at: usize) -> Option<Self> {
        let is_digit = |at: usize| text.get(at).is_some_and(u8::is_ascii_digit);
        let is_dot_between_digits =
            |at: usize| at > 0 && is_digit(at - 1) && is_digit(at + 1) && text[at] == b'.';
        let dotted = range_around(at, |at| is_digit(at) || is_dot_between_digits(at));
        let dots = text[dotted.clone()].iter().filter(|&&byte| byte == b'.').count();
        let digits = range_around(at, is_digit);
        let of_digits = Notation::of_digits(&text[digits.clone()])?;
        let is_address = Notation::Address.read(&text[dotted.clone()]).is_some();
        let (number, notation) = if is_address {
            (dotted, Notation::Address)
        } else if of_digits == Notation::Plain && dots == 3 {
            (digits, Notation::AboveOctet)
        } else if of_digits == Notation::Tail {
            (digits.end - TAIL_DIGITS..digits.end, Notation::Tail)
        } else {
            (digits, of_digits)
        };
        let form = Self { prefix: &text[..number.start], suffix: &text[number.end..], notation };
        (form.fixed_len() <= MAX_FIXED_LEN).then_some(form)
    }

    pub fn to_owned(self) -> OwnedForm {
        OwnedForm {
            prefix: self.prefix.into(),
            suffix: self.suffix.into(),
            notation: self.notation,
        }
    }

    /// The number in `text`, or `None` unless `text` has this form.
    #[inline(always)]
    pub fn number_in(self, text: &[u8]) -> Option<u64> {
        let (prefix, rest) = text.split_at_checked(self.prefix.len())?;
        let (digits, suffix) = rest.split_at(rest.len().checked_sub(self.suffix.len())?);
        let is_framed = (prefix.is_empty() || same_bytes(prefix, self.prefix))
            && (suffix.is_empty() || same_bytes(suffix, self.suffix));
        if !is_framed || (self.fixed_len() <= 1 && parse_integer(text).is_some()) {
            return None;
        }
        self.notation.read(digits)
    }

    /// Writes the member with this `number` into `buffer`, and returns it: the inverse of
    /// [`Self::number_in`].
    #[inline(always)]
    pub fn format_member(self, number: u64, buffer: &mut TextBuffer) -> &[u8] {
        let out = buffer.take(self.longest_len());
        let mut len = self.prefix.len();
        copy_short(out, self.prefix);
        len += self.notation.write(number, &mut out[len..]);
        if !self.suffix.is_empty() {
            copy_short(&mut out[len..], self.suffix);
        }
        &out[..len + self.suffix.len()]
    }

    /// A fast path for formatting the most common ids. Returns all that follows the prefix, if the
    /// form has no suffix and the number is plain decimal with at most eight digits.
    #[inline(always)]
    pub fn few_digits(self, number: u64) -> Option<FewDigits> {
        let is_plain = self.notation == Notation::Plain && self.suffix.is_empty();
        if is_plain { FewDigits::of(number) } else { None }
    }

    #[inline(always)]
    pub fn prefix(self) -> &'a [u8] {
        self.prefix
    }

    /// An upper bound on the length in bytes of any member of this form.
    #[inline]
    pub fn longest_len(self) -> usize {
        self.fixed_len() + MAX_DIGITS
    }

    /// The length in bytes of the member with this number. For an address it is an average.
    #[inline]
    pub fn len_with(self, number: u64) -> usize {
        self.fixed_len() + self.notation.len_of(number)
    }

    /// A lower bound on the length in bytes of members with this number or a higher one.
    #[inline]
    pub fn min_len_with(self, number: u64) -> usize {
        const SHORTEST_ADDRESS: usize = 7;
        match self.notation {
            Notation::Address => self.fixed_len() + SHORTEST_ADDRESS,
            _ => self.len_with(number),
        }
    }

    /// Divides the form's numbers into ranges within which the members' byte order is their numeric
    /// order. Returns `None` for a form of addresses, which has no such ranges.
    pub fn ascending_spans(self) -> Option<Vec<RangeInclusive<u64>>> {
        self.notation.spans_by_length()
    }

    /// For a form of addresses: a key that sorts as the member's bytes do. An address has at most
    /// 15 bytes and no digit follows it, so two members differ within the 16 bytes after the
    /// prefix.
    pub fn address_key(self, number: u64) -> u128 {
        let mut buffer = TextBuffer::default();
        let text = &self.format_member(number, &mut buffer)[self.prefix.len()..];
        let mut key = [0; 16];
        let len = text.len().min(key.len());
        key[..len].copy_from_slice(&text[..len]);
        u128::from_be_bytes(key)
    }

    /// For a form of addresses: the text with which all members in one subnet begin. The subnet
    /// starts at `first`, whose last `octets` octets are zero, and spans all values of those
    /// octets. `octets` must be at least 1.
    pub fn address_stem(self, first: u64, octets: u32, buffer: &mut TextBuffer) -> &[u8] {
        let text = self.format_member(first, buffer);
        // The zero octets read `0.0.0`: a digit each, and the dots between them.
        &text[..text.len() - self.suffix.len() - (2 * octets as usize - 1)]
    }

    /// If `other` has a member in common with this form, returns that member's number in this form
    /// and its number in `other`.
    pub fn overlap(self, other: Form<'_>) -> Option<(u64, u64)> {
        if self.prefix.len() > other.prefix.len() {
            return other.overlap(self).map(|(theirs, ours)| (ours, theirs));
        }
        // This form has the shorter prefix, so its number must lie within the other's prefix.
        let rest = other.prefix.strip_prefix(self.prefix)?;
        (1..=rest.len().min(MAX_DIGITS)).find_map(|len| {
            let ours = self.notation.read(&rest[..len])?;
            Some((ours, other.number_in(self.format_member(ours, &mut TextBuffer::default()))?))
        })
    }

    /// The length in bytes of the prefix and the suffix together.
    #[inline(always)]
    pub fn fixed_len(self) -> usize {
        self.prefix.len() + self.suffix.len()
    }
}

/// The longest range of offsets around `at` for which `belongs` is true. `belongs` must be false
/// beyond the end of the text.
#[inline]
fn range_around(at: usize, belongs: impl Fn(usize) -> bool) -> Range<usize> {
    let mut start = at;
    while start > 0 && belongs(start - 1) {
        start -= 1;
    }
    let mut end = at;
    while belongs(end) {
        end += 1;
    }
    start..end
}
