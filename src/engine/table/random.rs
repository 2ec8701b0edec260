//! Exactly uniform picks from a table.
//!
//! Every pair of a bucket and an index is equally likely, and one without an entry is drawn again.
//! The table shrinks as it empties, so a few draws suffice.

use rand::Rng;
use rand::rngs::SmallRng;

use super::{Entries, Slot, Table};
use crate::engine::runtime::simd;

/// About as many draws as a pick takes.
const DRAWS_AHEAD: usize = 8;

impl<E: Entries> Table<E> {
    #[inline]
    pub fn random(&self, rng: &mut SmallRng) -> Option<Slot> {
        self.random_among_draws(rng, 0)
    }

    /// The same for a caller that takes so many `draws` of its own before each pick.
    #[inline]
    pub fn random_among_draws(&self, rng: &mut SmallRng, draws: usize) -> Option<Slot> {
        if self.is_empty() {
            return None;
        }
        crate::engine::runtime::step_counter::count(1);
        let (bucket, index) = self.pick(rng);
        if self.outgrows_cache() {
            self.prefetch_next_picks(rng.clone(), draws);
        }
        Some(Slot { bucket, place: self.buckets.at(bucket).place(index) })
    }

    /// A copy of the generator tells where the next picks will fall, so their misses can start now.
    #[inline]
    fn prefetch_next_picks(&self, mut future: SmallRng, skipped: usize) {
        for _ in 0..skipped {
            future.next_u64();
        }
        self.prefetch_bucket(self.pick(&mut future).0);
        for _ in 0..DRAWS_AHEAD {
            let (bucket, _) = scale(future.next_u64(), self.buckets.len());
            if let Some(head) = self.buckets.head(bucket) {
                simd::prefetch(head);
            }
        }
    }

    #[inline(always)]
    fn pick(&self, rng: &mut SmallRng) -> (usize, usize) {
        let buckets = self.buckets.len();
        let indexes = self.buckets.fullest.min(self.len);
        let pairs = buckets as u64 * indexes as u64;
        loop {
            let (bucket, rest) = scale(rng.next_u64(), buckets);
            let (index, rest) = scale(rest, indexes);
            // 2^64 is no multiple of `pairs`. Drawing again for the rest keeps the pick uniform.
            let is_fair = rest >= pairs || rest >= pairs.wrapping_neg() % pairs;
            if is_fair && self.buckets.head(bucket).is_some_and(|head| index < head.len()) {
                return (bucket, index);
            }
        }
    }
}

/// Takes `fraction` as a part of 2^64: that part of `range`, and the fraction that is left.
#[inline(always)]
fn scale(fraction: u64, range: usize) -> (usize, u64) {
    let product = u128::from(fraction) * range as u128;
    ((product >> 64) as usize, product as u64)
}
