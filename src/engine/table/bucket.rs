//! One bucket of the hash table, laid out like a slotted page: all its entries in one block.
//!
//! ```text
//! | tag 0, length 0 | tag 1, length 1 | ..  free  .. | entry 1 | entry 0 |
//! 0                                   2 * count      start
//! ```
//!
//! Each entry has a *pair* of two bytes at the front: its tag and its length. A *tag* is one byte
//! of the entry's hash. As in a Swiss table, a lookup compares many tags at once with SIMD, and
//! reads only the entries whose tags match. Pairs hold no offsets: an entry's offset is the end of
//! the block minus the sum of the lengths up to and including its own.
//!
//! A block is a whole number of cache lines, so the pairs can always be read a line at a time. Both
//! ends grow toward the middle, so adding an entry moves nothing. An entry of over 255 bytes, or
//! one that does not fit in the block, is *spilled* to its own allocation. The others are *packed*.
//! `count`, `start` and the spilled entries are in the [`BucketHeader`], which the table's
//! directory stores apart from the block.

use std::ops::ControlFlow;

use super::slabs::CACHE_LINE;
use crate::engine::runtime::memory::{self, block_size};
use crate::engine::runtime::simd;

/// The number of (tag, length) pairs in a cache line. A lookup compares that many at once.
const PAIRS_PER_LINE: usize = CACHE_LINE / 2;
const MAX_PACKED_ENTRY: usize = u8::MAX as usize;
/// The largest block size that `start` can address, in bytes. Only an extremely unlikely
/// distribution of hashes fills such a block.
pub const MAX_BLOCK: usize = 56 * 1024;
const _: () = assert!(block_size(MAX_BLOCK) <= u16::MAX as usize);

/// The part of a bucket that is stored outside its block.
#[derive(Clone, Debug, Default)]
pub struct BucketHeader {
    /// The spilled entries, or `None` if there are none.
    #[expect(clippy::box_collection, reason = "one word in each bucket instead of three")]
    spilled: Option<Box<Vec<SpilledEntry>>>,
    /// The number of packed entries.
    count: u16,
    /// The offset in the block at which the packed entries begin.
    start: u16,
}

/// An entry that has its own allocation, outside the bucket's block.
#[derive(Clone, Debug)]
pub struct SpilledEntry {
    tag: u8,
    pub entry: Box<[u8]>,
}

/// The position of an entry in its bucket. It is valid until the bucket changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EntryPosition {
    /// The entry's number. The spilled entries are numbered after the packed ones.
    index: usize,
    /// The offset of a packed entry in the block, or 0 for a spilled one.
    start: usize,
}

/// An entry with its tag, the top byte of its hash.
pub type Tagged<'a> = (u8, &'a [u8]);

/// Returns how many bytes of a block an entry of `length` bytes takes, including its pair. An entry
/// that is too long to be packed takes none.
#[inline]
pub fn bytes_for(length: usize) -> usize {
    if length <= MAX_PACKED_ENTRY { length + 2 } else { 0 }
}

impl BucketHeader {
    /// Returns the header for an empty block of `size` bytes.
    pub fn empty(size: usize) -> Self {
        Self { start: size as u16, ..Self::default() }
    }

    /// Returns the number of entries, both packed and spilled.
    #[inline]
    pub fn len(&self) -> usize {
        self.count() + self.spilled().len()
    }

    /// Returns the number of unused bytes in the middle of the block.
    #[inline]
    pub fn free(&self) -> usize {
        self.start() - self.count() * 2
    }

    #[cold]
    pub fn spill(&mut self, spilled_entry: SpilledEntry) {
        let spilled = self.spilled.get_or_insert_default();
        memory::reserve_tight(spilled, 1);
        spilled.push(spilled_entry);
    }

    pub fn take_spilled(&mut self) -> Vec<SpilledEntry> {
        self.spilled.take().map_or_else(Vec::new, |spilled| *spilled)
    }

