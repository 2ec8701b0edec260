//! What can go wrong with the files.

use std::io;
use std::path::{Path, PathBuf};

use crate::formats::text::quoted_path;

#[derive(Debug, thiserror::Error)]
pub enum FileError {
    #[error("cannot {action} {}: {source}", quoted_path(path))]
    Io { action: &'static str, path: PathBuf, source: io::Error },
    #[error("{} is in use by another setd; give each its own dir", quoted_path(.0))]
    InUse(PathBuf),
    #[error("cannot load {} at offset {offset}: {cause}", quoted_path(path))]
    Unreadable { path: PathBuf, offset: u64, cause: String },
    #[error("the process that writes the snapshot was ended by signal {0}")]
    WriterKilled(i32),
    #[error("the process that writes the snapshot ended before it was done")]
    WriterEnded,
    #[error("the append-only file was switched on while the primary's snapshot was loading")]
    NoBase,
    #[error("the append-only file lost writes while it was being rewritten")]
    RewriteOvertaken,
    #[error(
        "{} belongs to another append-only file, which was put there while this server ran; move \
         its folder away, or stop with SHUTDOWN NOSAVE and start again to load it",
        quoted_path(.0)
    )]
    Replaced(PathBuf),
    #[error("a script or its transaction is halfway through its writes")]
    HalfWritten,
}

pub trait Doing<T> {
    /// Says what was being done to which file.
    fn doing(self, action: &'static str, path: &Path) -> Result<T, FileError>;
}

impl<T, E: Into<io::Error>> Doing<T> for Result<T, E> {
    fn doing(self, action: &'static str, path: &Path) -> Result<T, FileError> {
        self.map_err(|source| FileError::Io {
            action,
            path: path.to_owned(),
            source: source.into(),
        })
    }
}
