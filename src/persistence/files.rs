//! Locking a file, and replacing one so that a crash leaves the old or the new.

use std::ffi::{CString, OsString};
use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::error::{Doing, FileError};
use crate::engine::runtime::disposal::dispose;

pub fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = OsString::from(path);
    name.push(suffix);
    name.into()
}

/// Enough to tell that a file which nobody should write to has been replaced or changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fingerprint {
    inode: (u64, u64),
    len: u64,
    modified: (i64, i64),
}

impl Fingerprint {
    /// `Ok(None)` if there is certainly no such file. A failing disk is not taken for a deletion.
    pub fn of(path: &Path) -> io::Result<Option<Self>> {
        use io::ErrorKind::{NotADirectory, NotFound};
        match fs::metadata(path) {
            Ok(facts) => Ok(Some(Self {
                inode: (facts.dev(), facts.ino()),
                len: facts.len(),
                modified: (facts.mtime(), facts.mtime_nsec()),
            })),
            Err(error) if matches!(error.kind(), NotFound | NotADirectory) => Ok(None),
            Err(error) => Err(error),
        }
    }
}

/// Whether `path` no longer names the open `file`, which has been deleted, moved or replaced.
pub fn is_unlinked(file: &File, path: &Path) -> bool {
    let (Ok(open), Ok(named)) = (file.metadata(), Fingerprint::of(path)) else { return false };
    named.is_none_or(|named| named.inode != (open.dev(), open.ino()))
}

/// The right to write a file, held through `<file>.lock` until this is dropped or the process ends.
#[derive(Debug)]
pub struct Lock(File);

impl Drop for Lock {
    /// Closing is not enough while a child that was just forked still has the file open.
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}

impl Lock {
    /// False once the lock's file has been deleted, since another server could then lock a new one.
    pub fn is_held(&self, guarded: &Path) -> bool {
        !is_unlinked(&self.0, &with_suffix(guarded, ".lock"))
    }

    /// A server that was just killed may take a moment to let go, so a start is `patient`.
    pub fn acquire(guarded: &Path, patient: bool) -> Result<Self, FileError> {
        let path = with_suffix(guarded, ".lock");
        let opened = match File::options().create(true).append(true).open(&path) {
            // `sudo setd import` leaves one that belongs to root. A lock needs only reading.
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
                File::open(&path).or(Err(error))
            }
            opened => opened,
        };
        let file = opened.doing("create", &path)?;
        let mut retries = if patient { 25 } else { 0 };
        loop {
            match file.try_lock() {
                Ok(()) => return Ok(Self(file)),
                Err(TryLockError::Error(error)) => return Err(error).doing("lock", &path),
                Err(TryLockError::WouldBlock) if retries == 0 => {
                    return Err(FileError::InUse(guarded.to_owned()));
                }
                Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(20)),
            }
            retries -= 1;
        }
    }
}

/// `<file>.tmp`, which becomes the file on [`Self::commit`] and is otherwise removed. Only the
/// holder of the lock may make one, so what a crash left behind is simply overwritten.
#[derive(Debug)]
pub struct Staged {
    pub file: File,
    pub target: PathBuf,
    temporary: PathBuf,
    names: [CString; 3],
}

impl Staged {
    pub fn create(target: &Path) -> Result<Self, FileError> {
        let temporary = with_suffix(target, ".tmp");
        let name = |path: &Path| CString::new(path.as_os_str().as_bytes()).doing("name", path);
        let names = [name(&temporary)?, name(target)?, name(folder_of(target))?];
        // A new inode, in case the writer of a killed server is still at the old one.
        let _ = fs::remove_file(&temporary);
        let file = File::create_new(&temporary).doing("create", &temporary)?;
        let staged = Self { file, target: target.to_owned(), temporary, names };
        if let Ok(old) = fs::metadata(target) {
            staged
                .file
                .set_permissions(old.permissions())
                .doing("set the permissions of", &staged.temporary)?;
        }
        Ok(staged)
    }

    /// Removes what a crash left on its way to becoming `target`.
    pub fn remove_leftover(target: &Path) {
        remove(&with_suffix(target, ".tmp"));
    }

    /// Syncs, renames, and syncs the folder. Allocates nothing.
    pub fn commit(&self) -> io::Result<()> {
        let [temporary, target, folder] = &self.names;
        self.file.sync_all()?;
        rustix::fs::rename(&**temporary, &**target)?;
        crate::system::directory::sync(&**folder)
    }
}

impl Drop for Staged {
    fn drop(&mut self) {
        remove(&self.temporary);
    }
}

/// Replaces the file at `path` in one step, and returns once `contents` are on disk.
pub fn replace(path: &Path, contents: &[u8]) -> Result<(), FileError> {
    let staged = Staged::create(path)?;
    (&staged.file).write_all(contents).and_then(|()| staged.commit()).doing("write", path)
}

pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

pub fn sync_folder(folder: &Path) -> Result<(), FileError> {
    crate::system::directory::sync(folder).doing("sync", folder)
}

/// Freeing a large file's blocks takes long, and happens at its last close, on another thread.
pub fn remove(path: &Path) {
    if let Ok(file) = File::open(path) {
        let _ = fs::remove_file(path);
        dispose(file);
    }
}

/// A file without a name, for a snapshot on its way from a primary.
pub fn scratch_file(folder: &Path) -> Result<File, FileError> {
    tempfile::tempfile_in(folder)
        .or_else(|_| tempfile::tempfile())
        .doing("create a temporary file in", folder)
}
