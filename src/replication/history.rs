//! Which stream of writes the data comes from, how far along it is, and the latest of that stream.

use std::collections::VecDeque;

use rand::{Rng, RngExt};

/// Forty random hex digits.
pub fn random_id(rng: &mut impl Rng) -> String {
    rng.random::<[u8; 20]>().iter().map(|byte| format!("{byte:02x}")).collect()
}

/// Begins the id of each stream that a setd starts. Only such a stream has members' deadlines.
const SETD_PREFIX: &str = "5e7d0001";

pub fn new_stream_id(rng: &mut impl Rng) -> String {
    format!("{SETD_PREFIX}{}", &random_id(rng)[SETD_PREFIX.len()..])
}

/// False for the streams of Redis, and of a setd that did not mark them yet.
pub fn is_setd_stream(id: &str) -> bool {
    id.starts_with(SETD_PREFIX)
}

/// A place in a stream.
#[derive(Clone, Debug)]
pub struct Position {
    pub id: String,
    pub offset: u64,
}

pub struct History {
    pub id: String,
    /// The stream that this one continues, and the offset up to which they are the same.
    pub previous: Option<(String, u64)>,
    pub offset: u64,
    /// Without one, writes do not count toward the offset, and nobody can continue from it.
    backlog: Option<VecDeque<u8>>,
}

impl History {
    pub fn new(id: String) -> Self {
        Self { id, previous: None, offset: 0, backlog: None }
    }

    pub fn backlog(&self) -> Option<&VecDeque<u8>> {
        self.backlog.as_ref()
    }

    /// Starts to record a stream that has nothing in common with any before.
    pub fn begin(&mut self, id: String, offset: u64) {
        self.id = id;
        self.previous = None;
        self.offset = offset;
        self.backlog = Some(VecDeque::new());
    }

    pub fn stop_recording(&mut self) {
        self.backlog = None;
    }

    /// The data has left the stream, so nobody may continue from it or be continued from.
    pub fn abandon(&mut self, id: String) {
        self.id = id;
        self.previous = None;
        self.backlog = None;
    }

    /// The stream goes on under a new name, as after a promotion.
    pub fn rename(&mut self, id: String) {
        self.previous = Some((std::mem::replace(&mut self.id, id), self.offset));
    }

    pub fn shrink_to(&mut self, capacity: usize) {
        if let Some(backlog) = &mut self.backlog {
            backlog.drain(..backlog.len().saturating_sub(capacity));
            backlog.shrink_to(capacity);
        }
    }

    /// The backlog keeps the last `capacity` bytes.
    pub fn append(&mut self, bytes: &[u8], capacity: usize) {
        let Some(backlog) = &mut self.backlog else { return };
        self.offset += bytes.len() as u64;
        let kept = &bytes[bytes.len().saturating_sub(capacity)..];
        backlog.drain(..(backlog.len() + kept.len()).saturating_sub(capacity));
        let needed = backlog.len() + kept.len();
        if needed > backlog.capacity() {
            backlog.reserve_exact((needed * 2).min(capacity) - backlog.len());
        }
        backlog.extend(kept);
    }

    /// What a replica lacks that has stream `id` up to `offset`, if all of that is still here.
    pub fn since(&self, id: &[u8], offset: u64) -> Option<impl Iterator<Item = &u8>> {
        let is_previous =
            |(previous, end): &(String, u64)| previous.as_bytes() == id && offset <= *end;
        if self.id.as_bytes() != id && !self.previous.as_ref().is_some_and(is_previous) {
            return None;
        }
        let backlog = self.backlog.as_ref()?;
        let missing = usize::try_from(self.offset.checked_sub(offset)?).ok()?;
        Some(backlog.range(backlog.len().checked_sub(missing)?..))
    }
}
