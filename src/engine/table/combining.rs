//! Builds the intersection, difference or union of two hash tables as a new table.
//!
//! The number of result buckets is chosen first. Each result bucket is then written once, from the
//! matching buckets of the operands, which works because all tables share one hash function. The
//! result buckets are independent, so a large result is built on several cores.
//!
//! A bucket's *depth* is the number of low hash bits that its members have in common. A *tag* is
//! one byte of a member's hash, which the bucket stores beside it.

use super::algebra::{BUCKETS_PER_THREAD, FilterBuffers, Keep, bucket_contains};
use super::bucket::Tagged;
use super::chunked_vec::CHUNK;
use super::directory::Directory;
use super::{EntryFormat, Hash, LOOKAHEAD, MemberEntries, Table, depth_among};
use crate::engine::runtime::parallel;

/// From this many buckets on, the size of a filtered table is estimated from a sample. A smaller
/// table is filtered into as many buckets as it has, which are then merged.
const SAMPLED_MIN_BUCKETS: usize = 1024;
/// About how many buckets are sampled for that estimate.
const SAMPLE_BUCKETS: usize = 32;
/// A result bucket gathers from about this many source buckets at most, since each of them is a
/// separate sequential stream of memory reads.
const MAX_GATHERED: usize = 16;
/// The intended mean number of members in a result bucket. It is a little below the load at which a
/// table splits, because the estimate may be low.
const RESULT_LOAD: usize = MemberEntries::LOAD * 4 / 5;

impl Table<MemberEntries> {
    /// Returns the intersection with `other`, or this table without `other`, as `keep` says.
    pub fn filtered(&self, other: &Self, keep: Keep) -> Self {
        let sources = self.buckets.len();
        let buckets = self.buckets_for_filtered(other, keep);
        let mut result = Self::built(buckets, sources, |index, buffers| {
            // The result has no more buckets than this table. Its bucket `index` gathers from all
            // source buckets whose indexes end in the same bits.
            for source in (index..sources).step_by(1 << depth_among(index, buckets)) {
                self.prefetch_bucket(source + LOOKAHEAD);
                other.filter_bucket(
                    self.buckets.at(source),
                    source,
                    self.depth(source),
                    keep,
                    buffers,
                );
            }
        });
        // The number of buckets was a guess, so correct it in either direction.
        result.split_to_hold(result.len);
        result.shrink();
        result
    }

    /// Returns whether [`Self::union`] with `smaller` is faster than [`Self::add_all`].
    /// `needs_copy` says that `add_all` would have to copy this table first.
    pub fn is_union_faster(&self, smaller: &Self, needs_copy: bool) -> bool {
        let buckets = self.buckets.len();
        smaller.len * 4 >= self.len
            && buckets >= SAMPLED_MIN_BUCKETS
            && (needs_copy || parallel::pieces_for(buckets / BUCKETS_PER_THREAD) > 1)
    }

    /// Returns the union of two tables, neither of which may be empty.
    pub fn union(&self, other: &Self) -> Self {
        let fitting = self.buckets_to_hold(self.len + other.len);
        let buckets = fitting.max(self.buckets.len()).max(other.buckets.len());
        Self::built(buckets, buckets, |index, FilterBuffers { kept, .. }| {
            let depth = depth_among(index, buckets);
            let ours = self.buckets.at(self.index(index));
            let has_tag = ours.tags();
            self.gather(index, depth, |_| true, kept);
            let is_new = |tagged: Tagged<'_>| {
                !(has_tag[usize::from(tagged.0)] && bucket_contains(ours, tagged))
            };
            other.gather(index, depth, is_new, kept);
        })
    }

    /// Appends to `kept` the members that belong in result bucket `index` and that `is_wanted`
    /// accepts. That bucket has the given `depth`, and the result has at least as many buckets as
    /// this table.
    #[inline(always)]
    fn gather<'a>(
        &'a self,
        index: usize,
        depth: u32,
        is_wanted: impl Fn(Tagged<'_>) -> bool,
        kept: &mut Vec<Tagged<'a>>,
    ) {
        self.prefetch_bucket(self.index(index + LOOKAHEAD));
        let source = self.index(index);
        // A shallower source bucket also has members of other result buckets, which only their
        // hashes tell apart.
        let is_whole = self.depth(source) == depth;
        for tagged in self.buckets.at(source).iter() {
            let belongs = is_whole || Hash::of(tagged.1).0 as usize % (1 << depth) == index;
            if belongs && is_wanted(tagged) {
                kept.push(tagged);
            }
        }
    }

    /// Chooses the number of buckets for [`Self::filtered`], by estimating from a sample how many
    /// members will be kept.
    fn buckets_for_filtered(&self, other: &Self, keep: Keep) -> usize {
        let sources = self.buckets.len();
        if sources < SAMPLED_MIN_BUCKETS {
            return sources;
        }
        let mut buffers = FilterBuffers::default();
        let mut sampled = 0;
        for source in (0..sources).step_by(sources / SAMPLE_BUCKETS) {
            let bucket = self.buckets.at(source);
            sampled += bucket.header.len();
            other.filter_bucket(bucket, source, self.depth(source), keep, &mut buffers);
        }
        let expected = self.len * buffers.kept.len() / sampled.max(1);
        (expected / RESULT_LOAD).clamp(sources / MAX_GATHERED, sources)
    }

    /// Builds a table of `buckets` buckets. `select` puts the members of the bucket with the given
    /// index into the buffers' `kept`. `sources` is the total number of buckets that it reads,
    /// which decides how many cores are used.
    fn built<'a>(
        buckets: usize,
        sources: usize,
        select: impl Fn(usize, &mut FilterBuffers<'a>) + Sync,
    ) -> Self {
        let piece_count = parallel::pieces_for(sources / BUCKETS_PER_THREAD);
        // Each piece starts at a multiple of `CHUNK`, so the directories join without copying.
        let pieces = parallel::map_ranges(buckets, piece_count, CHUNK, |indexes| {
            let mut piece = Self::default();
            let mut buffers = FilterBuffers::default();
            for index in indexes {
                buffers.kept.clear();
                select(index, &mut buffers);
                piece.buckets.push_as(index, buckets, &buffers.kept);
                piece.count_added(&buffers.kept);
            }
            piece
        });
        let mut table = Self {
            len: pieces.iter().map(|piece| piece.len).sum(),
            byte_len: pieces.iter().map(|piece| piece.byte_len).sum(),
            buckets: Directory::joined(pieces.into_iter().map(|piece| piece.buckets).collect()),
            ..Self::default()
        };
        table.update_mask();
        table
    }
}
