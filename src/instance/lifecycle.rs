//! The start and the end of a server: taking over the data that was loaded at startup, shutting
//! down, and the status line for a supervisor such as systemd.
//!
//! `parts/shutdown.rs` has the state machine of a shutdown.

use std::fmt;

use super::parts::loading::StartupLoad;
use super::parts::shutdown::StopDecision;
use super::{Exit, Instance};
use crate::config::ShutdownOptions;
use crate::keyspace::Keyspace;
use crate::persistence::{FileError, Persistence, SavedReplicationPosition};

/// Everything that a temporary instance on the loader's thread has read from the files.
pub struct StartupData {
    keyspace: Keyspace,
    persistence: Persistence,
    /// The data is a copy of a primary that held more than sets, and so lacks some of its keys.
    is_partial: bool,
    saved_position: Option<SavedReplicationPosition>,
}

/// The server's state, which displays as one line for a supervisor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Loading { percent: u64 },
    Primary,
    Replica { is_linked: bool },
    AwaitingReplicas,
    Stopped,
}

impl fmt::Display for Status {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Loading { percent } => write!(out, "Loading the data: {percent}%"),
            Self::Primary => out.write_str("Ready to accept connections"),
            Self::Replica { is_linked: true } => {
                out.write_str("Ready to accept connections, as a replica")
            }
            Self::Replica { is_linked: false } => out
                .write_str("Ready to accept connections, as a replica that waits for its primary"),
            Self::AwaitingReplicas => out.write_str("Waiting for replicas before it stops"),
            Self::Stopped => out.write_str("Stopping"),
        }
    }
}

impl Instance {
    pub fn status(&self) -> Status {
        let load_progress = &self.persistence.load_progress;
        if self.shutdown.exit().is_some() {
            Status::Stopped
        } else if self.loading.is_some() {
            Status::Loading { percent: load_progress.loaded() * 100 / load_progress.total().max(1) }
        } else if self.shutdown.is_awaiting_replicas() {
            Status::AwaitingReplicas
        } else if let Some(link) = self.replication.link() {
            Status::Replica { is_linked: link.is_up() }
        } else {
            Status::Primary
        }
    }

    /// Marks the server as loading. Until [`Self::end_loading`], it touches neither the data nor
    /// the files.
    pub fn begin_loading(&mut self) {
        self.loading = Some(Box::new(StartupLoad::new(self.now(), self.monotonic_now())));
    }

    /// Takes apart the temporary instance that has loaded the files.
    pub fn into_startup_data(
        self,
        saved_position: Option<SavedReplicationPosition>,
    ) -> StartupData {
        let is_partial = self.replication.is_partial();
        StartupData {
            keyspace: self.keyspace,
            persistence: self.persistence,
            is_partial,
            saved_position,
        }
    }

    /// Takes over the loaded data, and starts to serve it.
    pub fn end_loading(&mut self, data: StartupData) {
        self.keyspace = data.keyspace;
        self.persistence = data.persistence;
        self.replication.restore_partial(data.is_partial);
        self.loading = None;
        self.read_clock();
        // No connection is tried during the load, so the primary's silence counts from here.
        self.replication.reset_link(&self.config, self.monotonic_now());
        if let Some(position) = data.saved_position {
            self.replicator().restore_position(position);
        }
        self.resume_clients();
    }

    /// Stops the server, or starts to wait for its replicas. After an error it keeps running.
    pub fn shut_down(&mut self, options: ShutdownOptions) -> Result<(), FileError> {
        let (is_busy, now) = (self.is_busy(), self.monotonic_now());
        let Self { shutdown, replication, clients, config, .. } = self;
        if let Some(decision) =
            shutdown.request(options, is_busy, replication, clients, config, now)
        {
            return self.stop(decision);
        }
        self.update_pause();
        Ok(())
    }

    /// Shuts down as [`Self::shut_down`] does, for a signal. A busy script (one that is suspended
    /// for running too long) that has not written is abandoned, and one that has is waited for
    /// unless the options say `nosave`. If a shutdown is already waiting for replicas, `may_hurry`
    /// ends that wait.
    pub fn shut_down_on_signal(&mut self, options: ShutdownOptions, may_hurry: bool) {
        if may_hurry {
            self.shutdown.hurry();
        }
        if self.shutdown.is_awaiting_replicas() || self.shutdown.exit().is_some() {
            return;
        }
        if !self.is_half_written() {
            self.abandon_script();
        } else if options.save != Some(false) {
            return self.shutdown.await_script(options);
        }
        self.read_clock();
        // A failure has been logged, and there is nobody to answer.
        let _ = self.shut_down(options);
    }

    /// Continues a shutdown whose wait for a script or for the replicas is over.
    pub(super) fn continue_shutdown(&mut self) {
        let Self { shutdown, replication, clients, config, .. } = &*self;
        // A failure has been logged, and the clients that sent SHUTDOWN have been answered.
        if let Some(options) = shutdown.postponed().filter(|_| !self.is_busy()) {
            let _ = self.shut_down(options);
        } else if let Some(decision) =
            shutdown.poll_replicas(replication, clients, config, self.monotonic_now())
        {
            let _ = self.stop(decision);
        }
    }

    /// Gives up a shutdown that is waiting, and tells whether there was one.
    pub fn abort_shutdown(&mut self) -> bool {
        let was_waiting = self.shutdown.abort();
        if was_waiting {
            self.update_pause();
            self.resume_clients();
        }
        was_waiting
    }

    /// Saves and stops. After an error the shutdown is aborted, and the server keeps running.
    fn stop(&mut self, decision: StopDecision) -> Result<(), FileError> {
        if self.loading.is_some() {
            // The files hold all the data, and a save would replace them with nothing.
            self.shutdown.finish(Exit::Clean, &mut self.persistence, &mut self.clients);
            return Ok(());
        }
        self.replication.store_role(&self.config);
        let is_half_written = self.is_half_written();
        let Self { persistence, keyspace, config, .. } = self;
        let was_saved = decision.saves_rdb(config);
        let written = decision.write_files(is_half_written, persistence, keyspace, config);
        let exit = written.inspect_err(|_| _ = self.abort_shutdown())?;
        if exit == Exit::Clean && !is_half_written {
            self.replicator().save_position(was_saved);
        }
        decision.warn_of_replicas_behind();
        self.shutdown.finish(exit, &mut self.persistence, &mut self.clients);
        Ok(())
    }
}
