//! The append-only file (AOF): a log of write commands, in the multi-part format of Redis 7.
//!
//! The AOF is a directory. Its manifest lists a base file, which is an RDB snapshot, and the
//! incremental files of RESP commands that follow it. Writes are appended to the last of those.
//!
//! ```text
//! setd.aof.manifest       lists the files below, in replay order
//! setd.aof.2.base.rdb     the data as of the last rewrite
//! setd.aof.2.incr.aof     the commands since then
//! setd.aof.3.incr.aof     the commands since a rewrite began that has not finished
//! ```
//!
//! A rewrite opens a new incremental file, writes a new base file, and then atomically replaces the
//! manifest with one that lists only those two.
//!
//! **Invariant:** the manifest on disk lists only files that replay to a state that the data once
//! had.
//!
//! The AOF is *complete* when its listed files and its buffer replay to the present data. It is
//! incomplete when it has just been switched on, or has lost a file or failed an fsync. Only a
//! rewrite makes it complete again. A *fault* is a disk error because of which clients' writes are
//! refused.
//!
//! Appends go to a buffer, and the replies to those writes wait until the buffer is flushed, so
//! many writes share one `write` and one fsync (group commit).
//!
//! | File | Contents |
//! |---|---|
//! | `manifest` | Parses and writes the manifest |
//! | `directory` | File names, and cleanup of files that the manifest does not list |
//! | `incremental` | Writes and syncs the open incremental file |
//! | `replay` | Reads the files back at startup |
//! | `received_base` | A base file made from a primary's snapshot |
//! | `single` | Upgrades the single-file AOF of Redis 6 |

mod directory;
mod incremental;
mod manifest;
mod received_base;
mod replay;
mod single;

use std::path::PathBuf;

pub use directory::AofDirectory;
use directory::{BASE_SUFFIX, INCREMENTAL_SUFFIX};
pub use incremental::WritePosition;
use incremental::{IncrementalFile, OpenMode};
pub use manifest::Manifest;
pub use received_base::ReceivedBase;
pub use replay::{Replayer, TornTail, is_incremental_file, replay};
pub use single::SingleFileAof;

use super::error::FileError;
use super::files::{self, FileLock, Fingerprint, IfLocked};
use crate::config::{Config, FsyncPolicy};
use crate::formats::text::quoted_path;
use crate::system::clock::Monotonic;

/// The maximum number of bytes that are buffered while the disk is failing. Beyond that, the buffer
/// is dropped and a later rewrite makes up for it.
const MAX_BUFFER_DURING_FAULT: usize = 256 << 20;

/// An AOF that this server has locked for writing.
pub struct Aof {
    directory: AofDirectory,
    lock: FileLock,
    manifest: Manifest,
    /// The highest sequence number that a file has been given.
    last_sequence: u64,
    /// The file that writes are appended to. It is `None` while appending is pointless, because
    /// only a rewrite can catch up with the data.
    incremental: Option<IncrementalFile>,
    /// Whether the manifest's files and the buffer replay to the present data.
    complete: bool,
    /// The error because of which writes are refused, if any.
    fault: Option<String>,
    /// Whether writes have been appended whose replies have not been released or refused yet.
    has_waiting_replies: bool,
    /// Whether a request was partway through its writes at the last [`Self::note_replies_settled`].
    /// Such a request began before any fault, so it was not refused. Its reply must wait even
    /// during a fault, so that it can be turned into an error.
    is_mid_request: bool,
    /// The position up to which the data would survive a power cut, as of the last
    /// [`Self::note_syncs`].
    synced: Option<WritePosition>,
    /// The fingerprints of the closed files and then the manifest, as this server left them. They
    /// reveal changes from outside.
    fingerprints: Vec<(PathBuf, Option<Fingerprint>)>,
    /// The total size in bytes of the listed files other than the open incremental file.
    closed_size: u64,
    /// The size in bytes from which `auto-aof-rewrite-percentage` measures growth: that of all
    /// files after the last rewrite, or that of the base file at startup.
    pub base_size: u64,
}

pub fn manifest_path(config: &Config) -> PathBuf {
    config.dir.join(&config.appenddirname).join(format!("{}.manifest", config.appendfilename))
}

