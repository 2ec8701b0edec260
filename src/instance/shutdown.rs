//! Getting everything to the replicas and onto the disk before the server stops.

use super::Instance;
use crate::clients::Closing;
use crate::config::ShutdownOptions;
use crate::persistence::{FileError, Purpose};
use crate::system::clock::Monotonic;

/// The error for a SHUTDOWN that failed or was aborted.
pub const NOT_STOPPED: &str = "ERR Errors trying to SHUTDOWN. Check logs.";

#[derive(Clone, Copy, Debug)]
pub(super) enum Lifecycle {
    Running,
    /// A signal came while a script was halfway through its writes.
    AfterScript(ShutdownOptions),
    /// Writes are paused until the replicas have reached `offset`.
    AfterReplicas {
        options: ShutdownOptions,
        offset: u64,
        began: Monotonic,
    },
    Stopped(Exit),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    Clean,
    /// Stopped on request, though something could not be written.
    Unsaved,
}

impl Instance {
    /// Present once the server is to stop.
    pub fn exit(&self) -> Option<Exit> {
        if let Lifecycle::Stopped(exit) = self.shutdown { Some(exit) } else { None }
    }

    /// Whether no shutdown has begun, or the last one was given up.
    pub(super) fn is_staying(&self) -> bool {
        matches!(self.shutdown, Lifecycle::Running)
    }

    pub fn is_waiting_to_stop(&self) -> bool {
        matches!(self.shutdown, Lifecycle::AfterReplicas { .. })
    }

    /// The milliseconds for which a shutdown will still wait for replicas.
    pub fn shutdown_wait_left(&self) -> Option<u64> {
        let Lifecycle::AfterReplicas { began, .. } = self.shutdown else { return None };
        let waited = self.monotonic_now().since(began);
        Some((self.config.shutdown_timeout * 1000).saturating_sub(waited))
    }

    /// Stops, or starts to wait for replicas. A second request replaces the options of the first.
    pub fn shut_down(&mut self, options: ShutdownOptions) -> Result<(), FileError> {
        let (offset, began) = match self.shutdown {
            Lifecycle::AfterReplicas { offset, began, .. } => (offset, began),
            _ => (self.replication.history.offset, self.monotonic_now()),
        };
        let behind = self.replication.count_behind(offset, &self.clients);
        // A busy script could write at any moment, so there is no last write to wait for.
        let may_wait = !options.now && self.config.shutdown_timeout > 0 && !self.is_busy();
        if behind == 0 || !may_wait {
            return self.stop(options, behind);
        }
        if !self.is_waiting_to_stop() {
            tracing::info!(
                "pausing writes for up to {} s, until {behind} of the replicas have caught up",
                self.config.shutdown_timeout
            );
            self.replication.ask_for_acknowledgements(&mut self.clients, &self.config);
        }
        self.shutdown = Lifecycle::AfterReplicas { options, offset, began };
        self.review_pauses();
        Ok(())
    }

    /// As [`Self::shut_down`], but it has nobody to answer, and it also waits for a script's writes
    /// unless the options say `nosave`.
    pub fn shut_down_on_signal(&mut self, options: ShutdownOptions) {
        if self.is_waiting_to_stop() || self.exit().is_some() {
            return;
        }
        if !self.is_half_written() {
            self.abandon_script();
        } else if options.save != Some(false) {
            tracing::warn!(
                "stopping once the script has finished its writes; SHUTDOWN NOSAVE stops without them"
            );
            self.shutdown = Lifecycle::AfterScript(options);
            return;
        }
        self.read_clock();
        // A failure has been logged.
        let _ = self.shut_down(options);
    }

    /// Goes on with a shutdown whose wait is over.
    pub(super) fn continue_shutdown(&mut self) {
        // A failure has been logged, and those who asked have been answered.
        let _ = match self.shutdown {
            Lifecycle::AfterScript(options) if !self.is_busy() => self.shut_down(options),
            Lifecycle::AfterReplicas { options, offset, .. } => {
                let behind = self.replication.count_behind(offset, &self.clients);
                if behind > 0 && self.shutdown_wait_left() != Some(0) {
                    return;
                }
                self.stop(options, behind)
            }
            _ => return,
        };
    }

    /// Ends the wait for replicas at the next tick.
    pub fn hurry_shutdown(&mut self) {
        if let Lifecycle::AfterReplicas { began, .. } = &mut self.shutdown {
            // So long ago that any timeout has passed.
            *began = Monotonic::default();
        }
    }

    /// Tells whether a shutdown was waiting.
    pub fn abort_shutdown(&mut self) -> bool {
        if matches!(self.shutdown, Lifecycle::Running | Lifecycle::Stopped(_)) {
            return false;
        }
        self.shutdown = Lifecycle::Running;
        self.review_pauses();
        self.resume_clients();
        true
    }

    /// After an error the server goes on running, because its memory is then the only copy.
    fn stop(&mut self, options: ShutdownOptions, replicas_behind: usize) -> Result<(), FileError> {
        if self.loading.is_some() {
            // The files hold all there is, and a save would replace them with nothing.
            self.end_service(Exit::Clean);
            return Ok(());
        }
        self.store_role();
        // Half a script, or half the transaction around it, is in memory only and must stay there.
        let half_written = self.is_half_written();
        let mut outcome = match &mut self.persistence.log {
            Some(log) if half_written => log.flush(true),
            _ => self.persistence.complete_log(&self.config, &mut self.keyspace),
        };
        let saves = options.save.unwrap_or(!self.config.save.is_empty());
        if saves {
            let saved = if half_written { Err(FileError::HalfWritten) } else { self.save() };
            outcome = saved.and(outcome);
        }
        let exit = match outcome {
            Ok(()) => Exit::Clean,
            Err(error) if options.force || options.save == Some(false) => {
                tracing::error!("stopping with unsaved writes: {error}");
                Exit::Unsaved
            }
            Err(error) => {
                tracing::error!(
                    "not stopping, because the data cannot be saved: {error}; SHUTDOWN FORCE stops anyway"
                );
                self.abort_shutdown();
                return Err(error);
            }
        };
        if exit == Exit::Clean && !half_written {
            self.leave_bookmark(saves);
        }
        if replicas_behind > 0 {
            tracing::warn!("stopping though {replicas_behind} of the replicas may lack writes");
        }
        self.end_service(exit);
        Ok(())
    }

    fn end_service(&mut self, exit: Exit) {
        self.shutdown = Lifecycle::Stopped(exit);
        self.persistence.cancel(Purpose::Save);
        self.persistence.cancel(Purpose::Rewrite);
        for client in self.clients.iter_mut() {
            client.close(Closing::AfterReplies);
        }
    }
}
