//! A primary's snapshot, which another thread loads while the old data is still served.

use std::fs::File;
use std::path::Path;
use std::thread::JoinHandle;

use super::Position;
use crate::persistence::aof::NextBase;
use crate::persistence::{Doing, FileError, LoadOptions, Snapshot, load_snapshot};

const SNAPSHOT_NAME: &str = "the primary's snapshot";

pub struct Loading(JoinHandle<Result<Loaded, FileError>>);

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
        let thread = std::thread::Builder::new().name("load".into()).spawn(move || {
            let now = options.now;
            let snapshot = load_snapshot(&file, name, options)?;
            // Frees its room on the disk for the base.
            drop(file);
            let base = base.and_then(|base| base.write(&snapshot.databases, now));
            Ok(Loaded { snapshot, position, base })
        });
        thread.map(Self).doing("start a thread for", name)
    }

    pub fn is_finished(&self) -> bool {
        self.0.is_finished()
    }

    pub fn finish(self) -> Result<Loaded, FileError> {
        let joined = self.0.join().map_err(|_| std::io::Error::other("the thread ended"));
        joined.doing("load", Path::new(SNAPSHOT_NAME))?
    }
}