impl Aof {
    /// Takes the lock and reads the manifest. The AOF is incomplete until [`Self::resume`] or a
    /// rewrite.
    pub fn open(config: &Config, if_locked: IfLocked) -> Result<Self, FileError> {
        let directory = AofDirectory::of_manifest(&manifest_path(config));
        let lock = directory.lock(if_locked)?;
        let manifest = Manifest::read(&directory.manifest())?.unwrap_or_default();
        Ok(Self {
            last_sequence: directory.last_sequence(&manifest),
            directory,
            lock,
            manifest,
            incremental: None,
            complete: false,
            fault: None,
            has_waiting_replies: false,
            is_mid_request: false,
            synced: None,
            fingerprints: Vec::new(),
            closed_size: 0,
            base_size: 0,
        })
    }

    /// Returns the files to replay, in order.
    pub fn paths(&self) -> Result<Vec<PathBuf>, FileError> {
        self.directory.verified_paths(&self.manifest)
    }

    /// Continues appending to the files that were just replayed, which makes the AOF complete.
    pub fn resume(&mut self) -> Result<(), FileError> {
        self.complete = true;
        // The draft marker says that the unlisted files are leftovers of an unfinished rewrite.
        if self.directory.has_draft() {
            self.directory.remove_unlisted(&self.manifest);
        }
        match self.manifest.incremental_files.last() {
            Some(last) => {
                let path = self.directory.path(last);
                self.incremental =
                    Some(IncrementalFile::open(last.clone(), path, OpenMode::Existing)?)
            }
            None => self.start_incremental_file()?,
        }
        self.refresh_file_info();
        self.base_size = self.manifest.base.as_ref().map_or(0, |base| self.directory.size(base));
        Ok(())
    }

    /// Deletes the base files that interrupted rewrites left. Call it only at startup, when no
    /// rewrite is running.
    pub fn remove_leftovers(&self) {
        self.directory.remove_leftovers(&self.manifest);
    }

    /// Creates an empty file in the AOF's directory, which will take a primary's data as the next
    /// base file.
    pub fn create_received_base(&self) -> Result<ReceivedBase, FileError> {
        self.directory.create_received_base()
    }

    /// Returns true if the listed files and the buffer replay to the present data.
    pub fn is_complete(&self) -> bool {
        self.complete
    }

    /// Returns the error because of which writes are refused, if any.
    #[inline]
    pub fn fault(&self) -> Option<&str> {
        self.fault.as_deref()
    }

    /// Returns the size of the AOF in bytes, without the buffer.
    pub fn size(&self) -> u64 {
        self.closed_size + self.incremental.as_ref().map_or(0, |incremental| incremental.written)
    }

    pub fn buffer_capacity(&self) -> usize {
        self.incremental.as_ref().map_or(0, |incremental| incremental.buffer.capacity())
    }

    /// Returns true if writes have been appended since the last [`Self::note_replies_settled`].
    /// Their replies must wait until the buffer is flushed.
    #[inline]
    pub fn has_waiting_replies(&self) -> bool {
        self.has_waiting_replies
    }

    /// Notes that the waiting replies are being released or refused. `is_mid_request` is true if a
    /// request has made changes that are not appended yet, because it is still running.
    pub fn note_replies_settled(&mut self, is_mid_request: bool) {
        self.has_waiting_replies = false;
        self.is_mid_request = is_mid_request;
    }

    /// Appends one unit (a command or a whole transaction) to the buffer. `parts` are its bytes, in
    /// order.
    pub fn append(&mut self, parts: &[&[u8]]) {
        // During a fault, clients' writes are refused. What is appended then is a deletion of
        // expired data by a read, whose reply need not wait, unless a request was partway through.
        self.has_waiting_replies |=
            std::mem::take(&mut self.is_mid_request) || self.fault.is_none();
        let Some(incremental) = &mut self.incremental else { return };
        // Reserve once: growing again for the last few bytes would copy a large unit once more.
        incremental.buffer.reserve(parts.iter().map(|part| part.len()).sum());
        for part in parts {
            incremental.buffer.extend_from_slice(part);
        }
        if self.fault.is_some() && incremental.buffer.len() > MAX_BUFFER_DURING_FAULT {
            self.invalidate();
        }
    }

    /// Writes the buffer to the file, and fsyncs it if `sync` is true. A failure is also recorded
    /// as the AOF's fault, and a success clears the fault of a complete AOF.
    pub fn flush(&mut self, sync: bool) -> Result<(), FileError> {
        let Some(incremental) = &mut self.incremental else { return Ok(()) };
        if let Err(error) = incremental.write() {
            return Err(self.record_fault(error));
        }
        if sync && let Err(error) = incremental.sync() {
            return Err(self.record_failed_sync(error));
        }
        if self.complete && self.fault.take().is_some() {
            tracing::info!("the append-only file can be written again");
        }
        Ok(())
    }

