//! The append-only file: a manifest, a snapshot as the base, and increments of commands.
//!
//! The manifest on disk only ever lists files that replay to a state that the data once had.

mod folder;
mod increment;
mod manifest;
mod next_base;
mod replay;
mod single;

use std::path::PathBuf;

pub use folder::Folder;
use folder::{BASE, INCREMENT};
use increment::Increment;
pub use increment::Milestone;
pub use manifest::Manifest;
pub use next_base::NextBase;
pub use replay::{Replayer, TornTail, is_increment, replay};
pub use single::SingleFile;

use super::error::FileError;
use super::files::{self, Fingerprint, Lock};
use crate::config::{Config, FsyncPolicy};
use crate::formats::text::quoted_path;
use crate::system::clock::Monotonic;

/// While the disk fails, more than this is not kept for it; a rewrite makes up for it later.
const MAX_STRANDED_BYTES: usize = 256 << 20;

pub struct Log {
    folder: Folder,
    lock: Lock,
    manifest: Manifest,
    last_sequence: u64,
    /// `None` while there is no use in recording, because only a rewrite can catch up.
    increment: Option<Increment>,
    /// Whether the manifest's files and the buffer replay to the present data.
    complete: bool,
    /// Why writes are refused.
    fault: Option<String>,
    /// Writes have been appended whose replies have not been released or refused yet.
    behind: bool,
    /// The next unit was admitted before the fault, so its reply is still to be refused.
    unit_in_flight: bool,
    /// What a power cut would leave, as of [`Self::note_syncs`].
    synced: Option<Milestone>,
    /// The closed files and then the manifest, as this server has left them.
    fingerprints: Vec<(PathBuf, Option<Fingerprint>)>,
    /// The size of the closed files.
    closed_size: u64,
    /// What growth is measured from: all files after the last rewrite, or the base at the start.
    pub base_size: u64,
}

pub fn manifest_path(config: &Config) -> PathBuf {
    config.dir.join(&config.appenddirname).join(format!("{}.manifest", config.appendfilename))
}

impl Log {
    /// Takes the lock and reads the manifest. The log is incomplete until [`Self::resume`] or a rewrite.
    pub fn open(config: &Config, patient: bool) -> Result<Self, FileError> {
        let folder = Folder::of_manifest(&manifest_path(config));
        let lock = folder.lock(patient)?;
        let manifest = Manifest::read(&folder.manifest())?.unwrap_or_default();
        Ok(Self {
            last_sequence: folder.last_sequence(&manifest),
            folder,
            lock,
            manifest,
            increment: None,
            complete: false,
            fault: None,
            behind: false,
            unit_in_flight: false,
            synced: None,
            fingerprints: Vec::new(),
            closed_size: 0,
            base_size: 0,
        })
    }

    /// The files to replay.
    pub fn paths(&self) -> Result<Vec<PathBuf>, FileError> {
        self.folder.verified_paths(&self.manifest)
    }

    /// Goes on appending to files that were just replayed.
    pub fn resume(&mut self) -> Result<(), FileError> {
        self.complete = true;
        if self.folder.has_draft() {
            self.folder.remove_unlisted(&self.manifest);
        }
        match self.manifest.increments.last() {
            Some(last) => {
                self.increment = Some(Increment::open(last.clone(), self.folder.path(last), false)?)
            }
            None => self.rotate()?,
        }
        self.measure();
        self.base_size = self.manifest.base.as_ref().map_or(0, |base| self.folder.size(base));
        Ok(())
    }

    /// Only for the start, when no rewrite is under way.
    pub fn remove_leftovers(&self) {
        self.folder.remove_leftovers(&self.manifest);
    }

    pub fn next_base(&self) -> Result<NextBase, FileError> {
        self.folder.next_base()
    }

    pub fn is_complete(&self) -> bool {
        self.complete
    }

    #[inline]
    pub fn fault(&self) -> Option<&str> {
        self.fault.as_deref()
    }

    pub fn size(&self) -> u64 {
        self.closed_size + self.increment.as_ref().map_or(0, |increment| increment.written)
    }

    pub fn buffer_capacity(&self) -> usize {
        self.increment.as_ref().map_or(0, |increment| increment.buffer.capacity())
    }

