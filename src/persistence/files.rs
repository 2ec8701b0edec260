//! File utilities for `persistence`: advisory locks, atomic replacement, and detection of files
//! that were changed from outside.
//!
//! A file is replaced by writing `<file>.tmp`, syncing it, renaming it and syncing the directory,
//! so that a crash leaves either the old contents or the new.

use std::ffi::{CString, OsString};
use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::error::{FileContext, FileError};
use crate::engine::runtime::disposal::dispose;

/// Appends `suffix` to the path's file name, keeping any extension.
pub fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = OsString::from(path);
    name.push(suffix);
    name.into()
}

/// A file's identity, length and modification time. Comparing two tells whether the file has been
/// replaced or changed in between.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fingerprint {
    /// The device and inode numbers.
    inode: (u64, u64),
    len: u64,
    /// The modification time, in seconds and nanoseconds.
    modified: (i64, i64),
}

impl Fingerprint {
    /// Returns `Ok(None)` only if the file certainly does not exist. Other failures are errors, so
    /// that a failing disk is not mistaken for a deletion.
    pub fn of(path: &Path) -> io::Result<Option<Self>> {
        use io::ErrorKind::{NotADirectory, NotFound};
        match fs::metadata(path) {
            Ok(metadata) => Ok(Some(Self {
                inode: (metadata.dev(), metadata.ino()),
                len: metadata.len(),
                modified: (metadata.mtime(), metadata.mtime_nsec()),
            })),
            Err(error) if matches!(error.kind(), NotFound | NotADirectory) => Ok(None),
            Err(error) => Err(error),
        }
    }
}

/// Returns true if `path` no longer names the open `file`, because that was deleted, moved or
/// replaced. Returns false if that cannot be determined.
pub fn is_unlinked(file: &File, path: &Path) -> bool {
    let (Ok(open), Ok(named)) = (file.metadata(), Fingerprint::of(path)) else { return false };
    named.is_none_or(|named| named.inode != (open.dev(), open.ino()))
}

/// The exclusive right to write a file, held as an advisory lock on `<file>.lock` until this is
/// dropped or the process ends. It keeps two servers from sharing their files.
#[derive(Debug)]
pub struct FileLock(File);

impl Drop for FileLock {
    /// Unlocks explicitly, because closing is not enough while a newly forked child still has the
    /// file open.
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}

/// What [`FileLock::acquire`] does if another process holds the lock.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum IfLocked {
    /// Fails at once.
    Fail,
    /// Tries again for half a second, and then fails. Startup needs that, because a server that was
    /// just killed may take a moment to release the lock.
    Retry,
}

impl FileLock {
    /// Returns false once the lock file of `guarded` has been deleted, since another server could
    /// then lock a new one.
    pub fn is_held(&self, guarded: &Path) -> bool {
        !is_unlinked(&self.0, &with_suffix(guarded, ".lock"))
    }

    /// Takes the lock for the file `guarded`, or fails with [`FileError::InUse`] if another process
    /// holds it.
    pub fn acquire(guarded: &Path, if_locked: IfLocked) -> Result<Self, FileError> {
        let path = with_suffix(guarded, ".lock");
        let opened = match File::options().create(true).append(true).open(&path) {
            // `sudo setd import` leaves a lock file that belongs to root. Read access is enough to
            // lock it.
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
                File::open(&path).or(Err(error))
            }
            opened => opened,
        };
        let file = opened.file_context("create", &path)?;
        let mut retries = if if_locked == IfLocked::Retry { 25 } else { 0 };
        loop {
            match file.try_lock() {
                Ok(()) => return Ok(Self(file)),
                Err(TryLockError::Error(error)) => return Err(error).file_context("lock", &path),
                Err(TryLockError::WouldBlock) if retries == 0 => {
                    return Err(FileError::InUse(guarded.to_owned()));
                }
                Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(20)),
            }
            retries -= 1;
        }
    }
}

/// The temporary file `<target>.tmp`, which replaces `target` on [`Self::commit`] and is otherwise
/// removed on drop.
///
/// Only the holder of the target's lock may create one, so a temporary file that a crash left
/// behind is simply overwritten.
#[derive(Debug)]
pub struct StagedFile {
    pub file: File,
    pub target: PathBuf,
    temporary: PathBuf,
    /// The paths of the temporary file, the target and their directory. They are converted in
    /// advance, so that a forked child can commit without allocating.
    names: [CString; 3],
}

impl StagedFile {
    /// Creates the temporary file, with the permissions of `target` if that exists.
    pub fn create(target: &Path) -> Result<Self, FileError> {
        let temporary = with_suffix(target, ".tmp");
        let name =
            |path: &Path| CString::new(path.as_os_str().as_bytes()).file_context("name", path);
        let names = [name(&temporary)?, name(target)?, name(parent_directory(target))?];
        // Use a new inode, in case the child of a killed server is still writing to the old one.
        let _ = fs::remove_file(&temporary);
        let file = File::create_new(&temporary).file_context("create", &temporary)?;
        let staged = Self { file, target: target.to_owned(), temporary, names };
        if let Ok(old) = fs::metadata(target) {
            staged
                .file
                .set_permissions(old.permissions())
                .file_context("set the permissions of", &staged.temporary)?;
        }
        Ok(staged)
    }

    /// Removes the temporary file of `target`, if a crash left one.
    pub fn remove_leftover(target: &Path) {
        remove(&with_suffix(target, ".tmp"));
    }

    /// Syncs the temporary file, renames it to the target, and syncs the directory. Allocates
    /// nothing.
    pub fn commit(&self) -> io::Result<()> {
        let [temporary, target, directory] = &self.names;
        self.file.sync_all()?;
        rustix::fs::rename(&**temporary, &**target)?;
        crate::system::directory::sync(&**directory)
    }
}

impl Drop for StagedFile {
    fn drop(&mut self) {
        remove(&self.temporary);
    }
}

/// Replaces the file at `path` atomically, and returns once `contents` are on disk.
pub fn replace(path: &Path, contents: &[u8]) -> Result<(), FileError> {
    let staged = StagedFile::create(path)?;
    (&staged.file).write_all(contents).and_then(|()| staged.commit()).file_context("write", path)
}

/// Returns the directory that contains `path`, which is `.` for a bare file name.
pub fn parent_directory(path: &Path) -> &Path {
    path.parent().filter(|directory| !directory.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

pub fn sync_directory(directory: &Path) -> Result<(), FileError> {
    crate::system::directory::sync(directory).file_context("sync", directory)
}

/// Deletes a file and ignores errors. Freeing a large file's blocks is slow and happens at its last
/// close, so the file is held open and then closed on a background thread.
pub fn remove(path: &Path) {
    if let Ok(file) = File::open(path) {
        let _ = fs::remove_file(path);
        dispose(file);
    }
}

/// Creates an anonymous temporary file to receive a primary's RDB snapshot. It is in `directory` if
/// possible, and otherwise in the system's temporary directory.
pub fn scratch_file(directory: &Path) -> Result<File, FileError> {
    tempfile::tempfile_in(directory)
        .or_else(|_| tempfile::tempfile())
        .file_context("create a temporary file in", directory)
}
