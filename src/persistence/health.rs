//! What the state of the files means for writes: whether new ones must be refused, and how many
//! are known to be on disk.

use super::Persistence;
use super::aof::WritePosition;
use crate::config::Config;

/// Why the files cannot take writes. Displays as the whole error reply.
#[derive(Debug, thiserror::Error)]
pub enum DiskFault {
    #[error(
        "MISCONF setd is configured to save RDB snapshots, but it's currently unable to persist to disk: {0}. \
         Writes are refused until a save succeeds (stop-writes-on-bgsave-error option)."
    )]
    SaveFailed(String),
    #[error("MISCONF Errors writing to the AOF file: {0}")]
    AofFailed(String),
}

impl Persistence {
    /// Checks that the files allow this server to take writes, now or once it is a primary.
    #[inline]
    pub fn check_disk(&self, config: &Config) -> Result<(), DiskFault> {
        if let Some(error) = &self.saves.error
            && config.stop_writes_on_bgsave_error
            && !config.save.is_empty()
        {
            return Err(DiskFault::SaveFailed(error.clone()));
        }
        if let Some(fault) = self.aof.as_ref().and_then(|aof| aof.fault()) {
            return Err(DiskFault::AofFailed(fault.to_owned()));
        }
        Ok(())
    }

    /// How far the AOF is known to be synced. `None` without an AOF, or if nothing is known.
    pub fn synced(&self) -> Option<WritePosition> {
        self.aof.as_ref()?.synced()
    }

    /// Whether the AOF is synced up to the write that brought the keyspace's running count of
    /// changes to `changes`.
    pub fn has_synced(&self, changes: u64) -> bool {
        self.synced().is_some_and(|synced| synced.changes >= changes)
    }
}
