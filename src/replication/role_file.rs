//! Tracks whether a role that was taken at run time (primary, or replica of some server) survives a
//! restart.
//!
//! A node in cluster mode keeps its role in the *role file*, whose format is in `persistence`. Any
//! other server starts as its configuration says, and logs a warning when that differs from its
//! present role.

use crate::config::Config;
use crate::formats::text::quoted_path;
use crate::persistence::{FileError, NodeRole};

/// The role that a restart would give this server.
pub(super) struct StoredRole {
    after_restart: NodeRole,
    /// `after_restart` comes from the role file, and not from the configuration.
    is_in_file: bool,
    /// The role of which the server log has said that a restart would undo it.
    warned_of: Option<NodeRole>,
}

impl StoredRole {
    pub fn from_config(config: &Config) -> Self {
        let after_restart = NodeRole::from_primary(config.replicaof.as_ref());
        Self { after_restart, is_in_file: false, warned_of: None }
    }

    fn in_file(role: NodeRole) -> Self {
        Self { after_restart: role, is_in_file: true, warned_of: None }
    }

    /// Reads the role file. Returns `None` if there is none, or outside cluster mode.
    pub fn read(&mut self, config: &Config) -> Result<Option<NodeRole>, FileError> {
        if !config.cluster_enabled {
            return Ok(None);
        }
        let Some(role) = NodeRole::read(config)? else { return Ok(None) };
        if role.primary() != config.replicaof.as_ref() {
            tracing::warn!(
                "starting as {}, because {} overrides the configuration",
                describe(&role),
                quoted_path(&NodeRole::path(config))
            );
        }
        *self = Self::in_file(role.clone());
        Ok(Some(role))
    }

    /// In cluster mode, writes the role file if a restart would give another role, or if the file
    /// has been deleted.
    pub fn write(&mut self, role: &NodeRole, config: &Config) -> Result<(), FileError> {
        let is_deleted = self.is_in_file && !NodeRole::path(config).exists();
        if config.cluster_enabled && (*role != self.after_restart || is_deleted) {
            role.write(config)?;
            *self = Self::in_file(role.clone());
        }
        Ok(())
    }

    /// Writes a role that FAILOVER is about to give this server, and that a restart must not undo.
    /// A server that keeps no data on disk loses its data in a restart anyway, so it ignores a
    /// failure to write.
    pub fn write_before_failover(
        &mut self,
        role: &NodeRole,
        config: &Config,
    ) -> Result<(), FileError> {
        let keeps_data = config.appendonly || !config.save.is_empty();
        self.write(role, config).or_else(|error| if keeps_data { Err(error) } else { Ok(()) })
    }

    /// Returns what the operator must do so that `replicaof` survives a restart. Returns `None` if
    /// it does already, and then resets [`Self::warn_once`], so that the next unsaved role is
    /// warned of again.
    pub fn check_survives_restart(&mut self, config: &Config) -> Option<&'static str> {
        if config.replicaof.as_ref() == self.after_restart.primary() {
            self.warned_of = None;
            return None;
        }
        Some(match (config.file.is_some(), &config.replicaof) {
            (true, _) if config.has_replicaof_flag => {
                "take --replicaof off its command line, and run CONFIG REWRITE"
            }
            (true, _) => "run CONFIG REWRITE",
            (false, None) => "take --replicaof off its command line",
            (false, Some(_)) => "name its present primary in --replicaof on its command line",
        })
    }

    /// Logs that a restart would undo `role`, unless the last warning was about the same role.
    pub fn warn_once(&mut self, role: NodeRole, advice: &str) {
        if self.warned_of.as_ref() != Some(&role) {
            tracing::warn!(
                "this role will not survive a restart: the server would come back as {}, which can \
                 lose writes; {advice}",
                describe(&self.after_restart)
            );
            self.warned_of = Some(role);
        }
    }
}

fn describe(role: &NodeRole) -> String {
    role.primary().map_or("a primary".to_owned(), |primary| {
        format!("a replica of {} port {}", primary.host, primary.port)
    })
}
