//! The packed hash table behind large sets and the keyspace.
//!
//! It uses linear hashing: a bucket holds the entries whose hashes end in its index, and the
//! table grows or shrinks by one bucket at a time, so that no operation pays for a rehash.

mod algebra;
mod bucket;
mod chunked;
mod classes;
mod combining;
mod directory;
mod hash;
mod pile;
mod random;
mod scan;
mod shelves;

use std::convert::Infallible;
use std::marker::PhantomData;
use std::ops::ControlFlow;

pub use algebra::Keep;
pub use bucket::Tagged;
use bucket::{Bucket, Place};
pub use classes::Class;
use directory::Directory;
pub use hash::{Handle, Hash, hasher, same_bytes};
pub use pile::Pile;
pub use scan::CURSOR_BITS;

use crate::engine::runtime::memory::Movable;

/// What a table's entries are.
pub trait Entries {
    /// The mean number of entries in a bucket at which the table grows.
    const LOAD: usize;

    fn key(entry: &[u8]) -> &[u8];
}

/// Entries that are all key.
#[derive(Clone, Debug)]
pub struct Members;

impl Entries for Members {
    const LOAD: usize = 20;

    #[inline(always)]
    fn key(entry: &[u8]) -> &[u8] {
        entry
    }
}

/// The address of an entry, until the table changes.
#[derive(Clone, Copy, Debug)]
pub struct Slot {
    bucket: usize,
    place: Place,
}

/// How far a walk has come through a table that does not change.
#[derive(Clone, Copy, Debug, Default)]
pub struct Bookmark {
    bucket: usize,
    entry: usize,
}

/// The memory that a lookup touches, in the order in which each part leads to the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    Directory,
    Tags,
    Entry,
}

impl Stage {
    pub const ALL: [Self; 3] = [Self::Directory, Self::Tags, Self::Entry];
}

#[derive(Clone, Debug)]
pub struct Table<E> {
    buckets: Directory,
    /// One less than the number of buckets rounded up to a power of two.
    mask: usize,
    len: usize,
    /// Of all entries together.
    byte_len: usize,
    entries: PhantomData<E>,
}

impl<E> Default for Table<E> {
    fn default() -> Self {
        Self { buckets: Directory::default(), mask: 0, len: 0, byte_len: 0, entries: PhantomData }
    }
}

/// A table with fewer entries stays in the cache by itself.
const CACHED_LEN: usize = 4096;
/// How far ahead of a walk the buckets are prefetched.
const LOOKAHEAD: usize = 4;

impl<E: Entries> Table<E> {
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The length of all entries together.
    #[inline]
    pub fn byte_len(&self) -> usize {
        self.byte_len
    }

    /// Whether prefetching is worth its cost.
    #[inline]
    pub fn outgrows_cache(&self) -> bool {
        self.len >= CACHED_LEN
    }

    #[inline(always)]
    pub fn find(&self, hash: Hash, key: &[u8]) -> Option<(Slot, &[u8])> {
        let bucket = self.index(hash.0 as usize);
        let is_key = |entry: &[u8]| same_bytes(E::key(entry), key);
        let (place, entry) = self.buckets.get(bucket)?.find(hash.tag(), is_key)?;
        Some((Slot { bucket, place }, entry))
    }

    #[inline]
    pub fn get(&self, key: &[u8]) -> Option<(Slot, &[u8])> {
        self.find(Hash::of(key), key)
    }

    /// An entry whose key has this handle, and that `is_wanted`. Allocates nothing.
    pub fn find_by_handle(
        &self,
        handle: Handle,
        is_wanted: impl Fn(&[u8]) -> bool,
    ) -> Option<(Slot, &[u8])> {
        let hash = handle.known_bits();
        let matches = |entry: &[u8]| Hash::of(E::key(entry)).handle() == handle && is_wanted(entry);
        // Only a table of more buckets than a handle tells apart has several to look into.
        let first = self.index(hash.0 as usize);
        (first..self.buckets.len()).step_by(Handle::BUCKETS).find_map(|bucket| {
            let (place, entry) = self.buckets.at(bucket).find(hash.tag(), matches)?;
            Some((Slot { bucket, place }, entry))
        })
    }

    #[inline(always)]
    pub fn entry(&self, slot: Slot) -> &[u8] {
        self.buckets.at(slot.bucket).entry(slot.place)
    }

    /// The caller leaves the key as it is.
    #[inline]
    pub fn entry_mut(&mut self, slot: Slot) -> &mut [u8] {
        self.buckets.at_mut(slot.bucket).entry(slot.place)
    }

    /// Adds the entry made of `key`, which must be absent, and `value`.
    #[inline]
    pub fn add(&mut self, hash: Hash, key: &[u8], value: &[u8]) {
        if self.len >= self.buckets.len() * E::LOAD {
            self.split();
        }
        self.buckets.add(self.index(hash.0 as usize), hash.tag(), key, value);
        self.len += 1;
        self.byte_len += key.len() + value.len();
    }

    /// Gives the entry at `slot`, which has `key`, another value.
    #[inline]
    pub fn replace(&mut self, slot: Slot, hash: Hash, key: &[u8], value: &[u8]) {
        self.byte_len -= self.buckets.at_mut(slot.bucket).remove(slot.place);
        self.byte_len += key.len() + value.len();
        self.buckets.add(slot.bucket, hash.tag(), key, value);
    }

    pub fn remove_at(&mut self, slot: Slot) {
        self.byte_len -= self.buckets.remove(slot.bucket, slot.place);
        self.len -= 1;
        self.shrink();
    }

