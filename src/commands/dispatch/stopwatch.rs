//! Times the commands of one client's turn (its share of the executor), for `INFO commandstats`,
//! the slow log and the turn's own time limit, with as few readings of the clock as possible.

use std::time::{Duration, Instant};

use crate::clients::stats::Stats;

/// The clock of one turn. Reading the time would be a large part of the cost of a *quick* command
/// such as SADD, so consecutive requests of the same quick command are timed as a whole.
pub struct Stopwatch {
    started: Instant,
    last_reading: Instant,
    /// The time from `started` to `last_reading`.
    elapsed: Duration,
    /// The number of the quick command that has been running since the last reading, if any.
    pending: Option<u8>,
    /// The time that a worker thread has spent on the running command's job.
    pub(super) on_worker: Duration,
    /// The value of the `latency-tracking` directive.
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

    /// Whether the turn had lasted longer than `limit` at the last reading of the clock.
    #[inline]
    pub fn has_passed(&self, limit: Duration) -> bool {
        self.elapsed > limit
    }

    #[inline]
    pub fn last_reading(&self) -> Instant {
        self.last_reading
    }

    /// Ends any run of a quick command, and adds its time to that command's statistics.
    pub fn settle(&mut self, stats: &mut Stats) {
        if let Some(number) = self.pending.take() {
            let earlier = self.last_reading;
            stats.commands[usize::from(number)].add_time(self.read() - earlier, self.is_tracking);
        }
    }

    /// Charges the time from here on to the quick command `number`, until another command begins.
    #[inline]
    pub(super) fn begin_quick(&mut self, number: u8, stats: &mut Stats) {
        if self.pending != Some(number) {
            self.settle(stats);
            self.pending = Some(number);
        }
    }

    /// Begins a command that is timed by itself, and returns its start time.
    pub(super) fn begin_timed(&mut self, stats: &mut Stats) -> Instant {
        self.settle(stats);
        self.last_reading
    }

    /// Returns how long the command took since `began`, including its time on a worker thread.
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
