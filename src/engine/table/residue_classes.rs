//! Batch-at-a-time access to a hash table of members, for queries.
//!
//! A query evaluates its expression on one batch of members after another. For hash tables, a batch
//! is a *residue class*: all members whose hashes end in the same few bits. All tables share one
//! hash function and choose the bucket by the low bits, so a class lies in matching buckets of each
//! table, whatever their sizes. A query reads a class from one table, filters it by the others, and
//! may add what is left to a result.
//!
//! A *tag* is the byte of an entry's hash that its bucket stores, so it is known without hashing.
//! The *depth* of a class or a bucket is the number of low bits that its hashes have in common.

use std::iter::StepBy;
use std::ops::Range;

use super::algebra::{Keep, bucket_contains};
use super::bucket::{Bucket, Tagged};
use super::{Hash, LOOKAHEAD, MemberEntries, PrefetchStage, Table};
use crate::engine::runtime::bitset;
use crate::engine::runtime::cost::Cost;

/// An entry is searched for by its tag in up to this many buckets. With more, hashing it is faster.
const MAX_SEARCHED: usize = 4;

/// All hashes whose low `depth` bits equal `bits`.
#[derive(Clone, Copy, Debug)]
pub struct ResidueClass {
    bits: usize,
    depth: u32,
}

impl ResidueClass {
    /// The class of all hashes.
    pub const ALL: Self = Self { bits: 0, depth: 0 };

    /// Divides this class by `levels` more bits, and returns subclass `index` of the 2^`levels`.
    pub fn subclass(self, index: usize, levels: u32) -> Self {
        Self { bits: self.bits | index << self.depth, depth: self.depth + levels }
    }

    /// Estimates how many members of a set of size `members` fall into this class.
    pub fn expected_len(self, members: usize) -> usize {
        members >> self.depth
    }

    #[inline]
    fn has(self, entry: &[u8]) -> bool {
        Hash::of(entry).0 as usize % (1 << self.depth) == self.bits
    }
}

impl Table<MemberEntries> {
    /// Returns the indexes of the buckets that can hold members of `class`.
    #[inline]
    pub fn buckets_of(&self, class: ResidueClass) -> StepBy<Range<usize>> {
        if self.buckets.len() == 0 {
            return (0..0).step_by(1);
        }
        let first = self.index(class.bits);
        if self.depth(first) <= class.depth {
            (first..first + 1).step_by(1)
        } else {
            (first..self.buckets.len()).step_by(1 << class.depth)
        }
    }

