//! The file that writes are being appended to.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::thread::JoinHandle;

use super::manifest::Part;
use crate::persistence::error::{Doing, FileError};
use crate::persistence::files;
use crate::system::clock::Monotonic;

const SYNC_INTERVAL_MS: u64 = 1000;

/// How far the data has come, in the journal's count of changes and in the replication stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Milestone {
    pub changes: u64,
    pub offset: u64,
}

pub struct Increment {
    pub part: Part,
    path: PathBuf,
    file: Arc<File>,
    pub written: u64,
    pub buffer: Vec<u8>,
    /// The file's length when [`Self::is_lost`] last found it whole.
    checked_len: u64,
    /// Up to where a sync has been started.
    sync_covers: u64,
    sync_started: Monotonic,
    syncing: Option<(JoinHandle<io::Result<()>>, Milestone)>,
    /// What the last sync in the background has covered, until the log takes note of it.
    pub newly_synced: Option<Milestone>,
}

impl Increment {
    pub fn open(part: Part, path: PathBuf, fresh: bool) -> Result<Self, FileError> {
        let file = File::options()
            .read(true)
            .write(true)
            .create(fresh)
            .truncate(fresh)
            .open(&path)
            .doing("open", &path)?;
        let written = file.metadata().doing("open", &path)?.len();
        let file = Arc::new(file);
        Ok(Self {
            part,
            path,
            file,
            written,
            checked_len: written,
            buffer: Vec::new(),
            // A server that was killed may not have synced what it wrote.
            sync_covers: 0,
            sync_started: Monotonic::default(),
            syncing: None,
            newly_synced: None,
        })
    }

    /// After a failure the buffer stays, and the next attempt overwrites what this one left.
    pub fn write(&mut self) -> Result<(), FileError> {
        if let Err(error) = self.file.write_all_at(&self.buffer, self.written) {
            let _ = self.file.set_len(self.written);
            return Err(error).doing("write", &self.path);
        }
        self.written += self.buffer.len() as u64;
        self.buffer.clear();
        self.buffer.shrink_to(1 << 20);
        Ok(())
    }

    pub fn sync(&mut self) -> Result<(), FileError> {
        self.collect_sync()?;
        if std::mem::replace(&mut self.sync_covers, self.written) < self.written {
            self.file.sync_data().doing("sync", &self.path)?;
        }
        Ok(())
    }

    /// Whether a restart would miss what has been written, as the file was deleted, replaced or cut short.
    pub fn is_lost(&mut self) -> bool {
        // After a truncation, the next write at the old offset restores the length, and leaves a hole
        // of zeros. The byte read here begins or ends a command, so it is never zero in a whole file.
        let mut byte = [u8::MAX];
        let _ = self.file.read_at(&mut byte, self.checked_len.saturating_sub(1));
        let is_lost = byte == [0]
            || self.file.metadata().is_ok_and(|facts| facts.len() < self.written)
            || files::is_unlinked(&self.file, &self.path);
        if !is_lost {
            self.checked_len = self.written;
        }
        is_lost
    }

    pub fn is_synced(&self) -> bool {
        self.buffer.is_empty() && self.sync_covers == self.written && self.syncing.is_none()
    }

    pub fn is_sync_due(&self, now: Monotonic) -> bool {
        now.since(self.sync_started) >= SYNC_INTERVAL_MS
    }

    /// Reports how the last sync went. With `next`, which the file has reached, starts another.
    pub fn sync_in_background(
        &mut self,
        now: Monotonic,
        next: Option<Milestone>,
    ) -> Result<(), FileError> {
        if self.syncing.as_ref().is_some_and(|(sync, _)| !sync.is_finished()) {
            return Ok(());
        }
        self.collect_sync()?;
        if let Some(reached) = next
            && self.sync_covers < self.written
        {
            let file = Arc::clone(&self.file);
            let Ok(sync) =
                std::thread::Builder::new().name("sync".into()).spawn(move || file.sync_data())
            else {
                return self.sync();
            };
            self.syncing = Some((sync, reached));
            self.sync_covers = self.written;
            self.sync_started = now;
        }
        Ok(())
    }

    fn collect_sync(&mut self) -> Result<(), FileError> {
        let Some((sync, reached)) = self.syncing.take() else { return Ok(()) };
        sync.join()
            .unwrap_or_else(|_| Err(io::Error::other("the thread ended")))
            .doing("sync", &self.path)?;
        self.newly_synced = Some(reached);
        Ok(())
    }
}
