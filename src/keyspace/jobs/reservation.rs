//! Phase-fair locking for the replication stream, as in a phase-fair readers-writer lock.
//!
//! On a replica, a write from the primary waits while a client's job (work on a worker thread)
//! reads a snapshot of the same set. Meanwhile, more of the stream arrives. If the next reader
//! could take a snapshot of the set after one write, the replica would apply a few writes for each
//! job and fall ever further behind. So the stream *reserves* the keys that it waited for, and
//! first applies all that has arrived by the end of its wait. It applies no more than that under
//! the reservation, which keeps it from starving the readers in turn.

use ahash::HashSet;

use super::locks::{KeyId, LockRequest};
use super::wait_queue::LockOwner;

/// Keys on which no other owner may start a job or a streamed reply until `owner` has caught up.
#[derive(Debug)]
pub struct Reservation {
    pub owner: LockOwner,
    pub keys: HashSet<KeyId>,
    /// The bytes of the stream that are still to be applied. `None` until the first wait is over.
    bytes_left: Option<usize>,
}

impl Reservation {
    pub fn new(owner: LockOwner) -> Self {
        Self { owner, keys: HashSet::default(), bytes_left: None }
    }

    /// Whether `request` would take a snapshot of a reserved key.
    pub fn conflicts_with(&self, request: &LockRequest) -> bool {
        match request {
            LockRequest::Write(_) => false,
            LockRequest::StreamedReply(source) => self.keys.contains(source),
            LockRequest::Job { sources, .. } => {
                sources.iter().any(|source| self.keys.contains(source))
            }
        }
    }

    /// Counts `applied` bytes of the stream, and returns whether the stream has caught up. The
    /// first call sets the goal to the `buffered` bytes that have arrived by then, which include
    /// the `applied` ones.
    pub fn advance(&mut self, applied: usize, buffered: usize) -> bool {
        let left = self.bytes_left.unwrap_or(buffered).saturating_sub(applied);
        self.bytes_left = Some(left);
        left == 0
    }
}
