//! The plain format of a packed (small) set: length-prefixed strings, end to end.
//!
//! The whole buffer is called a *run*, and one string with its length a *record*. The run has no
//! header and no terminator.
//!
//! ```text
//! run:     | record | record | ..
//!
//! record:  | length (1 byte) | string |                         below 250 bytes
//!          | 255 | length (8 bytes, little-endian) | string |   from 250 bytes on
//! ```

use std::ops::Range;

use crate::engine::runtime::memory;
use crate::engine::table::same_bytes;

/// The bytes from this one up to just below [`LONG`] never start a plain record. The other format,
/// `coded`, uses them as markers, and can thus hold plain records among its own.
pub const RESERVED: u8 = 250;
/// The first byte of a record whose length follows in eight bytes.
pub const LONG: u8 = u8::MAX;
const LONG_HEADER: usize = 1 + size_of::<u64>();

/// The first byte of the record of a string of `len` bytes.
#[inline(always)]
fn header(len: usize) -> u8 {
    if len < RESERVED.into() { len as u8 } else { LONG }
}

/// Writes the run of one string into `buffer`, or returns `None` if it does not fit.
#[inline(always)]
pub fn run_of_one<'a, const N: usize>(string: &[u8], buffer: &'a mut [u8; N]) -> Option<&'a [u8]> {
    const { assert!(N <= RESERVED as usize) };
    let run = buffer.get_mut(..1 + string.len())?;
    run[0] = header(string.len());
    memory::copy_short(&mut run[1..], string);
    Some(run)
}

/// Iterates over the strings, each with the byte range of its record in the run.
#[inline]
pub fn records(run: &[u8]) -> impl Iterator<Item = (Range<usize>, &[u8])> {
    let mut end = 0;
    std::iter::from_fn(
        #[inline(always)]
        move || {
            let start = end;
            let string;
            (string, end) = read(run, start)?;
            Some((start..end, string))
        },
    )
}

/// Searches for a string. Returns its index among the records, and the byte range of its record.
#[inline]
pub fn find(run: &[u8], wanted: &[u8]) -> Option<(usize, Range<usize>)> {
    let mut start = 0;
    let mut position = 0;
    loop {
        crate::engine::runtime::step_counter::count(1);
        let (header_len, length) = measure(run, start)?;
        let end = start + header_len + length;
        if ends_in(&run[..end], length, wanted) {
            return Some((position, start..end));
        }
        start = end;
        position += 1;
    }
}

/// Whether the last `length` bytes of `run` equal `wanted`. The caller cuts `run` off at the end of
/// a record, whose string has `length` bytes.
#[inline(always)]
pub fn ends_in(run: &[u8], length: usize, wanted: &[u8]) -> bool {
    // Compare the last four bytes first. A branch on the lengths would be mispredicted where they
    // vary.
    let is_ruled_out = wanted.last_chunk::<4>().is_some_and(|last| run.last_chunk() != Some(last));
    !is_ruled_out && same_bytes(&run[run.len() - length..], wanted)
}

/// Returns the string of the record at offset `start` and the offset of its end, or `None` at the
/// end of the run.
#[inline(always)]
pub fn read(run: &[u8], start: usize) -> Option<(&[u8], usize)> {
    crate::engine::runtime::step_counter::count(1);
    let (header_len, length) = measure(run, start)?;
    let end = start + header_len + length;
    Some((&run[start + header_len..end], end))
}

/// Returns the size of the length prefix at offset `start` and the length that it states, or `None`
/// at the end of the run.
#[inline(always)]
pub fn measure(run: &[u8], start: usize) -> Option<(usize, usize)> {
    let short = *run.get(start)?;
    if short != LONG {
        return Some((1, short.into()));
    }
    std::hint::cold_path();
    Some((LONG_HEADER, u64::from_le_bytes(*run[start + 1..].first_chunk()?) as usize))
}

/// Appends the record of `string`.
#[inline(always)]
pub fn push(run: &mut Vec<u8>, string: &[u8]) {
    memory::reserve_tight(run, 1 + string.len());
    run.push(header(string.len()));
    if header(string.len()) == LONG {
        run.extend_from_slice(&(string.len() as u64).to_le_bytes());
    }
    run.extend_from_slice(string);
}
