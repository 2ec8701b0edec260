//! Reads and writes decimal numbers, eight digits at a time.

const ONES: u64 = u64::from_le_bytes([1; 8]);
const ZEROS: u64 = ONES * b'0' as u64;
const EIGHT_DIGITS: u64 = 100_000_000;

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

/// The digits of each number below 10,000. Looking them up is quicker than dividing.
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

/// The inverse of [`read_eight`], as a little-endian word.
#[inline(always)]
fn eight_of(number: u64) -> u64 {
    let four_of = |number: u64| u64::from(u32::from_le_bytes(FOURS[number as usize]));
    four_of(number / 10_000) | four_of(number % 10_000) << 32
}

/// Up to eight digits, with no leading zeros.
#[derive(Clone, Copy)]
pub struct FewDigits {
    pub bytes: [u8; 8],
    pub len: usize,
}

impl FewDigits {
    #[inline(always)]
    pub fn of(number: u64) -> Option<Self> {
        if number >= EIGHT_DIGITS {
            return None;
        }
        let digits = eight_of(number);
        let zeros = ((digits ^ ZEROS) | 1 << 56).trailing_zeros() / 8;
        Some(Self { bytes: (digits >> (8 * zeros)).to_le_bytes(), len: 8 - zeros as usize })
    }
}

/// Without leading zeros. Returns the number of digits; at least eight bytes are written.
#[inline(always)]
pub fn write(number: u64, out: &mut [u8]) -> usize {
    let Some(digits) = FewDigits::of(number) else {
        return write_padded(number, number.ilog10() as usize + 1, out);
    };
    out[..8].copy_from_slice(&digits.bytes);
    digits.len
}

/// The same with exactly `len` digits, which must be enough for the number.
#[inline]
pub fn write_padded(mut number: u64, len: usize, out: &mut [u8]) -> usize {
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
