//! The directory of a hash table: the array of its buckets, and the memory management for them.
//!
//! Each bucket is a small header and a block of bytes that holds its entries (see `bucket`). The
//! directory resizes a block as entries come and go, and carries out the splits and merges of
//! linear hashing. It does no hashing: `Table` decides which bucket an entry belongs in.
//!
//! ```text
//! buckets: | header, block | header, block | header, block | ...
//!                      |               |               |
//!                      v               v               v
//!              its own allocation, or a slot in one of the slabs
//! ```
//!
//! A large table keeps its blocks in *slabs*: pages of equally sized slots, without gaps. Freeing a
//! slab slot therefore moves another bucket's block into it. Every replacement of a block must go
//! through `set_block`, which updates that other bucket.

use super::bucket::{Bucket, BucketHeader, BucketMut, EntryPosition, MAX_BLOCK, Tagged, bytes_for};
use super::chunked_vec::ChunkedVec;
use super::slabs::{BucketBlock, CACHE_LINE, SlabAllocator, fitted_size};

/// The buckets of one table, by index.
#[derive(Clone, Debug, Default)]
pub struct Directory {
    buckets: ChunkedVec<(BucketHeader, BucketBlock)>,
    slabs: SlabAllocator,
    /// An upper bound for the number of entries in any bucket, which random sampling needs. It
    /// never decreases.
    pub max_bucket_len: usize,
}

impl Directory {
    #[inline]
    pub fn len(&self) -> usize {
        self.buckets.len()
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> Option<Bucket<'_>> {
        let (header, block) = self.buckets.get(index)?;
        Some(Bucket { header, bytes: self.slabs.bytes(block) })
    }

