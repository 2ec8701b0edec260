//! Getting everything onto the disk before the server stops.

use super::Instance;
use crate::clients::Closing;
use crate::persistence::{FileError, Purpose};

#[derive(Clone, Copy, Debug, Default)]
pub struct ShutdownOptions {
    /// `None` saves if there are `save` rules.
    pub save: Option<bool>,
    /// Stop even if the files cannot be written.
    pub force: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    Clean,
    /// Stopped on request, though something could not be written.
    Unsaved,
}

impl Instance {
    /// After an error the server goes on running, because its memory is then the only copy.
    pub fn shut_down(&mut self, options: ShutdownOptions) -> Result<(), FileError> {
        // Half a script, or half the transaction around it, is in memory only and must stay there.
        let half_written = (self.suspended_script.as_ref())
            .is_some_and(|script| script.session.wrote || !script.partial_reply.is_empty());
        let mut outcome = match &mut self.persistence.log {
            Some(log) if half_written => log.flush(true),
            _ => self.persistence.complete_log(&self.config, &mut self.keyspace),
        };
        if options.save.unwrap_or(!self.config.save.is_empty()) {
            let saved = match half_written {
                true => Err(FileError::HalfWritten),
                false => self.persistence.run(Purpose::Save, &self.config, &mut self.keyspace),
            };
            outcome = saved.and(outcome);
        }
        match outcome {
            Ok(()) => self.exit = Some(Exit::Clean),
            Err(error) if options.force || options.save == Some(false) => {
                tracing::error!("stopping with unsaved writes: {error}");
                self.exit = Some(Exit::Unsaved);
            }
            Err(error) => {
                tracing::error!(
                    "not stopping, because the data cannot be saved: {error}; SHUTDOWN FORCE stops anyway"
                );
                return Err(error);
            }
        }
        [Purpose::Save, Purpose::Rewrite, Purpose::Transfer]
            .into_iter()
            .for_each(|job| self.persistence.cancel(job));
        self.clients.iter_mut().for_each(|client| client.close(Closing::AfterReplies));
        Ok(())
    }
}
