//! Algebra on two tables of members.
//!
//! All tables share one hash function. So wherever the other table is split no finer than this
//! one, a whole bucket's members can only be in one bucket there, and the stored tags find them
//! without hashing.

use std::ops::ControlFlow;

use super::bucket::{Bucket, Tagged};
use super::{Entries, Hash, LOOKAHEAD, Members, Stage, Table, same_bytes};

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
}

#[inline(never)]
fn holds(bucket: Bucket<'_>, (tag, member): Tagged<'_>) -> bool {
    bucket.find(tag, |entry| same_bytes(entry, member)).is_some()
}

/// Buffers that are reused from one bucket to the next.
#[derive(Default)]
struct Selection<'a> {
    hashes: Vec<Hash>,
    kept: Vec<Tagged<'a>>,
}

impl Table<Members> {
    /// Visits the members to keep, a bucket's worth at a time.
    pub fn select<'a>(
        &'a self,
        other: &Self,
        keep: Keep,
        mut visit: impl FnMut(&[Tagged<'a>]) -> ControlFlow<()>,
    ) {
        let mut selection = Selection::default();
        for (index, bucket) in self.walk() {
            other.sift(bucket, index, self.depth(index), keep, &mut selection);
            if visit(&selection.kept).is_break() {
                return;
            }
        }
    }

    pub fn filtered(&self, other: &Self, keep: Keep) -> Self {
        let mut result = Self::default();
        self.select(other, keep, |kept| {
            result.buckets.push(kept);
            result.len += kept.len();
            ControlFlow::Continue(())
        });
        result.fit_mask();
        result.shrink();
        result
    }

    /// Adds the members of `other`, which should be the smaller table.
    pub fn add_all(&mut self, other: &Self) {
        // Buckets may end up twice as full as usual: that saves hashing every member now, and
        // later insertions split them.
        while self.len + other.len > 2 * Members::LOAD * self.buckets.len() + self.len / 16 {
            self.split();
        }
        let mut selection = Selection::default();
        for (index, bucket) in other.walk() {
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

    #[inline]
    fn extend_bucket(&mut self, index: usize, members: &[Tagged<'_>]) {
        self.buckets.extend(index, members);
        self.len += members.len();
    }

    /// Selects from `bucket`, the one at `index` and `depth` in another table. Returns the
    /// bucket of this table that covers all its hashes, if one does.
    #[inline]
    fn sift<'a>(
        &self,
        bucket: Bucket<'a>,
        index: usize,
        depth: u32,
        keep: Keep,
        Selection { hashes, kept }: &mut Selection<'a>,
    ) -> Option<usize> {
        kept.clear();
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
