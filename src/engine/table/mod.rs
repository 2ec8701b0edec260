//! A hash table of byte strings that grows by linear hashing, with each bucket packed into one
//! block.
//!
//! Large sets keep their string members in a [`Table`], and each database keeps its keys in one.
//!
//! In linear hashing (Litwin, "Linear Hashing: A New Tool for File and Table Addressing", 1980) the
//! table grows by splitting one bucket at a time, in a fixed order, and shrinks by merging the last
//! bucket back. No operation ever pays for a full rehash. Unlike in the paper, there are no
//! overflow chains: a bucket holds some 20 entries in one block, which is resized to fit them.
//!
//! A bucket holds the entries whose hashes end in the bits of its index. The number of those bits
//! is the bucket's *depth*. This table has five buckets, and will split bucket 1 next:
//!
//! ```text
//! bucket          0      1     2     3     4
//! hash ends in    000    01    10    11    100
//! depth           3      2     2     2     3
//!                 |
//! directory     (header, block)
//!                          |
//! block         | tags and lengths | free | entries |
//! ```
//!
//! All tables use one hash function, so equal members lie in matching buckets of every table. Set
//! algebra can therefore compare two tables bucket by bucket, mostly without hashing.
//!
//! | Files | Contents |
//! |---|---|
//! | `hash` | The keyed hash function |
//! | `bucket` | The bytes of one bucket |
//! | `directory`, `chunked_vec` | The array of buckets, and their resizing, splitting and merging |
//! | `slabs` | The allocator for the blocks of a large table |
//! | `scan`, `random` | Scan cursors, and uniform random sampling |
//! | `algebra`, `combining` | Intersection, difference and union of two tables |
//! | `residue_classes` | Reads and filters a few buckets at a time, for queries |
//! | `bulk_loader` | Builds a whole table at once |

mod algebra;
mod bucket;
mod bulk_loader;
mod chunked_vec;
mod combining;
mod directory;
mod hash;
mod random;
mod residue_classes;
mod scan;
mod slabs;

use std::convert::Infallible;
use std::marker::PhantomData;
use std::ops::ControlFlow;

pub use algebra::Keep;
pub use bucket::Tagged;
use bucket::{Bucket, EntryPosition};
pub use bulk_loader::BulkLoader;
use directory::Directory;
pub use hash::{Handle, Hash, hasher, same_bytes};
pub use residue_classes::ResidueClass;
pub use scan::CURSOR_BITS;

use crate::engine::runtime::memory::Movable;

/// Describes a table's entries. An entry is a byte string: a key, followed by an optional value.
pub trait EntryFormat {
    /// The mean number of entries in a bucket at which the table grows.
    const LOAD: usize;

    /// Returns the part of `entry` that is hashed and compared.
    fn key(entry: &[u8]) -> &[u8];
}

/// The entry format for the members of a set: the whole entry is the key.
#[derive(Clone, Debug)]
pub struct MemberEntries;

impl EntryFormat for MemberEntries {
    const LOAD: usize = 20;

    #[inline(always)]
    fn key(entry: &[u8]) -> &[u8] {
        entry
    }
}

/// The address of an entry. It is valid until the table changes.
#[derive(Clone, Copy, Debug)]
pub struct Slot {
    bucket: usize,
    position: EntryPosition,
}

/// Where [`Table::visit_from`] resumes. It is valid only while the table does not change.
#[derive(Clone, Copy, Debug, Default)]
pub struct TableResumePoint {
    bucket: usize,
    entry: usize,
}

/// The three dependent memory accesses of a lookup, in order. The address of each is known only
/// after the one before has been read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PrefetchStage {
    /// The bucket's header in the directory.
    Directory,
    /// The tags (one byte of each entry's hash) at the start of the bucket's block.
    Tags,
    /// The bytes of the first entry whose tag matches.
    Entry,
}

impl PrefetchStage {
    pub const ALL: [Self; 3] = [Self::Directory, Self::Tags, Self::Entry];
}

