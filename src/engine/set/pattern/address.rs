//! Parses and formats dotted IPv4 addresses, so that a set can store them as 32-bit numbers.
//!
//! Only the canonical text is accepted, without leading zeros. The code works on four bytes at a
//! time (SWAR), and never branches on an octet's length, because such a branch would be
//! mispredicted.

/// For each value of an octet: its digits followed by a dot, and the length of that text.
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

/// Writes the address to the start of `out`, and returns its length. Up to 16 bytes are
/// overwritten.
#[inline]
pub fn write(address: u32, out: &mut [u8]) -> usize {
    let mut len = 0;
    for octet in address.to_be_bytes() {
        let (text, text_len) = OCTETS[usize::from(octet)];
        out[len..len + 4].copy_from_slice(&text);
        len += usize::from(text_len);
    }
    len - 1
}

/// Parses `text`, or returns `None` unless all of it is a canonical address. Two octets are read
/// from each end, so that every four-byte load lies within the text.
#[inline]
pub fn read(text: &[u8]) -> Option<u32> {
    let (first, start) = octet_from(text, 0)?;
    let (second, start) = octet_from(text, start)?;
    let (fourth, end) = octet_up_to(text, text.len())?;
    let (third, end) = octet_up_to(text, end)?;
    (start == end + 1).then_some(u32::from_be_bytes([first, second, third, fourth]))
}

/// Bit 4 of each byte, which is set in an ASCII digit and clear in a dot.
const DIGIT_BITS: u32 = 0x1010_1010;

/// Parses the octet that begins at `start`. Returns it, and the offset just past the dot that
/// follows it.
#[inline(always)]
fn octet_from(text: &[u8], start: usize) -> Option<(u8, usize)> {
    let word = u32::from_le_bytes(*text.get(start..)?.first_chunk()?);
    let digits = (!word & DIGIT_BITS).trailing_zeros() / 8;
    let with_dot = word.checked_shl(24u32.checked_sub(8 * digits)?)?;
    Some((octet(with_dot)?, start + digits as usize + 1))
}

/// Parses the octet that ends at `end`. Returns it, and the offset of the dot before it.
#[inline(always)]
fn octet_up_to(text: &[u8], end: usize) -> Option<(u8, usize)> {
    let word = u32::from_le_bytes(*text.get(..end)?.last_chunk()?);
    let digits = (!word & DIGIT_BITS).leading_zeros() / 8;
    let unused = 24u32.checked_sub(8 * digits)?;
    // Move the dot from before the digits to after them, where `octet` expects it.
    let with_dot = (word >> unused).rotate_right(8);
    let with_dot = (with_dot & 0x00ff_ffff) << unused | with_dot & 0xff00_0000;
    Some((octet(with_dot)?, end - digits as usize - 1))
}

/// Parses an octet whose digits and a dot fill the high bytes of `word`, with zeros below. One
/// multiplication sums the digits, and a comparison with that value's canonical text validates
/// them.
#[inline(always)]
fn octet(word: u32) -> Option<u8> {
    const WEIGHTS: u32 = 100 << 16 | 10 << 8 | 1;
    let value = ((word & 0x000f_0f0f).wrapping_mul(WEIGHTS) >> 16) as u8;
    let (text, len) = OCTETS[usize::from(value)];
    (word == u32::from_le_bytes(text) << (32 - 8 * len)).then_some(value)
}
