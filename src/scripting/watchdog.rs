//! Decides when a script must yield, and when one that cannot yield must end.

use std::cell::Cell;
use std::time::{Duration, Instant};

/// How long a script may go on after it was asked to yield.
const GRACE: Duration = Duration::from_secs(5);
/// A step can be as slow as one library call, so the clock is read fairly often.
const STEPS_PER_CLOCK_READING: u32 = 16;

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
enum Phase {
    #[default]
    Unlimited,
    RunningUntil(Instant),
    OverdueSince(Instant),
    Stuck,
}

#[derive(Default)]
pub struct Watchdog {
    phase: Cell<Phase>,
    steps: Cell<u32>,
}

impl Watchdog {
    pub fn arm(&self, start: Instant, slice: Duration) {
        let deadline = start.checked_add(slice);
        self.phase.set(deadline.map_or(Phase::Unlimited, Phase::RunningUntil));
        self.steps.set(0);
    }

    /// Ends the slice, and fails if the script got stuck in it.
    pub fn disarm(&self) -> Result<(), Stuck> {
        match self.phase.take() {
            Phase::Stuck => Err(Stuck),
            _ => Ok(()),
        }
    }

    /// Counts a step and tells whether the slice is over. Once it fails, it fails at every
    /// step, so `pcall` only moves the error one frame outwards.
    #[inline]
    pub fn step(&self) -> Result<bool, Stuck> {
        self.steps.set((self.steps.get() + 1) % STEPS_PER_CLOCK_READING);
        if self.steps.get() == 0 {
            self.read_clock();
        }
        match self.phase.get() {
            Phase::Unlimited | Phase::RunningUntil(_) => Ok(false),
            Phase::OverdueSince(_) => Ok(true),
            Phase::Stuck => Err(Stuck),
        }
    }

    pub fn read_clock(&self) {
        self.observe(Instant::now());
    }

    /// For a step that may have been slow, and after which somebody else has read the clock.
    #[inline]
    pub fn observe(&self, now: Instant) {
        match self.phase.get() {
            // Counted from now: one slow command must not use up the grace.
            Phase::RunningUntil(deadline) if now >= deadline => {
                self.phase.set(Phase::OverdueSince(now));
            }
            Phase::OverdueSince(since) if now - since >= GRACE => self.phase.set(Phase::Stuck),
            _ => {}
        }
    }
}