    /// Replaces `entries` with the members of `class` in bucket `index`, which must be one of
    /// [`Self::buckets_of`]. Returns the narrowest class that all those members are known to be in,
    /// and the estimated cost of the work.
    #[inline]
    pub fn read_bucket<'a>(
        &'a self,
        index: usize,
        class: ResidueClass,
        entries: &mut Vec<Tagged<'a>>,
    ) -> (ResidueClass, Cost) {
        self.prefetch_bucket(index + LOOKAHEAD);
        entries.clear();
        self.buckets.at(index).append_to(entries);
        let depth = self.depth(index);
        // A bucket that is at least as deep as the class lies wholly within it. A shallower one
        // also has members of other classes, which only their hashes tell apart.
        if depth >= class.depth {
            let listing = Cost::VISIT.half() * entries.len();
            return (ResidueClass { bits: index, depth }, Cost::LOOKUP + listing);
        }
        let hashing =
            entries.iter().map(|(_, entry)| Cost::VISIT + Cost::of_bytes(entry.len())).sum();
        entries.retain(|(_, entry)| class.has(entry));
        (class, Cost::LOOKUP + hashing)
    }

    /// Filters `entries`, which are all in `class`, by this table. Bit `i` of the selection bitmap
    /// `selected` stands for `entries[i]`, and is cleared if `keep` rejects that entry. Returns the
    /// estimated cost of the work.
    #[inline]
    pub fn filter_class(
        &self,
        class: ResidueClass,
        entries: &[Tagged<'_>],
        keep: Keep,
        selected: &mut [u64],
    ) -> Cost {
        let buckets = self.buckets_of(class);
        let mut cost = Cost::ZERO;
        for (entries, selected) in entries.chunks(64).zip(selected) {
            let mut missing = *selected;
            if buckets.len() > MAX_SEARCHED {
                missing &= !self.find_by_hashes(entries, missing, &mut cost);
            } else {
                for index in buckets.clone() {
                    self.prefetch_bucket(self.index(index + LOOKAHEAD));
                    missing &= !find_by_tags(self.buckets.at(index), entries, missing, &mut cost);
                }
            }
            *selected = if keep == Keep::Present { *selected & !missing } else { missing };
        }
        cost
    }

    /// Adds `entries`, which must all be in `class` and absent from the table. Call
    /// [`Self::shrink_to_fit`] after the last such call.
    pub fn add_class(&mut self, class: ResidueClass, entries: &[Tagged<'_>]) {
        self.split_to_hold(self.len + entries.len());
        if self.buckets_of(class).len() == 1 {
            return self.extend_bucket(self.index(class.bits), entries);
        }
        // The entries are grouped by target bucket, so that a bucket grows once for its whole
        // group.
        for entries in entries.chunks(64) {
            let mut targets = [0; 64];
            for (target, (_, entry)) in targets.iter_mut().zip(entries) {
                *target = self.index(Hash::of(entry).0 as usize);
            }
            let mut left = u64::MAX >> (64 - entries.len());
            let mut together: [Tagged<'_>; 64] = [(0, &[]); 64];
            while let Some(first) = bitset::ones(left).next() {
                let mut len = 0;
                for at in bitset::ones(left) {
                    let belongs = targets[at] == targets[first];
                    together[len] = entries[at];
                    len += usize::from(belongs);
                    left ^= u64::from(belongs) << at;
                }
                self.extend_bucket(targets[first], &together[..len]);
            }
        }
    }

    /// Merges away the buckets that the table was created with but has not filled.
    pub fn shrink_to_fit(&mut self) {
        self.shrink();
    }

    /// Hashes and looks up each of up to 64 `entries` whose bit is set in `wanted`. Returns the
    /// bits of those that the table has, and adds the estimated cost to `cost`.
    #[inline(never)]
    fn find_by_hashes(&self, entries: &[Tagged<'_>], wanted: u64, cost: &mut Cost) -> u64 {
        let mut hashes = [Hash::default(); 64];
        for at in bitset::ones(wanted) {
            hashes[at] = Hash::of(entries[at].1);
            *cost = *cost + Cost::LOOKUP + Cost::of_bytes(entries[at].1.len());
        }
        if self.outgrows_cache() {
            for stage in PrefetchStage::ALL {
                for at in bitset::ones(wanted) {
                    self.prefetch(hashes[at], stage);
                }
            }
        }
        let mut found = 0;
        for at in bitset::ones(wanted) {
            found |= u64::from(self.find(hashes[at], entries[at].1).is_some()) << at;
        }
        found
    }
}

/// Searches `bucket` by tag for each of up to 64 `entries` whose bit is set in `wanted`. Returns
/// the bits of those that the bucket has, and adds the estimated cost to `cost`.
#[inline]
fn find_by_tags(
    bucket: Bucket<'_>,
    entries: &[Tagged<'_>],
    mut wanted: u64,
    cost: &mut Cost,
) -> u64 {
    /// Listing the bucket's tags takes as long as searching the bucket for this many entries.
    const LISTING_COST: u32 = 4;
    if wanted.count_ones() > LISTING_COST {
        let tags = bucket.tags();
        let mut likely = 0;
        for &(tag, _) in entries.iter().rev() {
            likely = likely << 1 | u64::from(tags[usize::from(tag)]);
        }
        wanted &= likely;
    }
    let mut found = 0;
    let mut compared = 0;
    for at in bitset::ones(wanted) {
        found |= u64::from(bucket_contains(bucket, entries[at])) << at;
        compared += entries[at].1.len();
    }
    *cost = *cost + Cost::PICK + Cost::of_bytes(compared);
    found
}
