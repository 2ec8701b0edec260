//! The configuration is the one home of each setting. What depends on it is worked out when it is
//! needed, so a change has only its one-off effects to see to.

use super::Instance;
use crate::clients::ClientId;
use crate::cluster::Node;
use crate::config::{Config, EventClasses, EvictionPolicy, FsyncPolicy};
use crate::engine::set::Policy;
use crate::keyspace::{Audience, Expiry, Measure, Rules};
use crate::persistence::aof::Log;
use crate::persistence::{FileError, Purpose};

/// Displays as the cause in CONFIG SET's error.
#[derive(Debug, thiserror::Error)]
pub enum ReconfigureError {
    #[error("the limit on open files leaves room for {0} clients")]
    TooManyClients(usize),
    #[error(transparent)]
    Log(#[from] FileError),
}

impl ReconfigureError {
    pub fn directive(&self) -> &'static str {
        match self {
            Self::TooManyClients(_) => "maxclients",
            Self::Log(_) => "appendonly",
        }
    }
}

pub(super) fn measure_of_use(config: &Config) -> Measure {
    match config.maxmemory_policy {
        EvictionPolicy::AllKeysLfu | EvictionPolicy::VolatileLfu => Measure::Frequency {
            log_factor: config.lfu_log_factor,
            decay_minutes: config.lfu_decay_time,
        },
        _ => Measure::Recency,
    }
}

impl Instance {
    /// Takes all of `config`, or none. No file is written `within_transaction`, since it would hold
    /// only half of the transaction.
    pub fn reconfigure(
        &mut self,
        config: Config,
        within_transaction: bool,
    ) -> Result<(), ReconfigureError> {
        let room = crate::config::open_files::fit_clients(&config);
        if room < config.maxclients {
            return Err(ReconfigureError::TooManyClients(room));
        }
        if config.appendonly && self.persistence.log.is_none() {
            self.persistence.cancel(Purpose::Rewrite);
            self.persistence.log = Some(Log::open(&config, false)?);
            // `always` allows no moment in which an acknowledged write is not on disk.
            if config.appendfsync == FsyncPolicy::Always
                && !within_transaction
                && let Err(error) =
                    self.persistence.run(Purpose::Rewrite, &config, &mut self.keyspace)
            {
                self.persistence.log = None;
                return Err(error.into());
            }
        } else if !config.appendonly && self.persistence.log.is_some() {
            self.flush_log();
            self.persistence.close_log();
        }
        self.replication.history.shrink_to(config.repl_backlog_size);
        crate::config::logging::set_level(config.loglevel);
        self.listeners.tracking.shrink(&mut self.clients, &config);
        self.keyspace.usage.set_measure(measure_of_use(&config));
        let earlier = std::mem::replace(&mut self.config, config);
        if earlier.requirepass != self.config.requirepass {
            self.apply_requirepass();
        }
        if self.config.cluster_enabled && Node::of(&earlier) != Node::of(&self.config) {
            self.announce_node_again();
        }
        Ok(())
    }

    /// For the client whose turn it is.
    pub fn set_no_touch(&mut self, id: ClientId, touches_no_key: bool) {
        self.clients[id].touches_no_key = touches_no_key;
        self.keyspace.usage.is_muted = touches_no_key;
    }

    #[inline(always)]
    pub(super) fn rules(&self) -> Rules {
        Rules { policy: self.policy(), expiry: self.expiry(), audience: self.audience() }
    }

    #[inline(always)]
    pub(super) fn policy(&self) -> Policy {
        Policy {
            max_intset_entries: self.config.set_max_intset_entries,
            max_listpack_entries: self.config.set_max_listpack_entries,
            max_listpack_value: self.config.set_max_listpack_value,
            compress_integers: self.config.set_compress_integers,
            compress_strings: self.config.set_compress_strings,
        }
    }

    #[inline(always)]
    fn expiry(&self) -> Expiry {
        if self.is_replaying {
            Expiry::Ignore
        } else if self.replication.is_replica() || self.is_pausing_writes() {
            Expiry::Hide
        } else {
            Expiry::Delete
        }
    }

    #[inline(always)]
    pub fn audience(&self) -> Audience {
        let mut audience = Audience {
            changes: !self.listeners.watches.is_empty()
                || self.listeners.tracking.client_count() > 0,
            members: false,
            misses: false,
            commands: self.persistence.log.is_some() || self.replication.records_writes(),
        };
        let events = self.config.notify_keyspace_events;
        if !events.is_empty() && !self.listeners.subscriptions.is_empty() {
            let notifies_of_keys = events.intersects(EventClasses::KEY_CHANNELS);
            audience.members = events.intersects(EventClasses::MEMBER_CHANNELS)
                && events.contains(EventClasses::SET);
            audience.misses = notifies_of_keys && events.contains(EventClasses::KEY_MISS);
            audience.changes |= notifies_of_keys || audience.members;
        }
        audience
    }
}
