//! Becoming a replica or a primary, and the steps of a synchronisation that involve the data.

use super::Instance;
use crate::config::PrimaryAddress;
use crate::persistence::Purpose;
use crate::replication::{Connection, Link, Replica, random_id};
use crate::resp::encode_request;
use crate::text::Quoted;

impl Instance {
    /// `None` makes this server a primary.
    pub fn follow(&mut self, primary: Option<PrimaryAddress>) {
        // Writes earlier in the same transaction belong to the old role.
        self.commit();
        if let Some(client) = self.replication.link.take().and_then(|link| link.client()) {
            self.clients.close(client);
        }
        self.drop_replicas();
        match &primary {
            Some(PrimaryAddress { host, port }) => {
                tracing::info!("now a replica of {} port {port}", Quoted(host.as_bytes()))
            }
            None => {
                tracing::info!("now a primary");
                self.replication.history.rename(random_id(&mut self.rng));
                self.keyspace.journal.forget_selection();
            }
        }
        self.replication.link = primary.clone().map(Link::new);
        self.config.replicaof = primary;
        self.replication.release_waiters(&mut self.clients, self.keyspace.now());
        self.reconcile();
    }

    pub fn drop_replicas(&mut self) {
        self.replication.drop_replicas(&mut self.clients);
        self.persistence.cancel(Purpose::Transfer);
    }

    pub fn fail_link(&mut self, cause: &str) {
        let now = self.now();
        if let Some(client) = self.replication.link.as_mut().and_then(|link| link.fail(cause, now))
        {
            self.clients.close(client);
        }
    }

    /// Tells the primary how far this replica is. Until that is known, only that it is alive.
    pub fn acknowledge(&mut self) {
        let Some(link) = &self.replication.link else { return };
        let Connection::Streaming(client, _) = link.connection else { return };
        let mut request = Vec::new();
        if link.is_up() {
            encode_request(
                &mut request,
                &["REPLCONF", "ACK", &self.replication.history.offset.to_string()],
            );
        } else {
            request.push(b'\n');
        }
        self.clients.push(client, &request);
    }

    /// Starts a snapshot for the replicas that wait for one, if no other job is running.
    pub(super) fn start_transfer(&mut self) {
        let replication = &mut self.replication;
        if !replication.replicas.iter().any(Replica::awaits_snapshot) {
            self.persistence.cancel(Purpose::Transfer);
        }
        if self.persistence.running().is_some()
            || !replication.replicas.iter().any(Replica::is_queued)
        {
            return;
        }
        if replication.history.backlog().is_none() {
            replication.history.begin(random_id(&mut self.rng), replication.history.offset);
        }
        let started = self.persistence.start_transfer(
            &self.config,
            &mut self.keyspace,
            replication.stream_db,
        );
        replication.snapshot_started(&mut self.clients);
        if let Err(error) = started {
            replication.snapshot_ended(
                Err(error.to_string()),
                &mut self.clients,
                self.keyspace.now(),
            );
        }
        self.reconcile();
    }

    /// Swaps in the primary's snapshot once it has loaded whole.
    pub(super) fn finish_loading(&mut self) {
        let Some(link) = &mut self.replication.link else { return };
        let Some(loading) = link.loading.take_if(|loading| loading.is_finished()) else { return };
        let (snapshot, id, offset) = match loading.finish() {
            Ok(loaded) => loaded,
            Err(error) => return self.fail_link(&error.to_string()),
        };
        tracing::info!("loaded the primary's snapshot");
        if !snapshot.skipped.0.is_empty() {
            tracing::warn!(
                "skipped what is not a set in the primary's snapshot: {}",
                snapshot.skipped
            );
            link.skipped_keys += snapshot.skipped.0.values().sum::<u64>();
        }
        self.drop_replicas();
        self.replication.history.begin(id, offset);
        self.replication.stream_db = snapshot.stream_db.min(self.config.databases - 1);
        self.keyspace.replace_all(snapshot.databases);
        self.commit();
        self.flush_log();
        self.persistence.cancel(Purpose::Rewrite);
        if let Some(log) = &mut self.persistence.log {
            log.invalidate();
        }
        // Also wakes the connection, which goes on to the stream.
        self.acknowledge();
    }

    /// Once a second.
    pub(super) fn check_link(&mut self) {
        let (now, timeout) = (self.now(), self.config.repl_timeout.saturating_mul(1000));
        let Some(link) = &mut self.replication.link else { return };
        let Some(client) = link.client().map(|id| &mut self.clients[id]) else { return };
        if link.loading.is_some() {
            client.last_active = now;
        } else if now.abs_diff(client.last_active) > timeout {
            return self.fail_link("the primary has been silent for longer than repl-timeout");
        } else if link.is_up() {
            link.reset_back_off();
        }
        self.acknowledge();
    }
}
