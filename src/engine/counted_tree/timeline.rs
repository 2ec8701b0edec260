//! An expiry index: ids sorted by their expiry times, in a counted B-tree.
//!
//! The keyspace uses it for the TTLs of keys, and a large set for those of its members. It tells
//! what expires next, and how many entries have expired, without a scan. An id is any 64-bit number
//! by which the owner can find the key or member again. Times are milliseconds since 1970, and an
//! entry has expired once its time is at or before `now`.

use super::{CountedTree, Pair};
use crate::engine::runtime::memory::Movable;

/// Flipping the sign bit keeps the order of signed numbers as unsigned ones.
const SIGN: u64 = 1 << 63;

/// Converts an entry to the pair that the tree stores.
fn pair(time: i64, id: u64) -> Pair {
    Pair { key: time as u64 ^ SIGN, value: id }
}

/// Converts a stored pair back to (time, id).
fn timed(pair: Pair) -> (i64, u64) {
    ((pair.key ^ SIGN) as i64, pair.value)
}

/// A sorted multiset of (time, id) entries.
#[derive(Clone, Debug, Default)]
pub struct Timeline(CountedTree);

impl Timeline {
    #[inline]
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Moves `id` from the time `from` to the time `to`. A `from` of `None` adds the entry, and a
    /// `to` of `None` removes it.
    #[inline]
    pub fn reschedule(&mut self, id: u64, from: Option<i64>, to: Option<i64>) {
        if from == to {
            return;
        }
        if let Some(time) = from {
            let was_there = self.0.remove(pair(time, id));
            debug_assert!(was_there);
        }
        if let Some(time) = to {
            self.0.insert(pair(time, id));
        }
    }

    /// Returns the (time, id) with the earliest time.
    #[inline]
    pub fn first(&self) -> Option<(i64, u64)> {
        self.0.first().map(timed)
    }

    pub fn last_time(&self) -> Option<i64> {
        self.0.last().map(|pair| timed(pair).0)
    }

    /// Counts the entries whose time is at or before `now`.
    pub fn count_expired(&self, now: i64) -> usize {
        self.0.count_through(pair(now, 0).key)
    }

    /// Returns the (time, id) that has `rank` entries before it, if there is one.
    pub fn get(&self, rank: usize) -> Option<(i64, u64)> {
        self.iter_from(rank).next()
    }

    /// Iterates over (time, id) in order of time, after skipping the first `rank` entries.
    pub fn iter_from(&self, rank: usize) -> impl Iterator<Item = (i64, u64)> + Clone {
        self.0.iter_from(rank).map(timed)
    }

    /// Iterates over the entries whose time is at or before `now`, earliest first.
    pub fn expired(&self, now: i64) -> impl Iterator<Item = (i64, u64)> + Clone {
        self.expired_since(None, now)
    }

    /// Does the same as [`Self::expired`], but skips the entries at or before `since`.
    pub fn expired_since(
        &self,
        since: Option<i64>,
        now: i64,
    ) -> impl Iterator<Item = (i64, u64)> + Clone {
        let first = since.map_or(0, |since| self.count_expired(since));
        self.iter_from(first).take_while(move |&(time, _)| time <= now)
    }

    /// Iterates over the entries whose time is after `now`, earliest first.
    pub fn live(&self, now: i64) -> impl Iterator<Item = (i64, u64)> + Clone {
        self.iter_from(self.count_expired(now))
    }

    pub fn heap_size(&self) -> usize {
        self.0.heap_size()
    }

    /// Panics unless the tree's invariants hold.
    pub fn check(&self) {
        self.0.check();
    }

    /// Returns the tree, for defragmentation.
    pub fn movable(&mut self) -> &mut dyn Movable {
        &mut self.0
    }
}
