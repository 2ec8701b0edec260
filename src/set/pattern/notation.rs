//! The ways in which a number is written. No text is written in two of them.

use super::{address, decimal};

/// The most bytes that a number takes.
pub const MAX_DIGITS: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Notation {
    /// Decimal, with no leading zero.
    Plain,
    /// A dotted IPv4 address, with no leading zeros.
    Address,
    /// So many decimal digits, at least two, of which the first is a zero.
    Padded(u8),
}

impl Notation {
    /// The one that a run of decimal digits is written in.
    pub fn of_digits(digits: &[u8]) -> Option<Self> {
        match digits {
            _ if digits.len() > MAX_DIGITS => None,
            [b'0', _, ..] => Some(Self::Padded(digits.len() as u8)),
            _ => Some(Self::Plain),
        }
    }

    /// At most [`MAX_DIGITS`].
    pub fn to_byte(self) -> u8 {
        match self {
            Self::Plain => 0,
            Self::Address => 1,
            Self::Padded(width) => width,
        }
    }

    #[inline]
    pub fn from_byte(byte: u8) -> Self {
        match byte {
            0 => Self::Plain,
            1 => Self::Address,
            width => Self::Padded(width),
        }
    }

    #[inline]
    pub fn read(self, text: &[u8]) -> Option<u64> {
        match (self, text) {
            (Self::Plain, [b'1'..=b'9', ..] | [b'0']) if text.len() <= MAX_DIGITS => {
                decimal::read(text)
            }
            (Self::Padded(width), [b'0', ..]) if text.len() == width.into() => decimal::read(text),
            (Self::Address, _) => address::read(text).map(u64::from),
            _ => None,
        }
    }

    /// Writes a number that [`Self::read`] gave, and returns its length. `out` has room for
    /// [`MAX_DIGITS`], all of which may be overwritten.
    #[inline(always)]
    pub fn write(self, number: u64, out: &mut [u8]) -> usize {
        match self {
            Self::Plain => decimal::write(number, out),
            Self::Address => address::write(number as u32, out),
            Self::Padded(width) => decimal::write_padded(number, width.into(), out),
        }
    }

    /// Of a decimal number exactly, and of an address on average.
    #[inline]
    pub fn len_of(self, number: u64) -> usize {
        match self {
            Self::Plain => number.checked_ilog10().unwrap_or(0) as usize + 1,
            Self::Address => 13,
            Self::Padded(width) => width.into(),
        }
    }
}