    pub fn remove(&mut self, key: &[u8]) -> bool {
        let Some((slot, _)) = self.get(key) else { return false };
        self.remove_at(slot);
        true
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = &[u8]> + Clone {
        self.walk().flat_map(|(_, bucket)| bucket.iter().map(|(_, entry)| entry))
    }

    /// Takes fewer instructions than a loop over [`Self::iter`].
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

    /// The same until `visit` breaks.
    #[inline]
    pub fn try_for_each<'a, B>(
        &'a self,
        mut visit: impl FnMut(&'a [u8]) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        for (_, bucket) in self.walk() {
            for (_, entry) in bucket.iter() {
                visit(entry)?;
            }
        }
        ControlFlow::Continue(())
    }

    /// Visits the entries from `next` on, in the order of [`Self::iter`]. After a break, `next` is
    /// the entry that caused it.
    #[inline]
    pub fn visit_from<'a>(
        &'a self,
        next: &mut Bookmark,
        mut visit: impl FnMut(&'a [u8]) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        for index in next.bucket..self.buckets.len() {
            self.prefetch_bucket(index + LOOKAHEAD);
            let passed = if index == next.bucket { next.entry } else { 0 };
            if let ControlFlow::Break(entry) = self.buckets.at(index).visit_from(passed, &mut visit)
            {
                *next = Bookmark { bucket: index, entry };
                return ControlFlow::Break(());
            }
        }
        ControlFlow::Continue(())
    }

    /// Starts loading what a lookup of `hash` needs at `stage`. Running each stage over a batch
    /// of hashes lets their cache misses overlap.
    #[inline(always)]
    pub fn prefetch(&self, hash: Hash, stage: Stage) {
        let index = self.index(hash.0 as usize);
        let Some(head) = self.buckets.head(index) else { return };
        match stage {
            Stage::Directory => crate::engine::runtime::simd::prefetch(head),
            Stage::Tags => self.buckets.at(index).prefetch_tags(),
            Stage::Entry => self.buckets.at(index).prefetch_candidate(hash.tag()),
        }
    }

    /// Follows the last stage if the entries are to be added: a bucket that is full will be copied.
    #[inline]
    pub fn prefetch_growth(&self, hashes: &[Hash]) {
        let room = bucket::room_for(self.byte_len / self.len.max(1));
        for hash in hashes {
            let index = self.index(hash.0 as usize);
            if self.buckets.head(index).is_some_and(|head| head.free() < room) {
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
        for (index, bucket) in self.walk() {
            for (position, (tag, entry)) in bucket.iter().enumerate() {
                let hash = Hash::of(E::key(entry));
                assert_eq!((self.index(hash.0 as usize), hash.tag()), (index, tag));
                let found = self.find(hash, E::key(entry)).map(|(slot, _)| slot.place);
                assert_eq!(found, Some(bucket.place(position)));
            }
        }
    }

    #[inline]
    fn walk(&self) -> impl Iterator<Item = (usize, Bucket<'_>)> + Clone {
        (0..self.buckets.len()).map(|index| {
            self.prefetch_bucket(index + LOOKAHEAD);
            (index, self.buckets.at(index))
        })
    }

    /// The bucket for a hash that ends in `bits`.
    #[inline(always)]
    fn index(&self, bits: usize) -> usize {
        let index = bits & self.mask;
        std::hint::select_unpredictable(index < self.buckets.len(), index, index & (self.mask >> 1))
    }

    /// How many low bits the hashes in a bucket share.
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

    fn fit_mask(&mut self) {
        self.mask = self.buckets.len().next_power_of_two() - 1;
    }

    fn split(&mut self) {
        let new = self.buckets.len();
        let Some(bit) = new.checked_ilog2() else { return self.buckets.push_as(0, 1, &[]) };
        self.buckets.split(parent(new), |entry| Hash::of(E::key(entry)).0 >> bit & 1 == 1);
        self.fit_mask();
        self.prefetch_bucket(parent(new + 1));
    }

    /// Merges buckets until they are at least half as full as at a split.
    #[inline]
    fn shrink(&mut self) {
        while self.buckets.len() > 1 && self.len * 2 < (self.buckets.len() - 1) * E::LOAD {
            self.buckets.merge_last_into(parent(self.buckets.len() - 1));
            self.fit_mask();
        }
    }
}

impl<E: Entries> Movable for Table<E> {
    fn extent(&self) -> usize {
        self.buckets.len()
    }

    fn relocate_at(&mut self, position: usize) -> usize {
        self.buckets.relocate(position);
        1
    }
}

/// [`Table::depth`] in a table of so many buckets.
#[inline]
fn depth_among(index: usize, buckets: usize) -> u32 {
    depth_under(buckets.next_power_of_two() - 1, index, buckets)
}

#[inline]
fn depth_under(mask: usize, index: usize, buckets: usize) -> u32 {
    let has_sibling = (index | (mask ^ (mask >> 1))) < buckets;
    mask.trailing_ones() - u32::from(!has_sibling)
}

/// The bucket that bucket `index` was split from.
#[inline]
fn parent(index: usize) -> usize {
    index ^ (1 << index.ilog2())
}

impl Table<Members> {
    /// An empty table that takes so many `members` without a split.
    pub fn sized_for(members: usize) -> Self {
        let mut table = Self::default();
        let buckets = members.div_ceil(Members::LOAD);
        for index in 0..buckets {
            table.buckets.push_as(index, buckets, &[]);
        }
        table.fit_mask();
        table
    }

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
