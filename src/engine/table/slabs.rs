//! A compacting slab allocator, with size classes, for the blocks that hold a hash table's buckets.
//!
//! The buckets of a table grow and split in step, so each block size is in great demand for a while
//! and then hardly at all. A general allocator cannot move blocks, and would be left with pages
//! that are mostly holes. A large table therefore keeps its blocks in its own pages, with one list
//! of pages for each size. Unlike the usual slab allocator, this one has no free lists: it fills
//! every hole at once with the last block of the same size. Each page records which bucket owns
//! each block, so that the moved block's bucket can be updated.
//!
//! ```text
//! size class n (blocks of n cache lines), in pages of 64 KB:
//!
//!          page 0 (full)                   last page
//! bytes    | block | block | ... | block |   | block | block | unused |
//! owners   |  17   |  903  | ... |  42   |   |   5   |  611  |
//! ```
//!
//! Only the last page of a size class has free space, and no page is empty. The blocks of a small
//! table, and blocks of over 16 KB, are ordinary heap allocations instead.

use crate::engine::runtime::memory::{self, block_size};
use crate::engine::runtime::parallel;
use crate::engine::runtime::simd;

/// The size of a cache line, in bytes. Every block is a whole number of cache lines.
pub const CACHE_LINE: usize = 64;
/// The size of a slab page, in bytes.
pub const PAGE: usize = 64 * 1024;
/// The largest block that is stored in a slab, in bytes.
const MAX_SLAB_BLOCK: usize = PAGE / 4;
/// Slabs are used from about this table size on, in bytes. In a smaller table, the half-empty last
/// pages of the size classes would cost more than slabs save.
const MIN_TABLE_BYTES: usize = 64 * PAGE;
/// Copying this many pages is worth a thread.
const PAGES_PER_THREAD: usize = 32;

/// The storage of one bucket's bytes.
#[derive(Clone, Debug)]
pub enum BucketBlock {
    /// An ordinary heap allocation.
    Heap(Box<[u8]>),
    /// A slot in the table's [`SlabAllocator`].
    InSlab(SlabSlot),
}

impl Default for BucketBlock {
    fn default() -> Self {
        Self::Heap(Box::default())
    }
}

/// The address of a block in the slabs.
#[derive(Clone, Copy, Debug)]
pub struct SlabSlot {
    /// The index of the page within its size class.
    page: u32,
    /// The offset of the block in the page, in bytes.
    start: u16,
    /// The size of the block in bytes, which also identifies the size class.
    size: u16,
}

impl SlabSlot {
    #[inline(always)]
    fn size_class(self) -> usize {
        usize::from(self.size) / CACHE_LINE
    }

    #[inline(always)]
    fn range(self) -> std::ops::Range<usize> {
        usize::from(self.start)..usize::from(self.start) + usize::from(self.size)
    }
}

/// A page of equally sized blocks, without gaps between them.
#[derive(Clone, Debug, Default)]
struct SlabPage {
    bytes: Vec<u8>,
    /// The index of the bucket that owns each block.
    owners: Vec<u32>,
}

/// The slab pages of one table.
#[derive(Debug, Default)]
pub struct SlabAllocator {
    /// The pages of each size class, indexed by the block size in cache lines.
    size_classes: Vec<Vec<SlabPage>>,
}

impl Clone for SlabAllocator {
    fn clone(&self) -> Self {
        let copies = self
            .size_classes
            .iter()
            .map(|size_class| parallel::clone_all(size_class, PAGES_PER_THREAD));
        Self { size_classes: copies.collect() }
    }
}

/// Returns whether a block of `size` bytes belongs in a slab, in a table of `buckets` buckets.
fn belongs_in_slab(size: usize, buckets: usize) -> bool {
    size <= MAX_SLAB_BLOCK && size * buckets >= MIN_TABLE_BYTES
}

/// Returns the block size for `bytes` bytes in a table of `buckets` buckets. It is rounded up to
/// all the space that the block would take anyway, in a slab page or from the global allocator.
pub fn fitted_size(bytes: usize, buckets: usize) -> usize {
    match bytes.next_multiple_of(CACHE_LINE) {
        // The largest size, in whole lines, of which a page holds as many blocks as of `size`.
        size if belongs_in_slab(size, buckets) => PAGE / (PAGE / size) / CACHE_LINE * CACHE_LINE,
        size => block_size(size),
    }
}

