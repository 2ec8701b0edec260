//! Where buckets' bytes lie.
//!
//! The buckets of a table grow and split in step, so each block size is crowded for a while and
//! then deserted. An allocator, which cannot move blocks, is left with pages that are mostly
//! holes. A large table therefore keeps its blocks on *shelves*, one for each size, and fills
//! every hole at once with the shelf's last block.

use crate::engine::runtime::memory::{self, block_size};
use crate::engine::runtime::parallel;
use crate::engine::runtime::simd;

/// A block is a whole number of cache lines.
pub const LINE: usize = 64;
pub const PAGE: usize = 64 * 1024;
const MAX_SHELVED: usize = PAGE / 4;
/// In a table of fewer bytes, the shelves' half-empty last pages would cost more than they save.
const MIN_TABLE: usize = 64 * PAGE;
/// Copying this many is worth a thread.
const PAGES_PER_THREAD: usize = 32;

#[derive(Clone, Debug)]
pub enum Block {
    Own(Box<[u8]>),
    Shelved(Spot),
}

impl Default for Block {
    fn default() -> Self {
        Self::Own(Box::default())
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Spot {
    page: u32,
    start: u16,
    size: u16,
}

impl Spot {
    #[inline(always)]
    fn shelf(self) -> usize {
        usize::from(self.size) / LINE
    }

    #[inline(always)]
    fn range(self) -> std::ops::Range<usize> {
        usize::from(self.start)..usize::from(self.start) + usize::from(self.size)
    }
}

/// Only a shelf's last page has room, and none is empty.
#[derive(Clone, Debug, Default)]
struct Page {
    bytes: Vec<u8>,
    /// The bucket of each block.
    owners: Vec<u32>,
}

#[derive(Debug, Default)]
pub struct Shelves {
    by_lines: Vec<Vec<Page>>,
}

impl Clone for Shelves {
    fn clone(&self) -> Self {
        let copies = self.by_lines.iter().map(|shelf| parallel::clone_all(shelf, PAGES_PER_THREAD));
        Self { by_lines: copies.collect() }
    }
}

fn is_shelved(size: usize, buckets: usize) -> bool {
    size <= MAX_SHELVED && size * buckets >= MIN_TABLE
}

/// The size of the block for `bytes` in a table of so many buckets: all the room that it takes
/// anyway, in a page or from the allocator.
pub fn fitted_size(bytes: usize, buckets: usize) -> usize {
    match bytes.next_multiple_of(LINE) {
        size if is_shelved(size, buckets) => PAGE / (PAGE / size) / LINE * LINE,
        size => block_size(size),
    }
}

impl Shelves {
    #[inline(always)]
    pub fn bytes<'a>(&'a self, block: &'a Block) -> &'a [u8] {
        match block {
            Block::Own(bytes) => bytes,
            Block::Shelved(spot) => {
                &self.by_lines[spot.shelf()][spot.page as usize].bytes[spot.range()]
            }
        }
    }

    #[inline(always)]
    pub fn bytes_mut<'a>(&'a mut self, block: &'a mut Block) -> &'a mut [u8] {
        match block {
            Block::Own(bytes) => bytes,
            Block::Shelved(spot) => {
                &mut self.by_lines[spot.shelf()][spot.page as usize].bytes[spot.range()]
            }
        }
    }

    /// Keeps the bytes of bucket `owner`, in a table of so many buckets.
    #[inline]
    pub fn store(&mut self, bytes: Box<[u8]>, owner: usize, buckets: usize) -> Block {
        let Some((spot, page)) = self.next_spot(bytes.len(), owner, buckets) else {
            return Block::Own(bytes);
        };
        page.extend_from_slice(&bytes);
        Block::Shelved(spot)
    }

    /// As [`Self::store`], for so many zeros.
    pub fn allot(&mut self, size: usize, owner: usize, buckets: usize) -> Block {
        let Some((spot, page)) = self.next_spot(size, owner, buckets) else {
            return Block::Own(vec![0; size].into());
        };
        page.resize(page.len() + size, 0);
        Block::Shelved(spot)
    }

    /// A block of another `size` for the owner of `old`, with so many of its first and last bytes.
    #[inline]
    pub fn resized(
        &mut self,
        old: &Block,
        (front, back): (usize, usize),
        size: usize,
        owner: usize,
        buckets: usize,
    ) -> Block {
        if let Block::Shelved(hole) = old {
            self.prefetch_last(hole.shelf());
        }
        let (spot, mut bytes) = match self.next_spot(size, owner, buckets) {
            Some((spot, page)) => (Some(spot), std::mem::take(page)),
            None => (None, Vec::with_capacity(size)),
        };
        let old = self.bytes(old);
        bytes.extend_from_slice(&old[..front]);
        bytes.resize(bytes.len() + size - front - back, 0);
        bytes.extend_from_slice(&old[old.len() - back..]);
        let Some(spot) = spot else { return Block::Own(bytes.into()) };
        self.by_lines[spot.shelf()][spot.page as usize].bytes = bytes;
        Block::Shelved(spot)
    }

    /// Asks for the block that is to fill the next hole.
    #[inline]
    fn prefetch_last(&self, shelf: usize) {
        let Some(page) = self.by_lines[shelf].last() else { return };
        for line in page.bytes.rchunks_exact(LINE).take(shelf.min(16)) {
            simd::prefetch(&line[0]);
        }
    }

    /// Takes over the full pages of `other`, and points its `blocks` there. All shelves here end in
    /// a full page. Returns the owners and bytes of the other blocks, which are to be stored again.
    pub fn append<'a>(
        &mut self,
        other: Self,
        blocks: impl Iterator<Item = &'a mut Block>,
    ) -> Vec<(usize, Box<[u8]>)> {
        self.by_lines.resize_with(self.by_lines.len().max(other.by_lines.len()), Vec::new);
        for block in blocks {
            if let Block::Shelved(spot) = block {
                spot.page += self.by_lines[spot.shelf()].len() as u32;
            }
        }
        let mut loose = Vec::new();
        for (lines, mut shelf) in other.by_lines.into_iter().enumerate() {
            let size = lines * LINE;
            if let Some(page) = shelf.pop_if(|page| page.bytes.len() + size <= PAGE) {
                let owners = page.owners.iter().map(|&owner| owner as usize);
                loose.extend(owners.zip(page.bytes.chunks(size).map(Box::from)));
            }
            self.by_lines[lines].append(&mut shelf);
        }
        loose
    }

    /// Where a block goes, and the page to which the caller appends it. `None` if it is not shelved.
    #[inline(always)]
    fn next_spot(
        &mut self,
        size: usize,
        owner: usize,
        buckets: usize,
    ) -> Option<(Spot, &mut Vec<u8>)> {
        if !is_shelved(size, buckets) {
            return None;
        }
        let owner = u32::try_from(owner).ok()?;
        if self.by_lines.len() <= size / LINE {
            self.by_lines.resize_with(size / LINE + 1, Vec::new);
        }
        let shelf = &mut self.by_lines[size / LINE];
        if shelf.last().is_none_or(|page| page.bytes.len() + size > PAGE) {
            shelf.push(Page { bytes: Vec::new(), owners: Vec::with_capacity(PAGE / size) });
        }
        let last = shelf.len() - 1;
        let page = &mut shelf[last];
        let start = page.bytes.len();
        page.bytes.reserve_exact(PAGE - start);
        page.owners.push(owner);
        Some((Spot { page: last as u32, start: start as u16, size: size as u16 }, &mut page.bytes))
    }

    /// Returns the bucket, if any, whose bytes have moved into `hole`.
    pub fn vacate(&mut self, hole: Spot) -> Option<usize> {
        let shelf = &mut self.by_lines[hole.shelf()];
        let size = usize::from(hole.size);
        let (last, earlier) = shelf.split_last_mut()?;
        let owner = last.owners.pop()?;
        let start = last.bytes.len() - size;
        let position = usize::from(hole.start / hole.size);
        let hole_owner = match earlier.get_mut(hole.page as usize) {
            Some(page) => {
                page.bytes[hole.range()].copy_from_slice(&last.bytes[start..]);
                page.owners.get_mut(position)
            }
            None => {
                last.bytes.copy_within(start.., hole.start.into());
                last.owners.get_mut(position)
            }
        };
        let moved = hole_owner.is_some();
        if let Some(hole_owner) = hole_owner {
            *hole_owner = owner;
        }
        last.bytes.truncate(start);
        if start == 0 {
            shelf.pop();
            memory::trim(shelf);
        }
        moved.then_some(owner as usize)
    }

    /// Moves the page that begins with this block, if one does.
    pub fn relocate_page_from(&mut self, spot: Spot) {
        if spot.start == 0 {
            let page = &mut self.by_lines[spot.shelf()][spot.page as usize];
            let mut bytes = Vec::with_capacity(PAGE);
            bytes.extend_from_slice(&page.bytes);
            page.bytes = bytes;
            memory::relocate(&mut page.owners);
        }
    }

    /// Panics unless the shelves have no holes, and hold just those of `blocks` that say so. The
    /// blocks are given in the order of their buckets.
    pub fn check<'a>(&self, blocks: impl Iterator<Item = &'a Block>) {
        let mut shelved = 0;
        for (bucket, block) in blocks.enumerate() {
            let Block::Shelved(spot) = block else { continue };
            let page = &self.by_lines[spot.shelf()][spot.page as usize];
            assert!(spot.start.is_multiple_of(spot.size));
            assert_eq!(page.owners[usize::from(spot.start / spot.size)] as usize, bucket);
            shelved += 1;
        }
        let pages = self.by_lines.iter().flatten();
        assert_eq!(pages.map(|page| page.owners.len()).sum::<usize>(), shelved);
        for (lines, shelf) in self.by_lines.iter().enumerate() {
            for (number, page) in shelf.iter().enumerate() {
                let size = lines * LINE;
                assert_eq!(page.bytes.len(), page.owners.len() * size);
                assert!((1..=PAGE).contains(&page.bytes.len()));
                let has_room = page.bytes.len() + size <= PAGE;
                assert!(!has_room || number == shelf.len() - 1);
            }
        }
    }

    pub fn heap_size(&self) -> usize {
        let of_page =
            |page: &Page| memory::heap_size(&page.bytes) + memory::heap_size(&page.owners);
        let of_shelf =
            |shelf: &Vec<Page>| memory::heap_size(shelf) + shelf.iter().map(of_page).sum::<usize>();
        memory::heap_size(&self.by_lines) + self.by_lines.iter().map(of_shelf).sum::<usize>()
    }
}
