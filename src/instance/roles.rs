//! Carries out what replication decides but cannot do itself: changing the `replicaof` setting,
//! pausing and resuming clients, and replacing the data with a primary's.
//!
//! The protocol and the state machines are in `replication`.

use super::Instance;
use crate::clients::ClientId;
use crate::config::PrimaryAddress;
use crate::persistence::FileError;
use crate::replication::{FailoverAbort, FailoverError, ReplicationEffect};

impl Instance {
    /// Finishes an operation of [`Self::replicator`].
    pub fn carry_out(&mut self, effect: ReplicationEffect) {
        match effect {
            ReplicationEffect::None => {}
            ReplicationEffect::ReplicateFrom(primary) => self.set_primary(Some(primary)),
            ReplicationEffect::AbortFailover(cause) => _ = self.abort_failover(&cause),
            ReplicationEffect::UpdatePause => self.update_pause(),
            ReplicationEffect::WantTick => self.want_tick(),
        }
    }

    /// At startup, gives a node in cluster mode the role in its role file.
    pub fn restore_role(&mut self) -> Result<(), FileError> {
        self.replication.restore_role(&mut self.config, self.keyspace.monotonic_now())
    }

    /// Makes this server a replica of `primary`, or with `None` a primary itself.
    pub fn set_primary(&mut self, primary: Option<PrimaryAddress>) {
        self.config.replicaof = primary;
        self.take_configured_role();
    }

    /// Takes the role that `replicaof` names, unless a transaction that may write is running. Such
    /// a transaction keeps the role in which it was admitted, and its end calls this again.
    pub(super) fn take_configured_role(&mut self) {
        if self.replication.has_configured_role(&self.config)
            || self.transaction.is_some_and(|running| running.may_write)
        {
            return;
        }
        // Messages that the same transaction has published are still in the change journal. Send
        // them to the replicas now, because the switch disconnects those.
        self.commit();
        let Self { replication, clients, keyspace, config, rng, .. } = self;
        replication.switch_role(clients, keyspace, config, rng);
        self.resume_clients();
    }

    /// Gives up a failover, and tells whether there was one.
    pub fn abort_failover(&mut self, cause: &str) -> bool {
        match self.replication.abort_failover(cause) {
            FailoverAbort::NoFailover => return false,
            FailoverAbort::StillPrimary => {}
            FailoverAbort::MustBecomePrimary => self.set_primary(None),
        }
        self.update_pause();
        true
    }

    /// Becomes the primary, for a PSYNC FAILOVER that names this replication ID.
    pub fn take_over(&mut self, id: &[u8]) -> Result<(), FailoverError> {
        self.replication.check_takeover(id, self.shutdown.has_begun())?;
        // The last of the primary's writes may not have reached the AOF yet, and could reveal a
        // failing disk.
        self.flush_aof();
        self.replication.prepare_takeover(&self.persistence, &self.config)?;
        self.set_primary(None);
        Ok(())
    }

    /// Consumes a primary's answers in the handshake from the front of `input`. Returns true if the
    /// handshake has succeeded, so that the rest of the input is the replication stream.
    pub fn receive_handshake(&mut self, id: ClientId, input: &mut &[u8]) -> bool {
        // A Redis primary may hold other types than sets.
        let skip_foreign = true;
        let options = self.load_options(skip_foreign);
        let (progress, effect) = self.replicator().read_handshake(id, input);
        self.carry_out(effect);
        let Some(progress) = progress else { return false };
        let (has_succeeded, effect) = self.replicator().continue_handshake(id, progress, options);
        self.carry_out(effect);
        has_succeeded
    }

    /// Replaces the data with a primary's snapshot, once that has loaded completely.
    pub(super) fn finish_resync(&mut self) {
        // The data must not change while a shutdown waits for the replicas to have all of it.
        if self.shutdown.is_awaiting_replicas() {
            return;
        }
        match self.replicator().take_loaded_snapshot() {
            None => {}
            Some(Err(effect)) => self.carry_out(effect),
            Some(Ok(data)) => {
                // Replace the data, tell the clients that watch or cache keys, and write out the
                // old AOF's buffer before the AOF starts over from the snapshot.
                self.replace_data(data.databases);
                self.commit();
                self.flush_aof();
                self.persistence.reset_after_full_sync(data.base, &self.config, &mut self.keyspace);
                // Output wakes a connection, so sending this also makes the link read the
                // replication stream that has arrived during the load.
                self.replicator().acknowledge();
            }
        }
    }

    /// Handles a message of the cluster bus (the words after `REPLCONF setd-bus`), from the primary
    /// or from a replica.
    pub fn receive_bus_message(&mut self, sender: ClientId, arguments: &[&[u8]]) {
        if let Some((channel, payload)) = self.replicator().receive_bus_message(sender, arguments) {
            self.notifier().deliver(channel, payload);
        }
    }
}
