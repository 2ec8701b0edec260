//! How long the calls of one command have taken.

use std::time::Duration;

/// Each power of two has 2^4 buckets, so a time is known to a sixteenth.
const PRECISION_BITS: u32 = 4;

/// Counts calls by their nanoseconds. It has buckets only up to the longest call.
#[derive(Clone, Debug, Default)]
pub struct Histogram(Vec<u64>);

#[inline]
fn bucket_of(nanoseconds: u64) -> usize {
    let dropped_bits = (nanoseconds | 1 << PRECISION_BITS).ilog2() - PRECISION_BITS;
    ((u64::from(dropped_bits) << PRECISION_BITS) + (nanoseconds >> dropped_bits)) as usize
}

/// The most nanoseconds that fall into a bucket.
fn end_of(bucket: usize) -> u64 {
    let dropped_bits = (bucket >> PRECISION_BITS).saturating_sub(1);
    let kept = (bucket - (dropped_bits << PRECISION_BITS)) as u64;
    (kept << dropped_bits) + ((1 << dropped_bits) - 1)
}

impl Histogram {
    /// Takes so many `calls` that have lasted `time` together. There is at least one.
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

    /// The nanoseconds within which that share of the calls has ended.
    pub fn percentile(&self, percent: f64) -> u64 {
        let wanted = ((self.calls() as f64 * percent / 100.0).ceil() as u64).max(1);
        self.running_totals().find(|&(_, calls)| calls >= wanted).map_or(0, |(end, _)| end)
    }

    /// How many calls took less than each power of two of nanoseconds, from about a microsecond on.
    /// It leaves out those that add no call.
    pub fn by_powers_of_two(&self) -> Vec<(u64, u64)> {
        let mut steps: Vec<(u64, u64)> = Vec::new();
        for (end, calls) in self.running_totals() {
            let bound = end.saturating_add(1).max(1024).checked_next_power_of_two().unwrap_or(end);
            steps.pop_if(|last| last.0 == bound);
            steps.push((bound, calls));
        }
        steps
    }

    /// The end of each bucket that has calls, and the calls up to it.
    fn running_totals(&self) -> impl Iterator<Item = (u64, u64)> {
        let used = self.0.iter().enumerate().filter(|&(_, &calls)| calls > 0);
        used.scan(0, |total, (bucket, calls)| {
            *total += calls;
            Some((end_of(bucket), *total))
        })
    }
}
