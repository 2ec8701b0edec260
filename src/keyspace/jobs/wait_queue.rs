//! The FIFO wait queue of the lock manager: requests that wait for a key or a worker thread.
//!
//! A request enters the queue when it first has to wait or starts a job, and leaves when it has
//! finished. A later request may overtake a queued write only if that does not make the write wait
//! longer, so readers cannot starve writers. `Jobs` decides when a request is *granted*: the
//! executor then runs its handler again from the start.

use std::collections::BTreeMap;
use std::mem::discriminant;
use std::time::Duration;

use ahash::HashSet;

use super::locks::{KeyId, KeyWriteKind, LockRequest};
use crate::clients::ClientId;

/// Who made a request. Each owner has at most one request in the queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum LockOwner {
    Client(ClientId),
    /// Active expiry. It skips a set while a reader has a snapshot of it, so overlapping readers
    /// would starve it unless it queued like any writer.
    Expiry,
}

/// A request's position in the queue. Tickets increase in the order of arrival.
pub type Ticket = u64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum QueuedState {
    /// The request is blocked by a lock, an earlier request or the lack of a worker.
    Waiting,
    /// The request's job is running.
    Running,
    /// The request is to be retried. Until it is, later requests still give way to it.
    Granted,
}

/// A request in the queue. It keeps its ticket however often it is retried.
#[derive(Debug)]
pub struct QueuedRequest {
    pub ticket: Ticket,
    pub request: LockRequest,
    pub state: QueuedState,
    /// How many results of its jobs were dropped because their operands changed.
    pub outdated: usize,
    /// The time that workers have spent on all of its jobs.
    pub time_spent: Duration,
}

/// The queued requests in order of arrival, with an index by owner.
#[derive(Debug, Default)]
pub struct WaitQueue {
    entries: BTreeMap<Ticket, QueuedRequest>,
    tickets: BTreeMap<LockOwner, Ticket>,
    last_ticket: Ticket,
    /// What the queued requests want, so that a new request does not overtake them. This may still
    /// include requests that have left since the last `Jobs::grant_waiting`.
    ahead: WantedAhead,
}

impl WaitQueue {
    #[inline]
    pub fn ticket(&self, owner: LockOwner) -> Option<Ticket> {
        if self.tickets.is_empty() { None } else { self.tickets.get(&owner).copied() }
    }

    #[inline]
    pub fn queued(&self, owner: LockOwner) -> Option<&QueuedRequest> {
        self.entries.get(&self.ticket(owner)?)
    }

    pub fn queued_mut(&mut self, owner: LockOwner) -> Option<&mut QueuedRequest> {
        let ticket = self.ticket(owner)?;
        self.entries.get_mut(&ticket)
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn entries(&self) -> impl Iterator<Item = &QueuedRequest> {
        self.entries.values()
    }

    pub fn entries_mut(&mut self) -> impl Iterator<Item = &mut QueuedRequest> {
        self.entries.values_mut()
    }

    pub fn state(&self, ticket: Ticket) -> Option<QueuedState> {
        self.entries.get(&ticket).map(|queued| queued.state)
    }

    pub fn set_state(&mut self, ticket: Ticket, state: QueuedState) {
        if let Some(queued) = self.entries.get_mut(&ticket) {
            queued.state = state;
        }
    }

    pub fn set_ahead(&mut self, ahead: WantedAhead) {
        self.ahead = ahead;
    }

    /// Whether the owner may go ahead with `request`. A queued owner must have been granted a
    /// request of the same kind; any other owner must not delay those that are queued.
    pub fn is_next(&self, owner: LockOwner, request: &LockRequest) -> bool {
        let Some(queued) = self.queued(owner) else {
            let wants_worker = matches!(request, LockRequest::Job { .. });
            return !(self.ahead.is_delayed_by(request)
                || (wants_worker && self.ahead.wants_worker));
        };
        queued.state == QueuedState::Granted
            && discriminant(&queued.request) == discriminant(request)
    }

    /// Queues the owner's request, and returns its ticket. An owner that is queued already keeps
    /// its ticket, and only its lock request and state are replaced.
    pub fn enqueue(
        &mut self,
        owner: LockOwner,
        request: LockRequest,
        state: QueuedState,
    ) -> Ticket {
        if state == QueuedState::Waiting {
            self.ahead.add(&request);
        }
        let ticket = *self.tickets.entry(owner).or_insert_with(|| {
            self.last_ticket += 1;
            self.last_ticket
        });
        if let Some(queued) = self.entries.get_mut(&ticket) {
            queued.request = request;
            queued.state = state;
        } else {
            let queued =
                QueuedRequest { ticket, request, state, outdated: 0, time_spent: Duration::ZERO };
            self.entries.insert(ticket, queued);
        }
        ticket
    }

    /// Removes the owner's request. Returns whether it was queued and other requests still are.
    pub fn remove(&mut self, owner: LockOwner) -> bool {
        let Some(ticket) = self.tickets.remove(&owner) else { return false };
        self.entries.remove(&ticket);
        if self.entries.is_empty() {
            self.ahead = WantedAhead::default();
        }
        !self.entries.is_empty()
    }
}

/// What the requests ahead of some position in the queue are waiting for.
#[derive(Debug, Default)]
pub struct WantedAhead {
    /// Keys whose members they want to change.
    members: HashSet<KeyId>,
    /// Keys that they want to change as a whole, including the destinations of their jobs.
    keys: HashSet<KeyId>,
    wants_worker: bool,
}

impl WantedAhead {
    pub fn add(&mut self, request: &LockRequest) {
        match request {
            LockRequest::Write(keys) => {
                for (key, write_kind) in keys {
                    let changed = if *write_kind == KeyWriteKind::Members {
                        &mut self.members
                    } else {
                        &mut self.keys
                    };
                    changed.insert(KeyId::of(key.db, &key.name));
                }
            }
            LockRequest::Job { destination, .. } => {
                self.keys.extend(destination);
                self.wants_worker = true;
            }
            LockRequest::StreamedReply(_) => {}
        }
    }

    /// Whether granting `request` would make one of these earlier requests wait longer. A write
    /// never does, since it runs at once and holds nothing. A snapshot delays writes to the set's
    /// members. A job with a destination locks its sources against all writes.
    pub fn is_delayed_by(&self, request: &LockRequest) -> bool {
        match request {
            LockRequest::Write(_) => false,
            LockRequest::StreamedReply(source) => self.members.contains(source),
            LockRequest::Job { sources, destination, .. } => sources.iter().any(|source| {
                self.members.contains(source)
                    || (destination.is_some() && self.keys.contains(source))
            }),
        }
    }
}
