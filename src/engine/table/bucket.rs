//! One bucket: its entries packed into one block.
//!
//! ```text
//! | tag 0, length 0 | tag 1, length 1 | ..  free  .. | entry 1 | entry 0 |
//! 0                                   2 * count      start
//! ```
//!
//! A tag is one byte of the entry's hash. Both ends grow toward the middle, so adding an entry
//! moves nothing. An entry that a length byte cannot describe is *spilled* to its own allocation.

use std::ops::ControlFlow;

use super::shelves::LINE;
use crate::engine::runtime::memory::{self, block_size};
use crate::engine::runtime::simd;

/// Pairs are compared a cache line at a time.
const PAIRS_PER_LINE: usize = LINE / 2;
const MAX_PACKED_ENTRY: usize = u8::MAX as usize;
/// The largest block size that `start` can address. Only a freak of hashing fills it.
pub const MAX_BLOCK: usize = 56 * 1024;
const _: () = assert!(block_size(MAX_BLOCK) <= u16::MAX as usize);

/// All of a bucket but its block.
#[derive(Clone, Debug, Default)]
pub struct Head {
    #[expect(clippy::box_collection, reason = "one word in each bucket instead of three")]
    spilled: Option<Box<Vec<Spilled>>>,
    count: u16,
    start: u16,
}

#[derive(Clone, Debug)]
pub struct Spilled {
    tag: u8,
    pub entry: Box<[u8]>,
}

/// Where an entry lies, until its bucket changes. Spilled entries follow the packed ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    index: usize,
    start: usize,
}

/// An entry with its tag.
pub type Tagged<'a> = (u8, &'a [u8]);

/// The bytes of a block that an entry of this length takes.
#[inline]
pub fn room_for(length: usize) -> usize {
    if length <= MAX_PACKED_ENTRY { length + 2 } else { 0 }
}

impl Head {
    /// For an empty block of this size.
    pub fn over(size: usize) -> Self {
        Self { start: size as u16, ..Self::default() }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.count() + self.spilled().len()
    }

    #[inline]
    pub fn free(&self) -> usize {
        self.start() - self.count() * 2
    }

    #[cold]
    pub fn spill(&mut self, long: Spilled) {
        let spilled = self.spilled.get_or_insert_default();
        memory::reserve_snugly(spilled, 1);
        spilled.push(long);
    }

    pub fn take_spilled(&mut self) -> Vec<Spilled> {
        self.spilled.take().map_or_else(Vec::new, |spilled| *spilled)
    }

    /// Follows its entries to a block of another size. Returns the bytes in use at each end.
    #[inline]
    pub fn move_to(&mut self, old_size: usize, size: usize) -> (usize, usize) {
        let entries = old_size - self.start();
        self.start = (size - entries) as u16;
        (self.count() * 2, entries)
    }

    /// Moves the spilled entries to new blocks, except those that fill pages by themselves.
    pub fn relocate(&mut self) {
        let Some(mut spilled) = self.spilled.take() else { return };
        for long in spilled.iter_mut().filter(|long| long.entry.len() <= memory::MOVABLE_MAX) {
            long.entry = long.entry.clone();
        }
        memory::relocate(&mut spilled);
        self.spilled = Some(Box::new(std::mem::take(&mut *spilled)));
    }

    pub fn heap_size(&self) -> usize {
        let entries = self.spilled().iter().map(|long| block_size(long.entry.len()));
        self.spilled.as_deref().map_or(0, memory::heap_size) + entries.sum::<usize>()
    }

    #[inline]
    fn spilled(&self) -> &[Spilled] {
        self.spilled.as_deref().map_or(&[], Vec::as_slice)
    }

    #[inline]
    fn count(&self) -> usize {
        usize::from(self.count)
    }

    #[inline]
    fn start(&self) -> usize {
        usize::from(self.start)
    }
}

#[derive(Clone, Copy)]
pub struct Bucket<'a> {
    pub head: &'a Head,
    pub bytes: &'a [u8],
}

impl<'a> Bucket<'a> {
    /// The bytes of the block that are not free.
    #[inline]
    pub fn used(self) -> usize {
        self.bytes.len() - self.head.free()
    }

