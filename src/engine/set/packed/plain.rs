//! Strings in one run of bytes.
//!
//! ```text
//! | length | string | length | string | ..
//! ```
//!
//! A length is one byte below [`RESERVED`], or [`LONG`] and then eight bytes.

use std::ops::Range;

use crate::engine::runtime::memory;
use crate::engine::table::same_bytes;

/// The bytes from here up to [`LONG`] are left to coded runs.
pub const RESERVED: u8 = 250;
pub const LONG: u8 = u8::MAX;
const LONG_HEADER: usize = 1 + size_of::<u64>();

/// The first byte of a string's record.
#[inline(always)]
fn header(len: usize) -> u8 {
    if len < RESERVED.into() { len as u8 } else { LONG }
}

/// `None` unless it fits the `room`.
#[inline(always)]
pub fn run_of_one<'a, const N: usize>(string: &[u8], room: &'a mut [u8; N]) -> Option<&'a [u8]> {
    const { assert!(N <= RESERVED as usize) };
    let run = room.get_mut(..1 + string.len())?;
    run[0] = header(string.len());
    memory::copy_short(&mut run[1..], string);
    Some(run)
}

/// Where each string's length and bytes lie, and the string.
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

/// The string's position, and where its record lies.
#[inline]
pub fn find(run: &[u8], wanted: &[u8]) -> Option<(usize, Range<usize>)> {
    let mut start = 0;
    let mut position = 0;
    loop {
        crate::engine::runtime::step_counter::count(1);
        let (header, length) = measure(run, start)?;
        let end = start + header + length;
        if ends_in(&run[..end], length, wanted) {
            return Some((position, start..end));
        }
        start = end;
        position += 1;
    }
}

/// Whether the last `length` bytes of `run` are `wanted`.
#[inline(always)]
pub fn ends_in(run: &[u8], length: usize, wanted: &[u8]) -> bool {
    // A first test of the lengths would be mispredicted where they vary.
    let is_ruled_out = wanted.last_chunk::<4>().is_some_and(|last| run.last_chunk() != Some(last));
    !is_ruled_out && same_bytes(&run[run.len() - length..], wanted)
}

/// The string whose length is at `start`, and its end.
#[inline(always)]
pub fn read(run: &[u8], start: usize) -> Option<(&[u8], usize)> {
    crate::engine::runtime::step_counter::count(1);
    let (header, length) = measure(run, start)?;
    let end = start + header + length;
    Some((&run[start + header..end], end))
}

/// The bytes that the length at `start` takes, and that length.
#[inline(always)]
pub fn measure(run: &[u8], start: usize) -> Option<(usize, usize)> {
    let short = *run.get(start)?;
    if short != LONG {
        return Some((1, short.into()));
    }
    std::hint::cold_path();
    Some((LONG_HEADER, u64::from_le_bytes(*run[start + 1..].first_chunk()?) as usize))
}

#[inline(always)]
pub fn push(run: &mut Vec<u8>, string: &[u8]) {
    memory::reserve_snugly(run, 1 + string.len());
    run.push(header(string.len()));
    if header(string.len()) == LONG {
        run.extend_from_slice(&(string.len() as u64).to_le_bytes());
    }
    run.extend_from_slice(string);
}
