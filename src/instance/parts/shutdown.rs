//! The shutdown state machine, for SHUTDOWN and for signals.
//!
//! Before the server stops, it waits for a script's unfinished writes, pauses writes until its
//! replicas have caught up or `shutdown-timeout` has passed, and gets the data onto the disk. If
//! that fails it keeps running, because its memory is then the only copy.
//!
//! ```text
//! Running ──► AwaitingScript ──► AwaitingReplicas ──► Stopped      either wait may be skipped
//!    ▲──────────────┴───────────────────┘   SHUTDOWN ABORT, or a failed save
//! ```

use crate::clients::{Clients, Closing};
use crate::config::{Config, ShutdownOptions};
use crate::keyspace::Keyspace;
use crate::persistence::{FileError, Persistence, SnapshotPurpose};
use crate::replication::Replication;
use crate::system::clock::Monotonic;

/// The error reply for a SHUTDOWN that failed or was aborted.
pub const NOT_STOPPED: &str = "ERR Errors trying to SHUTDOWN. Check logs.";

/// How far a shutdown has come.
#[derive(Default)]
pub struct Shutdown(ShutdownState);

#[derive(Clone, Copy, Debug, Default)]
enum ShutdownState {
    #[default]
    Running,
    /// A signal came while a script was halfway through its writes.
    AwaitingScript(ShutdownOptions),
    /// Writes are paused until the replicas have reached `offset`.
    AwaitingReplicas {
        options: ShutdownOptions,
        offset: u64,
        began: Monotonic,
    },
    Stopped(Exit),
}

/// How the server has stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    Clean,
    /// The server stopped as requested, though some data could not be written.
    Unsaved,
}

/// The decision that all waiting is over, and that the server is to save and stop now.
#[must_use]
pub struct StopDecision {
    options: ShutdownOptions,
    replicas_behind: usize,
}

impl Shutdown {
    /// Present once the server has stopped serving, and the process is to end.
    pub fn exit(&self) -> Option<Exit> {
        if let ShutdownState::Stopped(exit) = self.0 { Some(exit) } else { None }
    }

    /// Whether a shutdown is waiting or done. False again after an abort.
    pub fn has_begun(&self) -> bool {
        !matches!(self.0, ShutdownState::Running)
    }

    pub fn is_awaiting_replicas(&self) -> bool {
        matches!(self.0, ShutdownState::AwaitingReplicas { .. })
    }

    /// The milliseconds for which a shutdown will still wait for replicas, if it is waiting.
    pub fn time_left(&self, config: &Config, now: Monotonic) -> Option<u64> {
        let ShutdownState::AwaitingReplicas { began, .. } = self.0 else { return None };
        Some((config.shutdown_timeout * 1000).saturating_sub(now.since(began)))
    }

    /// Decides whether to stop now. Otherwise it starts to wait for the replicas and returns
    /// `None`, and the caller must pause writes. A second request replaces the options of the
    /// first.
    pub fn request(
        &mut self,
        options: ShutdownOptions,
        has_busy_script: bool,
        replication: &mut Replication,
        clients: &mut Clients,
        config: &Config,
        now: Monotonic,
    ) -> Option<StopDecision> {
        let (offset, began) = match self.0 {
            ShutdownState::AwaitingReplicas { offset, began, .. } => (offset, began),
            _ => (replication.stream().offset, now),
        };
        let behind = replication.count_behind(offset, clients);
        // A busy script (one that has run too long, and is continued in slices) could write at any
        // moment, so there is no last write to wait for.
        let may_wait = !options.now && config.shutdown_timeout > 0 && !has_busy_script;
        if behind == 0 || !may_wait {
            return Some(StopDecision { options, replicas_behind: behind });
        }
        if !self.is_awaiting_replicas() {
            tracing::info!(
                "pausing writes for up to {} s, until {behind} of the replicas have caught up",
                config.shutdown_timeout
            );
            replication.ask_for_acknowledgements(clients, config);
        }
        self.0 = ShutdownState::AwaitingReplicas { options, offset, began };
        None
    }

