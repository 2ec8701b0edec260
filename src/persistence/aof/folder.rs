//! The log's folder: how its files are named, and what to make of those that no manifest lists.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use super::manifest::{Manifest, Part};
use super::next_base::NextBase;
use crate::persistence::error::{Doing, FileError};
use crate::persistence::files::{self, Lock, Staged};

pub const BASE: &str = "base.rdb";
pub const INCREMENT: &str = "incr.aof";

pub struct Folder {
    path: PathBuf,
    stem: String,
}

impl Folder {
    pub fn of_manifest(manifest: &Path) -> Self {
        let stem = manifest.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        Self { path: files::folder_of(manifest).to_owned(), stem }
    }

    /// Creates the folder if it is missing, and takes the right to write in it.
    pub(super) fn lock(&self, patient: bool) -> Result<Lock, FileError> {
        if !self.path.is_dir() {
            fs::create_dir(&self.path).doing("create", &self.path)?;
            files::sync_folder(files::folder_of(&self.path))?;
        }
        Lock::acquire(&self.path.join(&self.stem), patient)
    }

    pub(super) fn is_locked_by(&self, lock: &Lock) -> bool {
        lock.is_held(&self.path.join(&self.stem))
    }

    pub fn manifest(&self) -> PathBuf {
        self.path.join(format!("{}.manifest", self.stem))
    }

    pub fn part(&self, sequence: u64, ending: &str) -> Part {
        Part { name: format!("{}.{sequence}.{ending}", self.stem), sequence }
    }

    pub fn path(&self, part: &Part) -> PathBuf {
        self.path.join(&part.name)
    }

    pub fn size(&self, part: &Part) -> u64 {
        fs::metadata(self.path(part)).map_or(0, |facts| facts.len())
    }

    /// No listed file has a later number, by the manifest or by its name.
    pub fn last_sequence(&self, manifest: &Manifest) -> u64 {
        let latest = |part: &Part| part.sequence.max(self.number(&part.name).unwrap_or(0));
        manifest.parts().map(latest).max().unwrap_or(0)
    }

    /// The files to replay. Fails if the folder holds data that a lost or damaged manifest omits.
    pub fn verified_paths(&self, manifest: &Manifest) -> Result<Vec<PathBuf>, FileError> {
        let last_increment = manifest.increments.last().and_then(|last| self.number(&last.name));
        let is_needed = |part: &Part| {
            if part.name.ends_with(INCREMENT) {
                Some(part.sequence) > last_increment
            } else {
                manifest.base.is_none() && !part.name.ends_with(".tmp")
            }
        };
        match self.unlisted(manifest).find(|part| is_needed(part) && self.size(part) > 0) {
            Some(part) if !self.has_draft() => Err(FileError::Unreadable {
                path: self.path(&part),
                offset: 0,
                cause: "no manifest lists it; restore the manifest, or move the file away".into(),
            }),
            _ => Ok(manifest.parts().map(|part| self.path(part)).collect()),
        }
    }

    /// Declares that files will be written ahead of the manifest, and count for nothing without it.
    pub fn begin_draft(&self) -> Result<(), FileError> {
        File::create(self.marker()).doing("create", &self.marker())?;
        files::sync_folder(&self.path)
    }

    pub fn has_draft(&self) -> bool {
        self.marker().exists()
    }

    pub fn remove_unlisted(&self, manifest: &Manifest) {
        for part in self.unlisted(manifest) {
            files::remove(&self.path(&part));
        }
        let _ = fs::remove_file(self.marker());
    }

    /// Removes the bases that killed rewrites and synchronisations left, whole or not.
    pub fn remove_leftovers(&self, manifest: &Manifest) {
        let bases = self
            .unlisted(manifest)
            .map(|part| part.name)
            .filter(|name| name.ends_with(BASE) || name.ends_with(".tmp"));
        let prefix = self.next_base_prefix();
        for name in bases.chain(self.names().filter(|name| name.starts_with(&prefix))) {
            files::remove(&self.path.join(name));
        }
        Staged::remove_leftover(&self.manifest());
    }

    pub fn next_base(&self) -> Result<NextBase, FileError> {
        NextBase::create(&self.path, &self.next_base_prefix())
    }

    fn next_base_prefix(&self) -> String {
        format!("{}.received.", self.stem)
    }

    fn names(&self) -> impl Iterator<Item = String> {
        let entries = fs::read_dir(&self.path).into_iter().flatten().flatten();
        entries.filter_map(|entry| entry.file_name().into_string().ok())
    }

    fn marker(&self) -> PathBuf {
        self.path.join(format!("{}.draft", self.stem))
    }

    /// The number in a name that this log could have given.
    fn number(&self, name: &str) -> Option<u64> {
        let (number, ending) = name.strip_prefix(&self.stem)?.strip_prefix('.')?.split_once('.')?;
        if ![BASE, "base.rdb.tmp", "base.aof", INCREMENT].contains(&ending) {
            return None;
        }
        number.parse::<i64>().ok()?.try_into().ok()
    }

    fn unlisted(&self, manifest: &Manifest) -> impl Iterator<Item = Part> {
        self.names()
            .filter_map(|name| Some(Part { sequence: self.number(&name)?, name }))
            .filter(|part| !manifest.lists(&part.name))
    }
}