    /// Adjusts the header for a move from a block of `old_size` bytes to one of `size` bytes.
    /// Returns how many bytes the caller must copy at the front and at the back.
    #[inline]
    pub fn move_to(&mut self, old_size: usize, size: usize) -> (usize, usize) {
        let entries = old_size - self.start();
        self.start = (size - entries) as u16;
        (self.count() * 2, entries)
    }

    /// Moves the spilled entries to new allocations, for defragmentation. Entries so large that
    /// they fill pages by themselves stay.
    pub fn relocate(&mut self) {
        let Some(mut spilled) = self.spilled.take() else { return };
        for spilled_entry in spilled
            .iter_mut()
            .filter(|spilled_entry| spilled_entry.entry.len() <= memory::MOVABLE_MAX)
        {
            spilled_entry.entry = spilled_entry.entry.clone();
        }
        memory::relocate(&mut spilled);
        self.spilled = Some(Box::new(std::mem::take(&mut *spilled)));
    }

    pub fn heap_size(&self) -> usize {
        let entries =
            self.spilled().iter().map(|spilled_entry| block_size(spilled_entry.entry.len()));
        self.spilled.as_deref().map_or(0, memory::heap_size) + entries.sum::<usize>()
    }

    #[inline]
    fn spilled(&self) -> &[SpilledEntry] {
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

/// A borrowed bucket: its header and its block.
#[derive(Clone, Copy)]
pub struct Bucket<'a> {
    pub header: &'a BucketHeader,
    pub bytes: &'a [u8],
}

impl<'a> Bucket<'a> {
    /// Returns how many bytes of the block are in use.
    #[inline]
    pub fn used(self) -> usize {
        self.bytes.len() - self.header.free()
    }

    /// Finds the first entry that has `tag` and that `is_wanted` accepts.
    #[inline(always)]
    pub fn find(
        self,
        tag: u8,
        is_wanted: impl Fn(&[u8]) -> bool,
    ) -> Option<(EntryPosition, &'a [u8])> {
        crate::engine::runtime::step_counter::count(1);
        let (lines, _) = self.bytes.as_chunks::<CACHE_LINE>();
        let count = self.header.count();
        // `first` numbers the first entry of the current line of pairs, and `end` is the offset at
        // which that entry ends.
        let mut first = 0;
        let mut end = self.bytes.len();
        while first < count {
            let pairs = &lines[first / PAIRS_PER_LINE];
            let in_use = (count - first).min(PAIRS_PER_LINE);
            let mut candidates = simd::matching_tags(pairs, tag) & (u32::MAX >> (32 - in_use));
            while candidates != 0 {
                let in_line = candidates.trailing_zeros() as usize;
                let start = end - simd::sum_of_lengths(pairs, in_line + 1);
                let entry = &self.bytes[start..start + usize::from(pairs[in_line * 2 + 1])];
                if is_wanted(entry) {
                    return Some((EntryPosition { index: first + in_line, start }, entry));
                }
                candidates &= candidates - 1;
            }
            first += PAIRS_PER_LINE;
            if first < count {
                end -= simd::sum_of_lengths(pairs, PAIRS_PER_LINE);
            }
        }
        let spilled = self.header.spilled.as_deref()?;
        let at = spilled.iter().position(|spilled_entry| {
            spilled_entry.tag == tag && is_wanted(&spilled_entry.entry)
        })?;
        Some((EntryPosition { index: count + at, start: 0 }, &spilled[at].entry))
    }

    /// Returns the position of the entry with number `index`.
    #[inline]
    pub fn position(self, index: usize) -> EntryPosition {
        if index >= self.header.count() {
            return EntryPosition { index, start: 0 };
        }
        let (lines, _) = self.bytes.as_chunks::<CACHE_LINE>();
        let line = index / PAIRS_PER_LINE;
        let in_line = index % PAIRS_PER_LINE;
        let earlier: usize =
            lines[..line].iter().map(|pairs| simd::sum_of_lengths(pairs, PAIRS_PER_LINE)).sum();
        let start = self.bytes.len() - earlier - simd::sum_of_lengths(&lines[line], in_line + 1);
        EntryPosition { index, start }
    }

