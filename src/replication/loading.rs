//! A primary's snapshot, which another thread loads while the old data is still served.

use std::fs::File;
use std::path::Path;
use std::sync::mpsc::{Receiver, SendError, sync_channel};

use super::Position;
use crate::engine::runtime::memory::{self, Account, JobMemory};
use crate::persistence::aof::NextBase;
use crate::persistence::{
    CancellationToken, Doing, FileError, LoadOptions, Snapshot, load_snapshot,
};

const SNAPSHOT_NAME: &str = "the primary's snapshot";

/// Dropping this abandons the load: its thread stops, and frees what it has built. Only data that
/// the executor has taken counts toward `maxmemory`, so an abandoned load evicts nothing.
pub struct Loading {
    outcome: Receiver<(Result<Loaded, FileError>, JobMemory)>,
    cancellation: CancellationToken,
}

pub struct Loaded {
    pub snapshot: Snapshot,
    pub position: Position,
    /// The same sets on disk, for the log to start from.
    pub base: Result<NextBase, FileError>,
}

impl Loading {
    pub fn start(
        file: File,
        position: Position,
        options: LoadOptions,
        base: Result<NextBase, FileError>,
    ) -> Result<Self, FileError> {
        let name = Path::new(SNAPSHOT_NAME);
        let cancellation = options.cancellation.clone();
        let load = move || {
            let (now, cancellation) = (options.now, options.cancellation.clone());
            let snapshot = load_snapshot(&file, name, options)?;
            // Frees its room on the disk for the base.
            drop(file);
            let base = base.and_then(|base| base.write(&snapshot.databases, now, &cancellation));
            Ok(Loaded { snapshot, position, base })
        };
        // The channel has no room, so the data stays with the thread until the executor takes it.
        let (sender, outcome) = sync_channel(0);
        let thread = std::thread::Builder::new().name("load".into()).spawn(move || {
            let sent = sender.send(memory::count_apart(Account::Loads, load));
            if let Err(SendError((abandoned, memory))) = sent {
                memory.free(abandoned);
            }
        });
        thread.doing("start a thread for", name)?;
        Ok(Self { outcome, cancellation })
    }

    /// `None` while the thread is still at work.
    pub fn take_outcome(&self) -> Option<Result<Loaded, FileError>> {
        self.outcome.try_recv().ok().map(|(outcome, _memory)| outcome)
    }
}

impl Drop for Loading {
    fn drop(&mut self) {
        self.cancellation.cancel();
    }
}
