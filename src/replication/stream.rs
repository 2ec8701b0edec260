//! The replication ID, offset and backlog, as in Redis's PSYNC2.
//!
//! The *replication stream* is the sequence of write commands that a primary sends to its replicas.
//! An ID names one such stream, and an offset counts its bytes. Two servers with the same ID and
//! offset hold the same data. The *backlog* keeps the latest bytes, so that a replica which
//! reconnects is sent only what it missed (a partial resynchronisation).
//!
//! ```text
//! 0                    previous.1               offset
//! ├─── ID previous.0 ──────┼──────── ID id ────────┤
//!                     └───────── backlog ──────────┘  at most repl-backlog-size bytes
//! ```

use std::collections::VecDeque;

use rand::{Rng, RngExt};

/// Returns forty random hex digits, the format of run IDs and replication IDs.
pub fn random_id(rng: &mut impl Rng) -> String {
    rng.random::<[u8; 20]>().iter().map(|byte| format!("{byte:02x}")).collect()
}

/// The start of each replication ID that setd generates. Only a stream that comes from setd carries
/// the expiry times of members.
const SETD_PREFIX: &str = "5e7d0001";

/// Returns a random replication ID that [`is_setd_stream`] recognises.
pub fn new_stream_id(rng: &mut impl Rng) -> String {
    format!("{SETD_PREFIX}{}", &random_id(rng)[SETD_PREFIX.len()..])
}

/// Whether setd generated this replication ID. False for the IDs of Redis, and of older releases of
/// setd, which did not mark theirs.
pub fn is_setd_stream(id: &str) -> bool {
    id.starts_with(SETD_PREFIX)
}

/// A replication ID, and a number of bytes into its stream.
#[derive(Clone, Debug)]
pub struct StreamPosition {
    pub id: String,
    pub offset: u64,
}

/// The stream that this server offers to its replicas.
pub struct ReplicationStream {
    /// The replication ID.
    pub id: String,
    /// The ID that the stream had before the last promotion, and the offset up to which that ID is
    /// still valid.
    pub previous: Option<(String, u64)>,
    /// The number of bytes in the stream so far.
    pub offset: u64,
    /// The last bytes of the stream. While this is `None`, writes do not count toward the offset,
    /// and no partial resynchronisation is possible.
    backlog: Option<VecDeque<u8>>,
}

impl ReplicationStream {
    pub(super) fn new(id: String) -> Self {
        Self { id, previous: None, offset: 0, backlog: None }
    }

    pub fn backlog(&self) -> Option<&VecDeque<u8>> {
        self.backlog.as_ref()
    }

    /// Starts to record, with an empty backlog, a stream that is unrelated to any earlier one.
    pub(super) fn begin(&mut self, id: String, offset: u64) {
        self.id = id;
        self.previous = None;
        self.offset = offset;
        self.backlog = Some(VecDeque::new());
    }

    /// Frees the backlog.
    pub(super) fn stop_recording(&mut self) {
        self.backlog = None;
    }

    /// Takes a new ID and drops the backlog, because the data no longer matches the stream. After
    /// this, no replica can resume from this server, nor this server from a primary.
    pub(super) fn abandon(&mut self, id: String) {
        self.id = id;
        self.previous = None;
        self.backlog = None;
    }

    /// Continues the stream under a new ID, as after a promotion. Replicas that know the old ID can
    /// still resume.
    pub(super) fn rename(&mut self, id: String) {
        self.previous = Some((std::mem::replace(&mut self.id, id), self.offset));
    }

    /// Drops the oldest bytes of the backlog beyond `capacity`, and frees their memory.
    pub(super) fn shrink_to(&mut self, capacity: usize) {
        if let Some(backlog) = &mut self.backlog {
            backlog.drain(..backlog.len().saturating_sub(capacity));
            backlog.shrink_to(capacity);
        }
    }

    /// Adds bytes to the stream, unless there is no backlog. The backlog keeps the last `capacity`
    /// bytes.
    pub(super) fn append(&mut self, bytes: &[u8], capacity: usize) {
        let Some(backlog) = &mut self.backlog else { return };
        self.offset += bytes.len() as u64;
        // `kept` is at most `capacity` bytes, and the drain makes room for it. So `needed` is at
        // most `capacity`, and the subtraction below cannot underflow.
        let kept = &bytes[bytes.len().saturating_sub(capacity)..];
        backlog.drain(..(backlog.len() + kept.len()).saturating_sub(capacity));
        let needed = backlog.len() + kept.len();
        if needed > backlog.capacity() {
            backlog.reserve_exact((needed * 2).min(capacity) - backlog.len());
        }
        backlog.extend(kept);
    }

    /// Returns the bytes that a replica lacks if it has stream `id` up to `offset`. `None` if that
    /// is another stream, or if the backlog does not hold all of those bytes.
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
