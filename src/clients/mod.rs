//! The state of the connected clients: their buffers, what they wait for, and what they have
//! subscribed to.
//!
//! [`Clients`] is the table of all clients. This folder touches no socket and runs no command:
//! `server` moves the bytes, and `executor` runs each client's *turn*, its share of requests before
//! the next client is served.
//!
//! | File | Contents |
//! |---|---|
//! | `client` | The state of one client |
//! | `output_buffer` | The bytes that wait to be written to one client |
//! | `wait` | Blocked clients, and replies that wait for the AOF |
//! | `listeners` | Groups the next three with the list of MONITOR clients |
//! | `subscriptions`, `watches`, `tracking` | Pub/Sub, WATCH and client-side caching |
//! | `pacing` | Slows active expiry to the speed of the clients that are notified of it |
//! | `acl/` | Users and their permissions |
//! | `stats/` | Counters, the slow log and the latency monitor |
//!
//! This folder may use `cluster`, `config`, `formats`, `engine` and `system`.

pub mod acl;
mod client;
mod listeners;
mod output_buffer;
mod pacing;
pub mod stats;
mod subscriptions;
mod tracking;
mod wait;
mod watches;

use std::ops::{Index, IndexMut};

use slab::Slab;

pub use client::{Client, Closing, CommandRequirements, Peer, ReplyMode, Role, Transaction};
pub use listeners::Listeners;
pub use output_buffer::OutputBuffer;
use pacing::Pacing;
pub use subscriptions::{Subscriptions, Topic};
pub use tracking::{Tracking, TrackingMode, TrackingOptions};
pub use wait::{AofSyncWait, Resumption, Wait};
pub use watches::{StateAtWatch, Watches};

use crate::config::{Config, OutputLimit};
use crate::formats::resp::Reply;
use crate::system::clock::Monotonic;

/// A generational handle to a client. It may be kept after the client has disconnected, when
/// `Clients::get` returns `None` for it. Indexing does not check that, so index only with the id
/// of a connected client.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ClientId {
    /// The id that CLIENT ID shows. It is never reused.
    pub number: u64,
    /// The index in the slab of clients, which a later client may reuse.
    slot: usize,
}

/// The table of connected clients.
#[derive(Default)]
pub struct Clients {
    connected: Slab<Box<Client>>,
    /// The `number` of the newest [`ClientId`].
    last_number: u64,
    /// The client whose requests are running. Messages pushed to it wait in `deferred`, so that
    /// they cannot land inside a reply.
    current: Option<ClientId>,
    /// The messages pushed to the current client since its last complete reply.
    deferred: Reply,
    /// The sum of every client's `counted_memory`.
    buffer_memory: usize,
    /// The connections to a primary. There can be two while an old one is being closed.
    to_primary: Vec<ClientId>,
    /// A copy of each waiting client's [`Wait`], oldest first, so that checking them all touches no
    /// [`Client`].
    waiting: Vec<(ClientId, Wait)>,
    /// The clients with provisional replies, which wait for the AOF. The list may still name
    /// clients that have disconnected.
    awaiting_aof: Vec<ClientId>,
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

    /// Iterates over the clients, except those marked [`Closing::Now`]. Those stay in the table
    /// until their connection task removes them, but commands must treat them as gone.
    pub fn iter_except_closing_now(&self) -> impl Iterator<Item = &Client> {
        self.connected
            .iter()
            .map(|(_, client)| &**client)
            .filter(|client| client.closing != Some(Closing::Now))
    }

    /// Iterates over all clients, including those that are being closed.
    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Client> {
        self.connected.iter_mut().map(|(_, client)| &mut **client)
    }

    /// Returns the client whose requests are running, if any.
    pub fn current(&self) -> Option<ClientId> {
        self.current
    }

    #[inline]
    pub fn set_current(&mut self, id: Option<ClientId>) {
        self.current = id;
    }

    /// Appends to `replies` the messages that were pushed to the current client. Call it between
    /// two replies. If `replies` ends with a streamed reply (one whose rest is encoded later, in
    /// chunks), the messages would land inside it, so they are left for [`Self::take_replies`].
    #[inline]
    pub fn deliver_deferred(&mut self, replies: &mut Reply) {
        if !self.deferred.bytes().is_empty() && !replies.has_producer() {
            replies.append(std::mem::take(&mut self.deferred));
        }
    }

    /// Moves the replies of a client's turn to its output buffer. After a streamed reply, also
    /// queues the deferred messages behind it. Discards both if the client is being closed at once.
    #[inline]
    pub fn take_replies(&mut self, id: ClientId, replies: &mut Reply) {
        let client = &mut self.connected[id.slot];
        if client.closing == Some(Closing::Now) {
            replies.clear();
        }
        let is_streamed = replies.has_producer();
        client.output_buffer.take_replies(replies);
        if is_streamed {
            client.output_buffer.append(self.deferred.bytes());
        }
        if is_streamed || client.closing == Some(Closing::Now) {
            self.deferred = Reply::default();
        }
    }

    /// Sends a message that is not a reply, such as a Pub/Sub message or a part of the replication
    /// stream. Disconnects the client if that exceeds its output buffer limit.
    pub fn push(&mut self, id: ClientId, bytes: &[u8], config: &Config) {
        if self.current == Some(id) {
            let hard = config.client_output_buffer_limit.pubsub.hard;
            if hard > 0 && self.deferred.bytes().len() > hard {
                return self[id].disconnect("it is over client-output-buffer-limit");
            }
            return self.deferred.append_encoded(bytes);
        }
        let Some(client) = self.get_mut(id).filter(|client| client.closing.is_none()) else {
            return;
        };
        client.output_buffer.append_pushed(bytes);
        client.enforce_limits(config, None);
        self.pacing.note_push(id, bytes.len());
        self.recount(id);
    }

    /// Returns the bytes that count toward `maxmemory-clients`, as of the last [`Self::recount`] of
    /// each client. Replicas and the primary are not counted.
    #[inline]
    pub fn buffer_memory(&self) -> usize {
        self.buffer_memory + self.deferred.heap_size()
    }

    /// Returns the bytes in the input buffers that hold a primary's replication stream. After a
    /// promotion they remain until their connection ends.
    pub fn replication_input_memory(&self) -> usize {
        self.to_primary.iter().map(|&id| self[id].input_memory).sum()
    }

    /// Measures the client's buffers again, and updates its share of [`Self::buffer_memory`].
    /// Returns true if it has grown.
    #[inline]
    pub fn recount(&mut self, id: ClientId) -> bool {
        let client = &mut self.connected[id.slot];
        let memory = client.buffer_memory();
        let earlier = std::mem::replace(&mut client.counted_memory, memory);
        self.buffer_memory = self.buffer_memory + memory - earlier;
        memory > earlier
    }

    /// Disconnects the client without its pending output, if it is still connected.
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

/// Checks one buffer against the hard and soft limits of `client-output-buffer-limit`.
#[derive(Debug, Default)]
pub struct OutputLimitChecker {
    /// When the buffer was first seen at or above the soft limit, if it still is.
    over_soft_since: Option<Monotonic>,
}

impl OutputLimitChecker {
    /// Returns true if `len` bytes reach the hard limit, or the buffer has been over the soft limit
    /// for too long. A limit of 0 means none. The soft limit is enforced only if `now` is given.
    /// The call also starts or resets the timer of the soft limit.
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