    #[inline(always)]
    pub fn at(&self, index: usize) -> Bucket<'_> {
        let (header, block) = &self.buckets[index];
        Bucket { header, bytes: self.slabs.bytes(block) }
    }

    #[inline(always)]
    pub fn at_mut(&mut self, index: usize) -> BucketMut<'_> {
        let (header, block) = &mut self.buckets[index];
        BucketMut { header, bytes: self.slabs.bytes_mut(block) }
    }

    /// Returns a bucket's header, without the work of locating its block.
    #[inline(always)]
    pub fn header(&self, index: usize) -> Option<&BucketHeader> {
        self.buckets.get(index).map(|(header, _)| header)
    }

    /// Adds the entry that consists of `front` followed by `back` to bucket `index`.
    #[inline]
    pub fn add(&mut self, index: usize, tag: u8, front: &[u8], back: &[u8]) {
        let mut bucket = self.with_capacity_for(index, 1, bytes_for(front.len() + back.len()));
        bucket.push(tag, front, back);
    }

    pub fn extend(&mut self, index: usize, entries: &[Tagged<'_>]) {
        let mut bucket = self.with_capacity_for(index, entries.len(), bytes_for_all(entries));
        for &(tag, entry) in entries {
            bucket.push(tag, entry, &[]);
        }
    }

    /// Removes an entry from bucket `index`, and returns the entry's length. The block shrinks if
    /// over a quarter of it is then free.
    #[inline]
    pub fn remove(&mut self, index: usize, position: EntryPosition) -> usize {
        let mut bucket = self.at_mut(index);
        let length = bucket.remove(position);
        let size = bucket.bytes.len();
        let free = bucket.header.free();
        if free >= CACHE_LINE + size / 4 {
            self.resize(index, size - free);
        }
        length
    }

    /// Appends a bucket with `entries`, which will be bucket `index` in a finished table of
    /// `buckets` buckets. A slab records the index as the owner of the block, and the size of the
    /// table decides whether slabs are used. If `index` differs from the current length, this
    /// directory is only a piece of that table, and must be passed to [`Self::joined`].
    pub fn push_as(&mut self, index: usize, buckets: usize, entries: &[Tagged<'_>]) {
        let size = fitted_size(bytes_for_all(entries).min(MAX_BLOCK), buckets);
        let mut header = BucketHeader::empty(size);
        let mut block = self.slabs.allocate_zeroed(size, index, buckets);
        let mut bucket = BucketMut { header: &mut header, bytes: self.slabs.bytes_mut(&mut block) };
        for &(tag, entry) in entries {
            bucket.push(tag, entry, &[]);
        }
        self.max_bucket_len = self.max_bucket_len.max(entries.len());
        self.buckets.push((header, block));
    }

    /// Concatenates directories that were built separately. In each piece but the last, the number
    /// of buckets must be a multiple of the chunk size of [`ChunkedVec`].
    pub fn joined(mut pieces: Vec<Self>) -> Self {
        if pieces.len() <= 1 {
            return pieces.pop().unwrap_or_default();
        }
        let mut whole = Self::default();
        let mut leftovers = Vec::new();
        for mut piece in pieces {
            let blocks = piece.buckets.iter_mut().map(|(_, block)| block);
            leftovers.extend(whole.slabs.append(piece.slabs, blocks));
            whole.buckets.append(piece.buckets);
            whole.max_bucket_len = whole.max_bucket_len.max(piece.max_bucket_len);
        }
        for (index, bytes) in leftovers {
            whole.buckets[index].1 = whole.slabs.store(bytes, index, whole.buckets.len());
        }
        whole
    }

    /// Splits bucket `source`: the entries for which `moves` returns true go to a new last bucket.
    pub fn split(&mut self, source: usize, moves: impl Fn(&[u8]) -> bool) {
        let spilled = self.buckets[source].0.take_spilled();
        let bucket = self.at(source);
        // `sorted` is filled from both ends, so that no branch depends on the hash. The entries
        // that stay end up at the front.
        let mut sorted: Vec<Tagged<'_>> = vec![(0, &[]); bucket.header.len()];
        let mut staying = 0;
        let mut moving = sorted.len();
        for tagged in bucket.packed() {
            let moved = moves(tagged.1);
            moving -= usize::from(moved);
            sorted[std::hint::select_unpredictable(moved, moving, staying)] = tagged;
            staying += usize::from(!moved);
        }
        let mut halves = [self.build(&sorted[..staying]), self.build(&sorted[staying..])];
        for spilled_entry in spilled {
            halves[usize::from(moves(&spilled_entry.entry))].0.spill(spilled_entry);
        }
        let [stays, moved] = halves;
        self.buckets.push(Default::default());
        self.put(source, stays);
        self.put(self.len() - 1, moved);
    }

    /// Moves the last bucket's entries to bucket `target`, and drops the last bucket.
    pub fn merge_last_into(&mut self, target: usize) {
        let last = self.len() - 1;
        let spilled = [target, last].map(|index| self.buckets[index].0.take_spilled());
        let ours = self.at(target);
        let theirs = self.at(last);
        let mut merged = match ours.used() + theirs.used() {
            used @ ..=MAX_BLOCK => ours.joined(theirs, fitted_size(used, last)),
            _ => self.build(&ours.packed().chain(theirs.packed()).collect::<Vec<_>>()),
        };
        for spilled_entry in spilled.into_iter().flatten() {
            merged.0.spill(spilled_entry);
        }
        // Emptying the bucket frees its slab slot, which `pop` alone would not do.
        self.put(last, Default::default());
        self.buckets.pop();
        self.put(target, merged);
    }

    /// Moves a bucket to new allocations, for defragmentation. A directory chunk or a slab page
    /// moves together with the first bucket in it.
    pub fn relocate(&mut self, index: usize) {
        self.buckets.relocate_chunk_from(index);
        let (header, block) = &mut self.buckets[index];
        header.relocate();
        match block {
            BucketBlock::Heap(bytes) => *bytes = bytes.clone(),
            BucketBlock::InSlab(slot) => self.slabs.relocate_page_from(*slot),
        }
    }

    pub fn heap_size(&self) -> usize {
        let of_bucket = |(header, block): &(BucketHeader, BucketBlock)| match block {
            BucketBlock::Heap(bytes) => header.heap_size() + bytes.len(),
            BucketBlock::InSlab(_) => header.heap_size(),
        };
        self.buckets.heap_size()
            + self.slabs.heap_size()
            + self.buckets.iter().map(of_bucket).sum::<usize>()
    }

    /// Panics unless each bucket is valid, and the slabs hold exactly the blocks that point into
    /// them.
    pub fn check(&self) {
        assert_eq!(self.buckets.iter().count(), self.len());
        self.slabs.check(self.buckets.iter().map(|(_, block)| block));
        for index in 0..self.len() {
            self.at(index).check();
            assert!(self.at(index).header.len() <= self.max_bucket_len);
        }
    }

    /// Returns bucket `index`, after growing its block if necessary to take `entries` more entries
    /// that need `bytes` bytes in all.
    #[inline(always)]
    fn with_capacity_for(&mut self, index: usize, entries: usize, bytes: usize) -> BucketMut<'_> {
        let header = &self.buckets[index].0;
        self.max_bucket_len = self.max_bucket_len.max(header.len() + entries);
        if header.free() < bytes {
            // Without spare capacity, a bucket of long entries would be copied for each new one.
            // Add a sixteenth, in whole cache lines.
            let needed = self.at(index).used() + bytes;
            self.resize(index, needed + needed / (16 * CACHE_LINE) * CACHE_LINE);
        }
        self.at_mut(index)
    }

    /// Moves bucket `index` to a block whose size fits `needed` bytes, up to [`MAX_BLOCK`].
    fn resize(&mut self, index: usize, needed: usize) {
        let size = fitted_size(needed.min(MAX_BLOCK), self.len());
        let old_size = self.at(index).bytes.len();
        if size == old_size {
            return;
        }
        let buckets = self.len();
        let (header, old) = &mut self.buckets[index];
        let ends = header.move_to(old_size, size);
        let block = self.slabs.resized(old, ends, size, index, buckets);
        self.set_block(index, block);
    }

    /// Packs `entries` into a new bucket that is not yet part of the directory.
    fn build(&self, entries: &[Tagged<'_>]) -> (BucketHeader, Box<[u8]>) {
        let size = fitted_size(bytes_for_all(entries).min(MAX_BLOCK), self.len());
        let mut header = BucketHeader::empty(size);
        let mut bytes = vec![0; size].into_boxed_slice();
        let mut bucket = BucketMut { header: &mut header, bytes: &mut bytes };
        for &(tag, entry) in entries {
            bucket.push(tag, entry, &[]);
        }
        (header, bytes)
    }

    /// Replaces bucket `index` with the given header and bytes.
    fn put(&mut self, index: usize, (header, bytes): (BucketHeader, Box<[u8]>)) {
        self.max_bucket_len = self.max_bucket_len.max(header.len());
        let block = self.slabs.store(bytes, index, self.buckets.len());
        self.buckets[index].0 = header;
        self.set_block(index, block);
    }

    /// Gives bucket `index` a new block and frees the old one. If that moves another bucket's block
    /// within its slab, this updates that bucket too.
    #[inline]
    fn set_block(&mut self, index: usize, block: BucketBlock) {
        if let BucketBlock::InSlab(hole) = std::mem::replace(&mut self.buckets[index].1, block)
            && let Some(moved) = self.slabs.free(hole)
        {
            self.buckets[moved].1 = BucketBlock::InSlab(hole);
        }
    }
}

fn bytes_for_all(entries: &[Tagged<'_>]) -> usize {
    entries.iter().map(|(_, entry)| bytes_for(entry.len())).sum()
}
