//! Sets that a primary's stream keeps from long readers until it has caught up, as in a phase-fair
//! readers-writer lock.
//!
//! While the stream waits for a reader's job, more of it arrives. If the next reader could borrow the
//! set after one write, a replica would apply a few writes for each job and fall ever further behind.
//! So the stream first applies all that has arrived by the end of its wait, and no more, which keeps
//! it from starving the readers in turn.

use ahash::HashSet;

use super::claim::{Claim, KeyId};
use super::line::Owner;

#[derive(Debug)]
pub struct Reservation {
    pub owner: Owner,
    pub keys: HashSet<KeyId>,
    /// The bytes of the stream that are still to be applied. `None` until the first wait is over.
    bytes_left: Option<usize>,
}

impl Reservation {
    pub fn new(owner: Owner) -> Self {
        Self { owner, keys: HashSet::default(), bytes_left: None }
    }

    /// Whether the claim would borrow one of the reserved sets.
    pub fn excludes(&self, claim: &Claim) -> bool {
        match claim {
            Claim::Write(_) => false,
            Claim::Stream(source) => self.keys.contains(source),
            Claim::Job { sources, .. } => sources.iter().any(|source| self.keys.contains(source)),
        }
    }

    /// Counts `applied` bytes out of the `buffered` ones, and tells whether the stream has caught up.
    pub fn advance(&mut self, applied: usize, buffered: usize) -> bool {
        let left = self.bytes_left.unwrap_or(buffered).saturating_sub(applied);
        self.bytes_left = Some(left);
        left == 0
    }
}
