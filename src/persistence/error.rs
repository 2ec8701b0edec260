//! The error type of `persistence`. Its texts are written for the operator, and appear in the
//! server log and in replies.

use std::io;
use std::path::{Path, PathBuf};

use crate::formats::text::quoted_path;

/// Why data could not be loaded from disk or written to it.
#[derive(Debug, thiserror::Error)]
pub enum FileError {
    /// A system call failed. `action` is a verb that completes "cannot ..", such as `open`.
    #[error("cannot {action} {}: {source}", quoted_path(path))]
    Io { action: &'static str, path: PathBuf, source: io::Error },
    /// Another process holds the file's lock.
    #[error("{} is in use by another setd; give each its own dir", quoted_path(.0))]
    InUse(PathBuf),
    /// The file's contents are damaged or unsupported.
    #[error("cannot load {} at offset {offset}: {cause}", quoted_path(path))]
    Unreadable { path: PathBuf, offset: u64, cause: String },
    #[error("the process that writes the snapshot was ended by signal {0}")]
    WriterKilled(i32),
    #[error("the process that writes the snapshot ended before it was done")]
    WriterEnded,
    /// A full sync did not write a base file for the AOF, because the AOF was off when it began.
    #[error("the append-only file was switched on while the primary's snapshot was loading")]
    NoBase,
    /// The rewrite was cancelled, or the incremental file that follows its base file was lost.
    #[error("the append-only file lost writes while it was being rewritten")]
    RewriteOvertaken,
    /// The manifest at this path was not written by this server.
    #[error(
        "{} belongs to another append-only file, which was put there while this server ran; move \
         its folder away, or stop with SHUTDOWN NOSAVE and start again to load it",
        quoted_path(.0)
    )]
    Replaced(PathBuf),
    /// No snapshot can be taken, because it would include only a part of an atomic change.
    #[error("a script or its transaction is halfway through its writes")]
    HalfWritten,
}

/// Converts I/O errors to [`FileError`], in the manner of `anyhow::Context`.
pub trait FileContext<T> {
    /// Adds to an error the `action` that failed, such as `open`, and the file's `path`.
    fn file_context(self, action: &'static str, path: &Path) -> Result<T, FileError>;
}

impl<T, E: Into<io::Error>> FileContext<T> for Result<T, E> {
    fn file_context(self, action: &'static str, path: &Path) -> Result<T, FileError> {
        self.map_err(|source| FileError::Io {
            action,
            path: path.to_owned(),
            source: source.into(),
        })
    }
}
