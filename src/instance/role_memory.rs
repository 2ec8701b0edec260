//! Whether a role that was taken at run time survives a restart. A node in cluster mode keeps it in
//! a file. Any other server starts as its configuration says, and warns while that differs.

use super::Instance;
use super::failover::Failover;
use crate::config::Config;
use crate::formats::text::quoted_path;
use crate::persistence::{FileError, NodeRole};

pub(super) struct RoleMemory {
    /// The role that a restart would give.
    after_restart: NodeRole,
    /// The role file says so, and not the configuration.
    is_in_file: bool,
    /// The log has said that a restart would undo this role.
    warned_of: Option<NodeRole>,
}

impl RoleMemory {
    pub fn of(config: &Config) -> Self {
        let after_restart = NodeRole::following(config.replicaof.as_ref());
        Self { after_restart, is_in_file: false, warned_of: None }
    }

    fn stored(role: NodeRole) -> Self {
        Self { after_restart: role, is_in_file: true, warned_of: None }
    }
}

fn describe(role: &NodeRole) -> String {
    role.primary().map_or("a primary".to_owned(), |primary| {
        format!("a replica of {} port {}", primary.host, primary.port)
    })
}

impl Instance {
    /// At the start, a node in cluster mode takes the role in its file, whatever `replicaof` says.
    pub fn restore_role(&mut self) -> Result<(), FileError> {
        if !self.config.cluster_enabled {
            return Ok(());
        }
        let Some(role) = NodeRole::read(&self.config)? else { return Ok(()) };
        if role.primary() != self.config.replicaof.as_ref() {
            tracing::warn!(
                "starting as {}, because {} overrides the configuration",
                describe(&role),
                quoted_path(&NodeRole::path(&self.config))
            );
        }
        self.config.replicaof = role.primary().cloned();
        self.begin_link();
        if matches!(role, NodeRole::HandingOver(_)) {
            tracing::warn!(
                "a failover was under way, so its target is asked whether it has taken over; if the \
                 target is gone, FAILOVER ABORT makes this node the primary"
            );
            self.failover = Some(Failover::Restarted);
        }
        self.role_memory = RoleMemory::stored(role);
        Ok(())
    }

    /// After a change of role. A write that has failed, and a file that was deleted, are made up for
    /// once a second and at a shutdown.
    pub(super) fn store_role(&mut self) {
        let role = self.present_role();
        if let Err(error) = self.write_role(&role) {
            self.warn_once(role, &error.to_string());
        }
    }

    /// Before FAILOVER gives this server a role that a restart must not undo. One that keeps no data
    /// on disk has nothing to lose by that, so it goes ahead even if its folder cannot be written.
    pub(super) fn store_next_role(&mut self, role: &NodeRole) -> Result<(), FileError> {
        let keeps_data = self.config.appendonly || !self.config.save.is_empty();
        self.write_role(role).or_else(|error| if keeps_data { Err(error) } else { Ok(()) })
    }

    /// After CONFIG REWRITE has put the role in the configuration file.
    pub(super) fn note_config_rewritten(&mut self) {
        if !self.config.cluster_enabled && !self.config.has_replicaof_flag {
            self.role_memory = RoleMemory::of(&self.config);
        }
    }

    /// On each tick, and so only after a CONFIG REWRITE in the same transaction, as Sentinel sends it.
    pub(super) fn warn_of_unsaved_role(&mut self) {
        let config = &self.config;
        if config.cluster_enabled || self.is_failing_over() {
            return;
        } else if config.replicaof.as_ref() == self.role_memory.after_restart.primary() {
            self.role_memory.warned_of = None;
            return;
        }
        let remedy = match (config.file.is_some(), &config.replicaof) {
            (true, _) if config.has_replicaof_flag => {
                "take --replicaof off its command line, and run CONFIG REWRITE"
            }
            (true, _) => "run CONFIG REWRITE",
            (false, None) => "take --replicaof off its command line",
            (false, Some(_)) => "name its present primary in --replicaof on its command line",
        };
        self.warn_once(self.present_role(), remedy);
    }

    fn warn_once(&mut self, role: NodeRole, advice: &str) {
        if self.role_memory.warned_of.as_ref() != Some(&role) {
            tracing::warn!(
                "this role will not survive a restart: the server would come back as {}, which can \
                 lose writes; {advice}",
                describe(&self.role_memory.after_restart)
            );
            self.role_memory.warned_of = Some(role);
        }
    }

    fn write_role(&mut self, role: &NodeRole) -> Result<(), FileError> {
        let is_deleted = self.role_memory.is_in_file && !NodeRole::path(&self.config).exists();
        if self.config.cluster_enabled && (*role != self.role_memory.after_restart || is_deleted) {
            role.write(&self.config)?;
            self.role_memory = RoleMemory::stored(role.clone());
        }
        Ok(())
    }

    fn present_role(&self) -> NodeRole {
        match self.replication.link.as_ref().map(|link| &link.address) {
            Some(target) if self.is_handing_over() => NodeRole::HandingOver(target.clone()),
            primary => NodeRole::following(primary),
        }
    }
}
