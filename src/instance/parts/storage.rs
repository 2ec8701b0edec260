//! The operations on the AOF and the RDB file that need the data and the settings.
//!
//! `Persistence` does the work. [`Storage`] is the only way in which other folders can change it,
//! so they cannot open or close the AOF behind the back of the `appendonly` setting.

use std::path::PathBuf;
use std::sync::Arc;

use crate::config::{Config, FsyncPolicy};
use crate::keyspace::Keyspace;
use crate::persistence::aof::Milestone;
use crate::persistence::{DiskFault, FileError, Meter, Persistence, Purpose};

/// The state of the files, borrowed together with the data that they hold.
pub struct Storage<'a> {
    persistence: &'a mut Persistence,
    keyspace: &'a mut Keyspace,
    config: &'a Config,
}

impl<'a> Storage<'a> {
    #[inline]
    pub fn new(
        persistence: &'a mut Persistence,
        keyspace: &'a mut Keyspace,
        config: &'a Config,
    ) -> Self {
        Self { persistence, keyspace, config }
    }

    /// Makes loads report their progress to `meter`, which another instance shows in INFO.
    pub fn set_load_meter(&mut self, meter: Arc<Meter>) {
        self.persistence.meter = meter;
    }

    /// Takes the lock on the RDB file at startup, and returns the file's path.
    pub fn lock_rdb_file(&mut self) -> Result<PathBuf, FileError> {
        self.persistence.lock_snapshot(self.config, true)
    }

    /// Writes the RDB file in this process, which blocks all clients.
    pub fn save(&mut self) -> Result<(), FileError> {
        self.persistence.run(Purpose::Save, self.config, self.keyspace)
    }

    /// Forks a process that saves or rewrites the AOF. No other such process may be running.
    pub fn write_in_background(&mut self, purpose: Purpose) -> Result<(), FileError> {
        self.persistence.start(purpose, self.config, self.keyspace)
    }

    /// Has a later tick start a background save or AOF rewrite.
    pub fn schedule_write(&mut self, purpose: Purpose) {
        match purpose {
            Purpose::Save => self.persistence.saves.scheduled = true,
            Purpose::Rewrite => self.persistence.rewrites.scheduled = true,
        }
    }

    /// Takes note of AOF syncs that have finished since the last tick, for WAITAOF. `offset` is the
    /// present replication offset.
    pub fn note_syncs(&mut self, offset: u64) {
        self.persistence.check_log_files();
        if let Some(aof) = &mut self.persistence.log
            && !self.keyspace.journal.has_unit()
        {
            aof.note_syncs(Milestone { changes: self.keyspace.journal.dirty(), offset });
        }
    }

    /// Writes the AOF's buffer, and syncs it under `appendfsync always`. If the result
    /// `is_awaited` by provisional replies, success means that their writes are durable.
    pub(in crate::instance) fn write_aof(&mut self, is_awaited: bool) -> Result<(), DiskFault> {
        if is_awaited {
            self.persistence.check_log_files();
        }
        let Some(aof) = &mut self.persistence.log else { return Ok(()) };
        let is_mid_unit = self.keyspace.journal.has_unit();
        aof.settle(is_mid_unit);
        let outcome = if let Some(fault) = aof.fault() {
            return Err(DiskFault::AofFailed(fault.to_owned()));
        } else if aof.is_complete() || !is_awaited {
            aof.flush(self.config.appendfsync == FsyncPolicy::Always)
        } else if is_mid_unit {
            Err(FileError::HalfWritten)
        } else {
            // No manifest lists the incremental AOF file yet, so syncing it alone would make
            // nothing durable.
            self.persistence.complete_log(self.config, self.keyspace)
        };
        outcome.map_err(|error| DiskFault::AofFailed(error.to_string()))
    }
}
