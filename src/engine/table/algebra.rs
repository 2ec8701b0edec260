//! Algebra on two tables of members.
//!
//! All tables share one hash function. So wherever the other table is split no finer than this
//! one, a whole bucket's members can only be in one bucket there, and the stored tags find them
//! without hashing.

use std::ops::{ControlFlow, Range};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::bucket::{Bucket, Tagged};
use super::{Entries, Hash, LOOKAHEAD, Members, Stage, Table, same_bytes};
use crate::engine::runtime::bitset::Blend;
use crate::engine::runtime::parallel;

/// Reading this many takes over a millisecond, which is worth a thread.
pub(super) const BUCKETS_PER_THREAD: usize = 8192;

/// Which members of one set to keep, by whether another has them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Keep {
    Shared,
    Unshared,
}

impl Keep {
    #[inline(always)]
    pub fn accepts(self, shared: bool) -> bool {
        shared == (self == Self::Shared)
    }

    /// What does the same to masks.
    #[inline(always)]
    pub fn blend(self) -> Blend {
        if self == Self::Shared { Blend::And } else { Blend::AndNot }
    }
}

#[inline(never)]
pub(super) fn holds(bucket: Bucket<'_>, (tag, member): Tagged<'_>) -> bool {
    bucket.find(tag, |entry| same_bytes(entry, member)).is_some()
}

/// Buffers that are reused from one bucket to the next.
#[derive(Default)]
pub(super) struct Selection<'a> {
    hashes: Vec<Hash>,
    pub kept: Vec<Tagged<'a>>,
}

impl Table<Members> {
    /// Visits the members to keep, a bucket's worth at a time.
    pub fn select<'a>(
        &'a self,
        other: &Self,
        keep: Keep,
        visit: impl FnMut(&[Tagged<'a>]) -> ControlFlow<()>,
    ) {
        self.select_among(0..self.buckets.len(), other, keep, visit);
    }

    /// Counts the members to keep that also pass a test. Stops somewhere at or above `limit`.
    pub fn count(
        &self,
        other: &Self,
        keep: Keep,
        limit: usize,
        passes: impl Fn(&[u8]) -> bool + Sync,
    ) -> usize {
        /// Threads tell each other of their counts in steps of this many.
        const STEP: usize = 4096;
        let buckets = self.buckets.len();
        let total = AtomicUsize::new(0);
        let pieces = parallel::pieces_for(buckets / BUCKETS_PER_THREAD);
        parallel::map_ranges(buckets, pieces, 1, |indexes| {
            let mut count = 0;
            self.select_among(indexes, other, keep, |kept| {
                count += kept.iter().filter(|(_, member)| passes(member)).count();
                if count >= STEP.min(limit) {
                    total.fetch_add(std::mem::take(&mut count), Relaxed);
                }
                let is_enough = total.load(Relaxed) + count >= limit;
                if is_enough { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            });
            total.fetch_add(count, Relaxed);
        });
        total.into_inner()
    }

    #[inline]
    fn select_among<'a>(
        &'a self,
        indexes: Range<usize>,
        other: &Self,
        keep: Keep,
        mut visit: impl FnMut(&[Tagged<'a>]) -> ControlFlow<()>,
    ) {
        let mut selection = Selection::default();
        for index in indexes {
            self.prefetch_bucket(index + LOOKAHEAD);
            selection.kept.clear();
            other.sift(self.buckets.at(index), index, self.depth(index), keep, &mut selection);
            if visit(&selection.kept).is_break() {
                return;
            }
        }
    }

    /// Adds the members of `other`, which should be the smaller table.
    pub fn add_all(&mut self, other: &Self) {
        self.split_to_hold(self.len + other.len);
        let mut selection = Selection::default();
        for (index, bucket) in other.walk() {
            selection.kept.clear();
            match self.sift(bucket, index, other.depth(index), Keep::Unshared, &mut selection) {
                Some(counterpart) => self.extend_bucket(counterpart, &selection.kept),
                None => {
                    for tagged in &selection.kept {
                        let target = self.index(Hash::of(tagged.1).0 as usize);
                        self.extend_bucket(target, std::slice::from_ref(tagged));
                    }
                }
            }
        }
    }

    /// Buckets may end up twice as full as usual: that saves hashing every member now, and later
    /// insertions split them.
    pub(super) fn buckets_to_hold(&self, members: usize) -> usize {
        (members - self.len / 16).div_ceil(2 * Members::LOAD)
    }

    pub(super) fn split_to_hold(&mut self, members: usize) {
        for _ in self.buckets.len()..self.buckets_to_hold(members) {
            self.split();
        }
    }

    #[inline]
    pub(super) fn count_added(&mut self, members: &[Tagged<'_>]) {
        self.len += members.len();
        self.byte_len += members.iter().map(|(_, member)| member.len()).sum::<usize>();
    }

    #[inline]
    pub(super) fn extend_bucket(&mut self, index: usize, members: &[Tagged<'_>]) {
        self.buckets.extend(index, members);
        self.count_added(members);
    }

    /// Adds to the selection from `bucket`, the one at `index` and `depth` in another table. Returns
    /// the bucket of this table that covers all its hashes, if one does.
    #[inline]
    pub(super) fn sift<'a>(
        &self,
        bucket: Bucket<'a>,
        index: usize,
        depth: u32,
        keep: Keep,
        Selection { hashes, kept }: &mut Selection<'a>,
    ) -> Option<usize> {
        self.prefetch_bucket(self.index(index + LOOKAHEAD));
        let counterpart = self.index(index);
        if let Some(candidates) = self.buckets.get(counterpart)
            && self.depth(counterpart) <= depth
        {
            let tags = candidates.tags();
            for (tag, member) in bucket.iter() {
                if keep.accepts(tags[usize::from(tag)] && holds(candidates, (tag, member))) {
                    kept.push((tag, member));
                }
            }
            return Some(counterpart);
        }
        hashes.clear();
        hashes.extend(bucket.iter().map(|(_, member)| Hash::of(member)));
        for stage in Stage::ALL {
            for &hash in hashes.iter() {
                self.prefetch(hash, stage);
            }
        }
        for (tagged, &hash) in bucket.iter().zip(hashes.iter()) {
            if keep.accepts(self.find(hash, tagged.1).is_some()) {
                kept.push(tagged);
            }
        }
        None
    }
}
