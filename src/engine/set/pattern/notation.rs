//! The ways in which the number in a member such as `user:7`, `SKU-000451` or `ip:10.0.3.7` can be
//! written.
//!
//! A notation maps text to a `u64` and back without loss. It is part of a [`Form`](super::Form),
//! and forms are inferred so that a given number in a given member has only one notation.

use std::ops::RangeInclusive;

use super::{address, decimal};

/// The maximum length in bytes of a number as text.
pub const MAX_DIGITS: usize = 32;
/// The number of digits in the [`Notation::Tail`] notation.
pub const TAIL_DIGITS: usize = 18;
// These two are values of `Notation::to_byte`. They lie above every width of `Padded`.
const ABOVE_OCTET: u8 = MAX_DIGITS as u8 + 1;
const TAIL: u8 = ABOVE_OCTET + 1;

/// How a number is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Notation {
    /// Decimal, with no leading zero.
    Plain,
    /// A dotted IPv4 address, with no leading zeros.
    Address,
    /// Exactly this many decimal digits, at least two, of which the first is a zero.
    Padded(u8),
    /// Plain decimal above 255, for one of four numbers with dots between them. The lower bound
    /// keeps the member from also being an address, as in `1.2.3.400`.
    AboveOctet,
    /// The last [`TAIL_DIGITS`] digits of a number that is too large for a `u64`. Its other digits
    /// are the end of the form's prefix.
    Tail,
}

impl Notation {
    /// One more than the highest value of [`Self::to_byte`].
    pub const COUNT: u8 = TAIL + 1;

    /// The notation in which a run of decimal digits is written, or `None` if it is padded beyond
    /// [`MAX_DIGITS`].
    pub fn of_digits(digits: &[u8]) -> Option<Self> {
        // If the digits before the last `TAIL_DIGITS` exceed this, the number overflows a `u64`.
        const HIGHEST_LEADING: u64 = u64::MAX / 10u64.pow(TAIL_DIGITS as u32);
        let leading = &digits[..digits.len().saturating_sub(TAIL_DIGITS)];
        match digits {
            _ if decimal::read(leading).is_none_or(|it| it > HIGHEST_LEADING) => Some(Self::Tail),
            _ if digits.len() > MAX_DIGITS => None,
            [b'0', _, ..] => Some(Self::Padded(digits.len() as u8)),
            _ => Some(Self::Plain),
        }
    }

    /// Encodes the notation for the header of a stored template. A padded width is at least 2, so
    /// it cannot be mistaken for 0 or 1.
    pub fn to_byte(self) -> u8 {
        match self {
            Self::Plain => 0,
            Self::Address => 1,
            Self::Padded(width) => width,
            Self::AboveOctet => ABOVE_OCTET,
            Self::Tail => TAIL,
        }
    }

    #[inline]
    pub fn from_byte(byte: u8) -> Self {
        match byte {
            0 => Self::Plain,
            1 => Self::Address,
            ABOVE_OCTET => Self::AboveOctet,
            TAIL => Self::Tail,
            width => Self::Padded(width),
        }
    }

    /// Parses `text`, or returns `None` unless all of it is a number in this notation.
    #[inline]
    pub fn read(self, text: &[u8]) -> Option<u64> {
        let min = match (self, text) {
            (Self::Address, _) => return address::read(text).map(u64::from),
            (Self::Plain, [b'1'..=b'9', ..] | [b'0']) if text.len() <= MAX_DIGITS => 0,
            (Self::Padded(width), [b'0', ..]) if text.len() == width.into() => 0,
            (Self::AboveOctet, [b'1'..=b'9', ..]) if text.len() <= MAX_DIGITS => 256,
            (Self::Tail, _) if text.len() == TAIL_DIGITS => 0,
            _ => return None,
        };
        decimal::read(text).filter(|&number| number >= min)
    }

    /// Writes a number that [`Self::read`] gave, and returns its length. `out` must have at least
    /// [`MAX_DIGITS`] bytes, all of which may be overwritten.
    #[inline(always)]
    pub fn write(self, number: u64, out: &mut [u8]) -> usize {
        match self {
            Self::Plain | Self::AboveOctet => decimal::write(number, out),
            Self::Address => address::write(number as u32, out),
            Self::Padded(_) | Self::Tail => decimal::write_padded(number, self.len_of(number), out),
        }
    }

    /// Divides the notation's numbers into ranges whose text has one length each. Returns `None`
    /// for addresses, which have no such ranges.
    pub fn spans_by_length(self) -> Option<Vec<RangeInclusive<u64>>> {
        let highest =
            |digits: usize| 10u64.checked_pow(digits as u32).map_or(u64::MAX, |it| it - 1);
        match self {
            Self::Address => None,
            Self::Padded(width) => Some(vec![0..=highest(usize::from(width) - 1)]),
            Self::Tail => Some(vec![0..=highest(TAIL_DIGITS)]),
            Self::Plain | Self::AboveOctet => {
                let longer =
                    (1..=u64::MAX.ilog10() as usize).map(|it| highest(it) + 1..=highest(it + 1));
                Some(std::iter::once(0..=9).chain(longer).collect())
            }
        }
    }

    /// The length of `number` as text: exact for a decimal number, and an average for an address.
    #[inline]
    pub fn len_of(self, number: u64) -> usize {
        match self {
            Self::Plain | Self::AboveOctet => number.checked_ilog10().unwrap_or(0) as usize + 1,
            Self::Address => 13,
            Self::Padded(width) => width.into(),
            Self::Tail => TAIL_DIGITS,
        }
    }
}