    /// Writes the buffer to the file and fsyncs it. See [`Self::flush`].
    pub fn flush_and_sync(&mut self) -> Result<(), FileError> {
        self.flush(true)
    }

    /// Does the periodic work: flushes the buffer, which retries after a fault, and starts a
    /// background fsync if `everysec` calls for one or somebody waits for one (`is_awaited`).
    ///
    /// `reached` is the position after everything that has been appended.
    pub fn tick(
        &mut self,
        policy: FsyncPolicy,
        now: Monotonic,
        reached: WritePosition,
        is_awaited: bool,
    ) {
        if self.flush(policy == FsyncPolicy::Always).is_err() {
            return;
        }
        let Some(incremental) = &mut self.incremental else { return };
        let is_due =
            is_awaited || (policy == FsyncPolicy::EverySecond && incremental.is_sync_due(now));
        match incremental.sync_in_background(now, is_due.then_some(reached)) {
            Ok(()) => self.note_syncs(reached),
            Err(error) => _ = self.record_failed_sync(error),
        }
    }

    /// Updates [`Self::synced`] from the fsyncs that have finished. `reached` is the position after
    /// everything that has been appended.
    pub fn note_syncs(&mut self, reached: WritePosition) {
        let Some(incremental) = &mut self.incremental else { return };
        let newly_synced = incremental.newly_synced.take();
        if self.complete {
            let all = incremental.is_synced().then_some(reached);
            self.synced = all.or(newly_synced).or(self.synced);
        }
    }

    /// Returns the position up to which the data would survive a power cut, if that is known.
    pub fn synced(&self) -> Option<WritePosition> {
        self.synced
    }

    /// Checks that the files are still where a restart would look for them. A lost manifest is
    /// simply written again. If anything else is lost, the AOF becomes incomplete and this returns
    /// true.
    pub fn notice_lost_files(&mut self) -> bool {
        let Some(lost) = self.first_lost_file() else { return false };
        if lost == self.directory.manifest()
            && self.renew_lock().and_then(|()| self.manifest.write(&lost)).is_ok()
        {
            tracing::error!(
                "{} was deleted or changed, and has been written again",
                quoted_path(&lost)
            );
            self.refresh_file_info();
            return false;
        }
        tracing::error!(
            "{} was deleted, moved or changed; the append-only file is written again from memory",
            quoted_path(&lost)
        );
        self.invalidate();
        true
    }

    /// Returns a file that was deleted or changed from outside. The manifest is checked last, since
    /// it alone can be restored without a rewrite.
    fn first_lost_file(&mut self) -> Option<PathBuf> {
        let incremental = self.incremental.as_mut()?;
        if incremental.is_lost() {
            return Some(self.directory.path(&incremental.entry));
        } else if !self.complete {
            return None;
        }
        let has_changed = |(path, expected): &&(PathBuf, _)| {
            Fingerprint::of(path).is_ok_and(|found| found.is_none() || found != *expected)
        };
        self.fingerprints.iter().find(has_changed).map(|(path, _)| path.clone())
    }

    /// Takes the lock again if its file was deleted, perhaps along with the whole directory.
    fn renew_lock(&mut self) -> Result<(), FileError> {
        if self.directory.is_locked_by(&self.lock) {
            return Ok(());
        }
        let manifest = self.directory.manifest();
        if let Ok(found @ Some(_)) = Fingerprint::of(&manifest)
            && !self.complete
            && !self.fingerprints.contains(&(manifest.clone(), found))
        {
            // The lock file is gone, and there is a manifest that this server did not write. The
            // directory may be a backup that is being restored, which a rewrite would delete.
            return Err(FileError::Replaced(manifest));
        }
        self.lock = self.directory.lock(IfLocked::Fail)?;
        Ok(())
    }

    /// Makes the AOF incomplete: its files no longer replay to the present data, and appends are
    /// dropped until a rewrite begins.
    pub fn invalidate(&mut self) {
        self.incremental = None;
        self.complete = false;
        self.synced = None;
    }

    /// Starts the incremental file that will follow the new base file, and returns the path at
    /// which the caller must write that base file. An incremental file that is still empty is
    /// reused.
    pub fn begin_rewrite(&mut self) -> Result<PathBuf, FileError> {
        self.notice_lost_files();
        self.renew_lock()?;
        if self.complete {
            self.flush_and_sync()?;
        }
        if self.complete
            && self.incremental.as_ref().is_some_and(|incremental| incremental.written == 0)
        {
            // The new base file still needs a number of its own.
            self.last_sequence += 1;
        } else {
            self.start_incremental_file()?;
        }
        Ok(self.directory.path(&self.directory.entry(self.last_sequence, BASE_SUFFIX)))
    }

