//! LRU and LFU bookkeeping: the three-byte *usage stamp* in each key's entry.
//!
//! Eviction, OBJECT IDLETIME and OBJECT FREQ read the stamp. Under LRU it holds the time of the
//! key's last use. Under LFU it holds a probabilistic logarithmic counter (a Morris counter), as in
//! Redis, and the time from which that counter decays. Sizes are in bytes:
//!
//! ```text
//! LRU: │ seconds, modulo 2^24 (3)               │  wraps after 194 days
//! LFU: │ counter (1) │ minutes, modulo 2^16 (2) │  wraps after 45 days
//! ```
//!
//! After a switch between LRU and LFU, a key's old stamp is meaningless until the key is used.

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

/// The LFU counter of a new key. It is above 0 so that a new key is not the first to be evicted.
const INITIAL_LFU_COUNT: u8 = 5;

/// A key's usage stamp, in one of the two layouts above.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct UsageStamp(pub(super) [u8; 3]);

impl UsageStamp {
    #[inline(always)]
    fn number(self) -> u32 {
        let [low, middle, high] = self.0;
        u32::from_le_bytes([low, middle, high, 0])
    }

    /// The LRU stamp of a use at `now_ms`.
    fn of_time(now_ms: i64) -> Self {
        let [low, middle, high, ..] = (now_ms / 1000).to_le_bytes();
        Self([low, middle, high])
    }

    /// The LFU stamp of a counter that starts to decay at `now_ms`.
    fn of_count(count: u8, now_ms: i64) -> Self {
        let [low, high] = minute(now_ms).to_le_bytes();
        Self([count, low, high])
    }
}

fn minute(now_ms: i64) -> u16 {
    (now_ms / 60_000) as u16
}

/// What the usage stamps record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum UsageMetric {
    /// LRU: the time of the last use.
    Recency,
    /// LFU: a counter that grows about as the logarithm of the number of uses, and loses one for
    /// each `decay_minutes` without a use. If `decay_minutes` is 0, it never decays. The higher
    /// `log_factor` is, the slower it grows.
    Frequency { log_factor: u32, decay_minutes: u32 },
}

/// A usage stamp, decoded as of the present time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DecodedUsage {
    IdleSeconds(u32),
    Frequency(u8),
}

impl DecodedUsage {
    /// A score for eviction: the higher it is, the sooner the key should go.
    pub(super) fn eviction_score(self) -> u32 {
        match self {
            Self::IdleSeconds(seconds) => seconds,
            Self::Frequency(count) => u32::from(u8::MAX - count),
        }
    }
}

/// Creates, updates and decodes the usage stamps of all keys.
pub struct UsageTracker {
    metric: UsageMetric,
    /// The running client has CLIENT NO-TOUCH on, so its commands leave stamps as they are.
    pub is_no_touch: bool,
    /// The monotonic clock, in milliseconds.
    now: i64,
    /// The stamp of a key that is created now.
    new_key_stamp: UsageStamp,
    /// The stamp, as a number, that a use would not change, which lets a lookup skip the write.
    /// Under LFU any use may change a stamp, so this is a number that no stamp has.
    up_to_date: u32,
    rng: SmallRng,
}

impl UsageTracker {
    pub(super) fn new(metric: UsageMetric, seed: u64) -> Self {
        let rng = SmallRng::seed_from_u64(seed);
        Self {
            metric,
            is_no_touch: false,
            now: 0,
            new_key_stamp: UsageStamp::default(),
            up_to_date: u32::MAX,
            rng,
        }
    }

    pub fn set_metric(&mut self, metric: UsageMetric) {
        self.metric = metric;
        self.set_time(self.now);
    }

    #[inline]
    pub(super) fn set_time(&mut self, now: i64) {
        self.now = now;
        if self.metric == UsageMetric::Recency {
            self.new_key_stamp = UsageStamp::of_time(now);
            self.up_to_date = self.new_key_stamp.number();
        } else {
            self.new_key_stamp = UsageStamp::of_count(INITIAL_LFU_COUNT, now);
            self.up_to_date = u32::MAX;
        }
    }

    /// Whether the metric is LFU, under which every single use counts.
    #[inline(always)]
    pub(super) fn is_lfu(&self) -> bool {
        self.metric != UsageMetric::Recency
    }

    /// The stamp of a key that is created now.
    #[inline(always)]
    pub fn new_key_stamp(&self) -> UsageStamp {
        self.new_key_stamp
    }

    /// The stamp for RESTORE's IDLETIME or FREQ. Without one, or with the one that the metric in
    /// force does not record, the key gets the stamp of a new key.
    pub(super) fn stamp_of(&self, prior_usage: Option<DecodedUsage>) -> UsageStamp {
        match (prior_usage, self.metric) {
            (Some(DecodedUsage::IdleSeconds(seconds)), UsageMetric::Recency) => {
                UsageStamp::of_time(self.now - i64::from(seconds) * 1000)
            }
            (Some(DecodedUsage::Frequency(count)), UsageMetric::Frequency { .. }) => {
                UsageStamp::of_count(count, self.now)
            }
            _ => self.new_key_stamp,
        }
    }

    /// Whether a use now is certain to leave `stamp` as it is.
    #[inline(always)]
    pub(super) fn is_up_to_date(&self, stamp: UsageStamp) -> bool {
        stamp.number() == self.up_to_date
    }

    /// Returns what `stamp` becomes after one more use.
    #[inline]
    pub(super) fn touched(&mut self, stamp: UsageStamp) -> UsageStamp {
        match self.metric {
            _ if self.is_no_touch => stamp,
            UsageMetric::Recency => self.new_key_stamp,
            UsageMetric::Frequency { log_factor, decay_minutes } => {
                self.after_lfu_use(stamp, log_factor, decay_minutes)
            }
        }
    }

    /// Decodes `stamp` as of now.
    pub(super) fn decode(&self, stamp: UsageStamp) -> DecodedUsage {
        match self.metric {
            UsageMetric::Recency => DecodedUsage::IdleSeconds(
                self.new_key_stamp.number().wrapping_sub(stamp.number()) % (1 << 24),
            ),
            UsageMetric::Frequency { decay_minutes, .. } => {
                DecodedUsage::Frequency(self.decayed(stamp, decay_minutes))
            }
        }
    }

    /// One use under LFU: decays the counter, then increments it with a probability that falls as
    /// the counter grows.
    #[inline(never)]
    fn after_lfu_use(
        &mut self,
        stamp: UsageStamp,
        log_factor: u32,
        decay_minutes: u32,
    ) -> UsageStamp {
        let count = self.decayed(stamp, decay_minutes);
        let odds = u64::from(count.saturating_sub(INITIAL_LFU_COUNT)) * u64::from(log_factor);
        let grows = self.rng.random_range(0..=odds) == 0;
        // A new key's stamp has the present minute.
        let [_, low, high] = self.new_key_stamp.0;
        UsageStamp([count.saturating_add(grows.into()), low, high])
    }

    /// The stamp's LFU counter, less its decay since the last use.
    fn decayed(&self, stamp: UsageStamp, decay_minutes: u32) -> u8 {
        let minute_of = |UsageStamp([_, low, high])| u16::from_le_bytes([low, high]);
        let elapsed = u32::from(minute_of(self.new_key_stamp).wrapping_sub(minute_of(stamp)));
        let lost = elapsed.checked_div(decay_minutes).unwrap_or(0);
        stamp.0[0].saturating_sub(lost.try_into().unwrap_or(u8::MAX))
    }
}
