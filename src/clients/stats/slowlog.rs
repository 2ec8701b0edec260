//! The slow log: a bounded list of the latest commands that took at least `slowlog-log-slower-than`
//! microseconds, which SLOWLOG shows.

use std::collections::VecDeque;

/// The maximum number of words that are stored of one command, as in Redis.
const MAX_WORDS: usize = 32;
/// The maximum number of bytes that are stored of one word, as in Redis.
const MAX_WORD_LEN: usize = 128;

/// One slow command.
#[derive(Debug)]
pub struct SlowEntry {
    /// When the command ran.
    pub unix_seconds: i64,
    /// How long the command took.
    pub microseconds: i64,
    /// The command and its arguments, truncated by [`Self::shorten`].
    pub words: Vec<Vec<u8>>,
    pub client_address: String,
    pub client_name: String,
}

impl SlowEntry {
    /// Copies `command` within the limits on words and their length. As in Redis, a note says how
    /// much was left out.
    pub fn shorten(command: &[&[u8]]) -> Vec<Vec<u8>> {
        let shown = if command.len() > MAX_WORDS { MAX_WORDS - 1 } else { command.len() };
        let shorten = |word: &&[u8]| match word.split_at_checked(MAX_WORD_LEN) {
            Some((head, rest @ [_, ..])) => {
                [head, format!("... ({} more bytes)", rest.len()).as_bytes()].concat()
            }
            _ => word.to_vec(),
        };
        let more = (shown < command.len())
            .then(|| format!("... ({} more arguments)", command.len() - shown));
        command[..shown].iter().map(shorten).chain(more.map(String::into_bytes)).collect()
    }
}

/// The latest slow commands.
#[derive(Debug, Default)]
pub struct Slowlog {
    /// The entries with their ids, newest first.
    pub entries: VecDeque<(usize, SlowEntry)>,
    next_id: usize,
}

impl Slowlog {
    /// Adds an entry, and keeps only the newest `max_len`.
    pub fn add(&mut self, entry: SlowEntry, max_len: usize) {
        self.entries.push_front((self.next_id, entry));
        self.entries.truncate(max_len);
        self.next_id += 1;
    }
}
