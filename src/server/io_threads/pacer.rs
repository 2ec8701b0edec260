//! Adaptive batching, like interrupt coalescing in a network card: decides how long an I/O thread
//! waits for more requests before it sends a batch to the executor's thread.
//!
//! A wake-up costs the executor's thread as much as several requests. When many sockets are busy,
//! each one's requests are far apart anyway, so a short wait fills the batches and adds little
//! latency. The wait is computed from the reads of the previous period. With few sockets or little
//! traffic, there is none.

use std::time::{Duration, Instant};

/// The length of the period over which the load is measured.
const PERIOD: Duration = Duration::from_millis(10);
/// The shortest useful wait, since a shorter sleep would take about this long anyway.
const MIN_WAIT: Duration = Duration::from_micros(100);
const MAX_WAIT: Duration = Duration::from_micros(250);
/// The fewest reads that a wait must be expected to bring.
const MIN_READS_PER_WAIT: u32 = 4;
/// A batch with this many messages is sent without waiting.
const FULL_BATCH: usize = 32;
/// A wait is at most the average time between two reads of one socket, divided by this.
const WAIT_DIVISOR: u32 = 4;

/// Measures the load on one I/O thread, and derives the wait from it.
pub struct BatchPacer {
    period: PeriodNumber,
    /// When the current period began.
    began: Instant,
    /// The reads in this period, of all sockets.
    reads: u32,
    /// The number of distinct sockets that have been read in this period.
    sockets: u32,
    /// The wait that the previous period's load calls for, if any.
    wait: Option<Duration>,
}

/// The sequence number of a period. Numbers start at 1, so the default of 0 marks a socket that has
/// never been read.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct PeriodNumber(u64);

impl BatchPacer {
    pub fn new(now: Instant) -> Self {
        Self { period: PeriodNumber(1), began: now, reads: 0, sockets: 0, wait: None }
    }

    /// Counts one read. `last_read` is the socket's own record of the period in which it was last
    /// read.
    pub fn count_read(&mut self, last_read: &mut PeriodNumber) {
        self.reads = self.reads.saturating_add(1);
        if std::mem::replace(last_read, self.period) != self.period {
            self.sockets += 1;
        }
    }

    /// Returns how long to wait before sending a batch that has `messages` so far, or `None` to
    /// send it at once. Starts a new period if the current one is over.
    pub fn next_wait(&mut self, messages: usize, now: Instant) -> Option<Duration> {
        let elapsed = now - self.began;
        if elapsed >= PERIOD {
            // The average time between two reads of any sockets, and between two of the same one.
            let gap_overall = elapsed / self.reads.max(1);
            let gap_per_socket = gap_overall * self.sockets;
            let wait = (gap_per_socket / WAIT_DIVISOR).min(MAX_WAIT);
            let is_worthwhile = wait >= MIN_WAIT.max(gap_overall * MIN_READS_PER_WAIT);
            let period = PeriodNumber(self.period.0 + 1);
            *self = Self { period, wait: is_worthwhile.then_some(wait), ..Self::new(now) };
        }
        self.wait.filter(|_| messages < FULL_BATCH)
    }
}
