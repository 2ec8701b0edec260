//! Ids in the order of their times.

use super::{Pair, Pairs};
use crate::engine::runtime::memory::Movable;

/// Flipping the sign bit keeps the order of signed numbers as unsigned ones.
const SIGN: u64 = 1 << 63;

fn pair(time: i64, id: u64) -> Pair {
    Pair { major: time as u64 ^ SIGN, minor: id }
}

fn timed(pair: Pair) -> (i64, u64) {
    ((pair.major ^ SIGN) as i64, pair.minor)
}

#[derive(Clone, Debug, Default)]
pub struct Timeline(Pairs);

impl Timeline {
    #[inline]
    pub fn len(&self) -> usize {
        self.0.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Moves `id` from one time to another, where `None` is off the timeline.
    #[inline]
    pub fn shift(&mut self, id: u64, from: Option<i64>, to: Option<i64>) {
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

    #[inline]
    pub fn first(&self) -> Option<(i64, u64)> {
        self.0.first().map(timed)
    }

    pub fn last_time(&self) -> Option<i64> {
        self.0.last().map(|pair| timed(pair).0)
    }

    /// How many times are at or before `now`.
    pub fn count_expired(&self, now: i64) -> usize {
        self.0.count_through(pair(now, 0).major)
    }

    pub fn get(&self, rank: usize) -> Option<(i64, u64)> {
        self.iter_from(rank).next()
    }

    pub fn iter_from(&self, rank: usize) -> impl Iterator<Item = (i64, u64)> + Clone {
        self.0.iter_from(rank).map(timed)
    }

    /// Those at or before `now`.
    pub fn expired(&self, now: i64) -> impl Iterator<Item = (i64, u64)> + Clone {
        self.expired_since(None, now)
    }

    /// The same, without those at or before `since`.
    pub fn expired_since(
        &self,
        since: Option<i64>,
        now: i64,
    ) -> impl Iterator<Item = (i64, u64)> + Clone {
        let first = since.map_or(0, |since| self.count_expired(since));
        self.iter_from(first).take_while(move |&(time, _)| time <= now)
    }

    /// Those after `now`.
    pub fn pending(&self, now: i64) -> impl Iterator<Item = (i64, u64)> + Clone {
        self.iter_from(self.count_expired(now))
    }

    pub fn heap_size(&self) -> usize {
        self.0.heap_size()
    }

    pub fn check(&self) {
        self.0.check();
    }

    pub fn movable(&mut self) -> &mut dyn Movable {
        &mut self.0
    }
}