    /// Whether replies must wait for [`Self::settle`].
    #[inline]
    pub fn is_behind(&self) -> bool {
        self.behind
    }

    /// The replies that waited are being released or refused. `mid_unit` says that a request has
    /// written and is not over.
    pub fn settle(&mut self, mid_unit: bool) {
        self.behind = false;
        self.unit_in_flight = mid_unit;
    }

    pub fn append(&mut self, parts: &[&[u8]]) {
        // During a fault clients cannot write, and a read that causes an expiry need not wait.
        self.behind |= std::mem::take(&mut self.unit_in_flight) || self.fault.is_none();
        let Some(increment) = &mut self.increment else { return };
        // Growing for the last few bytes would copy a large unit once more.
        increment.buffer.reserve(parts.iter().map(|part| part.len()).sum());
        for part in parts {
            increment.buffer.extend_from_slice(part);
        }
        if self.fault.is_some() && increment.buffer.len() > MAX_STRANDED_BYTES {
            self.invalidate();
        }
    }

    /// Writes the buffer, and syncs it if asked to. A failure also becomes the log's fault.
    pub fn flush(&mut self, sync: bool) -> Result<(), FileError> {
        let Some(increment) = &mut self.increment else { return Ok(()) };
        if let Err(error) = increment.write() {
            return Err(self.record_fault(error));
        }
        if sync && let Err(error) = increment.sync() {
            return Err(self.record_failed_sync(error));
        }
        if self.complete && self.fault.take().is_some() {
            tracing::info!("the append-only file can be written again");
        }
        Ok(())
    }

    /// Retries after a fault, and syncs under `everysec` or if that `is_awaited`. All that has been
    /// appended leads to `reached`.
    pub fn tick(
        &mut self,
        policy: FsyncPolicy,
        now: Monotonic,
        reached: Milestone,
        is_awaited: bool,
    ) {
        if self.flush(policy == FsyncPolicy::Always).is_err() {
            return;
        }
        let Some(increment) = &mut self.increment else { return };
        let is_due =
            is_awaited || (policy == FsyncPolicy::EverySecond && increment.is_sync_due(now));
        match increment.sync_in_background(now, is_due.then_some(reached)) {
            Ok(()) => self.note_syncs(reached),
            Err(error) => _ = self.record_failed_sync(error),
        }
    }

    /// All that has been appended leads to `reached`.
    pub fn note_syncs(&mut self, reached: Milestone) {
        let Some(increment) = &mut self.increment else { return };
        let newly_synced = increment.newly_synced.take();
        if self.complete {
            let all = increment.is_synced().then_some(reached);
            self.synced = all.or(newly_synced).or(self.synced);
        }
    }

    pub fn synced(&self) -> Option<Milestone> {
        self.synced
    }

    /// Looks whether the files are still where a restart would look for them. If not, the log
    /// becomes incomplete, and this returns true.
    pub fn notice_lost_files(&mut self) -> bool {
        let Some(lost) = self.first_lost_file() else { return false };
        if lost == self.folder.manifest()
            && self.renew_lock().and_then(|()| self.manifest.write(&lost)).is_ok()
        {
            tracing::error!(
                "{} was deleted or changed, and has been written again",
                quoted_path(&lost)
            );
            self.measure();
            return false;
        }
        tracing::error!(
            "{} was deleted, moved or changed; the append-only file is written again from memory",
            quoted_path(&lost)
        );
        self.invalidate();
        true
    }

    /// The manifest comes last, since it can be written again without the data.
    fn first_lost_file(&mut self) -> Option<PathBuf> {
        let increment = self.increment.as_mut()?;
        if increment.is_lost() {
            return Some(self.folder.path(&increment.part));
        } else if !self.complete {
            return None;
        }
        let has_changed = |(path, left): &&(PathBuf, _)| {
            Fingerprint::of(path).is_ok_and(|found| found.is_none() || found != *left)
        };
        self.fingerprints.iter().find(has_changed).map(|(path, _)| path.clone())
    }

