//! A table of members a few buckets at a time, for queries.
//!
//! A *class* is all hashes that end in the same few bits. All tables share one hash function, so the
//! entries of a class lie in matching buckets of each.

use std::iter::StepBy;
use std::ops::Range;

use super::algebra::{Keep, holds};
use super::bucket::{Bucket, Tagged};
use super::{Hash, LOOKAHEAD, Members, Stage, Table};
use crate::engine::runtime::bitset;
use crate::engine::runtime::cost::Cost;

/// An entry is sought by its tag in up to so many buckets. With more, hashing it is quicker.
const MAX_SEARCHED: usize = 4;

#[derive(Clone, Copy, Debug)]
pub struct Class {
    bits: usize,
    depth: u32,
}

impl Class {
    pub const ALL: Self = Self { bits: 0, depth: 0 };

    /// One of the 2^`levels` classes that make up this one.
    pub fn part(self, index: usize, levels: u32) -> Self {
        Self { bits: self.bits | index << self.depth, depth: self.depth + levels }
    }

    /// About how many of so many members it has.
    pub fn share_of(self, members: usize) -> usize {
        members >> self.depth
    }

    #[inline]
    fn has(self, entry: &[u8]) -> bool {
        Hash::of(entry).0 as usize % (1 << self.depth) == self.bits
    }
}

impl Table<Members> {
    /// The buckets that hold a class.
    #[inline]
    pub fn buckets_of(&self, class: Class) -> StepBy<Range<usize>> {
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

    /// Replaces `entries` with those of a class in one of its buckets. Returns the narrowest class
    /// that they are known to have, and what that cost.
    #[inline]
    pub fn read_bucket<'a>(
        &'a self,
        index: usize,
        class: Class,
        entries: &mut Vec<Tagged<'a>>,
    ) -> (Class, Cost) {
        self.prefetch_bucket(index + LOOKAHEAD);
        entries.clear();
        self.buckets.at(index).append_to(entries);
        let depth = self.depth(index);
        if depth >= class.depth {
            let listing = Cost::VISIT.half() * entries.len();
            return (Class { bits: index, depth }, Cost::LOOKUP + listing);
        }
        let hashing =
            entries.iter().map(|(_, entry)| Cost::VISIT + Cost::of_bytes(entry.len())).sum();
        entries.retain(|(_, entry)| class.has(entry));
        (class, Cost::LOOKUP + hashing)
    }

    /// Leaves those `entries` of a class in `chosen` that are to be kept.
    #[inline]
    pub fn sift_class(
        &self,
        class: Class,
        entries: &[Tagged<'_>],
        keep: Keep,
        chosen: &mut [u64],
    ) -> Cost {
        let buckets = self.buckets_of(class);
        let mut cost = Cost::ZERO;
        for (entries, chosen) in entries.chunks(64).zip(chosen) {
            let mut missing = *chosen;
            if buckets.len() > MAX_SEARCHED {
                missing &= !self.find_by_hashes(entries, missing, &mut cost);
            } else {
                for index in buckets.clone() {
                    self.prefetch_bucket(self.index(index + LOOKAHEAD));
                    missing &= !find_by_tags(self.buckets.at(index), entries, missing, &mut cost);
                }
            }
            *chosen = if keep == Keep::Shared { *chosen & !missing } else { missing };
        }
        cost
    }

    /// Adds `entries` of a class that are not there yet. [`Self::fit`] should follow the last.
    pub fn add_class(&mut self, class: Class, entries: &[Tagged<'_>]) {
        self.split_to_hold(self.len + entries.len());
        if self.buckets_of(class).len() == 1 {
            return self.extend_bucket(self.index(class.bits), entries);
        }
        // Each bucket grows once for all that it gets.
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

    /// Gives up the buckets that it was made with and has not filled.
    pub fn fit(&mut self) {
        self.shrink();
    }

    /// Which of the `sought` entries it has. It adds to `cost`.
    #[inline(never)]
    fn find_by_hashes(&self, entries: &[Tagged<'_>], sought: u64, cost: &mut Cost) -> u64 {
        let mut hashes = [Hash::default(); 64];
        for at in bitset::ones(sought) {
            hashes[at] = Hash::of(entries[at].1);
            *cost = *cost + Cost::LOOKUP + Cost::of_bytes(entries[at].1.len());
        }
        if self.outgrows_cache() {
            for stage in Stage::ALL {
                for at in bitset::ones(sought) {
                    self.prefetch(hashes[at], stage);
                }
            }
        }
        let mut found = 0;
        for at in bitset::ones(sought) {
            found |= u64::from(self.find(hashes[at], entries[at].1).is_some()) << at;
        }
        found
    }
}

/// The same of one bucket.
#[inline]
fn find_by_tags(
    bucket: Bucket<'_>,
    entries: &[Tagged<'_>],
    mut sought: u64,
    cost: &mut Cost,
) -> u64 {
    /// Listing the bucket's tags takes as long as searching it for so many entries.
    const LISTING_COST: u32 = 4;
    if sought.count_ones() > LISTING_COST {
        let tags = bucket.tags();
        let mut likely = 0;
        for &(tag, _) in entries.iter().rev() {
            likely = likely << 1 | u64::from(tags[usize::from(tag)]);
        }
        sought &= likely;
    }
    let mut found = 0;
    let mut compared = 0;
    for at in bitset::ones(sought) {
        found |= u64::from(holds(bucket, entries[at])) << at;
        compared += entries[at].1.len();
    }
    *cost = *cost + Cost::PICK + Cost::of_bytes(compared);
    found
}
