//! How long a replica waits before it connects again.

use std::collections::VecDeque;

const FIRST_WAIT_MS: u64 = 100;
const LONGEST_PLAIN_WAIT_MS: u64 = 3200;
/// By how often a synchronisation has ended the same way before.
const WAITS_BETWEEN_SNAPSHOTS_MS: [u64; 5] = [0, 2000, 8000, 30_000, LONGEST_WAIT_MS];
const LONGEST_WAIT_MS: u64 = 60_000;
const REMEMBERED_ENDINGS: usize = 64;

/// How a synchronisation came to nothing. Each costs the primary a snapshot.
#[derive(Debug, PartialEq, Eq)]
pub enum Ending {
    /// The connection ended during or soon after a snapshot of the stream with this id.
    Lost(String),
    BadSnapshot,
    BadStream,
    /// A command of this name could not be applied.
    BadCommand(Vec<u8>),
}

pub struct Retry {
    plain_wait: u64,
    endings: VecDeque<Ending>,
}

impl Default for Retry {
    fn default() -> Self {
        Self { plain_wait: FIRST_WAIT_MS, endings: VecDeque::new() }
    }
}

impl Retry {
    /// In milliseconds.
    pub fn next_wait(&mut self, ending: Option<Ending>) -> u64 {
        let plain_wait = self.plain_wait;
        self.plain_wait = (plain_wait * 2).min(LONGEST_PLAIN_WAIT_MS);
        let Some(ending) = ending else { return plain_wait };
        let mut repeats = self.endings.iter().filter(|&earlier| *earlier == ending).count();
        if matches!(ending, Ending::Lost(_)) {
            // A lost connection may be a fault of the network, and not of the stream.
            repeats = repeats.saturating_sub(1);
        }
        self.endings.truncate(REMEMBERED_ENDINGS - 1);
        self.endings.push_front(ending);
        plain_wait.max(*WAITS_BETWEEN_SNAPSHOTS_MS.get(repeats).unwrap_or(&LONGEST_WAIT_MS))
    }

    /// The link is up, so the next failure to connect is retried quickly.
    pub fn note_link_up(&mut self) {
        self.plain_wait = FIRST_WAIT_MS;
    }
}
