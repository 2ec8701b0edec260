//! Exactly uniform random sampling from a hash table, by rejection sampling.
//!
//! Commands such as SRANDMEMBER and SPOP use it. Choosing a bucket and then one of its entries
//! would favour the entries of small buckets. Instead, a *draw* chooses a bucket and an entry
//! number up to the size of the fullest bucket, with every such pair equally likely, and is
//! repeated if there is no such entry. The table shrinks as it empties, so a few draws suffice.
//!
//! A sample from a big table would miss the CPU's cache. The generator is deterministic, so each
//! call runs a copy of it ahead, and prefetches what the next calls will read.

use rand::Rng;
use rand::rngs::SmallRng;

use super::{EntryFormat, Slot, Table};
use crate::engine::runtime::simd;

/// How many future draws have their bucket headers prefetched. One sample takes about this many.
const DRAWS_AHEAD: usize = 8;

impl<E: EntryFormat> Table<E> {
    /// Returns the address of a uniformly random entry, or `None` if the table is empty.
    #[inline]
    pub fn random(&self, rng: &mut SmallRng) -> Option<Slot> {
        self.random_interleaved(rng, 0)
    }

    /// Does the same as [`Self::random`], for a caller that itself takes `skipped` numbers from
    /// `rng` before each sample. The count only serves to predict the next sample for prefetching.
    #[inline]
    pub fn random_interleaved(&self, rng: &mut SmallRng, skipped: usize) -> Option<Slot> {
        if self.is_empty() {
            return None;
        }
        crate::engine::runtime::step_counter::count(1);
        let (bucket, index) = self.draw_entry(rng);
        if self.outgrows_cache() {
            self.prefetch_next_samples(rng.clone(), skipped);
        }
        Some(Slot { bucket, position: self.buckets.at(bucket).position(index) })
    }

    /// Prefetches the buckets of the next samples, which `future`, a copy of the generator,
    /// predicts. The caller will use up `skipped` random numbers first.
    #[inline]
    fn prefetch_next_samples(&self, mut future: SmallRng, skipped: usize) {
        for _ in 0..skipped {
            future.next_u64();
        }
        // The next sample gets its whole bucket prefetched. The one after it gets only the headers
        // that its draws will test, so that the next call can predict it without waiting.
        self.prefetch_bucket(self.draw_entry(&mut future).0);
        for _ in 0..DRAWS_AHEAD {
            let (bucket, _) = scale(future.next_u64(), self.buckets.len());
            if let Some(header) = self.buckets.header(bucket) {
                simd::prefetch(header);
            }
        }
    }

    /// Draws until it hits an entry, and returns the bucket's index and the entry's number in it.
    /// The table must not be empty.
    #[inline(always)]
    fn draw_entry(&self, rng: &mut SmallRng) -> (usize, usize) {
        let buckets = self.buckets.len();
        let max_entries = self.buckets.max_bucket_len.min(self.len);
        let pairs = buckets as u64 * max_entries as u64;
        loop {
            let (bucket, rest) = scale(rng.next_u64(), buckets);
            let (index, rest) = scale(rest, max_entries);
            // 2^64 is not a multiple of `pairs`. Rejecting the remainder keeps the sample uniform,
            // as in Lemire's method for bounded random integers.
            let is_fair = rest >= pairs || rest >= pairs.wrapping_neg() % pairs;
            if is_fair && self.buckets.header(bucket).is_some_and(|header| index < header.len()) {
                return (bucket, index);
            }
        }
    }
}

/// Multiplies `range` by `fraction / 2^64`. Returns the integer part, which is below `range`, and
/// the fractional part, again scaled by 2^64.
#[inline(always)]
fn scale(fraction: u64, range: usize) -> (usize, u64) {
    let product = u128::from(fraction) * range as u128;
    ((product >> 64) as usize, product as u64)
}
