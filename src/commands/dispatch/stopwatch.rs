//! Times commands.

use std::time::{Duration, Instant};

use crate::clients::stats::Stats;

/// Reading the clock would be a large part of a quick command's cost, so a run
/// of the same quick command is timed as a whole.
pub struct Stopwatch {
    started: Instant,
    last_reading: Instant,
    elapsed: Duration,
    /// The command that has been running since the last reading.
    pending: Option<u8>,
    /// What a worker has spent on the running command.
    pub(super) on_worker: Duration,
    /// `latency-tracking`.
    pub(super) is_tracking: bool,
}

impl Stopwatch {
    pub fn start(is_tracking: bool) -> Self {
        let now = Instant::now();
        Self {
            started: now,
            last_reading: now,
            elapsed: Duration::ZERO,
            pending: None,
            on_worker: Duration::ZERO,
            is_tracking,
        }
    }

    /// As of the last reading.
    #[inline]
    pub fn has_passed(&self, limit: Duration) -> bool {
        self.elapsed > limit
    }

    #[inline]
    pub fn last_reading(&self) -> Instant {
        self.last_reading
    }

    pub fn settle(&mut self, stats: &mut Stats) {
        if let Some(number) = self.pending.take() {
            let earlier = self.last_reading;
            stats.commands[usize::from(number)].add_time(self.read() - earlier, self.is_tracking);
        }
    }

    /// The time from here on goes to this command, until another begins.
    #[inline]
    pub(super) fn begin_quick(&mut self, number: u8, stats: &mut Stats) {
        if self.pending != Some(number) {
            self.settle(stats);
            self.pending = Some(number);
        }
    }

    #[inline]
    pub(super) fn is_in_run_of(&self, number: u8) -> bool {
        self.pending == Some(number)
    }

    /// Returns the start of a command that is timed by itself.
    pub(super) fn begin_timed(&mut self, stats: &mut Stats) -> Instant {
        self.settle(stats);
        self.last_reading
    }

    /// Returns how long it took.
    pub(super) fn end_timed(&mut self, began: Instant, stats: &mut Stats) -> Duration {
        // A script or a transaction may have left a run of quick commands untimed.
        if self.pending.is_some() {
            self.settle(stats);
        } else {
            self.read();
        }
        self.last_reading - began + std::mem::take(&mut self.on_worker)
    }

    fn read(&mut self) -> Instant {
        self.last_reading = Instant::now();
        self.elapsed = self.last_reading - self.started;
        self.last_reading
    }
}
