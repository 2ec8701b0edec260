//! What the server counts about itself, for INFO, SLOWLOG and LATENCY.

mod histogram;
mod slowlog;
mod spikes;

use crate::system::clock::Monotonic;
use std::collections::BTreeMap;
use std::time::Duration;

use histogram::Histogram;
pub use slowlog::{SlowEntry, Slowlog};
pub use spikes::{Series, Spike, Spikes};

/// Scripts can invent error codes without end; further ones only count toward the total.
const MAX_ERROR_CODES: usize = 128;
const MAX_ERROR_CODE_LEN: usize = 32;

#[derive(Debug, Default)]
pub struct CommandStats {
    pub calls: u64,
    pub time: Duration,
    pub rejected: u64,
    pub failed: u64,
    pub times: Histogram,
    /// `calls` as of the last [`Self::add_time`].
    timed_calls: u64,
}

impl CommandStats {
    /// Takes the time of the calls since the last one. `is_tracked` is `latency-tracking`.
    #[inline]
    pub fn add_time(&mut self, time: Duration, is_tracked: bool) {
        self.time += time;
        let calls = self.calls - std::mem::replace(&mut self.timed_calls, self.calls);
        if is_tracked && calls > 0 {
            self.times.record(time, calls);
        }
    }
}

/// Everything that CONFIG RESETSTAT zeroes.
#[derive(Debug)]
pub struct Stats {
    /// By the command's number.
    pub commands: Box<[CommandStats; 256]>,
    pub errors_by_code: BTreeMap<String, u64>,
    pub totals: Totals,
    pub rates: Rates,
    pub peak_memory: usize,
}

#[derive(Debug, Default)]
pub struct Totals {
    pub errors: u64,
    pub connections: u64,
    pub rejected_connections: u64,
    pub evicted_clients: u64,
    pub input_bytes: u64,
    pub output_bytes: u64,
    pub full_syncs: u64,
    pub partial_syncs: u64,
    pub refused_partial_syncs: u64,
    pub compactions: u64,
    /// By [`crate::clients::acl::Reason`].
    pub denials: [u64; 5],
}

/// Commands, input bytes and output bytes per second, between the last two samples.
#[derive(Debug, Default)]
pub struct Rates {
    pub per_second: [u64; 3],
    sampled: Option<(Monotonic, [u64; 3])>,
}

impl Default for Stats {
    fn default() -> Self {
        Self {
            commands: Box::new(std::array::from_fn(|_| CommandStats::default())),
            errors_by_code: BTreeMap::new(),
            totals: Totals::default(),
            rates: Rates::default(),
            peak_memory: 0,
        }
    }
}

impl Stats {
    pub fn total_commands(&self) -> u64 {
        self.commands.iter().map(|command| command.calls).sum()
    }

    /// `text` starts with the error's code.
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

    pub fn sample_rates(&mut self, now: Monotonic) {
        let totals = [self.total_commands(), self.totals.input_bytes, self.totals.output_bytes];
        if let Some((then, earlier)) = self.rates.sampled.replace((now, totals)) {
            self.rates.per_second =
                std::array::from_fn(|i| (totals[i] - earlier[i]) * 1000 / now.since(then).max(1));
        }
    }
}
