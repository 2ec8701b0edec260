//! Parses and formats unsigned decimal numbers, eight digits at a time in a 64-bit word (SWAR).
//!
//! A set stores a member such as `user:123` as its number, so this conversion runs for every lookup
//! and every member of a reply. Words are little-endian: the first digit is the lowest byte.

/// A word with 1 in each byte.
const ONES: u64 = u64::from_le_bytes([1; 8]);
/// The text `00000000` as a word.
const ZEROS: u64 = ONES * b'0' as u64;
const EIGHT_DIGITS: u64 = 100_000_000;

/// Parses `digits`, or returns `None` on another byte or on overflow. Leading zeros are allowed,
/// and no digits give 0.
#[inline]
pub fn read(digits: &[u8]) -> Option<u64> {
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

/// Parses eight digits, by combining neighbours into pairs, then fours, then the whole. Returns
/// `None` if a byte is no digit.
#[inline(always)]
fn read_eight(text: [u8; 8]) -> Option<u64> {
    let digits = u64::from_le_bytes(text) ^ ZEROS;
    // A byte is at most 9 only if its high four bits are zero both before and after adding 6.
    if (digits | digits.wrapping_add(6 * ONES)) & (0xf0 * ONES) != 0 {
        return None;
    }
    let pairs = (digits * 10 + (digits >> 8)) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs * 100 + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
    Some((fours & 0xffff) * 10_000 + (fours >> 32))
}

/// The four digits of each number below 10,000. Looking them up is quicker than dividing.
static FOURS: [[u8; 4]; 10_000] = {
    let mut fours = [[0; 4]; 10_000];
    let mut number = 0;
    while number < fours.len() {
        let [a, b, c, d] = [number / 1000, number / 100 % 10, number / 10 % 10, number % 10];
        fours[number] = [b'0' + a as u8, b'0' + b as u8, b'0' + c as u8, b'0' + d as u8];
        number += 1;
    }
    fours
};

/// The eight digits of a number below 10^8, with leading zeros, as a word: the inverse of
/// [`read_eight`].
#[inline(always)]
fn eight_of(number: u64) -> u64 {
    let four_of = |number: u64| u64::from(u32::from_le_bytes(FOURS[number as usize]));
    four_of(number / 10_000) | four_of(number % 10_000) << 32
}

/// The text of a number of up to eight digits, without leading zeros: the first `len` of `bytes`.
#[derive(Clone, Copy)]
pub struct FewDigits {
    pub bytes: [u8; 8],
    pub len: usize,
}

impl FewDigits {
    /// Formats `number`, or returns `None` if it has more than eight digits.
    #[inline(always)]
    pub fn of(number: u64) -> Option<Self> {
        if number >= EIGHT_DIGITS {
            return None;
        }
        let digits = eight_of(number);
        // Count the leading zeros. Bit 56 marks the last digit as nonzero, so that 0 keeps one.
        let zeros = ((digits ^ ZEROS) | 1 << 56).trailing_zeros() / 8;
        Some(Self { bytes: (digits >> (8 * zeros)).to_le_bytes(), len: 8 - zeros as usize })
    }
}

/// Writes `number` without leading zeros, and returns the number of digits. At least eight bytes of
/// `out` are overwritten.
#[inline(always)]
pub fn write(number: u64, out: &mut [u8]) -> usize {
    let Some(digits) = FewDigits::of(number) else {
        return write_padded(number, number.ilog10() as usize + 1, out);
    };
    out[..8].copy_from_slice(&digits.bytes);
    digits.len
}

/// Writes `number` padded with zeros to `len` digits, which must be at least 1 and enough for it,
/// and returns `len`. At least eight bytes of `out` are overwritten.
#[inline]
pub fn write_padded(mut number: u64, len: usize, out: &mut [u8]) -> usize {
    let leading = (len - 1) % 8 + 1;
    // Groups of eight digits are written from the right. `leftmost_group` is the last of them.
    let mut leftmost_group = 0;
    for at in (leading..len).step_by(8).rev() {
        leftmost_group = eight_of(number % EIGHT_DIGITS);
        out[at..at + 8].copy_from_slice(&leftmost_group.to_le_bytes());
        number /= EIGHT_DIGITS;
    }
    // The last store is eight bytes wide, so after the leading digits it must repeat those that
    // follow.
    let following = leftmost_group.checked_shl(8 * leading as u32).unwrap_or(0);
    out[..8].copy_from_slice(&(eight_of(number) >> (64 - 8 * leading) | following).to_le_bytes());
    len
}