/// A hash table whose entries are byte strings of the format `E`.
#[derive(Clone, Debug)]
pub struct Table<E> {
    buckets: Directory,
    /// One less than the number of buckets rounded up to a power of two.
    mask: usize,
    /// The number of entries.
    len: usize,
    /// The total length of all entries, in bytes.
    byte_len: usize,
    entries: PhantomData<E>,
}

impl<E> Default for Table<E> {
    fn default() -> Self {
        Self { buckets: Directory::default(), mask: 0, len: 0, byte_len: 0, entries: PhantomData }
    }
}

/// A table with fewer entries stays in the processor's cache without prefetching.
const CACHED_LEN: usize = 4096;
/// How many buckets ahead an iteration prefetches.
const LOOKAHEAD: usize = 4;

impl<E: EntryFormat> Table<E> {
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Returns the total length of all entries, in bytes.
    #[inline]
    pub fn byte_len(&self) -> usize {
        self.byte_len
    }

    /// Returns whether the table is so large that prefetching is worth its cost.
    #[inline]
    pub fn outgrows_cache(&self) -> bool {
        self.len >= CACHED_LEN
    }

    /// Looks up `key`, whose hash is `hash`, and returns the entry's address and bytes.
    #[inline(always)]
    pub fn find(&self, hash: Hash, key: &[u8]) -> Option<(Slot, &[u8])> {
        let bucket = self.index(hash.0 as usize);
        let is_key = |entry: &[u8]| same_bytes(E::key(entry), key);
        let (position, entry) = self.buckets.get(bucket)?.find(hash.tag(), is_key)?;
        Some((Slot { bucket, position }, entry))
    }

    #[inline]
    pub fn get(&self, key: &[u8]) -> Option<(Slot, &[u8])> {
        self.find(Hash::of(key), key)
    }

    /// Finds an entry whose key has this `handle` (32 bits of its hash) and that `is_wanted`
    /// accepts. Allocates nothing.
    pub fn find_by_handle(
        &self,
        handle: Handle,
        is_wanted: impl Fn(&[u8]) -> bool,
    ) -> Option<(Slot, &[u8])> {
        let hash = handle.known_bits();
        let matches = |entry: &[u8]| Hash::of(E::key(entry)).handle() == handle && is_wanted(entry);
        // Several buckets are candidates only if the table has more than a handle can tell apart.
        let first = self.index(hash.0 as usize);
        (first..self.buckets.len()).step_by(Handle::BUCKETS).find_map(|bucket| {
            let (position, entry) = self.buckets.at(bucket).find(hash.tag(), matches)?;
            Some((Slot { bucket, position }, entry))
        })
    }

    #[inline(always)]
    pub fn entry(&self, slot: Slot) -> &[u8] {
        self.buckets.at(slot.bucket).entry(slot.position)
    }

    /// Returns an entry for changes in place. The caller must not change the key.
    #[inline]
    pub fn entry_mut(&mut self, slot: Slot) -> &mut [u8] {
        self.buckets.at_mut(slot.bucket).entry(slot.position)
    }

    /// Adds the entry that consists of `key` followed by `value`. The key must be absent.
    #[inline]
    pub fn add(&mut self, hash: Hash, key: &[u8], value: &[u8]) {
        if self.len >= self.buckets.len() * E::LOAD {
            self.split();
        }
        self.buckets.add(self.index(hash.0 as usize), hash.tag(), key, value);
        self.len += 1;
        self.byte_len += key.len() + value.len();
    }

    /// Replaces the value of the entry at `slot`, whose key must be `key`.
    #[inline]
    pub fn replace(&mut self, slot: Slot, hash: Hash, key: &[u8], value: &[u8]) {
        self.byte_len -= self.buckets.at_mut(slot.bucket).remove(slot.position);
        self.byte_len += key.len() + value.len();
        self.buckets.add(slot.bucket, hash.tag(), key, value);
    }

    pub fn remove_at(&mut self, slot: Slot) {
        self.byte_len -= self.buckets.remove(slot.bucket, slot.position);
        self.len -= 1;
        self.shrink();
    }

