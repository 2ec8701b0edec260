//! Becoming a replica or a primary.
//!
//! The `replicaof` setting says which role the server should have, and the link to a primary, or
//! its absence, says which it has. The two differ only between a REPLICAOF and the end of the
//! transaction that contains it.

use rand::rngs::SmallRng;

use super::{Failover, PrimaryLink, Replication, StoredRole, is_setd_stream, new_stream_id};
use crate::clients::Clients;
use crate::config::{Config, PrimaryAddress};
use crate::formats::text::Quoted;
use crate::keyspace::Keyspace;
use crate::persistence::{FileError, NodeRole};
use crate::system::clock::Monotonic;

impl Replication {
    /// Whether the server has the role that `replicaof` names.
    pub fn has_configured_role(&self, config: &Config) -> bool {
        self.link.as_ref().map(|link| &link.address) == config.replicaof.as_ref()
    }

    /// Replaces the link, which must have no connection, with a new one to the primary that
    /// `replicaof` names, if any.
    pub fn reset_link(&mut self, config: &Config, now: Monotonic) {
        self.link = config.replicaof.clone().map(|address| PrimaryLink::new(address, now));
    }

    /// At startup, gives a node in cluster mode the role in its role file (see `role_file.rs`),
    /// which overrides `replicaof` in `config`.
    pub fn restore_role(&mut self, config: &mut Config, now: Monotonic) -> Result<(), FileError> {
        let Some(role) = self.stored_role.read(config)? else { return Ok(()) };
        config.replicaof = role.primary().cloned();
        self.reset_link(config, now);
        if matches!(role, NodeRole::HandingOver(_)) {
            self.failover = Failover::after_restart();
        }
        Ok(())
    }

    /// Records that CONFIG REWRITE has put the present role in the configuration file.
    pub fn note_config_rewritten(&mut self, config: &Config) {
        if !config.cluster_enabled && !config.has_replicaof_flag {
            self.stored_role = StoredRole::from_config(config);
        }
    }

    /// Warns once if a restart would undo the role of a server that is not in cluster mode. This
    /// runs on each tick. A check in REPLICAOF itself would warn needlessly, because Sentinel sends
    /// CONFIG REWRITE right after it, in the same transaction.
    pub fn warn_of_unsaved_role(&mut self, config: &Config) {
        if !config.cluster_enabled
            && !self.failover.is_active()
            && let Some(remedy) = self.stored_role.check_survives_restart(config)
        {
            self.stored_role.warn_once(self.present_role(), remedy);
        }
    }

    fn present_role(&self) -> NodeRole {
        match self.link.as_ref().map(|link| &link.address) {
            Some(target) if self.failover.is_handing_over() => {
                NodeRole::HandingOver(target.clone())
            }
            primary => NodeRole::from_primary(primary),
        }
    }

    /// Takes the role that `replicaof` names, and disconnects the old primary and all replicas. The
    /// caller must first send the replicas any commands that wait in the change journal, because
    /// those belong to the old role.
    pub fn switch_role(
        &mut self,
        clients: &mut Clients,
        keyspace: &mut Keyspace,
        config: &Config,
        rng: &mut SmallRng,
    ) {
        if let Some(client) = self.link.take().and_then(|link| link.client()) {
            clients.close(client);
        }
        self.drop_replicas(clients);
        match &config.replicaof {
            Some(PrimaryAddress { host, port }) => {
                tracing::info!("now a replica of {} port {port}", Quoted(host.as_bytes()));
                // `upstream` is present only if the data differs from the primary's stream. If that
                // stream is a setd's, the data came through a Redis, and may lack the expiry times
                // of members. Forget the position, so that the new primary sends a snapshot.
                self.upstream.take_if(|upstream| is_setd_stream(&upstream.id));
            }
            None => {
                tracing::info!("now a primary");
                self.upstream = None;
                self.distrusts_expiries = false;
                self.stream.rename(new_stream_id(rng));
                // This server writes the stream from here on, and must begin with a SELECT.
                keyspace.journal.forget_selected_db();
            }
        }
        self.reset_link(config, keyspace.monotonic_now());
        self.store_role(config);
    }

    /// In cluster mode, brings the role file up to date. Besides each change of role, this runs
    /// once a second and at shutdown, to retry a failed write and to restore a deleted file.
    pub fn store_role(&mut self, config: &Config) {
        let role = self.present_role();
        if let Err(error) = self.stored_role.write(&role, config) {
            self.stored_role.warn_once(role, &error.to_string());
        }
    }
}
