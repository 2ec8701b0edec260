//! Whether a role that was taken at run time survives a restart. A node in cluster mode keeps it in
//! a file. Any other server starts as its configuration says, and warns while that differs.

use super::Instance;
use super::failover::Failover;
use crate::config::Config;
use crate::persistence::{FileError, NodeRole, shown};

pub(super) struct RoleMemory {
    /// The role that a restart would give.
    after_restart: NodeRole,
    /// The log has said that a restart would undo this role.
    warned_of: Option<NodeRole>,
}

impl RoleMemory {
    pub fn of(config: &Config) -> Self {
        Self { after_restart: NodeRole::following(config.replicaof.as_ref()), warned_of: None }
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
                "starting as {}, because {} overrides the configuration; REPLICAOF changes the role",
                describe(&role),
                shown(&NodeRole::path(&self.config))
            );
        }
        self.config.replicaof = role.primary().cloned();
        self.begin_link();
        if matches!(role, NodeRole::HandingOver(_)) {
            self.failover = Some(Failover::Restarted);
        }
        self.role_memory.after_restart = role;
        Ok(())
    }

    /// After a change of role, and once a second until the file has been written.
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
        let remedy = match (config.has_replicaof_flag, config.file.is_some()) {
            (true, true) => "take --replicaof off its command line, and run CONFIG REWRITE",
            (false, true) => "run CONFIG REWRITE",
            (_, false) => {
                "change --replicaof on its command line, as it has no file for CONFIG REWRITE"
            }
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
        if self.config.cluster_enabled && *role != self.role_memory.after_restart {
            role.write(&self.config)?;
            self.role_memory = RoleMemory { after_restart: role.clone(), warned_of: None };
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
