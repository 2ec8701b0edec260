//! Exponential backoff for a replica that reconnects to its primary.
//!
//! The basic delay doubles with each failure in a row. A full resynchronisation costs the primary a
//! fork and a snapshot, so one that keeps failing in the same way gets much longer delays.

use std::collections::VecDeque;

const MIN_BASIC_DELAY_MS: u64 = 100;
const MAX_BASIC_DELAY_MS: u64 = 3200;
/// The delay after a failed synchronisation, by how often one has failed in the same way before.
const RESYNC_DELAYS_MS: [u64; 5] = [0, 2000, 8000, 30_000, MAX_RESYNC_DELAY_MS];
const MAX_RESYNC_DELAY_MS: u64 = 60_000;
const REMEMBERED_FAILURES: usize = 64;

/// How a synchronisation failed. Each of these costs the primary another snapshot.
#[derive(Debug, PartialEq, Eq)]
pub enum SyncFailure {
    /// The connection ended during or soon after a snapshot of the stream with this replication ID.
    Lost(String),
    /// The snapshot could not be loaded.
    BadSnapshot,
    /// The stream was damaged, or could not be trusted to carry the expiry times of members.
    BadStream,
    /// A command of this name could not be applied.
    BadCommand(Vec<u8>),
}

/// The recent failures of one link to a primary.
pub struct ReconnectBackoff {
    /// The next basic delay, in milliseconds.
    basic_delay: u64,
    /// The latest failed synchronisations, newest first.
    failures: VecDeque<SyncFailure>,
}

impl Default for ReconnectBackoff {
    fn default() -> Self {
        Self { basic_delay: MIN_BASIC_DELAY_MS, failures: VecDeque::new() }
    }
}

impl ReconnectBackoff {
    /// Records a failure, and returns the milliseconds to wait before the next attempt. `failure`
    /// is `None` if the attempt cost the primary no snapshot.
    pub fn next_delay(&mut self, failure: Option<SyncFailure>) -> u64 {
        let basic_delay = self.basic_delay;
        self.basic_delay = (basic_delay * 2).min(MAX_BASIC_DELAY_MS);
        let Some(failure) = failure else { return basic_delay };
        let mut repeats = self.failures.iter().filter(|&earlier| *earlier == failure).count();
        if matches!(failure, SyncFailure::Lost(_)) {
            // A lost connection may be a fault of the network, and not of the stream, so the longer
            // delays start one failure later.
            repeats = repeats.saturating_sub(1);
        }
        self.failures.truncate(REMEMBERED_FAILURES - 1);
        self.failures.push_front(failure);
        basic_delay.max(*RESYNC_DELAYS_MS.get(repeats).unwrap_or(&MAX_RESYNC_DELAY_MS))
    }

    /// Resets the basic delay, so that the next failure to connect is retried quickly.
    pub fn note_link_up(&mut self) {
        self.basic_delay = MIN_BASIC_DELAY_MS;
    }
}
