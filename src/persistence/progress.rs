//! Tells the log, and INFO, how far a long read has come.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

const INTERVAL: Duration = Duration::from_secs(1);

/// Counts the bytes of all files of one load, for another thread to see.
#[derive(Debug, Default)]
pub struct Meter {
    total: AtomicU64,
    in_earlier_files: AtomicU64,
    loaded: AtomicU64,
    is_silent: AtomicBool,
}

impl Meter {
    pub fn total(&self) -> u64 {
        self.total.load(Relaxed)
    }

    pub fn loaded(&self) -> u64 {
        self.loaded.load(Relaxed).min(self.total())
    }

    pub fn expect(&self, paths: &[PathBuf]) {
        let lengths = paths.iter().filter_map(|path| Some(path.metadata().ok()?.len()));
        self.total.store(lengths.sum(), Relaxed);
    }

    /// Keeps the progress out of the log, for a caller that shows it in another way.
    pub fn silence(&self) {
        self.is_silent.store(true, Relaxed);
    }

    pub(super) fn pass_file(&self, len: u64) {
        self.in_earlier_files.fetch_add(len, Relaxed);
        self.reach(0);
    }

    fn reach(&self, offset: u64) {
        self.loaded.store(self.in_earlier_files.load(Relaxed) + offset, Relaxed);
    }
}

/// For one file.
pub struct Progress {
    what: String,
    total: u64,
    last_report: Instant,
    meter: Arc<Meter>,
}

impl Progress {
    pub fn new(what: impl ToString, total: u64, meter: &Arc<Meter>) -> Self {
        let meter = Arc::clone(meter);
        Self { what: what.to_string(), total, last_report: Instant::now(), meter }
    }

    pub fn reached(&mut self, offset: u64) {
        self.meter.reach(offset);
        if self.last_report.elapsed() >= INTERVAL && !self.meter.is_silent.load(Relaxed) {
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
