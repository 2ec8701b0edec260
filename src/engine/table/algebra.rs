//! Filters, counts and adds the members of one hash table by another, bucket by bucket.
//!
//! These are the inner loops of intersection, difference and union for string members. `combining`
//! uses them to build a result as a new table.
//!
//! All tables share one hash function, and a bucket holds the hashes that end in the same bits
//! (their number is its *depth*). So wherever the other table's bucket is no deeper than this
//! table's, all members of this bucket can only be in that one. The stored tags, one byte of each
//! member's hash, then find them without hashing. Elsewhere each member is hashed and looked up.

use std::ops::{ControlFlow, Range};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::bucket::{Bucket, Tagged};
use super::{EntryFormat, Hash, LOOKAHEAD, MemberEntries, PrefetchStage, Table, same_bytes};
use crate::engine::runtime::bitset::BitOp;
use crate::engine::runtime::parallel;

/// Reading this many buckets takes over a millisecond, which is worth a thread.
pub(super) const BUCKETS_PER_THREAD: usize = 8192;

/// Which members of one set to keep, by whether another set has them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Keep {
    /// Keep the members that the other set has: an intersection.
    Present,
    /// Keep the members that the other set lacks: a difference.
    Absent,
}

impl Keep {
    /// Returns whether to keep a member, given whether the other set has it.
    #[inline(always)]
    pub fn accepts(self, is_in_other: bool) -> bool {
        is_in_other == (self == Self::Present)
    }

    /// Returns the operation that applies this filter to a bitmap, given the other set's bitmap.
    #[inline(always)]
    pub fn bit_op(self) -> BitOp {
        if self == Self::Present { BitOp::And } else { BitOp::AndNot }
    }
}

/// Returns whether `bucket` has the member.
#[inline(never)]
pub(super) fn bucket_contains(bucket: Bucket<'_>, (tag, member): Tagged<'_>) -> bool {
    bucket.find(tag, |entry| same_bytes(entry, member)).is_some()
}

/// The output and the scratch space of [`Table::filter_bucket`], reused from one bucket to the
/// next.
#[derive(Default)]
pub(super) struct FilterBuffers<'a> {
    hashes: Vec<Hash>,
    /// The members that have passed the filter.
    pub kept: Vec<Tagged<'a>>,
}

impl Table<MemberEntries> {
    /// Filters this table by `other`, and visits the members to keep, those of one bucket at a
    /// time.
    pub fn visit_filtered<'a>(
        &'a self,
        other: &Self,
        keep: Keep,
        visit: impl FnMut(&[Tagged<'a>]) -> ControlFlow<()>,
    ) {
        self.visit_filtered_in(0..self.buckets.len(), other, keep, visit);
    }

    /// Filters this table by `other`, and counts the kept members that `passes` also accepts.
    /// Counting may stop early once it has reached `limit`, so the result can be above `limit`.
    pub fn count_filtered(
        &self,
        other: &Self,
        keep: Keep,
        limit: usize,
        passes: impl Fn(&[u8]) -> bool + Sync,
    ) -> usize {
        /// A thread adds its own count to the common total whenever it has reached this many.
        const STEP: usize = 4096;
        let buckets = self.buckets.len();
        let total = AtomicUsize::new(0);
        let pieces = parallel::pieces_for(buckets / BUCKETS_PER_THREAD);
        parallel::map_ranges(buckets, pieces, 1, |indexes| {
            let mut count = 0;
            self.visit_filtered_in(indexes, other, keep, |kept| {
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

    /// Does the same as [`Self::visit_filtered`] for the buckets in `indexes`.
    #[inline]
    fn visit_filtered_in<'a>(
        &'a self,
        indexes: Range<usize>,
        other: &Self,
        keep: Keep,
        mut visit: impl FnMut(&[Tagged<'a>]) -> ControlFlow<()>,
    ) {
        let mut buffers = FilterBuffers::default();
        for index in indexes {
            self.prefetch_bucket(index + LOOKAHEAD);
            buffers.kept.clear();
            other.filter_bucket(
                self.buckets.at(index),
                index,
                self.depth(index),
                keep,
                &mut buffers,
            );
            if visit(&buffers.kept).is_break() {
                return;
            }
        }
    }

    /// Adds the members of `other`, which should be the smaller table.
    pub fn add_all(&mut self, other: &Self) {
        self.split_to_hold(self.len + other.len);
        let mut buffers = FilterBuffers::default();
        for (index, bucket) in other.iter_buckets() {
            buffers.kept.clear();
            match self.filter_bucket(bucket, index, other.depth(index), Keep::Absent, &mut buffers)
            {
                // All the new members belong in one bucket, so none needs hashing.
                Some(counterpart) => self.extend_bucket(counterpart, &buffers.kept),
                None => {
                    for tagged in &buffers.kept {
                        let target = self.index(Hash::of(tagged.1).0 as usize);
                        self.extend_bucket(target, std::slice::from_ref(tagged));
                    }
                }
            }
        }
    }

    /// Returns how many buckets this table needs before a bulk insertion grows it to `members`. The
    /// buckets may end up twice as full as usual: that saves hashing every member now, and later
    /// insertions split them. `members` must be at least the table's length.
    pub(super) fn buckets_to_hold(&self, members: usize) -> usize {
        (members - self.len / 16).div_ceil(2 * MemberEntries::LOAD)
    }

    /// Splits buckets until there are as many as [`Self::buckets_to_hold`] asks for.
    pub(super) fn split_to_hold(&mut self, members: usize) {
        for _ in self.buckets.len()..self.buckets_to_hold(members) {
            self.split();
        }
    }

    /// Updates the table's totals for `members` that have been put into its buckets.
    #[inline]
    pub(super) fn count_added(&mut self, members: &[Tagged<'_>]) {
        self.len += members.len();
        self.byte_len += members.iter().map(|(_, member)| member.len()).sum::<usize>();
    }

    /// Adds `members`, which must be absent and must belong in bucket `index`.
    #[inline]
    pub(super) fn extend_bucket(&mut self, index: usize, members: &[Tagged<'_>]) {
        self.buckets.extend(index, members);
        self.count_added(members);
    }

    /// Filters `bucket` by this table, and appends the members to keep to the buffers' `kept`.
    /// `bucket` belongs to another table, where it has the given `index` and `depth`.
    ///
    /// Returns the index of the bucket of this table that covers all hashes of `bucket`, or `None`
    /// if no single bucket does.
    #[inline]
    pub(super) fn filter_bucket<'a>(
        &self,
        bucket: Bucket<'a>,
        index: usize,
        depth: u32,
        keep: Keep,
        FilterBuffers { hashes, kept }: &mut FilterBuffers<'a>,
    ) -> Option<usize> {
        self.prefetch_bucket(self.index(index + LOOKAHEAD));
        let counterpart = self.index(index);
        if let Some(candidates) = self.buckets.get(counterpart)
            && self.depth(counterpart) <= depth
        {
            let has_tag = candidates.tags();
            for (tag, member) in bucket.iter() {
                if keep.accepts(
                    has_tag[usize::from(tag)] && bucket_contains(candidates, (tag, member)),
                ) {
                    kept.push((tag, member));
                }
            }
            return Some(counterpart);
        }
        hashes.clear();
        hashes.extend(bucket.iter().map(|(_, member)| Hash::of(member)));
        for stage in PrefetchStage::ALL {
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
