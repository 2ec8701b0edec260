//! A *form* is the fixed text round a number, and the number's notation: `user:` and plain decimal.
//!
//! Each run of digits in a member can be read in only one notation. So two forms have at most one
//! member in common, as `a#:b2` and `a1:b#` have `a1:b2`. No integer has a form.

use std::ops::{Range, RangeInclusive};

use super::decimal::FewDigits;
use super::notation::{MAX_DIGITS, Notation, TAIL_DIGITS};
use super::{MAX_LEN, Room};
use crate::engine::runtime::memory::copy_short;
use crate::engine::set::parse_integer;
use crate::engine::table::same_bytes;

/// Of the prefix and the suffix together.
const MAX_FIXED_LEN: usize = MAX_LEN - MAX_DIGITS;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Form<'a> {
    pub(super) prefix: &'a [u8],
    pub(super) suffix: &'a [u8],
    pub(super) notation: Notation,
}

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

/// The forms that members of a sample share with one of the next few, with repeats.
pub fn forms_among<'a>(sample: &[&'a [u8]]) -> impl Iterator<Item = Form<'a>> {
    const NEIGHBOURS: usize = 3;
    sample.iter().enumerate().flat_map(move |(at, first)| {
        sample[at + 1..].iter().take(NEIGHBOURS).filter_map(|second| Form::of_pair(first, second))
    })
}

impl<'a> Form<'a> {
    /// The form of two members that differ in just one number.
    #[inline]
    pub fn of_pair(first: &'a [u8], second: &'a [u8]) -> Option<Self> {
        let may_match = |a: &u8, b: &u8| (a == b) | (a.is_ascii_digit() & b.is_ascii_digit());
        if !(may_match(first.first()?, second.first()?) & may_match(first.last()?, second.last()?))
        {
            return None;
        }
        Self::of_likely_pair(first, second)
    }

    fn of_likely_pair(first: &'a [u8], second: &'a [u8]) -> Option<Self> {
        if first.len().max(second.len()) > MAX_LEN {
            return None;
        }
        let at = first.iter().zip(second).take_while(|(a, b)| a == b).count();
        let behind_number = |text: &'a [u8]| {
            let number = text[at..].iter().take_while(|&&it| it.is_ascii_digit() || it == b'.');
            &text[at + number.count()..]
        };
        if behind_number(first) != behind_number(second) {
            return None;
        }
        let has_digit = |text: &&[u8]| text.get(at).is_some_and(u8::is_ascii_digit);
        let form = Self::around([first, second].into_iter().find(has_digit)?, at)?;
        (form.number_in(second).is_some() && form.number_in(first).is_some()).then_some(form)
    }

    /// The form whose number has the digit at `at`.
    fn around(text: &'a [u8], at: usize) -> Option<Self> {
        let is_digit = |at: usize| text.get(at).is_some_and(u8::is_ascii_digit);
        let is_joint =
            |at: usize| at > 0 && is_digit(at - 1) && is_digit(at + 1) && text[at] == b'.';
        let dotted = stretch_around(at, |at| is_digit(at) || is_joint(at));
        let dots = text[dotted.clone()].iter().filter(|&&byte| byte == b'.').count();
        let digits = stretch_around(at, is_digit);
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

    /// The number of a member that has this form.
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

    /// The inverse of [`Self::number_in`].
    #[inline(always)]
    pub fn spell(self, number: u64, room: &mut Room) -> &[u8] {
        let out = room.take(self.longest_len());
        let mut len = self.prefix.len();
        copy_short(out, self.prefix);
        len += self.notation.write(number, &mut out[len..]);
        if !self.suffix.is_empty() {
            copy_short(&mut out[len..], self.suffix);
        }
        &out[..len + self.suffix.len()]
    }

    /// What follows the prefix, if all of that is a short number in plain decimal, as in most ids.
    #[inline(always)]
    pub fn few_digits(self, number: u64) -> Option<FewDigits> {
        let is_plain = self.notation == Notation::Plain && self.suffix.is_empty();
        if is_plain { FewDigits::of(number) } else { None }
    }

    #[inline(always)]
    pub fn prefix(self) -> &'a [u8] {
        self.prefix
    }

    /// No member is longer.
    #[inline]
    pub fn longest_len(self) -> usize {
        self.fixed_len() + MAX_DIGITS
    }

    /// About the length of the member with this number.
    #[inline]
    pub fn len_with(self, number: u64) -> usize {
        self.fixed_len() + self.notation.len_of(number)
    }

    /// No member with this number or a higher one is shorter.
    #[inline]
    pub fn least_len_with(self, number: u64) -> usize {
        const SHORTEST_ADDRESS: usize = 7;
        match self.notation {
            Notation::Address => self.fixed_len() + SHORTEST_ADDRESS,
            _ => self.len_with(number),
        }
    }

    /// Spans of its numbers, in each of which the members' bytes ascend with them. `None` for
    /// addresses.
    pub fn ascending_spans(self) -> Option<Vec<RangeInclusive<u64>>> {
        self.notation.spans_by_length()
    }

    /// Orders the members with an address as their bytes do. An address has at most 15, and no digit
    /// follows it, so two members differ within 16.
    pub fn address_key(self, number: u64) -> u128 {
        let mut room = Room::default();
        let text = &self.spell(number, &mut room)[self.prefix.len()..];
        let mut key = [0; 16];
        let len = text.len().min(key.len());
        key[..len].copy_from_slice(&text[..len]);
        u128::from_be_bytes(key)
    }

    /// What the members begin with whose addresses differ from `first` only in so many last `octets`,
    /// which are zeros there.
    pub fn address_stem(self, first: u64, octets: u32, room: &mut Room) -> &[u8] {
        let text = self.spell(first, room);
        &text[..text.len() - self.suffix.len() - (2 * octets as usize - 1)]
    }

    /// If another form has a member in common with this one: its number here, and there.
    pub fn overlap(self, other: Form<'_>) -> Option<(u64, u64)> {
        if self.prefix.len() > other.prefix.len() {
            return other.overlap(self).map(|(theirs, ours)| (ours, theirs));
        }
        // Our number then lies in the other's prefix.
        let rest = other.prefix.strip_prefix(self.prefix)?;
        (1..=rest.len().min(MAX_DIGITS)).find_map(|len| {
            let ours = self.notation.read(&rest[..len])?;
            Some((ours, other.number_in(self.spell(ours, &mut Room::default()))?))
        })
    }

    #[inline(always)]
    pub fn fixed_len(self) -> usize {
        self.prefix.len() + self.suffix.len()
    }
}

/// The unbroken run of positions round `at` that belong. None beyond the text does.
#[inline]
fn stretch_around(at: usize, belongs: impl Fn(usize) -> bool) -> Range<usize> {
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