    /// Removes the entry with `key`, and returns whether there was one.
    pub fn remove(&mut self, key: &[u8]) -> bool {
        let Some((slot, _)) = self.get(key) else { return false };
        self.remove_at(slot);
        true
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = &[u8]> + Clone {
        self.iter_buckets().flat_map(|(_, bucket)| bucket.iter().map(|(_, entry)| entry))
    }

    /// Visits every entry. This takes fewer instructions than a loop over [`Self::iter`].
    #[inline]
    pub fn for_each(&self, mut visit: impl FnMut(&[u8])) {
        let ControlFlow::<Infallible>::Continue(()) = self.try_for_each(
            #[inline(always)]
            |entry| {
                visit(entry);
                ControlFlow::Continue(())
            },
        );
    }

    /// Visits every entry, until `visit` breaks.
    #[inline]
    pub fn try_for_each<'a, B>(
        &'a self,
        mut visit: impl FnMut(&'a [u8]) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        for (_, bucket) in self.iter_buckets() {
            for (_, entry) in bucket.iter() {
                visit(entry)?;
            }
        }
        ControlFlow::Continue(())
    }

    /// Visits the entries from `next` on, in the order of [`Self::iter`]. If `visit` breaks, `next`
    /// is set to the entry at which it did.
    #[inline]
    pub fn visit_from<'a>(
        &'a self,
        next: &mut TableResumePoint,
        mut visit: impl FnMut(&'a [u8]) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        for index in next.bucket..self.buckets.len() {
            self.prefetch_bucket(index + LOOKAHEAD);
            let passed = if index == next.bucket { next.entry } else { 0 };
            if let ControlFlow::Break(entry) = self.buckets.at(index).visit_from(passed, &mut visit)
            {
                *next = TableResumePoint { bucket: index, entry };
                return ControlFlow::Break(());
            }
        }
        ControlFlow::Continue(())
    }

    /// Prefetches what a lookup of `hash` needs at `stage`. Running each stage over a batch of
    /// hashes lets their cache misses overlap.
    #[inline(always)]
    pub fn prefetch(&self, hash: Hash, stage: PrefetchStage) {
        let index = self.index(hash.0 as usize);
        let Some(header) = self.buckets.header(index) else { return };
        match stage {
            PrefetchStage::Directory => crate::engine::runtime::simd::prefetch(header),
            PrefetchStage::Tags => self.buckets.at(index).prefetch_tags(),
            PrefetchStage::Entry => self.buckets.at(index).prefetch_candidate(hash.tag()),
        }
    }

    /// Prefetches the whole of each bucket that is too full for an average entry, since adding one
    /// will copy the bucket. Call it after the last stage of [`Self::prefetch`], before insertions.
    #[inline]
    pub fn prefetch_growth(&self, hashes: &[Hash]) {
        let needed = bucket::bytes_for(self.byte_len / self.len.max(1));
        for hash in hashes {
            let index = self.index(hash.0 as usize);
            if self.buckets.header(index).is_some_and(|header| header.free() < needed) {
                self.prefetch_bucket(index);
            }
        }
    }

    pub fn heap_size(&self) -> usize {
        self.buckets.heap_size()
    }

    /// Panics unless each entry is there once, in the bucket and under the tag of its hash.
    pub fn check(&self) {
        self.buckets.check();
        assert_eq!(self.mask, self.buckets.len().next_power_of_two() - 1);
        assert_eq!(self.iter().count(), self.len);
        assert_eq!(self.iter().map(<[u8]>::len).sum::<usize>(), self.byte_len);
        for (index, bucket) in self.iter_buckets() {
            for (number, (tag, entry)) in bucket.iter().enumerate() {
                let hash = Hash::of(E::key(entry));
                assert_eq!((self.index(hash.0 as usize), hash.tag()), (index, tag));
                let found = self.find(hash, E::key(entry)).map(|(slot, _)| slot.position);
                assert_eq!(found, Some(bucket.position(number)));
            }
        }
    }

    /// Iterates over the buckets with their indexes, and prefetches ahead.
    #[inline]
    fn iter_buckets(&self) -> impl Iterator<Item = (usize, Bucket<'_>)> + Clone {
        (0..self.buckets.len()).map(|index| {
            self.prefetch_bucket(index + LOOKAHEAD);
            (index, self.buckets.at(index))
        })
    }

    /// Returns the index of the bucket for a hash that ends in `bits`. If the bucket for all bits
    /// of the mask has not been split off yet, its parent has the hash.
    #[inline(always)]
    fn index(&self, bits: usize) -> usize {
        let index = bits & self.mask;
        std::hint::select_unpredictable(index < self.buckets.len(), index, index & (self.mask >> 1))
    }

    /// Returns the depth of a bucket: how many low bits all hashes in it have in common.
    #[inline]
    fn depth(&self, index: usize) -> u32 {
        depth_under(self.mask, index, self.buckets.len())
    }

    #[inline]
    fn prefetch_bucket(&self, index: usize) {
        if let Some(bucket) = self.buckets.get(index) {
            bucket.prefetch_all();
        }
    }

    /// Recomputes `mask` after the number of buckets has changed.
    fn update_mask(&mut self) {
        self.mask = self.buckets.len().next_power_of_two() - 1;
    }

    /// Adds one bucket, by splitting the next bucket in order on one more bit of the hash.
    fn split(&mut self) {
        let new = self.buckets.len();
        // A table without buckets has none to split, and gets an empty bucket 0 of 1.
        let Some(bit) = new.checked_ilog2() else { return self.buckets.push_as(0, 1, &[]) };
        self.buckets.split(parent(new), |entry| Hash::of(E::key(entry)).0 >> bit & 1 == 1);
        self.update_mask();
        self.prefetch_bucket(parent(new + 1));
    }

    /// Merges buckets until they are on average at least half as full as at a split.
    #[inline]
    fn shrink(&mut self) {
        while self.buckets.len() > 1 && self.len * 2 < (self.buckets.len() - 1) * E::LOAD {
            self.buckets.merge_last_into(parent(self.buckets.len() - 1));
            self.update_mask();
        }
    }
}

