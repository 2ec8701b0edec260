//! A log-linear histogram of one command's latencies, in the manner of HdrHistogram. INFO
//! `latencystats` and LATENCY HISTOGRAM read it.
//!
//! Each power of two is divided into 16 buckets of equal width:
//!
//! ```text
//! nanoseconds    0..32    32..64    64..128    128..256   ..
//! buckets        0..32    32..48    48..64     64..80
//! bucket width   1        2         4          8
//! ```

use std::time::Duration;

/// Each power of two has 2^4 buckets, so a duration is known to within a sixteenth.
const PRECISION_BITS: u32 = 4;

/// The number of calls in each bucket. The vector extends only to the bucket of the longest call.
#[derive(Clone, Debug, Default)]
pub struct Histogram(Vec<u64>);

/// Returns the index of the bucket that a duration falls into.
#[inline]
fn bucket_of(nanoseconds: u64) -> usize {
    // Keep the five highest significant bits. The OR makes a shorter duration drop none.
    let dropped_bits = (nanoseconds | 1 << PRECISION_BITS).ilog2() - PRECISION_BITS;
    ((u64::from(dropped_bits) << PRECISION_BITS) + (nanoseconds >> dropped_bits)) as usize
}

/// Returns the longest duration, in nanoseconds, that falls into `bucket`.
fn max_of_bucket(bucket: usize) -> u64 {
    let dropped_bits = (bucket >> PRECISION_BITS).saturating_sub(1);
    let kept = (bucket - (dropped_bits << PRECISION_BITS)) as u64;
    (kept << dropped_bits) + ((1 << dropped_bits) - 1)
}

impl Histogram {
    /// Records `calls` calls, at least one, that took `time` in total. Each is counted with the
    /// mean duration.
    #[inline]
    pub fn record(&mut self, time: Duration, calls: u64) {
        let total = time.as_nanos() as u64;
        let bucket = bucket_of(if calls == 1 { total } else { total / calls });
        if self.0.len() <= bucket {
            self.0.resize(bucket + 1, 0);
        }
        self.0[bucket] += calls;
    }

    pub fn calls(&self) -> u64 {
        self.0.iter().sum()
    }

    /// Returns the duration in nanoseconds within which `percent` of the calls finished, or 0 if
    /// there are no calls.
    pub fn percentile(&self, percent: f64) -> u64 {
        let wanted = ((self.calls() as f64 * percent / 100.0).ceil() as u64).max(1);
        self.running_totals().find(|&(_, calls)| calls >= wanted).map_or(0, |(end, _)| end)
    }

    /// Returns the cumulative distribution as pairs of a bound and the number of calls that took
    /// less. The bounds are powers of two of nanoseconds, from 1024 on. A bound that adds no call
    /// is left out.
    pub fn by_powers_of_two(&self) -> Vec<(u64, u64)> {
        let mut steps: Vec<(u64, u64)> = Vec::new();
        for (end, calls) in self.running_totals() {
            let bound = end.saturating_add(1).max(1024).checked_next_power_of_two().unwrap_or(end);
            steps.pop_if(|last| last.0 == bound);
            steps.push((bound, calls));
        }
        steps
    }

    /// For each non-empty bucket, yields its longest duration and the number of calls up to and
    /// including it.
    fn running_totals(&self) -> impl Iterator<Item = (u64, u64)> {
        let used = self.0.iter().enumerate().filter(|&(_, &calls)| calls > 0);
        used.scan(0, |total, (bucket, calls)| {
            *total += calls;
            Some((max_of_bucket(bucket), *total))
        })
    }
}
