//! The ways in which a number is written. No text is written in two of them.

use crate::memory::copy_short;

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

/// For each octet its digits and a dot, and how many bytes those are.
const OCTETS: [([u8; 4], u8); 256] = {
    let mut octets = [([0; 4], 0); 256];
    let mut value = 0;
    while value < 256 {
        let hundreds = b'0' + (value / 100) as u8;
        let tens = b'0' + (value / 10 % 10) as u8;
        let ones = b'0' + (value % 10) as u8;
        octets[value] = match value {
            0..10 => ([ones, b'.', 0, 0], 2),
            10..100 => ([tens, ones, b'.', 0], 3),
            _ => ([hundreds, tens, ones, b'.'], 4),
        };
        value += 1;
    }
    octets
};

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
            (Self::Plain, [b'1'..=b'9', ..] | [b'0']) if text.len() <= MAX_DIGITS => decimal(text),
            (Self::Padded(width), [b'0', ..]) if text.len() == width.into() => decimal(text),
            (Self::Address, _) => address(text),
            _ => None,
        }
    }

    /// Writes a number that [`Self::read`] gave, and returns its length. `out` has room for
    /// [`MAX_DIGITS`], all of which may be overwritten.
    #[inline(always)]
    pub fn write(self, number: u64, out: &mut [u8]) -> usize {
        match self {
            Self::Address => write_address(number as u32, out),
            Self::Plain if number < EIGHT_DIGITS => {
                let digits = eight_of(number);
                let zeros = ((digits ^ ZEROS) | 1 << 56).trailing_zeros() / 8;
                out[..8].copy_from_slice(&(digits >> (8 * zeros)).to_le_bytes());
                8 - zeros as usize
            }
            _ => write_decimal(number, self.len_of(number), out),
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

const ONES: u64 = u64::from_le_bytes([1; 8]);
const ZEROS: u64 = ONES * b'0' as u64;
const EIGHT_DIGITS: u64 = 100_000_000;

#[inline]
fn decimal(digits: &[u8]) -> Option<u64> {
    let (leading, eights) = digits.as_rchunks::<8>();
    let mut number = 0u64;
    for byte in leading {
        let digit = byte.wrapping_sub(b'0');
        if digit > 9 {
            return None;
        }
        number = number * 10 + u64::from(digit);
    }
    for &eight in eights {
        number = number.checked_mul(EIGHT_DIGITS)?.checked_add(read_eight(eight)?)?;
    }
    Some(number)
}

/// Joins neighbours into pairs, fours and the whole.
#[inline(always)]
fn read_eight(text: [u8; 8]) -> Option<u64> {
    let digits = u64::from_le_bytes(text) ^ ZEROS;
    if (digits | digits.wrapping_add(6 * ONES)) & (0xf0 * ONES) != 0 {
        return None;
    }
    let pairs = (digits * 10 + (digits >> 8)) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs * 100 + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
    Some((fours & 0xffff) * 10_000 + (fours >> 32))
}

/// The inverse of [`read_eight`], as a little-endian word. It divides all lanes at once, by
/// multiplying with 2^20 / 100 and 2^10 / 10, rounded up.
#[inline(always)]
fn eight_of(number: u64) -> u64 {
    let fours = (number / 10_000) | ((number % 10_000) << 32);
    let hundreds = ((fours * 10_486) >> 20) & 0x0000_007f_0000_007f;
    let pairs = hundreds | ((fours - hundreds * 100) << 16);
    let tens = ((pairs * 103) >> 10) & 0x000f_000f_000f_000f;
    tens | ((pairs - tens * 10) << 8) | ZEROS
}

/// Returns `len`, the number of digits. Up to eight bytes are written in any case.
#[inline]
fn write_decimal(mut number: u64, len: usize, out: &mut [u8]) -> usize {
    let leading = (len - 1) % 8 + 1;
    let mut first = 0;
    for at in (leading..len).step_by(8).rev() {
        first = eight_of(number % EIGHT_DIGITS);
        out[at..at + 8].copy_from_slice(&first.to_le_bytes());
        number /= EIGHT_DIGITS;
    }
    // The store of the leading digits also covers some that follow.
    let following = first.checked_shl(8 * leading as u32).unwrap_or(0);
    out[..8].copy_from_slice(&(eight_of(number) >> (64 - 8 * leading) | following).to_le_bytes());
    len
}

#[inline]
fn write_address(address: u32, out: &mut [u8]) -> usize {
    let out = &mut out[..MAX_DIGITS];
    let mut len = 0;
    for octet in address.to_be_bytes() {
        let (text, text_len) = OCTETS[usize::from(octet)];
        out[len..len + 4].copy_from_slice(&text);
        len += usize::from(text_len) % 8;
    }
    len - 1
}

/// Has no branch on an octet's length, which would be mispredicted.
#[inline]
fn address(text: &[u8]) -> Option<u64> {
    if !(7..=15).contains(&text.len()) {
        return None;
    }
    let mut dotted = [b'.'; 20];
    copy_short(&mut dotted, text);
    let mut address = 0;
    let mut at = 0;
    for _ in 0..4 {
        let word = u32::from_le_bytes(*dotted[at..].first_chunk()?);
        // Of digits and dots, only a dot lacks this bit.
        let digits = ((!word & 0x1010_1010).trailing_zeros() / 8).min(3);
        let [_, hundreds, tens, ones] =
            ((u64::from(word & 0x0f0f_0f0f) << (32 - 8 * digits)) as u32).to_le_bytes();
        let value = usize::from(hundreds) * 100 + usize::from(tens) * 10 + usize::from(ones);
        let (spelled, len) = *OCTETS.get(value)?;
        if word & (u32::MAX >> (32 - 8 * len)) != u32::from_le_bytes(spelled) {
            return None;
        }
        address = address << 8 | value as u64;
        at += usize::from(len);
    }
    (at == text.len() + 1).then_some(address)
}
