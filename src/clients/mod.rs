//! The connected clients, and who among them listens to what.

pub mod acl;
mod client;
mod listeners;
mod outbox;
mod pacing;
pub mod stats;
mod subscriptions;
mod tracking;
mod wait;
mod watches;

use std::ops::{Index, IndexMut};

use slab::Slab;

pub use client::{Client, Closing, Needs, Peer, ReplyMode, Role, Transaction};
pub use listeners::Listeners;
pub use outbox::Outbox;
use pacing::Pacing;
pub use subscriptions::{Subscriptions, Topic};
pub use tracking::{Tracker, Tracking, TrackingMode};
pub use wait::{Resumption, Syncs, Wait};
pub use watches::{Seen, Watches};

use crate::config::{Config, OutputLimit};
use crate::formats::resp::Reply;
use crate::system::clock::Monotonic;

/// Stays safe to hold after its client has gone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ClientId {
    /// What CLIENT ID shows. Never reused.
    pub number: u64,
    slot: usize,
}

#[derive(Default)]
pub struct Clients {
    connected: Slab<Box<Client>>,
    last_number: u64,
    /// The client whose turn it is. What is pushed to it waits in `deferred`, so that it cannot
    /// land inside a reply.
    current: Option<ClientId>,
    deferred: Reply,
    /// Adds up each client's `counted_memory`.
    buffer_memory: usize,
    /// The connections to a primary. One that is being closed can be here beside the next.
    to_primary: Vec<ClientId>,
    /// Each client's wait again, so that going through them all touches no client.
    waiting: Vec<(ClientId, Wait)>,
    /// May still name clients that have gone.
    awaiting_log: Vec<ClientId>,
    pacing: Pacing,
}

impl Clients {
    pub fn add(&mut self, peer: Peer, role: Role, now: Monotonic) -> ClientId {
        self.last_number += 1;
        let entry = self.connected.vacant_entry();
        let id = ClientId { number: self.last_number, slot: entry.key() };
        entry.insert(Box::new(Client::new(id, peer, role, now)));
        if role == Role::Primary {
            self.to_primary.push(id);
        }
        id
    }

    pub fn remove(&mut self, id: ClientId) {
        let client = self.connected.remove(id.slot);
        self.buffer_memory -= client.counted_memory;
        self.to_primary.retain(|&other| other != id);
        self.pacing.forget(id);
        if client.is_waiting() {
            self.waiting.retain(|&(waiting, _)| waiting != id);
        }
    }

    pub fn count(&self) -> usize {
        self.connected.len()
    }

    pub fn get(&self, id: ClientId) -> Option<&Client> {
        self.connected.get(id.slot).map(|client| &**client).filter(|client| client.id == id)
    }

    pub fn get_mut(&mut self, id: ClientId) -> Option<&mut Client> {
        self.connected.get_mut(id.slot).map(|client| &mut **client).filter(|client| client.id == id)
    }

    pub fn contains(&self, id: ClientId) -> bool {
        self.get(id).is_some()
    }

    /// Those that are not being dropped.
    pub fn iter(&self) -> impl Iterator<Item = &Client> {
        self.connected
            .iter()
            .map(|(_, client)| &**client)
            .filter(|client| client.closing != Some(Closing::Now))
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Client> {
        self.connected.iter_mut().map(|(_, client)| &mut **client)
    }

    pub fn current(&self) -> Option<ClientId> {
        self.current
    }

    #[inline]
    pub fn set_current(&mut self, id: Option<ClientId>) {
        self.current = id;
    }

    /// Between two replies of the current client: adds what has been pushed to it.
    #[inline]
    pub fn deliver_deferred(&mut self, replies: &mut Reply) {
        if !self.deferred.bytes().is_empty() && !replies.has_producer() {
            replies.append(std::mem::take(&mut self.deferred));
        }
    }

    /// Moves the replies of a client's turn to its outbox.
    #[inline]
    pub fn take_replies(&mut self, id: ClientId, replies: &mut Reply) {
        let client = &mut self.connected[id.slot];
        if client.closing == Some(Closing::Now) {
            replies.clear();
        }
        let is_streamed = replies.has_producer();
        client.outbox.take_replies(replies);
        if is_streamed {
            client.outbox.send(self.deferred.bytes());
        }
        if is_streamed || client.closing == Some(Closing::Now) {
            self.deferred = Reply::default();
        }
    }

    /// Sends something that the client did not just ask for, and cuts it off if it is too far behind.
    pub fn push(&mut self, id: ClientId, bytes: &[u8], config: &Config) {
        if self.current == Some(id) {
            let hard = config.client_output_buffer_limit.pubsub.hard;
            if hard > 0 && self.deferred.bytes().len() > hard {
                return self[id].cut_off("it is over client-output-buffer-limit");
            }
            return self.deferred.encoded(bytes);
        }
        let Some(client) = self.get_mut(id).filter(|client| client.closing.is_none()) else {
            return;
        };
        client.outbox.push(bytes);
        client.enforce_limits(config, None);
        self.pacing.note_push(id, bytes.len());
        self.recount(id);
    }

    /// The buffers of all clients but replicas and a primary, as of the last [`Self::recount`] of each.
    #[inline]
    pub fn buffer_memory(&self) -> usize {
        self.buffer_memory + self.deferred.heap_size()
    }

    /// The buffers that hold a primary's stream. They outlive a promotion until their connection ends.
    pub fn stream_memory(&self) -> usize {
        self.to_primary.iter().map(|&id| self[id].input_memory).sum()
    }

    /// Tells whether the client's buffers have grown.
    #[inline]
    pub fn recount(&mut self, id: ClientId) -> bool {
        let client = &mut self.connected[id.slot];
        let memory = client.buffer_memory();
        let earlier = std::mem::replace(&mut client.counted_memory, memory);
        self.buffer_memory = self.buffer_memory + memory - earlier;
        memory > earlier
    }

    pub fn close(&mut self, id: ClientId) {
        if let Some(client) = self.get_mut(id) {
            client.close(Closing::Now);
        }
    }
}

impl Index<ClientId> for Clients {
    type Output = Client;

    #[inline]
    fn index(&self, id: ClientId) -> &Client {
        &self.connected[id.slot]
    }
}

impl IndexMut<ClientId> for Clients {
    #[inline]
    fn index_mut(&mut self, id: ClientId) -> &mut Client {
        &mut self.connected[id.slot]
    }
}

/// Follows one buffer against a hard and a soft limit.
#[derive(Debug, Default)]
pub struct LimitWatch {
    over_soft_since: Option<Monotonic>,
}

impl LimitWatch {
    /// The soft limit is only looked at when the time is given.
    pub fn is_exceeded(&mut self, len: usize, limit: &OutputLimit, now: Option<Monotonic>) -> bool {
        if limit.soft == 0 || len < limit.soft {
            self.over_soft_since = None;
        } else if let Some(now) = now {
            let since = *self.over_soft_since.get_or_insert(now);
            if now.since(since) > limit.soft_seconds.saturating_mul(1000) {
                return true;
            }
        }
        limit.hard > 0 && len >= limit.hard
    }
}
