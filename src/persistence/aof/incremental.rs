//! The open incremental AOF file, to which write commands are appended as RESP arrays.
//!
//! Commands collect in a buffer until the AOF flushes it. An fsync runs either on the caller's
//! thread, or on a short-lived thread so that the server need not wait for it.
//!
//! ```text
//! | fsync started or done | written, not synced |   buffer, in memory
//! 0                  sync_covers             written
//! ```

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::thread::JoinHandle;

use super::manifest::ManifestEntry;
use crate::persistence::error::{FileContext, FileError};
use crate::persistence::files;
use crate::system::clock::Monotonic;

/// The time between two background fsyncs under `appendfsync everysec`.
const SYNC_INTERVAL_MS: u64 = 1000;

/// A point in the sequence of writes. WAITAOF compares a client's last write with the point that
/// has been synced.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WritePosition {
    /// The keyspace's count of changes since the server started.
    pub changes: u64,
    /// The offset in the replication stream.
    pub offset: u64,
}

/// How [`IncrementalFile::open`] treats the file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum OpenMode {
    /// The file must exist, and keeps its contents.
    Existing,
    /// The file is created, or emptied if it exists.
    Empty,
}

/// An incremental AOF file that is open for appending.
pub struct IncrementalFile {
    pub entry: ManifestEntry,
    path: PathBuf,
    file: Arc<File>,
    /// The file's length in bytes, which is where the next write goes.
    pub written: u64,
    /// The commands that are not yet written.
    pub buffer: Vec<u8>,
    /// The file's length when [`Self::is_lost`] last found it intact.
    checked_len: u64,
    /// The file offset up to which an fsync has been started.
    sync_covers: u64,
    /// When the last background fsync started.
    sync_started: Monotonic,
    /// The thread of the running background fsync, and the position that it will make durable.
    syncing: Option<(JoinHandle<io::Result<()>>, WritePosition)>,
    /// The position that the last background fsync made durable, until the AOF takes note of it.
    pub newly_synced: Option<WritePosition>,
}

impl IncrementalFile {
    /// Opens the file for appending.
    pub fn open(entry: ManifestEntry, path: PathBuf, mode: OpenMode) -> Result<Self, FileError> {
        let file = File::options()
            .read(true)
            .write(true)
            .create(mode == OpenMode::Empty)
            .truncate(mode == OpenMode::Empty)
            .open(&path)
            .file_context("open", &path)?;
        let written = file.metadata().file_context("open", &path)?.len();
        let file = Arc::new(file);
        Ok(Self {
            entry,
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

    /// Writes the buffer to the file. After a failure the buffer is kept, and the next attempt
    /// overwrites whatever this one wrote.
    pub fn write(&mut self) -> Result<(), FileError> {
        if let Err(error) = self.file.write_all_at(&self.buffer, self.written) {
            let _ = self.file.set_len(self.written);
            return Err(error).file_context("write", &self.path);
        }
        self.written += self.buffer.len() as u64;
        self.buffer.clear();
        // Give back the memory that a burst of writes took.
        self.buffer.shrink_to(1 << 20);
        Ok(())
    }

    /// Waits for any background fsync, and then syncs what that did not cover.
    pub fn sync(&mut self) -> Result<(), FileError> {
        self.collect_sync()?;
        if std::mem::replace(&mut self.sync_covers, self.written) < self.written {
            self.file.sync_data().file_context("sync", &self.path)?;
        }
        Ok(())
    }

    /// Returns true if a restart would miss what has been written, because the file was deleted,
    /// replaced or truncated from outside.
    pub fn is_lost(&mut self) -> bool {
        // After a truncation, the next write at the old offset restores the length and leaves a
        // hole of zeros. The byte read here is the last that the previous check saw, or else the
        // file's first. It ends or begins a command, so it is never zero in an intact file.
        let mut byte = [u8::MAX];
        let _ = self.file.read_at(&mut byte, self.checked_len.saturating_sub(1));
        let is_lost = byte == [0]
            || self.file.metadata().is_ok_and(|metadata| metadata.len() < self.written)
            || files::is_unlinked(&self.file, &self.path);
        if !is_lost {
            self.checked_len = self.written;
        }
        is_lost
    }

    /// Returns true if everything that was appended is on disk.
    pub fn is_synced(&self) -> bool {
        self.buffer.is_empty() && self.sync_covers == self.written && self.syncing.is_none()
    }

    pub fn is_sync_due(&self, now: Monotonic) -> bool {
        now.since(self.sync_started) >= SYNC_INTERVAL_MS
    }

    /// Collects the result of the last background fsync, and does nothing if that is still running.
    /// If `next` is `Some` and there are unsynced bytes, starts another fsync. `next` is the
    /// position that the written bytes reach.
    pub fn sync_in_background(
        &mut self,
        now: Monotonic,
        next: Option<WritePosition>,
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
                // No thread could be started, so sync on this one.
                return self.sync();
            };
            self.syncing = Some((sync, reached));
            self.sync_covers = self.written;
            self.sync_started = now;
        }
        Ok(())
    }

    /// Waits for the background fsync, if there is one, and records what it made durable.
    fn collect_sync(&mut self) -> Result<(), FileError> {
        let Some((sync, reached)) = self.syncing.take() else { return Ok(()) };
        sync.join()
            .unwrap_or_else(|_| Err(io::Error::other("the thread ended")))
            .file_context("sync", &self.path)?;
        self.newly_synced = Some(reached);
        Ok(())
    }
}