    /// Takes the lock again if it was deleted, perhaps with the whole folder.
    fn renew_lock(&mut self) -> Result<(), FileError> {
        if self.folder.is_locked_by(&self.lock) {
            return Ok(());
        }
        let manifest = self.folder.manifest();
        if let Ok(found @ Some(_)) = Fingerprint::of(&manifest)
            && !self.complete
            && !self.fingerprints.contains(&(manifest.clone(), found))
        {
            // The folder may be a backup that is being restored, and a rewrite would delete that.
            return Err(FileError::Replaced(manifest));
        }
        self.lock = self.folder.lock(false)?;
        Ok(())
    }

    /// The files no longer lead to the data, and only a rewrite helps.
    pub fn invalidate(&mut self) {
        self.increment = None;
        self.complete = false;
        self.synced = None;
    }

    /// Starts the increment that follows the new base, and returns where that base is to go.
    pub fn begin_rewrite(&mut self) -> Result<PathBuf, FileError> {
        self.notice_lost_files();
        self.renew_lock()?;
        if self.complete {
            self.flush(true)?;
        }
        if self.complete && self.increment.as_ref().is_some_and(|increment| increment.written == 0)
        {
            self.last_sequence += 1;
        } else {
            self.rotate()?;
        }
        Ok(self.folder.path(&self.folder.part(self.last_sequence, BASE)))
    }

    /// Lists the new base, which is on disk, and deletes what it replaces.
    pub fn finish_rewrite(&mut self) -> Result<(), FileError> {
        if self.increment.as_mut().is_some_and(Increment::is_lost) {
            self.invalidate();
        }
        if !self.complete {
            self.flush(true)?;
        }
        let increment = self.increment.as_ref().ok_or(FileError::RewriteOvertaken)?;
        self.publish(Manifest {
            base: Some(self.folder.part(self.last_sequence, BASE)),
            increments: vec![increment.part.clone()],
        })?;
        self.complete = true;
        self.folder.remove_unlisted(&self.manifest);
        self.measure();
        self.base_size = self.size();
        let _ = self.flush(false);
        Ok(())
    }

    /// Removes what the attempt left. An incomplete log protects nothing, so writes are refused.
    pub fn abandon_rewrite(&mut self, error: &FileError) {
        if !self.complete {
            self.increment = None;
            self.fault = Some(error.to_string());
        }
        // A manifest may have been renamed into place before its write failed.
        let Ok(on_disk) = Manifest::read(&self.folder.manifest()) else { return };
        for part in [BASE, INCREMENT].map(|ending| self.folder.part(self.last_sequence, ending)) {
            if !on_disk.iter().chain([&self.manifest]).any(|manifest| manifest.lists(&part.name)) {
                files::remove(&self.folder.path(&part));
            }
        }
    }

    fn rotate(&mut self) -> Result<(), FileError> {
        if !self.complete {
            self.folder.begin_draft()?;
        }
        self.last_sequence += 1;
        let part = self.folder.part(self.last_sequence, INCREMENT);
        let increment = Increment::open(part.clone(), self.folder.path(&part), true)?;
        if self.complete {
            let mut manifest = self.manifest.clone();
            manifest.increments.push(part);
            self.publish(manifest)?;
        }
        self.increment = Some(increment);
        self.measure();
        Ok(())
    }

    fn publish(&mut self, manifest: Manifest) -> Result<(), FileError> {
        // A write that fails may still have replaced the file, which is then no outside change.
        manifest.write(&self.folder.manifest()).inspect_err(|_| self.measure())?;
        self.manifest = manifest;
        Ok(())
    }

    fn measure(&mut self) {
        let open = self.increment.as_ref().map(|increment| &increment.part);
        let closed = self.manifest.parts().filter(|&part| Some(part) != open);
        self.closed_size = closed.clone().map(|part| self.folder.size(part)).sum();
        let paths = closed.map(|part| self.folder.path(part)).chain([self.folder.manifest()]);
        self.fingerprints =
            paths.filter_map(|path| Some((path.clone(), Fingerprint::of(&path).ok()?))).collect();
    }

    fn record_fault(&mut self, error: FileError) -> FileError {
        if self.fault.replace(error.to_string()).is_none() {
            tracing::error!("{error}; writes are refused until this is mended");
        }
        error
    }

    /// The system may have dropped the pages that it failed to write, and a second sync would
    /// still succeed, so the file cannot be trusted again.
    fn record_failed_sync(&mut self, error: FileError) -> FileError {
        self.invalidate();
        self.record_fault(error)
    }
}
