//! How each key's use is recorded, in three bytes: for LRU when it was, and for LFU how often.
//!
//! ```text
//! recency:   | whole seconds, modulo 2^24 (3) |              194 days
//! frequency: | counter (1) | whole minutes, modulo 2^16 (2) |  45 days
//! ```
//!
//! After a change from one to the other, old stamps read as nonsense until their key is used.

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

/// So that a new key is not the first to be evicted.
const FIRST_COUNT: u8 = 5;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LastUse(pub(super) [u8; 3]);

impl LastUse {
    #[inline(always)]
    fn number(self) -> u32 {
        let [low, middle, high] = self.0;
        u32::from_le_bytes([low, middle, high, 0])
    }

    fn of_time(now_ms: i64) -> Self {
        let [low, middle, high, ..] = (now_ms / 1000).to_le_bytes();
        Self([low, middle, high])
    }

    fn of_count(count: u8, now_ms: i64) -> Self {
        let [low, high] = minute(now_ms).to_le_bytes();
        Self([count, low, high])
    }
}

fn minute(now_ms: i64) -> u16 {
    (now_ms / 60_000) as u16
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Measure {
    Recency,
    /// A counter that grows about as the logarithm of the uses, and loses one for each
    /// `decay_minutes` without any. With 0 it loses none.
    Frequency {
        log_factor: u32,
        decay_minutes: u32,
    },
}

/// What a stamp says now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Use {
    IdleSeconds(u32),
    Frequency(u8),
}

impl Use {
    /// The greater, the better a victim.
    pub(super) fn coldness(self) -> u32 {
        match self {
            Self::IdleSeconds(seconds) => seconds,
            Self::Frequency(count) => u32::from(u8::MAX - count),
        }
    }
}

pub struct Usage {
    measure: Measure,
    /// The running client's commands count as no use.
    pub is_muted: bool,
    now: i64,
    fresh: LastUse,
    /// The stamp that a use leaves as it is, as a number. Under LFU it is one that no stamp has.
    settled: u32,
    rng: SmallRng,
}

impl Usage {
    pub(super) fn new(measure: Measure, seed: u64) -> Self {
        let rng = SmallRng::seed_from_u64(seed);
        Self { measure, is_muted: false, now: 0, fresh: LastUse::default(), settled: u32::MAX, rng }
    }

    pub fn set_measure(&mut self, measure: Measure) {
        self.measure = measure;
        self.set_time(self.now);
    }

    #[inline]
    pub(super) fn set_time(&mut self, now: i64) {
        self.now = now;
        if self.measure == Measure::Recency {
            self.fresh = LastUse::of_time(now);
            self.settled = self.fresh.number();
        } else {
            self.fresh = LastUse::of_count(FIRST_COUNT, now);
            self.settled = u32::MAX;
        }
    }

    #[inline(always)]
    pub(super) fn is_counting(&self) -> bool {
        self.measure != Measure::Recency
    }

    /// That of a key which is made now.
    #[inline(always)]
    pub fn fresh(&self) -> LastUse {
        self.fresh
    }

    /// For a key that comes with its past. One of the other measure is no past.
    pub(super) fn stamp_of(&self, past: Option<Use>) -> LastUse {
        match (past, self.measure) {
            (Some(Use::IdleSeconds(seconds)), Measure::Recency) => {
                LastUse::of_time(self.now - i64::from(seconds) * 1000)
            }
            (Some(Use::Frequency(count)), Measure::Frequency { .. }) => {
                LastUse::of_count(count, self.now)
            }
            _ => self.fresh,
        }
    }

    #[inline(always)]
    pub(super) fn is_settled(&self, stamp: LastUse) -> bool {
        stamp.number() == self.settled
    }

    /// The stamp after one more use.
    #[inline]
    pub(super) fn touched(&mut self, stamp: LastUse) -> LastUse {
        match self.measure {
            _ if self.is_muted => stamp,
            Measure::Recency => self.fresh,
            Measure::Frequency { log_factor, decay_minutes } => {
                self.counted(stamp, log_factor, decay_minutes)
            }
        }
    }

    pub(super) fn read(&self, stamp: LastUse) -> Use {
        match self.measure {
            Measure::Recency => {
                Use::IdleSeconds(self.fresh.number().wrapping_sub(stamp.number()) % (1 << 24))
            }
            Measure::Frequency { decay_minutes, .. } => {
                Use::Frequency(self.decayed(stamp, decay_minutes))
            }
        }
    }

    #[inline(never)]
    fn counted(&mut self, stamp: LastUse, log_factor: u32, decay_minutes: u32) -> LastUse {
        let count = self.decayed(stamp, decay_minutes);
        let odds = u64::from(count.saturating_sub(FIRST_COUNT)) * u64::from(log_factor);
        let grows = self.rng.random_range(0..=odds) == 0;
        let [_, low, high] = self.fresh.0;
        LastUse([count.saturating_add(grows.into()), low, high])
    }

    fn decayed(&self, stamp: LastUse, decay_minutes: u32) -> u8 {
        let minute_of = |LastUse([_, low, high])| u16::from_le_bytes([low, high]);
        let elapsed = u32::from(minute_of(self.fresh).wrapping_sub(minute_of(stamp)));
        let lost = elapsed.checked_div(decay_minutes).unwrap_or(0);
        stamp.0[0].saturating_sub(lost.try_into().unwrap_or(u8::MAX))
    }
}
