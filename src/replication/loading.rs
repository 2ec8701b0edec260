//! Loads a primary's RDB snapshot on another thread, while the replica still serves its old data.

use std::fs::File;
use std::path::Path;
use std::sync::mpsc::{Receiver, SendError, sync_channel};

use super::StreamPosition;
use crate::engine::runtime::memory::{self, JobMemory, MemoryAccount};
use crate::persistence::aof::ReceivedBase;
use crate::persistence::{
    CancellationToken, FileContext, FileError, LoadOptions, LoadedRdb, load_snapshot,
};

/// Stands for the file's path in error messages.
const SNAPSHOT_NAME: &str = "the primary's snapshot";

/// A load in progress. Dropping this abandons the load: its thread stops, and frees what it has
/// built. The data counts toward `maxmemory` only once the executor has taken it, so an abandoned
/// load evicts nothing.
pub struct SnapshotLoad {
    /// The thread's result, with the account of the memory that it has allocated.
    outcome: Receiver<(Result<PrimarySnapshot, FileError>, JobMemory)>,
    cancellation: CancellationToken,
}

/// A primary's snapshot that has been loaded into memory.
pub struct PrimarySnapshot {
    pub snapshot: LoadedRdb,
    /// The position in the replication stream at which the snapshot was taken.
    pub position: StreamPosition,
    /// The same data as a new base file for the AOF. An error if the AOF is off, or if the file
    /// could not be written.
    pub base: Result<ReceivedBase, FileError>,
}

impl SnapshotLoad {
    /// Starts a thread that loads `file`, and then writes the data to `base`.
    pub fn start(
        file: File,
        position: StreamPosition,
        options: LoadOptions,
        base: Result<ReceivedBase, FileError>,
    ) -> Result<Self, FileError> {
        let name = Path::new(SNAPSHOT_NAME);
        let cancellation = options.cancellation.clone();
        let load = move || {
            let (now, cancellation) = (options.now, options.cancellation.clone());
            let snapshot = load_snapshot(&file, name, options)?;
            // Closing the temporary file frees its disk space for the base file.
            drop(file);
            let base = base.and_then(|base| base.write(&snapshot.databases, now, &cancellation));
            Ok(PrimarySnapshot { snapshot, position, base })
        };
        // The channel has no buffer, so the data stays with the thread until the executor takes it.
        let (sender, outcome) = sync_channel(0);
        let thread = std::thread::Builder::new().name("load".into()).spawn(move || {
            let sent = sender.send(memory::count_separately(MemoryAccount::Loads, load));
            if let Err(SendError((abandoned, memory))) = sent {
                memory.free(abandoned);
            }
        });
        thread.file_context("start a thread for", name)?;
        Ok(Self { outcome, cancellation })
    }

    /// Returns the result of the load, or `None` while the thread is still at work.
    pub fn take_outcome(&self) -> Option<Result<PrimarySnapshot, FileError>> {
        // Dropping `_memory` here moves the loaded bytes into the count for `maxmemory`.
        self.outcome.try_recv().ok().map(|(outcome, _memory)| outcome)
    }
}

impl Drop for SnapshotLoad {
    fn drop(&mut self) {
        self.cancellation.cancel();
    }
}