impl SlabAllocator {
    #[inline(always)]
    pub fn bytes<'a>(&'a self, block: &'a BucketBlock) -> &'a [u8] {
        match block {
            BucketBlock::Heap(bytes) => bytes,
            BucketBlock::InSlab(slot) => {
                &self.size_classes[slot.size_class()][slot.page as usize].bytes[slot.range()]
            }
        }
    }

    #[inline(always)]
    pub fn bytes_mut<'a>(&'a mut self, block: &'a mut BucketBlock) -> &'a mut [u8] {
        match block {
            BucketBlock::Heap(bytes) => bytes,
            BucketBlock::InSlab(slot) => {
                &mut self.size_classes[slot.size_class()][slot.page as usize].bytes[slot.range()]
            }
        }
    }

    /// Stores `bytes` as the block of bucket `owner`, in a table of `buckets` buckets. They are
    /// copied into a slab if they belong in one.
    #[inline]
    pub fn store(&mut self, bytes: Box<[u8]>, owner: usize, buckets: usize) -> BucketBlock {
        let Some((slot, page)) = self.reserve_slot(bytes.len(), owner, buckets) else {
            return BucketBlock::Heap(bytes);
        };
        page.extend_from_slice(&bytes);
        BucketBlock::InSlab(slot)
    }

    /// Does the same as [`Self::store`] for a block of `size` zero bytes.
    pub fn allocate_zeroed(&mut self, size: usize, owner: usize, buckets: usize) -> BucketBlock {
        let Some((slot, page)) = self.reserve_slot(size, owner, buckets) else {
            return BucketBlock::Heap(vec![0; size].into());
        };
        page.resize(page.len() + size, 0);
        BucketBlock::InSlab(slot)
    }

    /// Allocates a block of `size` bytes for bucket `owner`, and copies the first `front` and the
    /// last `back` bytes of `old` to its two ends. The caller must still free `old`.
    #[inline]
    pub fn resized(
        &mut self,
        old: &BucketBlock,
        (front, back): (usize, usize),
        size: usize,
        owner: usize,
        buckets: usize,
    ) -> BucketBlock {
        if let BucketBlock::InSlab(hole) = old {
            self.prefetch_last(hole.size_class());
        }
        // The page's bytes are taken out while `old` is read, and put back at the end. `old` must
        // differ in size, so that it is not in that page.
        let (slot, mut bytes) = match self.reserve_slot(size, owner, buckets) {
            Some((slot, page)) => (Some(slot), std::mem::take(page)),
            None => (None, Vec::with_capacity(size)),
        };
        let old = self.bytes(old);
        bytes.extend_from_slice(&old[..front]);
        bytes.resize(bytes.len() + size - front - back, 0);
        bytes.extend_from_slice(&old[old.len() - back..]);
        let Some(slot) = slot else { return BucketBlock::Heap(bytes.into()) };
        self.size_classes[slot.size_class()][slot.page as usize].bytes = bytes;
        BucketBlock::InSlab(slot)
    }

    /// Prefetches the last block of a size class, which will fill the next hole.
    #[inline]
    fn prefetch_last(&self, size_class: usize) {
        let Some(page) = self.size_classes[size_class].last() else { return };
        for line in page.bytes.rchunks_exact(CACHE_LINE).take(size_class.min(16)) {
            simd::prefetch(&line[0]);
        }
    }