    #[inline(always)]
    pub fn entry(self, position: EntryPosition) -> &'a [u8] {
        match position.index.checked_sub(self.header.count()) {
            None => &self.bytes[position.start..][..self.bytes[position.index * 2 + 1].into()],
            Some(at) => &self.header.spilled()[at].entry,
        }
    }

    #[inline]
    pub fn iter(self) -> impl Iterator<Item = Tagged<'a>> + Clone {
        self.packed().chain(
            self.header
                .spilled()
                .iter()
                .map(|spilled_entry| (spilled_entry.tag, &*spilled_entry.entry)),
        )
    }

    /// Appends all entries to `entries`, in fewer instructions than extending by [`Self::iter`].
    #[inline]
    pub fn append_to(self, entries: &mut Vec<Tagged<'a>>) {
        entries.extend(self.packed());
        entries.extend(
            self.header
                .spilled()
                .iter()
                .map(|spilled_entry| (spilled_entry.tag, &*spilled_entry.entry)),
        );
    }

    /// Iterates over the entries in the block, without the spilled ones.
    #[inline]
    pub fn packed(self) -> impl Iterator<Item = Tagged<'a>> + Clone {
        crate::engine::runtime::step_counter::count(self.header.len());
        let mut rest = self.bytes;
        self.pairs().as_chunks().0.iter().map(move |&[tag, length]| {
            let entry;
            (rest, entry) = rest.split_at(rest.len() - usize::from(length));
            (tag, entry)
        })
    }

    /// Visits the entries from number `first` on. If `visit` breaks, this breaks with the number of
    /// that entry.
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
        for (number, (_, entry)) in (first..).zip(packed) {
            visit(entry).map_break(|()| number)?;
        }
        let count = self.header.count();
        for number in first.max(count)..self.header.len() {
            visit(&self.header.spilled()[number - count].entry).map_break(|()| number)?;
        }
        ControlFlow::Continue(())
    }

    /// Returns a table that says for each possible tag whether some entry has it.
    #[inline(always)]
    pub fn tags(self) -> [bool; 256] {
        let mut present = [false; 256];
        for &[tag, _] in self.pairs().as_chunks().0 {
            present[usize::from(tag)] = true;
        }
        for spilled_entry in self.header.spilled() {
            present[usize::from(spilled_entry.tag)] = true;
        }
        present
    }

    /// Builds a bucket with a block of `size` bytes from the packed entries of this bucket and of
    /// `other`.
    pub fn joined(self, other: Self, size: usize) -> (BucketHeader, Box<[u8]>) {
        let start = size - self.entries().len() - other.entries().len();
        let mut bytes = Vec::with_capacity(size);
        bytes.extend_from_slice(self.pairs());
        bytes.extend_from_slice(other.pairs());
        let count = (bytes.len() / 2) as u16;
        bytes.resize(start, 0);
        bytes.extend_from_slice(other.entries());
        bytes.extend_from_slice(self.entries());
        (BucketHeader { spilled: None, count, start: start as u16 }, bytes.into_boxed_slice())
    }

    /// Prefetches the cache lines that a lookup reads first and that an insertion writes.
    #[inline]
    pub fn prefetch_tags(self) {
        for at in [0, self.header.count() * 2, self.header.start().saturating_sub(1)] {
            if let Some(byte) = self.bytes.get(at) {
                simd::prefetch(byte);
            }
        }
    }

    /// Prefetches the entry that a lookup of `tag` compares first.
    #[inline]
    pub fn prefetch_candidate(self, tag: u8) {
        // Accepting the first candidate ends the search without reading its bytes.
        self.find(tag, |entry| {
            if let (Some(first), Some(last)) = (entry.first(), entry.last()) {
                simd::prefetch(first);
                simd::prefetch(last);
            }
            true
        });
    }

    /// Prefetches the block, up to its first 16 cache lines.
    #[inline]
    pub fn prefetch_all(self) {
        for line in self.bytes.as_chunks::<CACHE_LINE>().0.iter().take(16) {
            simd::prefetch(line);
        }
    }

    /// Panics unless the pairs describe exactly the entries in the block.
    pub fn check(self) {
        assert!(
            self.bytes.len().is_multiple_of(CACHE_LINE)
                && self.bytes.len() <= block_size(MAX_BLOCK)
        );
        assert!(self.pairs().len() <= self.header.start());
        let described: usize = self.packed().map(|(_, entry)| entry.len()).sum();
        assert_eq!(described, self.entries().len());
        assert!(self.header.spilled.as_ref().is_none_or(|spilled| !spilled.is_empty()));
    }

    #[inline]
    fn pairs(self) -> &'a [u8] {
        &self.bytes[..self.header.count() * 2]
    }

    #[inline]
    fn entries(self) -> &'a [u8] {
        &self.bytes[self.header.start()..]
    }
}