    /// Writes a manifest with the new base file, which must be on disk, and deletes the files
    /// that it replaces.
    pub fn finish_rewrite(&mut self) -> Result<(), FileError> {
        if self.incremental.as_mut().is_some_and(IncrementalFile::is_lost) {
            self.invalidate();
        }
        if !self.complete {
            self.flush_and_sync()?;
        }
        let incremental = self.incremental.as_ref().ok_or(FileError::RewriteOvertaken)?;
        self.replace_manifest(Manifest {
            base: Some(self.directory.entry(self.last_sequence, BASE_SUFFIX)),
            incremental_files: vec![incremental.entry.clone()],
        })?;
        self.complete = true;
        self.directory.remove_unlisted(&self.manifest);
        self.refresh_file_info();
        self.base_size = self.size();
        // A successful write clears any fault, now that the AOF is complete.
        let sync = false;
        let _ = self.flush(sync);
        Ok(())
    }

    /// Removes the files that a failed rewrite left. If the AOF is incomplete it protects no data,
    /// so `error` becomes its fault and writes are refused.
    pub fn abandon_rewrite(&mut self, error: &FileError) {
        if !self.complete {
            self.incremental = None;
            self.fault = Some(error.to_string());
        }
        // The manifest is read back, because a write that failed may still have renamed it into
        // place.
        let Ok(on_disk) = Manifest::read(&self.directory.manifest()) else { return };
        for entry in [BASE_SUFFIX, INCREMENTAL_SUFFIX]
            .map(|suffix| self.directory.entry(self.last_sequence, suffix))
        {
            if !on_disk.iter().chain([&self.manifest]).any(|manifest| manifest.lists(&entry.name)) {
                files::remove(&self.directory.path(&entry));
            }
        }
    }

    /// Opens a new incremental file. A complete AOF lists it in the manifest at once, and an
    /// incomplete one only when its rewrite finishes.
    fn start_incremental_file(&mut self) -> Result<(), FileError> {
        if !self.complete {
            // Leave a marker, so that a restart does not take the unlisted file for lost data.
            self.directory.begin_draft()?;
        }
        self.last_sequence += 1;
        let entry = self.directory.entry(self.last_sequence, INCREMENTAL_SUFFIX);
        let incremental =
            IncrementalFile::open(entry.clone(), self.directory.path(&entry), OpenMode::Empty)?;
        if self.complete {
            let mut manifest = self.manifest.clone();
            manifest.incremental_files.push(entry);
            self.replace_manifest(manifest)?;
        }
        self.incremental = Some(incremental);
        self.refresh_file_info();
        Ok(())
    }

    /// Writes `manifest` to disk and makes it the current one.
    fn replace_manifest(&mut self, manifest: Manifest) -> Result<(), FileError> {
        // A failed write may still have replaced the file, which must not look like a change from
        // outside.
        manifest.write(&self.directory.manifest()).inspect_err(|_| self.refresh_file_info())?;
        self.manifest = manifest;
        Ok(())
    }

    /// Refreshes `closed_size` and `fingerprints` from the disk.
    fn refresh_file_info(&mut self) {
        let open = self.incremental.as_ref().map(|incremental| &incremental.entry);
        let closed = self.manifest.entries().filter(|&entry| Some(entry) != open);
        self.closed_size = closed.clone().map(|entry| self.directory.size(entry)).sum();
        let paths =
            closed.map(|entry| self.directory.path(entry)).chain([self.directory.manifest()]);
        self.fingerprints =
            paths.filter_map(|path| Some((path.clone(), Fingerprint::of(&path).ok()?))).collect();
    }

    fn record_fault(&mut self, error: FileError) -> FileError {
        if self.fault.replace(error.to_string()).is_none() {
            tracing::error!("{error}; writes are refused until this is mended");
        }
        error
    }

    /// Records a failed fsync, and makes the AOF incomplete. The kernel may have dropped the pages
    /// that it failed to write, and a second fsync would still succeed, so the file cannot be
    /// trusted again.
    fn record_failed_sync(&mut self, error: FileError) -> FileError {
        self.invalidate();
        self.record_fault(error)
    }
}
