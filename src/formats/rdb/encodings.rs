//! Decodes and validates the encodings that RDB nests inside a string: LZF compression, intsets and
//! listpacks.
//!
//! The input is untrusted (any client can send it with RESTORE), so every size is checked.
//! Fixed-size numbers are little-endian.
//!
//! ```text
//! intset    | width: 2, 4 or 8 (4 bytes) | count (4 bytes) | ascending values |
//! listpack  | total size (4 bytes) | count (2 bytes) | entry | entry | .. | ff |
//!   entry   | encoding byte | data | back length: the size of the two fields before it |
//! ```

use super::RdbErrorCause;
use crate::engine::set::Member;

/// The `lzf` crate keeps positions in an `i32`. Up to this length it checks every index.
const MAX_DECOMPRESSED_LEN: u64 = i32::MAX as u64;

/// Decompresses LZF data, which must expand to exactly `announced_len` bytes.
pub fn decompress(stored: &[u8], announced_len: u64) -> Result<Vec<u8>, RdbErrorCause> {
    if announced_len > MAX_DECOMPRESSED_LEN {
        return Err(RdbErrorCause::Lzf("it announces 2 GiB or more"));
    }
    // The crate allocates whatever length it is given, so the length is verified first.
    if decompressed_len(stored) != Some(announced_len) {
        return Err(RdbErrorCause::Lzf("it does not have the announced size"));
    }
    lzf::decompress(stored, announced_len as usize).map_err(|_| RdbErrorCause::Lzf("it is damaged"))
}

/// Returns the size that LZF data expands to, by adding up its literal runs and back references.
/// Returns `None` if the data is truncated.
fn decompressed_len(mut stored: &[u8]) -> Option<u64> {
    let mut total = 0;
    while let [control, rest @ ..] = stored {
        // The top three bits select the operation: 0 is a run of literal bytes, 7 is a back
        // reference with an extra byte of length, and the others are short back references.
        let (operand_len, produced) = match control >> 5 {
            0 => (usize::from(*control) + 1, u64::from(*control) + 1),
            7 => (2, u64::from(*rest.first()?) + 9),
            short => (1, u64::from(short) + 2),
        };
        stored = rest.get(operand_len..)?;
        total += produced;
    }
    Some(total)
}

/// Validates an intset. Returns the width of one value in bytes, and the bytes of all values.
pub fn intset(blob: &[u8]) -> Result<(usize, &[u8]), RdbErrorCause> {
    let Some(([width, count], values)) = split_intset(blob) else {
        return Err(RdbErrorCause::Intset("it is shorter than its header"));
    };
    let ascends = match width {
        2 => ascends(values, i16::from_le_bytes),
        4 => ascends(values, i32::from_le_bytes),
        8 => ascends(values, i64::from_le_bytes),
        _ => return Err(RdbErrorCause::Intset("its width is not 2, 4 or 8")),
    };
    if u64::from(width) * u64::from(count) != values.len() as u64 {
        return Err(RdbErrorCause::Intset("its count does not match its size"));
    }
    if !ascends {
        return Err(RdbErrorCause::Intset("its values do not ascend"));
    }
    Ok((width as usize, values))
}

/// Splits an intset into its header, `[width, count]`, and its values.
fn split_intset(mut blob: &[u8]) -> Option<([u32; 2], &[u8])> {
    let header = [split_off(&mut blob)?, split_off(&mut blob)?];
    Some((header.map(u32::from_le_bytes), blob))
}

fn ascends<const N: usize, T: Ord>(values: &[u8], decode: impl Fn([u8; N]) -> T) -> bool {
    values.as_chunks().0.windows(2).all(|pair| decode(pair[0]) < decode(pair[1]))
}

/// Removes the first `N` bytes from `bytes` and returns them, or `None` if there are fewer.
#[inline(always)]
fn split_off<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    let (head, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(*head)
}

