//! Enforces a script's time slice.
//!
//! The watchdog is polled, and has no thread: Luau's interrupt callback and the loops of library
//! functions written in Rust call [`Watchdog::step`]. When the slice is over, the script is asked
//! to yield. A script that cannot yield, as inside a metamethod or a pattern match, is aborted
//! after a grace period.

use std::cell::Cell;
use std::time::{Duration, Instant};

/// How long a script may go on after it was asked to yield.
const GRACE: Duration = Duration::from_secs(5);
/// The clock is read once in this many steps. The number is small because one step can be as slow
/// as a library call.
const STEPS_PER_CLOCK_READING: u32 = 16;

/// The error for a script that has not yielded within the grace period.
#[derive(Debug, thiserror::Error)]
#[error(
    "Script aborted: it ran {} seconds past busy-reply-threshold where it cannot be interrupted \
     (a callback, a metamethod, a pattern match or a conversion)",
    GRACE.as_secs()
)]
pub struct Stuck;

impl From<Stuck> for mlua::Error {
    fn from(stuck: Stuck) -> Self {
        Self::runtime(stuck)
    }
}

#[derive(Clone, Copy, Default)]
enum WatchdogState {
    /// No time slice is running, or the slice is too long to have a deadline.
    #[default]
    Unlimited,
    RunningUntil(Instant),
    /// The slice was found to be over at this time, and the script has not yet yielded.
    OverdueSince(Instant),
    /// The grace period is over too.
    Stuck,
}

/// Tracks the time slice of the running script.
#[derive(Default)]
pub struct Watchdog {
    state: Cell<WatchdogState>,
    steps: Cell<u32>,
}

impl Watchdog {
    /// Starts a time slice that ends `slice` after `start`.
    pub fn arm(&self, start: Instant, slice: Duration) {
        let deadline = start.checked_add(slice);
        self.state.set(deadline.map_or(WatchdogState::Unlimited, WatchdogState::RunningUntil));
        self.steps.set(0);
    }

    /// Ends the slice, and fails if the script got stuck in it.
    pub fn disarm(&self) -> Result<(), Stuck> {
        match self.state.take() {
            WatchdogState::Stuck => Err(Stuck),
            _ => Ok(()),
        }
    }

    /// Counts one step of work, and returns whether the slice is over. After the grace period it
    /// fails at every step, so a script that catches the error with `pcall` only moves it one frame
    /// outwards.
    #[inline]
    pub fn step(&self) -> Result<bool, Stuck> {
        self.steps.set((self.steps.get() + 1) % STEPS_PER_CLOCK_READING);
        if self.steps.get() == 0 {
            self.read_clock();
        }
        match self.state.get() {
            WatchdogState::Unlimited | WatchdogState::RunningUntil(_) => Ok(false),
            WatchdogState::OverdueSince(_) => Ok(true),
            WatchdogState::Stuck => Err(Stuck),
        }
    }

    /// Checks the time at once, after a step that may have been slow.
    pub fn read_clock(&self) {
        self.observe(Instant::now());
    }

    /// Checks the slice against `now`, for a caller that already has a reading of the clock.
    #[inline]
    pub fn observe(&self, now: Instant) {
        match self.state.get() {
            // The grace period starts now, not at the deadline, so one slow command cannot use it
            // up.
            WatchdogState::RunningUntil(deadline) if now >= deadline => {
                self.state.set(WatchdogState::OverdueSince(now));
            }
            WatchdogState::OverdueSince(since) if now - since >= GRACE => {
                self.state.set(WatchdogState::Stuck)
            }
            _ => {}
        }
    }
}
