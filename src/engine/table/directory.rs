//! A table's buckets by number, each in a block that follows its size.

use super::bucket::{Bucket, BucketMut, Head, MAX_BLOCK, Place, Tagged, room_for};
use super::chunked::Chunked;
use super::shelves::{Block, LINE, Shelves, fitted_size};

#[derive(Clone, Debug, Default)]
pub struct Directory {
    buckets: Chunked<(Head, Block)>,
    shelves: Shelves,
    /// No bucket has held more entries than this.
    pub fullest: usize,
}

impl Directory {
    #[inline]
    pub fn len(&self) -> usize {
        self.buckets.len()
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> Option<Bucket<'_>> {
        let (head, block) = self.buckets.get(index)?;
        Some(Bucket { head, bytes: self.shelves.bytes(block) })
    }

    #[inline(always)]
    pub fn at(&self, index: usize) -> Bucket<'_> {
        let (head, block) = &self.buckets[index];
        Bucket { head, bytes: self.shelves.bytes(block) }
    }

    #[inline(always)]
    pub fn at_mut(&mut self, index: usize) -> BucketMut<'_> {
        let (head, block) = &mut self.buckets[index];
        BucketMut { head, bytes: self.shelves.bytes_mut(block) }
    }

    /// Without looking for its block.
    #[inline(always)]
    pub fn head(&self, index: usize) -> Option<&Head> {
        self.buckets.get(index).map(|(head, _)| head)
    }

    /// Adds the entry that is `front` followed by `back` to a bucket.
    #[inline]
    pub fn add(&mut self, index: usize, tag: u8, front: &[u8], back: &[u8]) {
        let mut bucket = self.with_room(index, 1, room_for(front.len() + back.len()));
        bucket.push(tag, front, back);
    }

    pub fn extend(&mut self, index: usize, entries: &[Tagged<'_>]) {
        let mut bucket = self.with_room(index, entries.len(), room_for_all(entries));
        for &(tag, entry) in entries {
            bucket.push(tag, entry, &[]);
        }
    }

    /// Returns the length of the entry.
    #[inline]
    pub fn remove(&mut self, index: usize, place: Place) -> usize {
        let mut bucket = self.at_mut(index);
        let length = bucket.remove(place);
        let size = bucket.bytes.len();
        let free = bucket.head.free();
        if free >= LINE + size / 4 {
            self.resize(index, size - free);
        }
        length
    }

    /// Appends what is to be bucket `index` of so many `buckets`. Unless that is where it lands,
    /// this is a piece for [`Self::joined`].
    pub fn push_as(&mut self, index: usize, buckets: usize, entries: &[Tagged<'_>]) {
        let size = fitted_size(room_for_all(entries).min(MAX_BLOCK), buckets);
        let mut head = Head::over(size);
        let mut block = self.shelves.allot(size, index, buckets);
        let mut bucket = BucketMut { head: &mut head, bytes: self.shelves.bytes_mut(&mut block) };
        for &(tag, entry) in entries {
            bucket.push(tag, entry, &[]);
        }
        self.fullest = self.fullest.max(entries.len());
        self.buckets.push((head, block));
    }

    /// All `pieces` but the last hold whole chunks.
    pub fn joined(mut pieces: Vec<Self>) -> Self {
        if pieces.len() <= 1 {
            return pieces.pop().unwrap_or_default();
        }
        let mut whole = Self::default();
        let mut loose = Vec::new();
        for mut piece in pieces {
            let blocks = piece.buckets.iter_mut().map(|(_, block)| block);
            loose.extend(whole.shelves.append(piece.shelves, blocks));
            whole.buckets.append(piece.buckets);
            whole.fullest = whole.fullest.max(piece.fullest);
        }
        for (index, bytes) in loose {
            whole.buckets[index].1 = whole.shelves.store(bytes, index, whole.buckets.len());
        }
        whole
    }

    /// Appends a bucket with those entries of `source` that `moves` selects.
    pub fn split(&mut self, source: usize, moves: impl Fn(&[u8]) -> bool) {
        let spilled = self.buckets[source].0.take_spilled();
        let bucket = self.at(source);
        // Filled from both ends, so that no branch depends on the hash.
        let mut sorted: Vec<Tagged<'_>> = vec![(0, &[]); bucket.head.len()];
        let mut staying = 0;
        let mut moving = sorted.len();
        for tagged in bucket.packed() {
            let moved = moves(tagged.1);
            moving -= usize::from(moved);
            sorted[std::hint::select_unpredictable(moved, moving, staying)] = tagged;
            staying += usize::from(!moved);
        }
        let mut halves = [self.build(&sorted[..staying]), self.build(&sorted[staying..])];
        for long in spilled {
            halves[usize::from(moves(&long.entry))].0.spill(long);
        }
        let [stays, moved] = halves;
        self.buckets.push(Default::default());
        self.put(source, stays);
        self.put(self.len() - 1, moved);
    }

    /// Moves the last bucket's entries to `target`, and drops it.
    pub fn merge_last_into(&mut self, target: usize) {
        let last = self.len() - 1;
        let spilled = [target, last].map(|index| self.buckets[index].0.take_spilled());
        let ours = self.at(target);
        let theirs = self.at(last);
        let mut merged = match ours.used() + theirs.used() {
            used @ ..=MAX_BLOCK => ours.joined(theirs, fitted_size(used, last)),
            _ => self.build(&ours.packed().chain(theirs.packed()).collect::<Vec<_>>()),
        };
        for long in spilled.into_iter().flatten() {
            merged.0.spill(long);
        }
        self.put(last, Default::default());
        self.buckets.pop();
        self.put(target, merged);
    }

    /// Moves a bucket to new blocks, and with it the chunk or page that it is the first of.
    pub fn relocate(&mut self, index: usize) {
        self.buckets.relocate_chunk_from(index);
        let (head, block) = &mut self.buckets[index];
        head.relocate();
        match block {
            Block::Own(bytes) => *bytes = bytes.clone(),
            Block::Shelved(spot) => self.shelves.relocate_page_from(*spot),
        }
    }

    pub fn heap_size(&self) -> usize {
        let of_bucket = |(head, block): &(Head, Block)| match block {
            Block::Own(bytes) => head.heap_size() + bytes.len(),
            Block::Shelved(_) => head.heap_size(),
        };
        self.buckets.heap_size()
            + self.shelves.heap_size()
            + self.buckets.iter().map(of_bucket).sum::<usize>()
    }

    /// Panics unless each bucket is sound, and the shelves hold just the blocks that are on them.
    pub fn check(&self) {
        assert_eq!(self.buckets.iter().count(), self.len());
        self.shelves.check(self.buckets.iter().map(|(_, block)| block));
        for index in 0..self.len() {
            self.at(index).check();
            assert!(self.at(index).head.len() <= self.fullest);
        }
    }

    /// A bucket that is about to take so many more entries and bytes.
    #[inline(always)]
    fn with_room(&mut self, index: usize, entries: usize, bytes: usize) -> BucketMut<'_> {
        let head = &self.buckets[index].0;
        self.fullest = self.fullest.max(head.len() + entries);
        if head.free() < bytes {
            // Without room to spare, a bucket of long entries would be copied for each one.
            let needed = self.at(index).used() + bytes;
            self.resize(index, needed + needed / (16 * LINE) * LINE);
        }
        self.at_mut(index)
    }

    fn resize(&mut self, index: usize, needed: usize) {
        let size = fitted_size(needed.min(MAX_BLOCK), self.len());
        let old_size = self.at(index).bytes.len();
        if size == old_size {
            return;
        }
        let buckets = self.len();
        let (head, old) = &mut self.buckets[index];
        let ends = head.move_to(old_size, size);
        let block = self.shelves.resized(old, ends, size, index, buckets);
        self.set_block(index, block);
    }

    fn build(&self, entries: &[Tagged<'_>]) -> (Head, Box<[u8]>) {
        let size = fitted_size(room_for_all(entries).min(MAX_BLOCK), self.len());
        let mut head = Head::over(size);
        let mut bytes = vec![0; size].into_boxed_slice();
        let mut bucket = BucketMut { head: &mut head, bytes: &mut bytes };
        for &(tag, entry) in entries {
            bucket.push(tag, entry, &[]);
        }
        (head, bytes)
    }

    fn put(&mut self, index: usize, (head, bytes): (Head, Box<[u8]>)) {
        self.fullest = self.fullest.max(head.len());
        let block = self.shelves.store(bytes, index, self.buckets.len());
        self.buckets[index].0 = head;
        self.set_block(index, block);
    }

    #[inline]
    fn set_block(&mut self, index: usize, block: Block) {
        if let Block::Shelved(hole) = std::mem::replace(&mut self.buckets[index].1, block)
            && let Some(moved) = self.shelves.vacate(hole)
        {
            self.buckets[moved].1 = Block::Shelved(hole);
        }
    }
}

fn room_for_all(entries: &[Tagged<'_>]) -> usize {
    entries.iter().map(|(_, entry)| room_for(entry.len())).sum()
}
