//! The server's two clocks.
//!
//! The wall clock gives expiry times and the timestamps that users see, as milliseconds since 1970 in
//! an `i64`. An operator or NTP can step it either way, so every timeout and other duration is
//! measured by the monotonic clock, whose readings have a type of their own.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::LazyLock;
use std::time::{Instant, SystemTime, UNIX_EPOCH};

/// A reading of the monotonic clock, in milliseconds. The default lies long before any real reading.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Monotonic(u64);

impl Monotonic {
    /// The milliseconds from `earlier` to this reading, or 0 if `earlier` is in fact later.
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

#[derive(Clone, Debug)]
pub enum Clock {
    System,
    /// Clocks that a test moves, in milliseconds. Both follow `time`, and the wall clock is
    /// `wall_step` ahead of it.
    Manual {
        time: Rc<Cell<i64>>,
        wall_step: Rc<Cell<i64>>,
    },
}

impl Clock {
    /// The wall clock, in microseconds since 1970.
    pub fn microseconds(&self) -> i64 {
        match self {
            Self::System => SystemTime::now()
                .duration_since(UNIX_EPOCH)
                .map_or(0, |time| time.as_micros() as i64),
            Self::Manual { time, wall_step } => (time.get() + wall_step.get()) * 1000,
        }
    }

    pub fn monotonic(&self) -> Monotonic {
        /// The first reading is about 35 years, which leaves room to count back from it.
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