    #[inline(always)]
    pub fn find(self, tag: u8, is_wanted: impl Fn(&[u8]) -> bool) -> Option<(Place, &'a [u8])> {
        crate::engine::runtime::step_counter::count(1);
        let (lines, _) = self.bytes.as_chunks::<LINE>();
        let count = self.head.count();
        let mut first = 0;
        let mut end = self.bytes.len();
        while first < count {
            let pairs = &lines[first / PAIRS_PER_LINE];
            let in_use = (count - first).min(PAIRS_PER_LINE);
            let mut candidates = simd::matching_tags(pairs, tag) & (u32::MAX >> (32 - in_use));
            while candidates != 0 {
                let lane = candidates.trailing_zeros() as usize;
                let start = end - simd::sum_of_lengths(pairs, lane + 1);
                let entry = &self.bytes[start..start + usize::from(pairs[lane * 2 + 1])];
                if is_wanted(entry) {
                    return Some((Place { index: first + lane, start }, entry));
                }
                candidates &= candidates - 1;
            }
            first += PAIRS_PER_LINE;
            if first < count {
                end -= simd::sum_of_lengths(pairs, PAIRS_PER_LINE);
            }
        }
        let spilled = self.head.spilled.as_deref()?;
        let at = spilled.iter().position(|long| long.tag == tag && is_wanted(&long.entry))?;
        Some((Place { index: count + at, start: 0 }, &spilled[at].entry))
    }

    /// The place of the `index`-th entry.
    #[inline]
    pub fn place(self, index: usize) -> Place {
        if index >= self.head.count() {
            return Place { index, start: 0 };
        }
        let (lines, _) = self.bytes.as_chunks::<LINE>();
        let line = index / PAIRS_PER_LINE;
        let lane = index % PAIRS_PER_LINE;
        let earlier: usize =
            lines[..line].iter().map(|pairs| simd::sum_of_lengths(pairs, PAIRS_PER_LINE)).sum();
        let start = self.bytes.len() - earlier - simd::sum_of_lengths(&lines[line], lane + 1);
        Place { index, start }
    }

    #[inline(always)]
    pub fn entry(self, place: Place) -> &'a [u8] {
        match place.index.checked_sub(self.head.count()) {
            None => &self.bytes[place.start..][..self.bytes[place.index * 2 + 1].into()],
            Some(at) => &self.head.spilled()[at].entry,
        }
    }

    #[inline]
    pub fn iter(self) -> impl Iterator<Item = Tagged<'a>> + Clone {
        self.packed().chain(self.head.spilled().iter().map(|long| (long.tag, &*long.entry)))
    }

    /// Takes fewer instructions than extending by [`Self::iter`].
    #[inline]
    pub fn append_to(self, entries: &mut Vec<Tagged<'a>>) {
        entries.extend(self.packed());
        entries.extend(self.head.spilled().iter().map(|long| (long.tag, &*long.entry)));
    }

    #[inline]
    pub fn packed(self) -> impl Iterator<Item = Tagged<'a>> + Clone {
        crate::engine::runtime::step_counter::count(self.head.len());
        let mut rest = self.bytes;
        self.pairs().as_chunks().0.iter().map(move |&[tag, length]| {
            let entry;
            (rest, entry) = rest.split_at(rest.len() - usize::from(length));
            (tag, entry)
        })
    }

    /// Visits the entries from position `first` on, and breaks with the position at which `visit` did.
    #[inline(always)]
    pub fn visit_from(
        self,
        first: usize,
        visit: &mut impl FnMut(&'a [u8]) -> ControlFlow<()>,
    ) -> ControlFlow<usize> {
        let mut packed = self.packed();
        for _ in 0..first {
            packed.next();
        }
        for (position, (_, entry)) in (first..).zip(packed) {
            visit(entry).map_break(|()| position)?;
        }
        let count = self.head.count();
        for position in first.max(count)..self.head.len() {
            visit(&self.head.spilled()[position - count].entry).map_break(|()| position)?;
        }
        ControlFlow::Continue(())
    }

    /// For each tag, whether an entry has it.
    #[inline(always)]
    pub fn tags(self) -> [bool; 256] {
        let mut present = [false; 256];
        for &[tag, _] in self.pairs().as_chunks().0 {
            present[usize::from(tag)] = true;
        }
        for long in self.head.spilled() {
            present[usize::from(long.tag)] = true;
        }
        present
    }

    /// The packed entries of this and of `other`, in a block of `size` bytes.
    pub fn joined(self, other: Self, size: usize) -> (Head, Box<[u8]>) {
        let start = size - self.entries().len() - other.entries().len();
        let mut bytes = Vec::with_capacity(size);
        bytes.extend_from_slice(self.pairs());
        bytes.extend_from_slice(other.pairs());
        let count = (bytes.len() / 2) as u16;
        bytes.resize(start, 0);
        bytes.extend_from_slice(other.entries());
        bytes.extend_from_slice(self.entries());
        (Head { spilled: None, count, start: start as u16 }, bytes.into_boxed_slice())
    }

    /// Asks for the lines that a lookup reads first and that an insertion writes.
    #[inline]
    pub fn prefetch_tags(self) {
        for at in [0, self.head.count() * 2, self.head.start().saturating_sub(1)] {
            if let Some(byte) = self.bytes.get(at) {
                simd::prefetch(byte);
            }
        }
    }

    /// Asks for the entry that a lookup of `tag` compares first.
    #[inline]
    pub fn prefetch_candidate(self, tag: u8) {
        self.find(tag, |entry| {
            if let (Some(first), Some(last)) = (entry.first(), entry.last()) {
                simd::prefetch(first);
                simd::prefetch(last);
            }
            true
        });
    }

    #[inline]
    pub fn prefetch_all(self) {
        for line in self.bytes.as_chunks::<LINE>().0.iter().take(16) {
            simd::prefetch(line);
        }
    }

    /// Panics unless the pairs describe just the entries of the block.
    pub fn check(self) {
        assert!(self.bytes.len().is_multiple_of(LINE) && self.bytes.len() <= block_size(MAX_BLOCK));
        assert!(self.pairs().len() <= self.head.start());
        let described: usize = self.packed().map(|(_, entry)| entry.len()).sum();
        assert_eq!(described, self.entries().len());
        assert!(self.head.spilled.as_ref().is_none_or(|spilled| !spilled.is_empty()));
    }

    #[inline]
    fn pairs(self) -> &'a [u8] {
        &self.bytes[..self.head.count() * 2]
    }

    #[inline]
    fn entries(self) -> &'a [u8] {
        &self.bytes[self.head.start()..]
    }
}

