//! The operations on the AOF and the RDB file that need the data and the settings.
//!
//! `Persistence` does the work. [`Storage`] is the only way in which other folders can change it,
//! so they cannot open or close the AOF behind the back of the `appendonly` setting.

use std::path::PathBuf;
use std::sync::Arc;

use crate::config::{Config, FsyncPolicy};
use crate::keyspace::Keyspace;
use crate::persistence::aof::WritePosition;
use crate::persistence::{
    DiskFault, FileError, IfLocked, LoadProgress, Persistence, SnapshotPurpose,
};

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

    /// Makes loads report their progress to `load_progress`, which another instance shows in INFO.
    pub fn set_load_progress(&mut self, load_progress: Arc<LoadProgress>) {
        self.persistence.load_progress = load_progress;
    }

    /// Takes the lock on the RDB file at startup, and returns the file's path.
    pub fn lock_rdb_file(&mut self) -> Result<PathBuf, FileError> {
        self.persistence.lock_snapshot(self.config, IfLocked::Retry)
    }

    /// Writes the RDB file in this process, which blocks all clients.
    pub fn save(&mut self) -> Result<(), FileError> {
        self.persistence.run_in_foreground(SnapshotPurpose::Save, self.config, self.keyspace)
    }

    /// Forks a process that saves or rewrites the AOF. No other such process may be running.
    pub fn write_in_background(&mut self, purpose: SnapshotPurpose) -> Result<(), FileError> {
        self.persistence.start_in_background(purpose, self.config, self.keyspace)
    }

    /// Has a later tick start a background save or AOF rewrite.
    pub fn schedule_write(&mut self, purpose: SnapshotPurpose) {
        match purpose {
            SnapshotPurpose::Save => self.persistence.saves.scheduled = true,
            SnapshotPurpose::Rewrite => self.persistence.rewrites.scheduled = true,
        }
    }

    /// Takes note of AOF syncs that have finished since the last tick, for WAITAOF. `offset` is the
    /// present replication offset.
    pub fn note_syncs(&mut self, offset: u64) {
        self.persistence.check_aof_files();
        // While the change journal holds commands, its count of changes is ahead of the AOF.
        if let Some(aof) = &mut self.persistence.aof
            && !self.keyspace.journal.has_unit()
        {
            aof.note_syncs(WritePosition { changes: self.keyspace.journal.change_count(), offset });
        }
    }

    /// Writes the AOF's buffer, and syncs it under `appendfsync always`. `is_awaited` means that
    /// replies to writes are held back for the result. Success then means that those writes are
    /// durable.
    pub(in crate::instance) fn write_aof(&mut self, is_awaited: bool) -> Result<(), DiskFault> {
        if is_awaited {
            self.persistence.check_aof_files();
        }
        let Some(aof) = &mut self.persistence.aof else { return Ok(()) };
        // A request is still running, such as a long script, and has made changes that are not in
        // the AOF's buffer yet.
        let is_mid_request = self.keyspace.journal.has_unit();
        aof.note_replies_settled(is_mid_request);
        let outcome = if let Some(fault) = aof.fault() {
            return Err(DiskFault::AofFailed(fault.to_owned()));
        } else if aof.is_complete() || !is_awaited {
            aof.flush(self.config.appendfsync == FsyncPolicy::Always)
        } else if is_mid_request {
            Err(FileError::HalfWritten)
        } else {
            // The AOF is incomplete: the files that its manifest lists do not replay to the data,
            // as when it has no base file yet. An fsync would make nothing durable, so the AOF must
            // be rewritten from memory.
            self.persistence.make_aof_durable(self.config, self.keyspace)
        };
        outcome.map_err(|error| DiskFault::AofFailed(error.to_string()))
    }
}