impl<E: EntryFormat> Movable for Table<E> {
    fn extent(&self) -> usize {
        self.buckets.len()
    }

    fn relocate_at(&mut self, position: usize) -> usize {
        self.buckets.relocate(position);
        1
    }
}

/// Returns the depth of bucket `index` in a table that has `buckets` buckets.
#[inline]
fn depth_among(index: usize, buckets: usize) -> u32 {
    depth_under(buckets.next_power_of_two() - 1, index, buckets)
}

/// Does the same as [`depth_among`], given the table's `mask`.
#[inline]
fn depth_under(mask: usize, index: usize, buckets: usize) -> u32 {
    // A bucket uses all bits of the mask only if the bucket that differs from it in the top bit
    // exists.
    let has_sibling = (index | (mask ^ (mask >> 1))) < buckets;
    mask.trailing_ones() - u32::from(!has_sibling)
}

/// Returns the bucket that bucket `index` was split from.
#[inline]
fn parent(index: usize) -> usize {
    index ^ (1 << index.ilog2())
}

impl Table<MemberEntries> {
    /// Returns an empty table with enough buckets to take that many `members` without a split.
    pub fn sized_for(members: usize) -> Self {
        let mut table = Self::default();
        let buckets = members.div_ceil(MemberEntries::LOAD);
        for index in 0..buckets {
            table.buckets.push_as(index, buckets, &[]);
        }
        table.update_mask();
        table
    }

    /// Adds `member`, and returns whether it was new.
    #[inline]
    pub fn insert(&mut self, member: &[u8]) -> bool {
        let hash = Hash::of(member);
        let absent = self.find(hash, member).is_none();
        if absent {
            self.add(hash, member, &[]);
        }
        absent
    }
}