    /// Postpones a signal's shutdown until the running script has finished.
    pub fn await_script(&mut self, options: ShutdownOptions) {
        tracing::warn!(
            "stopping once the script has finished its writes; SHUTDOWN NOSAVE stops without them"
        );
        self.0 = ShutdownState::AwaitingScript(options);
    }

    /// The options of a shutdown that was postponed for a script.
    pub fn postponed(&self) -> Option<ShutdownOptions> {
        if let ShutdownState::AwaitingScript(options) = self.0 { Some(options) } else { None }
    }

    /// Returns the decision to stop once the awaited replicas have caught up, or the time is over.
    pub fn poll_replicas(
        &self,
        replication: &Replication,
        clients: &Clients,
        config: &Config,
        now: Monotonic,
    ) -> Option<StopDecision> {
        let ShutdownState::AwaitingReplicas { options, offset, .. } = self.0 else { return None };
        let replicas_behind = replication.count_behind(offset, clients);
        let is_over = replicas_behind == 0 || self.time_left(config, now) == Some(0);
        is_over.then_some(StopDecision { options, replicas_behind })
    }

    /// Makes the wait for replicas end at the next tick.
    pub fn hurry(&mut self) {
        if let ShutdownState::AwaitingReplicas { began, .. } = &mut self.0 {
            // The zero of the clock is so long ago that any timeout has passed.
            *began = Monotonic::default();
        }
    }

    /// Gives up a shutdown that is waiting, and tells whether there was one.
    #[must_use]
    pub fn abort(&mut self) -> bool {
        let is_waiting = !matches!(self.0, ShutdownState::Running | ShutdownState::Stopped(_));
        if is_waiting {
            self.0 = ShutdownState::Running;
        }
        is_waiting
    }

    /// Ends all service: cancels background saves, and closes each client after its last replies.
    pub fn finish(&mut self, exit: Exit, persistence: &mut Persistence, clients: &mut Clients) {
        self.0 = ShutdownState::Stopped(exit);
        persistence.cancel(SnapshotPurpose::Save);
        persistence.cancel(SnapshotPurpose::Rewrite);
        for client in clients.iter_mut() {
            client.close(Closing::AfterReplies);
        }
    }
}

impl StopDecision {
    /// Whether an RDB file is written: as the options say, or else if there are `save` rules.
    pub fn saves_rdb(&self, config: &Config) -> bool {
        self.options.save.unwrap_or(!config.save.is_empty())
    }

    /// Syncs the AOF, and writes an RDB file if one is wanted. An error means that the server must
    /// keep running. If a script or its transaction `is_half_written`, those writes are in memory
    /// only and must not reach the disk.
    pub fn write_files(
        &self,
        is_half_written: bool,
        persistence: &mut Persistence,
        keyspace: &mut Keyspace,
        config: &Config,
    ) -> Result<Exit, FileError> {
        let mut outcome = match &mut persistence.aof {
            // Write and fsync only the buffer. `make_aof_durable` may rewrite the AOF from memory.
            Some(aof) if is_half_written => aof.flush_and_sync(),
            _ => persistence.make_aof_durable(config, keyspace),
        };
        if self.saves_rdb(config) {
            let saved = if is_half_written {
                Err(FileError::HalfWritten)
            } else {
                persistence.run_in_foreground(SnapshotPurpose::Save, config, keyspace)
            };
            outcome = saved.and(outcome);
        }
        match outcome {
            Ok(()) => Ok(Exit::Clean),
            Err(error) if self.options.force || self.options.save == Some(false) => {
                tracing::error!("stopping with unsaved writes: {error}");
                Ok(Exit::Unsaved)
            }
            Err(error) => {
                tracing::error!(
                    "not stopping, because the data cannot be saved: {error}; SHUTDOWN FORCE stops anyway"
                );
                Err(error)
            }
        }
    }

    /// Logs a warning if some replicas have not caught up.
    pub fn warn_of_replicas_behind(&self) {
        let Self { replicas_behind, .. } = *self;
        if replicas_behind > 0 {
            tracing::warn!("stopping though {replicas_behind} of the replicas may lack writes");
        }
    }
}
