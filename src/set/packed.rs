//! A few members in one run of bytes, in the order they were added.
//!
//! ```text
//! | length | member | length | member | ..
//! ```
//!
//! A length is one byte, or 255 and then eight bytes.

use std::ops::Range;

use super::Member;
use crate::memory;
use crate::table::same_bytes;

const LONG: u8 = u8::MAX;

#[derive(Clone, Copy, Debug)]
pub struct PackedView<'a> {
    pub(super) bytes: &'a [u8],
    pub(super) len: usize,
    /// Whether the encoding is `listpack`, or else `hashtable`.
    pub(super) listpack: bool,
}

impl<'a> PackedView<'a> {
    #[inline]
    pub fn iter(self) -> impl Iterator<Item = &'a [u8]> {
        self.records().map(|(_, member)| member)
    }

    /// Where the member's length and bytes lie.
    #[inline]
    pub fn find(self, member: &[u8]) -> Option<Range<usize>> {
        self.records().find(|(_, present)| same_bytes(present, member)).map(|(range, _)| range)
    }

    /// A copy with room for one more short member.
    #[inline]
    pub(super) fn to_packed(self) -> Packed {
        let mut bytes = Vec::with_capacity(self.bytes.len() + 24);
        bytes.extend_from_slice(self.bytes);
        Packed { bytes, len: self.len as u32, listpack: self.listpack }
    }

    #[inline]
    fn records(self) -> impl Iterator<Item = (Range<usize>, &'a [u8])> {
        let mut end = 0;
        std::iter::from_fn(move || {
            crate::work::count(1);
            let start = end;
            let (header, length) = match *self.bytes.get(start)? {
                LONG => (9, u64::from_le_bytes(*self.bytes[start + 1..].first_chunk()?) as usize),
                short => (1, usize::from(short)),
            };
            end = start + header + length;
            Some((start..end, &self.bytes[start + header..end]))
        })
    }
}

#[derive(Clone, Debug)]
pub struct Packed {
    bytes: Vec<u8>,
    len: u32,
    listpack: bool,
}

impl Packed {
    pub fn new(listpack: bool) -> Self {
        Self { bytes: Vec::new(), len: 0, listpack }
    }

    /// `members` differ from each other. `None` unless the length of each `fits`.
    pub fn of(
        members: &[Member<'_>],
        listpack: bool,
        fits: impl Fn(usize) -> bool,
    ) -> Option<Self> {
        let mut packed = Self::new(listpack);
        for member in members {
            member.with_bytes(|bytes| fits(bytes.len()).then(|| packed.push(bytes)))?;
        }
        Some(packed)
    }

    #[inline]
    pub fn view(&self) -> PackedView<'_> {
        PackedView { bytes: &self.bytes, len: self.len as usize, listpack: self.listpack }
    }

    /// `member` must be absent.
    pub fn push(&mut self, member: &[u8]) {
        memory::reserve_snugly(&mut self.bytes, 1 + member.len());
        match u8::try_from(member.len()) {
            Ok(short) if short != LONG => self.bytes.push(short),
            _ => {
                self.bytes.push(LONG);
                self.bytes.extend_from_slice(&(member.len() as u64).to_le_bytes());
            }
        }
        self.bytes.extend_from_slice(member);
        self.len += 1;
    }

    pub fn remove(&mut self, member: &[u8]) -> bool {
        let Some(record) = self.view().find(member) else { return false };
        self.bytes.drain(record);
        memory::trim(&mut self.bytes);
        self.len -= 1;
        true
    }
}
