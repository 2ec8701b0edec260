//! Strings in one run of bytes.
//!
//! ```text
//! | length | string | length | string | ..
//! ```
//!
//! A length is one byte below [`RESERVED`], or [`LONG`] and then eight bytes.

use std::ops::Range;

use crate::memory;

/// The bytes from here up to [`LONG`] are left to coded runs.
pub const RESERVED: u8 = 250;
pub const LONG: u8 = u8::MAX;

/// Where each string's length and bytes lie, and the string.
#[inline]
pub fn records(run: &[u8]) -> impl Iterator<Item = (Range<usize>, &[u8])> {
    let mut end = 0;
    std::iter::from_fn(move || {
        let start = end;
        let string;
        (string, end) = read(run, start)?;
        Some((start..end, string))
    })
}

/// The string whose length is at `start`, and its end.
#[inline(always)]
pub fn read(run: &[u8], start: usize) -> Option<(&[u8], usize)> {
    crate::work::count(1);
    let (header, length) = match *run.get(start)? {
        LONG => (9, u64::from_le_bytes(*run[start + 1..].first_chunk()?) as usize),
        short => (1, usize::from(short)),
    };
    let end = start + header + length;
    Some((&run[start + header..end], end))
}

#[inline]
pub fn push(run: &mut Vec<u8>, string: &[u8]) {
    memory::reserve_snugly(run, 1 + string.len());
    match u8::try_from(string.len()) {
        Ok(short @ ..RESERVED) => run.push(short),
        _ => {
            run.push(LONG);
            run.extend_from_slice(&(string.len() as u64).to_le_bytes());
        }
    }
    run.extend_from_slice(string);
}
