//! The latest slow commands, cut to a bounded size as Redis cuts them.

use std::collections::VecDeque;

const MAX_WORDS: usize = 32;
const MAX_WORD_LEN: usize = 128;

#[derive(Debug)]
pub struct SlowEntry {
    pub unix_seconds: i64,
    pub microseconds: i64,
    pub words: Vec<Vec<u8>>,
    pub client_address: String,
    pub client_name: String,
}

impl SlowEntry {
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

#[derive(Debug, Default)]
pub struct Slowlog {
    /// With their ids, newest first.
    pub entries: VecDeque<(usize, SlowEntry)>,
    next_id: usize,
}

impl Slowlog {
    pub fn add(&mut self, entry: SlowEntry, max_len: usize) {
        self.entries.push_front((self.next_id, entry));
        self.entries.truncate(max_len);
        self.next_id += 1;
    }
}
