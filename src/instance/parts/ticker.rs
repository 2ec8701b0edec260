//! The timing of ticks. A *tick* is one short stretch of background work between clients' turns.

use std::time::{Duration, Instant};

use crate::system::clock::Monotonic;

/// A longer gap between two ticks is a *stall*: the server was too busy to read from anybody, so
/// the silence of its peers in that time says nothing about them.
const MIN_STALL: Duration = Duration::from_millis(500);

/// What one tick needs to know about the earlier ones.
#[derive(Default)]
pub struct Ticker {
    /// Work has come up that should not wait for the next regular tick.
    is_tick_wanted: bool,
    last_tick: Option<Instant>,
    /// When the tasks that run once a second last ran.
    last_second: Monotonic,
    last_stall_end: Monotonic,
    /// The number of forks that the latency monitor has been told of.
    reported_forks: u64,
}

impl Ticker {
    #[inline]
    pub fn is_tick_wanted(&self) -> bool {
        self.is_tick_wanted
    }

    #[inline]
    pub fn set_tick_wanted(&mut self, is_wanted: bool) {
        self.is_tick_wanted = is_wanted;
    }

    /// Records the start of a tick. Returns the milliseconds since the last one if that was a
    /// stall, and otherwise 0.
    pub fn measure_stall(&mut self, now: Monotonic) -> u64 {
        let gap = self.last_tick.replace(Instant::now()).map(|last| last.elapsed());
        let stalled_ms = gap.filter(|&gap| gap > MIN_STALL).map_or(0, |gap| gap.as_millis() as u64);
        if stalled_ms > 0 {
            self.last_stall_end = now;
        }
        stalled_ms
    }

    pub fn last_stall_end(&self) -> Monotonic {
        self.last_stall_end
    }

    /// Returns true at most once a second.
    pub fn take_second(&mut self, now: Monotonic) -> bool {
        let has_passed = now.since(self.last_second) >= 1000;
        if has_passed {
            self.last_second = now;
        }
        has_passed
    }

    /// Whether the total number of `forks` has changed since the last call.
    pub fn take_new_fork(&mut self, forks: u64) -> bool {
        std::mem::replace(&mut self.reported_forks, forks) != forks
    }
}
