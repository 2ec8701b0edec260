//! The server's two clocks: the wall clock and the monotonic clock.
//!
//! The wall clock gives expiry times and the timestamps that users see, as milliseconds since 1970
//! in an `i64`. An operator or NTP can step it either way, so every timeout and other duration is
//! measured by the monotonic clock, whose readings have their own type, [`Monotonic`]. Tests
//! replace both clocks with ones that they move by hand.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::LazyLock;
use std::time::{Instant, SystemTime, UNIX_EPOCH};

/// A reading of the monotonic clock, in milliseconds. The default is long before any real one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Monotonic(u64);

impl Monotonic {
    /// Returns the milliseconds from `earlier` to this reading, or 0 if `earlier` is in fact later.
    #[inline]
    pub fn since(self, earlier: Self) -> u64 {
        self.0.saturating_sub(earlier.0)
    }

    #[inline]
    pub fn plus(self, milliseconds: u64) -> Self {
        Self(self.0.saturating_add(milliseconds))
    }

    pub fn minus(self, milliseconds: u64) -> Self {
        Self(self.0.saturating_sub(milliseconds))
    }
}

/// The source of both wall-clock and monotonic time.
#[derive(Clone, Debug)]
pub enum Clock {
    /// The operating system's clocks.
    System,
    /// Clocks that a test moves, in milliseconds. The monotonic clock reads `time`, and the wall
    /// clock reads `time + wall_step`.
    Manual { time: Rc<Cell<i64>>, wall_step: Rc<Cell<i64>> },
}

impl Clock {
    /// Reads the wall clock, in microseconds since 1970.
    pub fn microseconds(&self) -> i64 {
        match self {
            Self::System => SystemTime::now()
                .duration_since(UNIX_EPOCH)
                .map_or(0, |time| time.as_micros() as i64),
            Self::Manual { time, wall_step } => (time.get() + wall_step.get()) * 1000,
        }
    }

    /// Reads the monotonic clock.
    pub fn monotonic(&self) -> Monotonic {
        /// The clock starts at about 35 years, so that durations can be subtracted from any
        /// reading.
        const FIRST_READING: Monotonic = Monotonic(1 << 40);
        static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);
        match self {
            Self::System => {
                let elapsed = ORIGIN.elapsed();
                FIRST_READING.plus(elapsed.as_secs() * 1000 + u64::from(elapsed.subsec_millis()))
            }
            Self::Manual { time, .. } => Monotonic(time.get() as u64),
        }
    }
}
