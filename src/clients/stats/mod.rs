//! The server's statistics about itself, for INFO, SLOWLOG and LATENCY.
//!
//! This file has the counters. `histogram` has each command's latency distribution, `slowlog` the
//! slow log, and `latency` the latency monitor.

mod histogram;
mod latency;
mod slowlog;

use crate::system::clock::Monotonic;
use std::collections::BTreeMap;
use std::time::Duration;

use histogram::Histogram;
pub use latency::{LatencyHistory, LatencyMonitor, LatencySpike};
pub use slowlog::{SlowEntry, Slowlog};

/// The maximum number of error codes that are counted separately. Scripts can invent any number of
/// codes, and further ones count only toward the total.
const MAX_ERROR_CODES: usize = 128;
const MAX_ERROR_CODE_LEN: usize = 32;

/// The statistics of one command, for INFO `commandstats` and `latencystats`.
#[derive(Debug, Default)]
pub struct CommandStats {
    pub calls: u64,
    /// The total time that the calls have taken.
    pub time: Duration,
    /// The number of requests that were refused before they ran.
    pub rejected: u64,
    /// The number of calls that ran and returned an error.
    pub failed: u64,
    /// The distribution of the calls' durations.
    pub histogram: Histogram,
    /// The value of `calls` at the last [`Self::add_time`].
    timed_calls: u64,
}

impl CommandStats {
    /// Adds the total `time` of the calls since the previous `add_time`. Several quick calls are
    /// timed together, to save reading the clock. `is_tracked` is the `latency-tracking` setting,
    /// which enables the histogram.
    #[inline]
    pub fn add_time(&mut self, time: Duration, is_tracked: bool) {
        self.time += time;
        let calls = self.calls - std::mem::replace(&mut self.timed_calls, self.calls);
        if is_tracked && calls > 0 {
            self.histogram.record(time, calls);
        }
    }
}

/// All the statistics that CONFIG RESETSTAT resets.
#[derive(Debug)]
pub struct Stats {
    /// The statistics of each command, indexed by its number in the command table.
    pub commands: Box<[CommandStats; 256]>,
    /// The number of error replies for each code, such as `ERR` or `WRONGTYPE`.
    pub errors_by_code: BTreeMap<String, u64>,
    pub totals: ServerCounters,
    pub rates: Rates,
    /// The highest memory use that has been seen, in bytes.
    pub peak_memory: usize,
}

/// Server-wide event counters, for INFO.
#[derive(Debug, Default)]
pub struct ServerCounters {
    pub errors: u64,
    pub connections: u64,
    pub rejected_connections: u64,
    pub evicted_clients: u64,
    pub input_bytes: u64,
    pub output_bytes: u64,
    pub full_syncs: u64,
    pub partial_syncs: u64,
    pub refused_partial_syncs: u64,
    /// The number of passes of active defragmentation.
    pub defrag_passes: u64,
    /// The number of ACL denials, indexed by [`crate::clients::acl::DenialReason`].
    pub denials: [u64; 5],
}

/// The instantaneous rates for INFO, measured between the last two samples.
#[derive(Debug, Default)]
pub struct Rates {
    /// Commands, input bytes and output bytes per second, in that order.
    pub per_second: [u64; 3],
    /// The time of the last sample, and the three totals at that time.
    sampled: Option<(Monotonic, [u64; 3])>,
}

impl Default for Stats {
    fn default() -> Self {
        Self {
            commands: Box::new(std::array::from_fn(|_| CommandStats::default())),
            errors_by_code: BTreeMap::new(),
            totals: ServerCounters::default(),
            rates: Rates::default(),
            peak_memory: 0,
        }
    }
}

impl Stats {
    pub fn total_commands(&self) -> u64 {
        self.commands.iter().map(|command| command.calls).sum()
    }

    /// Counts an error reply. `text` starts with the error's code.
    pub fn count_error(&mut self, text: &[u8]) {
        self.totals.errors += 1;
        let code =
            text.iter().take(MAX_ERROR_CODE_LEN).take_while(|byte| !byte.is_ascii_whitespace());
        let code: String = code
            .map(|&byte| if byte.is_ascii_alphanumeric() { byte.into() } else { '_' })
            .collect();
        if self.errors_by_code.len() < MAX_ERROR_CODES || self.errors_by_code.contains_key(&code) {
            *self.errors_by_code.entry(code).or_default() += 1;
        }
    }

    /// Takes a sample of the totals, and updates `rates` from the change since the previous sample.
    pub fn sample_rates(&mut self, now: Monotonic) {
        let totals = [self.total_commands(), self.totals.input_bytes, self.totals.output_bytes];
        if let Some((then, earlier)) = self.rates.sampled.replace((now, totals)) {
            self.rates.per_second =
                std::array::from_fn(|i| (totals[i] - earlier[i]) * 1000 / now.since(then).max(1));
        }
    }
}
