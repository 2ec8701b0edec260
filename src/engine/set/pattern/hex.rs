//! Packs the hexadecimal digits at the end of a member two to a byte, and unpacks them.
//!
//! Only the lengths of common identifiers and digests are recognised (see [`DIGITS`]), with all
//! letters in one case. A one-byte [`Shape`] records the length, the case and a UUID's dashes, so
//! the text can be restored exactly.

use super::MAX_LEN;
use crate::engine::runtime::simd::{format_hex, pack_hex};
use crate::engine::set::parse_integer;

const UUID_LEN: usize = 36;
/// The offsets of the dashes in a UUID.
const UUID_DASHES: [usize; 4] = [8, 13, 18, 23];
/// The offset in a UUID of each group of four digits.
const UUID_FOURS: [usize; 8] = [0, 4, 9, 14, 19, 24, 28, 32];
/// The number of digits in each kind of shape: a UUID, a 64-bit value, an ObjectId, MD5, SHA-1,
/// SHA-256 and SHA-512.
const DIGITS: [usize; 7] = [32, 16, 24, 32, 40, 64, 128];
const MAX_DIGITS: usize = 128;
/// The size of the longest shape's digits when packed.
pub const MAX_BYTES: usize = MAX_DIGITS / 2;

/// For a member that ends in `8 * n` hexadecimal digits, with `n >= 2`, element `n` is the index in
/// [`DIGITS`] of the longest shape that fits.
const LONGEST: [u8; MAX_DIGITS / 8 + 1] = {
    let mut longest = [1; MAX_DIGITS / 8 + 1];
    let mut eights = 2;
    while eights < longest.len() {
        let before = longest[eights - 1];
        longest[eights] = before + (DIGITS[before as usize + 1] <= eights * 8) as u8;
        eights += 1;
    }
    longest
};

/// The layout and case of a member's digits: twice an index into [`DIGITS`], plus 1 for upper case.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape(pub(super) u8);

/// A quick test of the length and the last eight bytes. All text with a [`Shape`] passes it, and
/// little other text does.
#[inline(always)]
pub fn is_likely(text: &[u8]) -> bool {
    const ONES: u64 = u64::from_le_bytes([1; 8]);
    let Some(last) = text.last_chunk::<16>().and_then(|last| last.last_chunk()) else {
        return false;
    };
    let word = u64::from_le_bytes(*last);
    // A decimal digit has bit 4 and lacks bit 6. A letter up to G has bit 6, and lacks bits 3 and
    // 4.
    let letters = word >> 6;
    ((word >> 4) ^ letters) & !(letters & (word >> 3)) & ONES == ONES
}

impl Shape {
    pub const COUNT: u8 = 2 * DIGITS.len() as u8;

    /// The longest shape that `text` ends in, if any. A canonical 64-bit integer has none.
    pub fn of(text: &[u8]) -> Option<Self> {
        if is_likely(text) { Self::pack(text, &mut [0; MAX_BYTES]) } else { None }
    }

    /// Returns the same shape as [`Self::of`], and writes the packed digits to the last
    /// [`Self::byte_len`] bytes of `out`.
    #[inline(always)]
    pub fn pack(text: &[u8], out: &mut [u8; MAX_BYTES]) -> Option<Self> {
        let last = text.last_chunk::<16>()?;
        if text.len() > MAX_LEN || (text.len() <= 20 && parse_integer(text).is_some()) {
            return None;
        }
        let out = out.as_chunks_mut::<8>().0;
        if let Some(uuid) = text.last_chunk::<UUID_LEN>()
            && UUID_DASHES.iter().all(|&at| uuid[at] == b'-')
        {
            let mut digits = [[0; 16]; 2];
            let fours = digits.as_flattened_mut().as_chunks_mut::<4>().0;
            for (four, at) in fours.iter_mut().zip(UUID_FOURS) {
                four.copy_from_slice(&uuid[at..at + 4]);
            }
            let is_upper = has_capital(&digits[0]) | has_capital(&digits[1]);
            let (front, valid_in_front) = pack_hex(&digits[0], is_upper);
            let (back, valid_in_back) = pack_hex(&digits[1], is_upper);
            out[MAX_BYTES / 8 - 2..].copy_from_slice(&[front, back]);
            return (valid_in_front & valid_in_back == u16::MAX).then_some(Self(is_upper.into()));
        }
        // The last sixteen digits decide the case, since they seldom lack a letter.
        let is_upper = has_capital(last);
        // Pack sixteen digits at a time, from the end of the text, and count the groups of eight
        // that are valid. `pack_hex` returns a mask with a bit for each valid digit.
        let mut eights = 0;
        let mut rest = text;
        for bytes in out.iter_mut().rev() {
            let mut digits = [0; 16];
            if let Some((earlier, sixteen)) = rest.split_last_chunk() {
                (rest, digits) = (earlier, *sixteen);
            } else if let Some(eight) = rest.last_chunk::<8>() {
                digits[8..].copy_from_slice(eight);
            } else {
                break;
            }
            let valid;
            (*bytes, valid) = pack_hex(&digits, is_upper);
            if valid != u16::MAX {
                // The later eight of the sixteen may still be digits.
                eights += usize::from(valid >= 0xff00);
                break;
            }
            eights += 2;
        }
        (eights >= 2).then(|| Self(2 * LONGEST[eights] + u8::from(is_upper)))
    }

    /// Writes the digits that [`Self::pack`] packed into `bytes`. `out` must have
    /// [`Self::text_len`] bytes.
    #[inline(always)]
    pub fn unpack(self, bytes: &[u8], out: &mut [u8]) {
        let is_upper = self.0 % 2 == 1;
        let (eights, rest) = bytes.as_chunks::<8>();
        if let (true, [front, back], Some(uuid)) = (self.is_uuid(), eights, out.first_chunk_mut()) {
            let uuid: &mut [u8; UUID_LEN] = uuid;
            let digits = [format_hex(*front, is_upper), format_hex(*back, is_upper)];
            for (four, at) in digits.as_flattened().as_chunks::<4>().0.iter().zip(UUID_FOURS) {
                uuid[at..at + 4].copy_from_slice(four);
            }
            for at in UUID_DASHES {
                uuid[at] = b'-';
            }
            return;
        }
        for (digits, &eight) in out.as_chunks_mut().0.iter_mut().zip(eights) {
            *digits = format_hex(eight, is_upper);
        }
        // The shapes of 24 and 40 digits leave half a block. Format the last sixteen digits again,
        // overlapping those before.
        if !rest.is_empty()
            && let (Some(digits), Some(&eight)) = (out.last_chunk_mut(), bytes.last_chunk())
        {
            *digits = format_hex(eight, is_upper);
        }
    }

    /// The length in bytes of the digits as text, with a UUID's dashes.
    #[inline(always)]
    pub fn text_len(self) -> usize {
        if self.is_uuid() { UUID_LEN } else { 2 * self.byte_len() }
    }

    /// The length in bytes of the digits when packed.
    #[inline(always)]
    pub fn byte_len(self) -> usize {
        DIGITS[usize::from(self.0 / 2)] / 2
    }

    #[inline(always)]
    fn is_uuid(self) -> bool {
        self.0 < 2
    }
}

/// Whether hexadecimal `digits` include an upper-case letter. Only those have bit 5 clear.
#[inline(always)]
fn has_capital(digits: &[u8; 16]) -> bool {
    const BITS: u128 = u128::from_le_bytes([0x20; 16]);
    u128::from_le_bytes(*digits) & BITS != BITS
}
