//! Where the time of day comes from.

use std::cell::Cell;
use std::rc::Rc;
use std::time::{SystemTime, UNIX_EPOCH};

#[derive(Clone, Debug)]
pub enum Clock {
    System,
    /// Milliseconds since 1970, moved by whoever holds the other end.
    Manual(Rc<Cell<i64>>),
}

impl Clock {
    pub fn microseconds(&self) -> i64 {
        match self {
            Self::System => SystemTime::now()
                .duration_since(UNIX_EPOCH)
                .map_or(0, |time| time.as_micros() as i64),
            Self::Manual(milliseconds) => milliseconds.get() * 1000,
        }
    }
}
