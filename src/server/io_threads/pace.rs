//! Decides how long an I/O thread lets requests gather.
//!
//! Waking the executor's thread costs it as much as several requests. When many sockets are busy, each
//! spends most of its time elsewhere, so a short wait fills the batches and holds nobody up by much.

use std::time::{Duration, Instant};

/// The load is judged over this long.
const PERIOD: Duration = Duration::from_millis(10);
/// A shorter sleep would take about as long as this.
const SHORTEST_WAIT: Duration = Duration::from_micros(100);
const LONGEST_WAIT: Duration = Duration::from_micros(250);
/// A wait has to be expected to bring this many requests.
const WORTHWHILE: u32 = 4;
/// A batch of this many does not wait.
const ENOUGH: usize = 32;
/// A wait takes at most one part in so many of the time between two requests of a socket.
const SHARE: u32 = 4;

pub struct Pace {
    period: Period,
    began: Instant,
    reads: u32,
    /// Those that have been read from in this period.
    sockets: u32,
    /// As the last period calls for.
    wait: Option<Duration>,
}

/// Counts from 1, so that the default is one in which a socket has never been read from.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Period(u64);

impl Pace {
    pub fn new(now: Instant) -> Self {
        Self { period: Period(1), began: now, reads: 0, sockets: 0, wait: None }
    }

    /// `last_read` belongs to the socket.
    pub fn count_read(&mut self, last_read: &mut Period) {
        self.reads = self.reads.saturating_add(1);
        if std::mem::replace(last_read, self.period) != self.period {
            self.sockets += 1;
        }
    }

    /// For a batch of so many messages.
    pub fn wait(&mut self, messages: usize, now: Instant) -> Option<Duration> {
        let elapsed = now - self.began;
        if elapsed >= PERIOD {
            let between_reads = elapsed / self.reads.max(1);
            let wait = (between_reads * self.sockets / SHARE).min(LONGEST_WAIT);
            let is_worthwhile = wait >= SHORTEST_WAIT.max(between_reads * WORTHWHILE);
            let period = Period(self.period.0 + 1);
            *self = Self { period, wait: is_worthwhile.then_some(wait), ..Self::new(now) };
        }
        self.wait.filter(|_| messages < ENOUGH)
    }
}
