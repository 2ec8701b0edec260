//! Builds the result of algebra on two tables bucket by bucket, on several cores if it is large.

use super::algebra::{BUCKETS_PER_THREAD, Keep, Selection, holds};
use super::bucket::Tagged;
use super::chunked::CHUNK;
use super::directory::Directory;
use super::{Entries, Hash, LOOKAHEAD, Members, Table, depth_among};
use crate::engine::runtime::parallel;

/// A table of fewer buckets is filtered into as many, which are then merged.
const SAMPLED_MIN_BUCKETS: usize = 1024;
const SAMPLE_BUCKETS: usize = 32;
/// A bucket of a result gathers from at most this many, since each is read in a stream of its own.
const MAX_GATHERED: usize = 16;
/// What a result's buckets are to hold: a little less than at a split, as the estimate may be low.
const RESULT_LOAD: usize = Members::LOAD * 4 / 5;

impl Table<Members> {
    pub fn filtered(&self, other: &Self, keep: Keep) -> Self {
        let sources = self.buckets.len();
        let buckets = self.buckets_for_filtered(other, keep);
        let mut result = Self::built(buckets, sources, |index, selection| {
            for source in (index..sources).step_by(1 << depth_among(index, buckets)) {
                self.prefetch_bucket(source + LOOKAHEAD);
                other.sift(self.buckets.at(source), source, self.depth(source), keep, selection);
            }
        });
        result.split_to_hold(result.len);
        result.shrink();
        result
    }

    /// Whether [`Self::united`] is quicker than [`Self::add_all`] of a smaller table, which may have
    /// to copy this one first.
    pub fn is_quicker_united(&self, smaller: &Self, needs_copy: bool) -> bool {
        let buckets = self.buckets.len();
        smaller.len * 4 >= self.len
            && buckets >= SAMPLED_MIN_BUCKETS
            && (needs_copy || parallel::pieces_for(buckets / BUCKETS_PER_THREAD) > 1)
    }

    /// Neither table is empty.
    pub fn united(&self, other: &Self) -> Self {
        let fitting = self.buckets_to_hold(self.len + other.len);
        let buckets = fitting.max(self.buckets.len()).max(other.buckets.len());
        Self::built(buckets, buckets, |index, Selection { kept, .. }| {
            let depth = depth_among(index, buckets);
            let ours = self.buckets.at(self.index(index));
            let tags = ours.tags();
            self.gather(index, depth, |_| true, kept);
            let is_new = |tagged: Tagged<'_>| !(tags[usize::from(tagged.0)] && holds(ours, tagged));
            other.gather(index, depth, is_new, kept);
        })
    }

    /// Adds the wanted members of bucket `index`, at `depth`, of a table that is split no coarser.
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
        let is_whole = self.depth(source) == depth;
        for tagged in self.buckets.at(source).iter() {
            let belongs = is_whole || Hash::of(tagged.1).0 as usize % (1 << depth) == index;
            if belongs && is_wanted(tagged) {
                kept.push(tagged);
            }
        }
    }

    /// Judges by a sample how many members will be kept.
    fn buckets_for_filtered(&self, other: &Self, keep: Keep) -> usize {
        let sources = self.buckets.len();
        if sources < SAMPLED_MIN_BUCKETS {
            return sources;
        }
        let mut selection = Selection::default();
        let mut sampled = 0;
        for source in (0..sources).step_by(sources / SAMPLE_BUCKETS) {
            let bucket = self.buckets.at(source);
            sampled += bucket.head.len();
            other.sift(bucket, source, self.depth(source), keep, &mut selection);
        }
        let expected = self.len * selection.kept.len() / sampled.max(1);
        (expected / RESULT_LOAD).clamp(sources / MAX_GATHERED, sources)
    }

    /// A table of so many `buckets`, whose members `select` gives. It reads `sources` buckets in all.
    fn built<'a>(
        buckets: usize,
        sources: usize,
        select: impl Fn(usize, &mut Selection<'a>) + Sync,
    ) -> Self {
        let pieces = parallel::pieces_for(sources / BUCKETS_PER_THREAD);
        let pieces = parallel::map_ranges(buckets, pieces, CHUNK, |indexes| {
            let mut piece = Self::default();
            let mut selection = Selection::default();
            for index in indexes {
                selection.kept.clear();
                select(index, &mut selection);
                piece.buckets.push_as(index, buckets, &selection.kept);
                piece.count_added(&selection.kept);
            }
            piece
        });
        let mut table = Self {
            len: pieces.iter().map(|piece| piece.len).sum(),
            byte_len: pieces.iter().map(|piece| piece.byte_len).sum(),
            buckets: Directory::joined(pieces.into_iter().map(|piece| piece.buckets).collect()),
            ..Self::default()
        };
        table.fit_mask();
        table
    }
}