/// A mutably borrowed bucket. It cannot resize its block, which is the directory's task.
pub struct BucketMut<'a> {
    pub header: &'a mut BucketHeader,
    pub bytes: &'a mut [u8],
}

impl<'a> BucketMut<'a> {
    #[inline(always)]
    pub fn entry(self, position: EntryPosition) -> &'a mut [u8] {
        match position.index.checked_sub(self.header.count()) {
            None => {
                let length = self.length(position.index);
                &mut self.bytes[position.start..][..length]
            }
            Some(at) => &mut self.header.spilled.get_or_insert_default()[at].entry,
        }
    }

    /// Adds the entry that consists of `front` followed by `back`. The entry is spilled if it is
    /// too long or does not fit in the block.
    #[inline(always)]
    pub fn push(&mut self, tag: u8, front: &[u8], back: &[u8]) {
        let length = front.len() + back.len();
        if length > MAX_PACKED_ENTRY || self.header.free() < length + 2 {
            return self.header.spill(SpilledEntry { tag, entry: [front, back].concat().into() });
        }
        let pair = self.header.count() * 2;
        let start = self.header.start() - length;
        self.bytes[pair..pair + 2].copy_from_slice(&[tag, length as u8]);
        let (front_bytes, back_bytes) = self.bytes[start..start + length].split_at_mut(front.len());
        front_bytes.copy_from_slice(front);
        if !back.is_empty() {
            back_bytes.copy_from_slice(back);
        }
        self.header.count += 1;
        self.header.start = start as u16;
    }

    /// Removes an entry, closes the gap, and returns the entry's length. This may reorder the other
    /// entries.
    #[inline]
    pub fn remove(&mut self, position: EntryPosition) -> usize {
        if let Some(at) = position.index.checked_sub(self.header.count()) {
            let spilled_entry = self.header.spilled.get_or_insert_default().swap_remove(at);
            self.header.spilled.take_if(|spilled| spilled.is_empty());
            return spilled_entry.entry.len();
        }
        let last = self.header.count() - 1;
        let start = self.header.start();
        let pair = position.index * 2;
        let length = self.length(position.index);
        if self.length(last) == length {
            // The last entry fits the gap exactly, so move only that one and its tag.
            self.bytes.copy_within(start..start + length, position.start);
            self.bytes[pair] = self.bytes[last * 2];
        } else {
            self.bytes.copy_within(start..position.start, start + length);
            self.bytes.copy_within(pair + 2..last * 2 + 2, pair);
        }
        self.header.count -= 1;
        self.header.start += length as u16;
        length
    }

    #[inline]
    fn length(&self, index: usize) -> usize {
        usize::from(self.bytes[index * 2 + 1])
    }
}
