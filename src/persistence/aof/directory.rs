//! The AOF's directory: how its files are named, and how files that the manifest does not list are
//! handled.
//!
//! Every name starts with the stem, which is `appendfilename`:
//!
//! ```text
//! <stem>.manifest             the list of files to replay
//! <stem>.<n>.base.rdb         a base file with sequence number n
//! <stem>.<n>.incr.aof         an incremental file
//! <stem>.received.<random>    a base file that is being made from a primary's snapshot
//! <stem>.draft                an empty marker: the unlisted files are only leftovers
//! <stem>.lock                 locked by the server that writes here
//! ```
//!
//! The draft marker exists while an AOF is being started afresh, when new files are written before
//! any manifest lists them. Without it, an unlisted file that may hold needed data means that the
//! manifest is damaged, and the AOF is not loaded.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use super::manifest::{Manifest, ManifestEntry};
use super::received_base::ReceivedBase;
use crate::persistence::error::{FileContext, FileError};
use crate::persistence::files::{self, FileLock, IfLocked, StagedFile};

pub const BASE_SUFFIX: &str = "base.rdb";
pub const INCREMENTAL_SUFFIX: &str = "incr.aof";

/// The location of one AOF.
pub struct AofDirectory {
    path: PathBuf,
    /// The common start of the file names.
    stem: String,
}

impl AofDirectory {
    /// Returns the directory of the AOF whose manifest is at the path `manifest`.
    pub fn of_manifest(manifest: &Path) -> Self {
        let stem = manifest.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        Self { path: files::parent_directory(manifest).to_owned(), stem }
    }

    /// Creates the directory if it is missing, and takes the lock for writing in it.
    pub(super) fn lock(&self, if_locked: IfLocked) -> Result<FileLock, FileError> {
        if !self.path.is_dir() {
            fs::create_dir(&self.path).file_context("create", &self.path)?;
            files::sync_directory(files::parent_directory(&self.path))?;
        }
        FileLock::acquire(&self.path.join(&self.stem), if_locked)
    }

    /// Returns true if `lock` still guards this directory, which it does not once its file is
    /// deleted.
    pub(super) fn is_locked_by(&self, lock: &FileLock) -> bool {
        lock.is_held(&self.path.join(&self.stem))
    }

    /// Returns the path of the manifest.
    pub fn manifest(&self) -> PathBuf {
        self.path.join(format!("{}.manifest", self.stem))
    }

    /// Returns the manifest entry for the file with this `sequence` number and name `suffix`.
    pub fn entry(&self, sequence: u64, suffix: &str) -> ManifestEntry {
        ManifestEntry { name: format!("{}.{sequence}.{suffix}", self.stem), sequence }
    }

    pub fn path(&self, entry: &ManifestEntry) -> PathBuf {
        self.path.join(&entry.name)
    }

    /// Returns the file's size in bytes, or 0 if that cannot be read.
    pub fn size(&self, entry: &ManifestEntry) -> u64 {
        fs::metadata(self.path(entry)).map_or(0, |metadata| metadata.len())
    }

    /// Returns the highest sequence number of any listed file, whether it is given in the manifest
    /// or in the file's name.
    pub fn last_sequence(&self, manifest: &Manifest) -> u64 {
        let latest =
            |entry: &ManifestEntry| entry.sequence.max(self.sequence_in(&entry.name).unwrap_or(0));
        manifest.entries().map(latest).max().unwrap_or(0)
    }

    /// Returns the files to replay, in order. Fails if the directory holds data that a lost or
    /// damaged manifest omits: a later incremental file, or a base file where none is listed.
    pub fn verified_paths(&self, manifest: &Manifest) -> Result<Vec<PathBuf>, FileError> {
        let last_incremental =
            manifest.incremental_files.last().and_then(|last| self.sequence_in(&last.name));
        let is_needed = |entry: &ManifestEntry| {
            if entry.name.ends_with(INCREMENTAL_SUFFIX) {
                Some(entry.sequence) > last_incremental
            } else {
                manifest.base.is_none() && !entry.name.ends_with(".tmp")
            }
        };
        match self.unlisted(manifest).find(|entry| is_needed(entry) && self.size(entry) > 0) {
            Some(entry) if !self.has_draft() => Err(FileError::Unreadable {
                path: self.path(&entry),
                offset: 0,
                cause: "no manifest lists it; restore the manifest, or move the file away".into(),
            }),
            _ => Ok(manifest.entries().map(|entry| self.path(entry)).collect()),
        }
    }

    /// Creates the draft marker, which declares that files will be written before the manifest
    /// lists them, and are to be ignored until it does.
    pub fn begin_draft(&self) -> Result<(), FileError> {
        File::create(self.draft_marker()).file_context("create", &self.draft_marker())?;
        files::sync_directory(&self.path)
    }

    pub fn has_draft(&self) -> bool {
        self.draft_marker().exists()
    }

    /// Deletes the base and incremental files that `manifest` does not list, and the draft marker.
    pub fn remove_unlisted(&self, manifest: &Manifest) {
        for entry in self.unlisted(manifest) {
            files::remove(&self.path(&entry));
        }
        let _ = fs::remove_file(self.draft_marker());
    }

    /// Deletes the base files, finished or not, that interrupted rewrites and full syncs left, and
    /// any temporary manifest.
    pub fn remove_leftovers(&self, manifest: &Manifest) {
        let bases = self
            .unlisted(manifest)
            .map(|entry| entry.name)
            .filter(|name| name.ends_with(BASE_SUFFIX) || name.ends_with(".tmp"));
        let prefix = self.received_base_prefix();
        for name in bases.chain(self.names().filter(|name| name.starts_with(&prefix))) {
            files::remove(&self.path.join(name));
        }
        StagedFile::remove_leftover(&self.manifest());
    }

    /// Creates an empty file that will take a primary's data as the next base file.
    pub fn create_received_base(&self) -> Result<ReceivedBase, FileError> {
        ReceivedBase::create(&self.path, &self.received_base_prefix())
    }

    fn received_base_prefix(&self) -> String {
        format!("{}.received.", self.stem)
    }

    /// Iterates over the names of all files in the directory.
    fn names(&self) -> impl Iterator<Item = String> {
        let entries = fs::read_dir(&self.path).into_iter().flatten().flatten();
        entries.filter_map(|entry| entry.file_name().into_string().ok())
    }

    fn draft_marker(&self) -> PathBuf {
        self.path.join(format!("{}.draft", self.stem))
    }

    /// Returns the sequence number in `name`, or `None` if that is not the name of a base or
    /// incremental file of this AOF.
    fn sequence_in(&self, name: &str) -> Option<u64> {
        let (number, suffix) = name.strip_prefix(&self.stem)?.strip_prefix('.')?.split_once('.')?;
        // `base.rdb.tmp` is an unfinished base file, and `base.aof` is one of commands, which Redis
        // can write.
        if ![BASE_SUFFIX, "base.rdb.tmp", "base.aof", INCREMENTAL_SUFFIX].contains(&suffix) {
            return None;
        }
        number.parse::<i64>().ok()?.try_into().ok()
    }

    /// Iterates over this AOF's base and incremental files that `manifest` does not list.
    fn unlisted(&self, manifest: &Manifest) -> impl Iterator<Item = ManifestEntry> {
        self.names()
            .filter_map(|name| Some(ManifestEntry { sequence: self.sequence_in(&name)?, name }))
            .filter(|entry| !manifest.lists(&entry.name))
    }
}
