//! Joins the files to the data and the settings.

use super::Instance;
use crate::keyspace::Database;
use crate::persistence::aof::Log;
use crate::persistence::{CancellationToken, FileError, LoadOptions, Purpose};

impl Instance {
    pub fn load_options(&self, skip_foreign: bool) -> LoadOptions {
        LoadOptions {
            databases: self.config.databases,
            policy: self.policy(),
            now: self.now(),
            last_use: self.keyspace.usage.fresh(),
            skip_foreign,
            meter: self.persistence.meter.clone(),
            cancellation: CancellationToken::default(),
        }
    }

    /// Puts a loaded snapshot's databases in place of the present ones.
    pub fn replace_data(&mut self, databases: Vec<Database>) {
        self.keyspace.replace_all(databases, self.audience());
    }

    /// The data has been loaded. From here on changes count, and go into `log`.
    pub fn begin_service(&mut self, log: Option<Log>) -> Result<(), FileError> {
        self.read_clock();
        self.reset_statistics();
        self.persistence.saved_dirty = self.keyspace.journal.dirty();
        self.persistence.log = log;
        self.persistence.complete_log(&self.config, &mut self.keyspace)?;
        self.replication.is_partial = self.persistence.read_partial_mark(&self.config);
        Ok(())
    }

    /// Writes a snapshot in this process.
    pub fn save(&mut self) -> Result<(), FileError> {
        self.persistence.run(Purpose::Save, &self.config, &mut self.keyspace)
    }

    /// No other file may be being written.
    pub fn write_in_background(&mut self, purpose: Purpose) -> Result<(), FileError> {
        self.persistence.start(purpose, &self.config, &mut self.keyspace)
    }
}
