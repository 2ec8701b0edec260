//! Tells the log how far a long read has come.

use std::time::{Duration, Instant};

const INTERVAL: Duration = Duration::from_secs(1);

pub struct Progress {
    what: String,
    total: u64,
    last_report: Instant,
}

impl Progress {
    pub fn new(what: impl ToString, total: u64) -> Self {
        Self { what: what.to_string(), total, last_report: Instant::now() }
    }

    pub fn reached(&mut self, offset: u64) {
        if self.last_report.elapsed() >= INTERVAL {
            self.last_report = Instant::now();
            tracing::info!(
                "loading {}: {}% of {} MB",
                self.what,
                offset * 100 / self.total.max(1),
                self.total >> 20
            );
        }
    }
}
