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

/// Without leading zeros. Returns the number of digits; at least eight bytes are written.
#[inline(always)]
pub fn write(number: u64, out: &mut [u8]) -> usize {
    if number >= EIGHT_DIGITS {
        return write_padded(number, number.ilog10() as usize + 1, out);
    }
    let digits = eight_of(number);
    let zeros = ((digits ^ ZEROS) | 1 << 56).trailing_zeros() / 8;
    out[..8].copy_from_slice(&(digits >> (8 * zeros)).to_le_bytes());
    8 - zeros as usize
}

/// The same with exactly `len` digits.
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
