//! Reports the progress of a long load, in the server log and to INFO.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

/// The time between two progress lines in the server log.
const INTERVAL: Duration = Duration::from_secs(1);

/// The byte counters of one load, over all its files. The loading thread updates them, and other
/// threads read them.
#[derive(Debug, Default)]
pub struct LoadProgress {
    total: AtomicU64,
    /// The total length of the files that are finished.
    in_earlier_files: AtomicU64,
    loaded: AtomicU64,
    is_silent: AtomicBool,
}

impl LoadProgress {
    pub fn total(&self) -> u64 {
        self.total.load(Relaxed)
    }

    pub fn loaded(&self) -> u64 {
        self.loaded.load(Relaxed).min(self.total())
    }

    /// Sets the total to the combined length of the files at `paths`.
    pub fn set_total_from(&self, paths: &[PathBuf]) {
        let lengths = paths.iter().filter_map(|path| Some(path.metadata().ok()?.len()));
        self.total.store(lengths.sum(), Relaxed);
    }

    /// Keeps the progress out of the server log, for a caller that shows it in another way.
    pub fn silence(&self) {
        self.is_silent.store(true, Relaxed);
    }

    /// Counts a file of `len` bytes as finished.
    pub(super) fn finish_file(&self, len: u64) {
        self.in_earlier_files.fetch_add(len, Relaxed);
        self.set_file_offset(0);
    }

    /// Notes that `offset` bytes of the current file are loaded.
    fn set_file_offset(&self, offset: u64) {
        self.loaded.store(self.in_earlier_files.load(Relaxed) + offset, Relaxed);
    }
}

/// Reports the progress through one file, to the shared [`LoadProgress`] and the server log.
pub struct FileProgress {
    /// The file's name in the server log.
    name: String,
    /// The file's length in bytes.
    total: u64,
    last_report: Instant,
    overall: Arc<LoadProgress>,
}

impl FileProgress {
    pub fn new(name: impl ToString, total: u64, overall: &Arc<LoadProgress>) -> Self {
        let overall = Arc::clone(overall);
        Self { name: name.to_string(), total, last_report: Instant::now(), overall }
    }

    /// Notes that `offset` bytes are loaded, and logs that once per [`INTERVAL`].
    pub fn reached(&mut self, offset: u64) {
        self.overall.set_file_offset(offset);
        if self.last_report.elapsed() >= INTERVAL && !self.overall.is_silent.load(Relaxed) {
            self.last_report = Instant::now();
            tracing::info!(
                "loading {}: {}% of {} MB",
                self.name,
                offset * 100 / self.total.max(1),
                self.total >> 20
            );
        }
    }
}
