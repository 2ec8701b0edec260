//! Applies the configuration to the other parts.
//!
//! `Config` is the only place where a setting is stored. What follows from it, such as the
//! keyspace's [`Rules`], is worked out whenever it is needed. So CONFIG SET has only one-off
//! effects to carry out, such as opening the AOF.

use super::Instance;
use crate::clients::acl::CommandLookup;
use crate::cluster::ClusterNode;
use crate::config::{Config, EventClasses, EvictionPolicy, FsyncPolicy, RewriteError};
use crate::engine::set::Policy;
use crate::keyspace::{ExpiryMode, Rules, UsageMetric, WantedRecords};
use crate::persistence::aof::Aof;
use crate::persistence::{FileError, IfLocked, SnapshotPurpose};

/// Why a new configuration cannot be put in force. Displays as the cause in CONFIG SET's error.
#[derive(Debug, thiserror::Error)]
pub enum ReconfigureError {
    #[error("the limit on open files leaves room for {0} clients")]
    TooManyClients(usize),
    #[error(transparent)]
    Aof(#[from] FileError),
}

impl ReconfigureError {
    /// The name of the directive that caused the error.
    pub fn directive(&self) -> &'static str {
        match self {
            Self::TooManyClients(_) => "maxclients",
            Self::Aof(_) => "appendonly",
        }
    }
}

/// The settings that decide a set's encoding and layout.
#[inline(always)]
pub(super) fn encoding_policy(config: &Config) -> Policy {
    Policy {
        max_intset_entries: config.set_max_intset_entries,
        max_listpack_entries: config.set_max_listpack_entries,
        max_listpack_value: config.set_max_listpack_value,
        compress_integers: config.set_compress_integers,
        compress_strings: config.set_compress_strings,
    }
}

/// How the use of keys is measured for eviction: by frequency (LFU) or by recency (LRU).
pub(super) fn usage_metric(config: &Config) -> UsageMetric {
    match config.maxmemory_policy {
        EvictionPolicy::AllKeysLfu | EvictionPolicy::VolatileLfu => UsageMetric::Frequency {
            log_factor: config.lfu_log_factor,
            decay_minutes: config.lfu_decay_time,
        },
        _ => UsageMetric::Recency,
    }
}

impl Instance {
    /// Puts all of `config` in force, or after an error none of it. `within_transaction` keeps a
    /// new AOF's base file from being written at once, because it would hold half of the
    /// transaction.
    pub fn reconfigure(
        &mut self,
        config: Config,
        within_transaction: bool,
    ) -> Result<(), ReconfigureError> {
        let max_clients = crate::config::open_files::fit_clients(&config);
        if max_clients < config.maxclients {
            return Err(ReconfigureError::TooManyClients(max_clients));
        }
        if config.appendonly && self.persistence.aof.is_none() {
            self.persistence.cancel(SnapshotPurpose::Rewrite);
            self.persistence.aof = Some(Aof::open(&config, IfLocked::Fail)?);
            // A new AOF cannot be loaded until a rewrite has given it a base file. `appendfsync
            // always` allows no moment in which an acknowledged write is not on disk, so that
            // rewrite runs at once.
            if config.appendfsync == FsyncPolicy::Always
                && !within_transaction
                && let Err(error) = self.persistence.run_in_foreground(
                    SnapshotPurpose::Rewrite,
                    &config,
                    &mut self.keyspace,
                )
            {
                self.persistence.aof = None;
                return Err(error.into());
            }
        } else if !config.appendonly && self.persistence.aof.is_some() {
            self.flush_aof();
            self.persistence.close_aof();
        }
        self.replication.shrink_backlog(config.repl_backlog_size);
        crate::config::logging::set_level(config.loglevel);
        self.listeners.tracking.shrink(&mut self.clients, &config);
        self.keyspace.usage.set_metric(usage_metric(&config));
        let earlier = std::mem::replace(&mut self.config, config);
        if earlier.requirepass != self.config.requirepass {
            self.accounts().apply_requirepass();
        }
        if self.config.cluster_enabled && ClusterNode::of(&earlier) != ClusterNode::of(&self.config)
        {
            let effect = self.replicator().announce_node_again();
            self.carry_out(effect);
        }
        Ok(())
    }

    /// Writes the present settings, users and role to the configuration file, for CONFIG REWRITE.
    pub fn rewrite_config(&mut self, commands: &dyn CommandLookup) -> Result<(), RewriteError> {
        self.accounts().rewrite_config(commands)?;
        self.replication.note_config_rewritten(&self.config);
        Ok(())
    }

    /// What the keyspace must know about the server for one access. A replay ignores expiry times,
    /// because its commands include the deletions. A replica, or a server whose writes are paused,
    /// must not change the data itself, so it only hides what has expired.
    #[inline(always)]
    pub(super) fn rules(&self) -> Rules {
        let policy = encoding_policy(&self.config);
        let expiry = if self.is_replaying {
            ExpiryMode::Ignore
        } else if self.replication.is_replica() || self.pauses.pauses_writes() {
            ExpiryMode::Hide
        } else {
            ExpiryMode::Delete
        };
        Rules { policy, expiry, wanted: self.wanted_records() }
    }

    /// Which parts of the change journal (the record of what a request has changed) have a
    /// consumer, and so must be recorded.
    #[inline(always)]
    pub fn wanted_records(&self) -> WantedRecords {
        let mut wanted = WantedRecords {
            key_events: !self.listeners.watches.is_empty()
                || self.listeners.tracking.client_count() > 0,
            member_names: false,
            key_misses: false,
            replay_commands: self.persistence.aof.is_some() || self.replication.records_writes(),
        };
        let events = self.config.notify_keyspace_events;
        if !events.is_empty() && !self.listeners.subscriptions.is_empty() {
            let notifies_of_keys = events.intersects(EventClasses::KEY_CHANNELS);
            wanted.member_names = events.intersects(EventClasses::MEMBER_CHANNELS)
                && events.contains(EventClasses::SET);
            wanted.key_misses = notifies_of_keys && events.contains(EventClasses::KEY_MISS);
            wanted.key_events |= notifies_of_keys || wanted.member_names;
        }
        wanted
    }
}