/// A cursor over a listpack, which validates each entry as it reads it.
pub struct Listpack<'a> {
    /// The number of entries according to the header. It is verified only after the last entry.
    pub announced: u16,
    /// The entries that are still unread.
    entries: &'a [u8],
    /// The number of entries read so far.
    seen: u64,
}

impl<'a> Listpack<'a> {
    /// The count in the header of a listpack that has too many entries for 16 bits.
    const UNCOUNTED: u16 = u16::MAX;

    pub fn new(blob: &'a [u8]) -> Result<Self, RdbErrorCause> {
        let &[s0, s1, s2, s3, c0, c1, ref entries @ .., 0xff] = blob else {
            return Err(RdbErrorCause::Listpack("it lacks its header or its end mark"));
        };
        if u32::from_le_bytes([s0, s1, s2, s3]) as usize != blob.len() {
            return Err(RdbErrorCause::Listpack("it does not have the announced size"));
        }
        Ok(Self { announced: u16::from_le_bytes([c0, c1]), entries, seen: 0 })
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// Returns the next entry, or `None` after the last one.
    #[inline]
    pub fn next_member(&mut self) -> Result<Option<Member<'a>>, RdbErrorCause> {
        if !self.is_empty() {
            self.seen += 1;
            self.entry().map(Some).ok_or(RdbErrorCause::Listpack("an entry is damaged"))
        } else if self.announced == Self::UNCOUNTED || self.seen == self.announced.into() {
            Ok(None)
        } else {
            Err(RdbErrorCause::Listpack("it does not have the announced count"))
        }
    }

    /// Decodes one entry. Returns `None` if it is damaged.
    #[inline]
    fn entry(&mut self) -> Option<Member<'a>> {
        let before = self.entries.len();
        let [first] = split_off(&mut self.entries)?;
        let member = match first {
            // A 7-bit unsigned integer.
            0x00..=0x7f => Member::Integer(first.into()),
            // A string with a 6-bit length.
            0x80..=0xbf => self.text((first & 0x3f).into())?,
            // A 13-bit signed integer. The shifts drop the prefix and extend the sign.
            0xc0..=0xdf => {
                let [low] = split_off(&mut self.entries)?;
                Member::Integer((i16::from_be_bytes([first, low]) << 3 >> 3).into())
            }
            // A string with a 12-bit length.
            0xe0..=0xef => {
                let [low] = split_off(&mut self.entries)?;
                self.text(u16::from_be_bytes([first & 0x0f, low]).into())?
            }
            // A string with a 32-bit length.
            0xf0 => {
                let len = u32::from_le_bytes(split_off(&mut self.entries)?);
                self.text(len as usize)?
            }
            0xf1 => self.integer::<2>()?,
            0xf2 => self.integer::<3>()?,
            0xf3 => self.integer::<4>()?,
            0xf4 => self.integer::<8>()?,
            _ => return None,
        };
        self.back_length((before - self.entries.len()) as u64)?;
        Some(member)
    }

    #[inline]
    fn text(&mut self, len: usize) -> Option<Member<'a>> {
        self.entries.split_off(..len).map(Member::parse)
    }

    /// Decodes a signed little-endian integer of `N` bytes.
    #[inline]
    fn integer<const N: usize>(&mut self) -> Option<Member<'a>> {
        // The bytes go to the high end, so that the shift extends the sign.
        let mut wide = [0; 8];
        wide[8 - N..].copy_from_slice(&split_off::<N>(&mut self.entries)?);
        Some(Member::Integer(i64::from_le_bytes(wide) >> (64 - 8 * N)))
    }

    /// Consumes the back length that ends an entry, and returns `None` unless it equals `expected`.
    /// It has seven bits in each byte. The number of those bytes is found by reading, not computed,
    /// because some lengths are written with a leading zero.
    #[inline]
    fn back_length(&mut self, expected: u64) -> Option<()> {
        let mut value = u64::from(*self.entries.split_off_first()?);
        while value < expected {
            let more = self.entries.split_off_first()?.checked_sub(0x80)?;
            value = value << 7 | u64::from(more);
        }
        (value == expected).then_some(())
    }
}
