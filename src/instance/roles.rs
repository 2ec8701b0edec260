//! Becoming a replica or a primary, and giving replicas their snapshots.

use super::Instance;
use crate::config::PrimaryAddress;
use crate::formats::text::Quoted;
use crate::persistence::ForReplica;
use crate::replication::{Link, is_setd_stream, new_stream_id};

impl Instance {
    /// `None` makes this server a primary.
    pub fn follow(&mut self, primary: Option<PrimaryAddress>) {
        self.config.replicaof = primary;
        self.take_configured_role();
    }

    /// Follows the primary that `replicaof` names, or becomes one. A transaction that may write
    /// keeps the role that it was admitted in, up to its end.
    pub(super) fn take_configured_role(&mut self) {
        let present = self.replication.link.as_ref().map(|link| &link.address);
        if present == self.config.replicaof.as_ref()
            || self.transaction.is_some_and(|granted| granted.writes)
        {
            return;
        }
        // Messages published earlier in the same transaction belong to the old role.
        self.commit();
        if let Some(client) = self.replication.link.take().and_then(|link| link.client()) {
            self.clients.close(client);
        }
        self.drop_replicas();
        let replication = &mut self.replication;
        match &self.config.replicaof {
            Some(PrimaryAddress { host, port }) => {
                tracing::info!("now a replica of {} port {port}", Quoted(host.as_bytes()));
                // This copy of a setd's stream came through Redis, and may lack deadlines.
                replication.upstream.take_if(|upstream| is_setd_stream(&upstream.id));
            }
            None => {
                tracing::info!("now a primary");
                replication.upstream = None;
                replication.doubts_expiries = false;
                replication.history.rename(new_stream_id(&mut self.rng));
                self.keyspace.journal.forget_selection();
            }
        }
        self.begin_link();
        self.store_role();
        self.resume_clients();
    }

    /// Starts afresh with the primary that `replicaof` names, if any.
    pub(super) fn begin_link(&mut self) {
        let now = self.monotonic_now();
        self.replication.link =
            self.config.replicaof.clone().map(|address| Link::new(address, now));
    }

    /// What Sentinel is told. It never promotes a replica of priority 0.
    pub fn replica_priority(&self) -> u32 {
        if self.replication.may_lack_data() || self.loading.is_some() || self.check_disk().is_err()
        {
            0
        } else {
            self.config.replica_priority
        }
    }

    pub fn drop_replicas(&mut self) {
        self.replication.drop_replicas(&mut self.clients);
    }

    /// Starts a snapshot for the first replica that waits for one, unless a file is being written.
    pub(super) fn start_transfer(&mut self) {
        let replication = &mut self.replication;
        if self.persistence.running().is_some() {
            return;
        }
        let Some(moment) = replication.next_snapshot_moment(self.keyspace.monotonic_now()) else {
            return;
        };
        let fields = ForReplica {
            stream_db: replication.stream_db,
            is_partial: replication.is_partial && replication.is_replica(),
        };
        let Some(replica) = replication
            .replicas
            .iter_mut()
            .find(|replica| replica.is_queued() && self.clients[replica.client].closing.is_none())
        else {
            return;
        };
        let client = &mut self.clients[replica.client];
        let history = &mut replication.history;
        if history.backlog().is_none() {
            history.begin(new_stream_id(&mut self.rng), history.offset);
        }
        match self.persistence.start_transfer(&mut self.keyspace, fields) {
            Ok(transfer) => replica.begin_snapshot(client, transfer, moment, history),
            Err(error) => client.cut_off(&error.to_string()),
        }
    }
}