    /// Takes over the full pages of `other`, and renumbers `blocks`, which are those of `other`, to
    /// match. Every size class of `self` must end in a full page.
    ///
    /// Returns the owner and the bytes of each block in the partly filled pages of `other`. The
    /// caller must store those again.
    pub fn append<'a>(
        &mut self,
        other: Self,
        blocks: impl Iterator<Item = &'a mut BucketBlock>,
    ) -> Vec<(usize, Box<[u8]>)> {
        self.size_classes
            .resize_with(self.size_classes.len().max(other.size_classes.len()), Vec::new);
        for block in blocks {
            if let BucketBlock::InSlab(slot) = block {
                slot.page += self.size_classes[slot.size_class()].len() as u32;
            }
        }
        let mut leftovers = Vec::new();
        for (lines, mut size_class) in other.size_classes.into_iter().enumerate() {
            let size = lines * CACHE_LINE;
            if let Some(page) = size_class.pop_if(|page| page.bytes.len() + size <= PAGE) {
                let owners = page.owners.iter().map(|&owner| owner as usize);
                leftovers.extend(owners.zip(page.bytes.chunks(size).map(Box::from)));
            }
            self.size_classes[lines].append(&mut size_class);
        }
        leftovers
    }

    /// Reserves the next slot for a block of `size` bytes. Returns the slot, and the page's bytes,
    /// to which the caller must append the block. Returns `None` if the block does not belong in a
    /// slab.
    #[inline(always)]
    fn reserve_slot(
        &mut self,
        size: usize,
        owner: usize,
        buckets: usize,
    ) -> Option<(SlabSlot, &mut Vec<u8>)> {
        if !belongs_in_slab(size, buckets) {
            return None;
        }
        let owner = u32::try_from(owner).ok()?;
        if self.size_classes.len() <= size / CACHE_LINE {
            self.size_classes.resize_with(size / CACHE_LINE + 1, Vec::new);
        }
        let size_class = &mut self.size_classes[size / CACHE_LINE];
        if size_class.last().is_none_or(|page| page.bytes.len() + size > PAGE) {
            size_class
                .push(SlabPage { bytes: Vec::new(), owners: Vec::with_capacity(PAGE / size) });
        }
        let last = size_class.len() - 1;
        let page = &mut size_class[last];
        let start = page.bytes.len();
        page.bytes.reserve_exact(PAGE - start);
        page.owners.push(owner);
        Some((
            SlabSlot { page: last as u32, start: start as u16, size: size as u16 },
            &mut page.bytes,
        ))
    }

    /// Frees the slot `hole` by moving the last block of its size class there. Returns the bucket
    /// that owns the moved block, which the caller must point at `hole`, or `None` if `hole` was
    /// itself the last.
    pub fn free(&mut self, hole: SlabSlot) -> Option<usize> {
        let size_class = &mut self.size_classes[hole.size_class()];
        let size = usize::from(hole.size);
        let (last, earlier) = size_class.split_last_mut()?;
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
            size_class.pop();
            memory::trim(size_class);
        }
        moved.then_some(owner as usize)
    }

    /// Moves the page that begins with this slot, if one does, to a new allocation, for
    /// defragmentation.
    pub fn relocate_page_from(&mut self, slot: SlabSlot) {
        if slot.start == 0 {
            let page = &mut self.size_classes[slot.size_class()][slot.page as usize];
            let mut bytes = Vec::with_capacity(PAGE);
            bytes.extend_from_slice(&page.bytes);
            page.bytes = bytes;
            memory::relocate(&mut page.owners);
        }
    }

    /// Panics unless the pages have no holes, and hold exactly those of `blocks` that point into
    /// them. `blocks` must be in the order of their buckets.
    pub fn check<'a>(&self, blocks: impl Iterator<Item = &'a BucketBlock>) {
        let mut in_slabs = 0;
        for (bucket, block) in blocks.enumerate() {
            let BucketBlock::InSlab(slot) = block else { continue };
            let page = &self.size_classes[slot.size_class()][slot.page as usize];
            assert!(slot.start.is_multiple_of(slot.size));
            assert_eq!(page.owners[usize::from(slot.start / slot.size)] as usize, bucket);
            in_slabs += 1;
        }
        let pages = self.size_classes.iter().flatten();
        assert_eq!(pages.map(|page| page.owners.len()).sum::<usize>(), in_slabs);
        for (lines, size_class) in self.size_classes.iter().enumerate() {
            for (number, page) in size_class.iter().enumerate() {
                let size = lines * CACHE_LINE;
                assert_eq!(page.bytes.len(), page.owners.len() * size);
                assert!((1..=PAGE).contains(&page.bytes.len()));
                let has_space = page.bytes.len() + size <= PAGE;
                assert!(!has_space || number == size_class.len() - 1);
            }
        }
    }

    pub fn heap_size(&self) -> usize {
        let of_page =
            |page: &SlabPage| memory::heap_size(&page.bytes) + memory::heap_size(&page.owners);
        let of_class = |size_class: &Vec<SlabPage>| {
            memory::heap_size(size_class) + size_class.iter().map(of_page).sum::<usize>()
        };
        memory::heap_size(&self.size_classes)
            + self.size_classes.iter().map(of_class).sum::<usize>()
    }
}
