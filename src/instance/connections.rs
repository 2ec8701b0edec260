//! A client's life in the server: connecting, taking turns, publishing and disconnecting.
//!
//! A *turn* is one client's share of the executor, in which some of its requests run. Other parts
//! refer to a client by its ID, so [`Instance::disconnect`] is the one place that removes it.

use super::Instance;
use super::parts::client_limits::client_memory;
use crate::clients::{Client, ClientId, Peer, Role, Wait};
use crate::formats::resp::Reply;

/// Why a new connection is refused. Displays as the error reply.
#[derive(Debug, thiserror::Error)]
pub enum Rejection {
    #[error("ERR max number of clients reached")]
    TooManyClients,
    #[error(
        "DENIED setd is running in protected mode: it has no password, so it takes connections only from its own \
         machine. Set requirepass, or set protected-mode to no if the network can be trusted."
    )]
    ProtectedMode,
    /// The final save is done, so a write would be lost.
    #[error("ERR the server is shutting down")]
    Stopping,
}

impl Instance {
    /// Adds a client for a new connection, as the default user.
    pub fn connect(&mut self, peer: Peer) -> Result<ClientId, Rejection> {
        let rejection = if self.shutdown.exit().is_some() {
            Rejection::Stopping
        } else if self.clients.count() >= self.config.maxclients {
            Rejection::TooManyClients
        } else if peer.is_remote && self.users.is_open() && self.config.protected_mode {
            Rejection::ProtectedMode
        } else {
            self.read_clock();
            self.stats.totals.connections += 1;
            let id = self.clients.add(peer, Role::Normal, self.monotonic_now());
            self.accounts().log_out(id);
            return Ok(id);
        };
        self.stats.totals.rejected_connections += 1;
        Err(rejection)
    }

    /// Adds a client without a connection, on whose behalf the AOF is replayed.
    pub fn connect_for_replay(&mut self) -> ClientId {
        self.clients.add(Peer::default(), Role::Primary, self.monotonic_now())
    }

    /// Removes a client whose connection has ended. The client of a busy script (one that is
    /// suspended for running too long) stays until the script has ended, and this is then called
    /// again.
    pub fn disconnect(&mut self, id: ClientId) {
        if self.clients[id].wait() == Some(Wait::Script) && self.shutdown.exit().is_none() {
            self.clients.close(id);
            self.busy_script.note_departed(id);
            return;
        }
        if self.replication.primary_client() == Some(id) {
            let effect = self.replicator().fail_link("the connection was closed");
            self.carry_out(effect);
        }
        self.notifier().detach(id);
        self.leave_queue(id);
        self.end_reservation(id);
        if let Some(loading) = &mut self.loading {
            loading.forget_ping(id);
        }
        self.replication.remove_replica(id);
        self.clients.remove(id);
    }

    /// Whether the client has logged in, or needs no password.
    #[inline]
    pub fn is_authenticated(&self, client: &Client) -> bool {
        client.authenticated || self.users.is_open()
    }

    /// Starts a turn: commands run on this client's behalf until [`Self::end_turn`]. `is_replaying`
    /// means that they come from the AOF or from a primary.
    #[inline]
    pub fn begin_turn(&mut self, id: ClientId, is_replaying: bool) {
        self.clients.set_current(Some(id));
        self.is_replaying = is_replaying;
        self.keyspace.usage.is_no_touch = self.clients[id].touches_no_key;
        // Reset the count of new TTLs. A client may have to wait for active expiry in proportion to
        // that count, which must not include an earlier turn's.
        self.keyspace.journal.take_new_expiries();
    }

    /// Ends a turn, and moves its replies to the client's output buffer.
    #[inline]
    pub fn end_turn(&mut self, id: ClientId, replies: &mut Reply) {
        self.clients.set_current(None);
        self.is_replaying = false;
        self.clients.take_replies(id, replies);
        // Without a time, only the hard limits apply. The soft ones are checked once a second.
        self.clients[id].enforce_limits(&self.config, None);
        self.count_buffers(id);
    }

    /// Applies CLIENT NO-TOUCH to the client whose turn it is.
    pub fn set_no_touch(&mut self, id: ClientId, touches_no_key: bool) {
        self.clients[id].touches_no_key = touches_no_key;
        self.keyspace.usage.is_no_touch = touches_no_key;
    }

    /// Recounts a client's buffers after they may have changed. If all clients together are over
    /// `maxmemory-clients`, this asks for a tick, which evicts some.
    #[inline]
    pub fn count_buffers(&mut self, id: ClientId) {
        if self.clients.recount(id)
            && client_memory(&self.clients) > self.config.client_memory_limits().all
        {
            self.want_tick();
        }
    }

    /// Removes from a client's output the `len` bytes that its socket has taken, and refills it if
    /// a streamed reply or a snapshot is being sent. `scratch` is a buffer for formatting replies.
    #[inline]
    pub fn output_written(&mut self, id: ClientId, len: usize, scratch: &mut Reply) {
        let now = self.monotonic_now();
        self.clients.note_output_taken(id, len, now);
        let client = &mut self.clients[id];
        self.stats.totals.output_bytes += len as u64;
        client.output_buffer.advance(len, scratch);
        if client.role == Role::Normal {
            client.last_active = now;
        } else {
            self.replicator().continue_transfer(id);
        }
        self.count_buffers(id);
    }

    /// Publishes a message here and on the replicas, and in cluster mode on every node. Returns the
    /// number of deliveries on this server.
    pub fn publish(&mut self, channel: &[u8], message: &[u8]) -> usize {
        // The replication stream flows only away from the primary, so a replica reaches the other
        // nodes over the cluster bus.
        if self.config.cluster_enabled && self.replication.is_replica() && !self.is_replaying {
            self.replicator().publish_on_bus(channel, message);
        } else if self.replication.records_writes() {
            self.keyspace.journal.forward(&[b"PUBLISH", channel, message]);
        }
        self.notifier().deliver(channel, message)
    }

    /// Publishes a message on a shard channel, here and on the replicas. Returns the number of
    /// deliveries on this server.
    pub fn publish_in_shard(&mut self, channel: &[u8], message: &[u8]) -> usize {
        if self.replication.records_writes() {
            self.keyspace.journal.forward(&[b"SPUBLISH", channel, message]);
        }
        let subscriptions = &self.listeners.subscriptions;
        subscriptions.publish_in_shard(&mut self.clients, &self.config, channel, message)
    }
}