pub struct BucketMut<'a> {
    pub head: &'a mut Head,
    pub bytes: &'a mut [u8],
}

impl<'a> BucketMut<'a> {
    #[inline(always)]
    pub fn entry(self, place: Place) -> &'a mut [u8] {
        match place.index.checked_sub(self.head.count()) {
            None => {
                let length = self.length(place.index);
                &mut self.bytes[place.start..][..length]
            }
            Some(at) => &mut self.head.spilled.get_or_insert_default()[at].entry,
        }
    }

    /// Adds the entry that is `front` followed by `back`, spilled if the block has no room.
    #[inline(always)]
    pub fn push(&mut self, tag: u8, front: &[u8], back: &[u8]) {
        let length = front.len() + back.len();
        if length > MAX_PACKED_ENTRY || self.head.free() < length + 2 {
            return self.head.spill(Spilled { tag, entry: [front, back].concat().into() });
        }
        let pair = self.head.count() * 2;
        let start = self.head.start() - length;
        self.bytes[pair..pair + 2].copy_from_slice(&[tag, length as u8]);
        let (front_room, back_room) = self.bytes[start..start + length].split_at_mut(front.len());
        front_room.copy_from_slice(front);
        if !back.is_empty() {
            back_room.copy_from_slice(back);
        }
        self.head.count += 1;
        self.head.start = start as u16;
    }

    /// Returns the length of the entry.
    #[inline]
    pub fn remove(&mut self, place: Place) -> usize {
        if let Some(at) = place.index.checked_sub(self.head.count()) {
            let long = self.head.spilled.get_or_insert_default().swap_remove(at);
            self.head.spilled.take_if(|spilled| spilled.is_empty());
            return long.entry.len();
        }
        let last = self.head.count() - 1;
        let start = self.head.start();
        let pair = place.index * 2;
        let length = self.length(place.index);
        if self.length(last) == length {
            self.bytes.copy_within(start..start + length, place.start);
            self.bytes[pair] = self.bytes[last * 2];
        } else {
            self.bytes.copy_within(start..place.start, start + length);
            self.bytes.copy_within(pair + 2..last * 2 + 2, pair);
        }
        self.head.count -= 1;
        self.head.start += length as u16;
        length
    }

    #[inline]
    fn length(&self, index: usize) -> usize {
        usize::from(self.bytes[index * 2 + 1])
    }
}
