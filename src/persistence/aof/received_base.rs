//! A new AOF base file that a replica writes during a full sync.
//!
//! The thread that has loaded the primary's snapshot writes the loaded data to this file, before
//! that data replaces the keyspace. The AOF can then switch to the new data with a rename, and
//! needs no rewrite.

use std::fs::Permissions;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use tempfile::NamedTempFile;

use crate::formats::rdb::RdbWriter;
use crate::keyspace::Database;
use crate::persistence::CancellationToken;
use crate::persistence::error::{FileContext, FileError};
use crate::persistence::files;
use crate::persistence::save::write_snapshot;

/// A temporary file in the AOF's directory, which is removed on drop. Its name is unique, since the
/// thread of an abandoned sync may still be writing another one.
pub struct ReceivedBase(NamedTempFile);

impl ReceivedBase {
    pub(super) fn create(directory: &Path, prefix: &str) -> Result<Self, FileError> {
        let mut builder = tempfile::Builder::new();
        // Let the umask decide the permissions, as for any other file.
        builder.prefix(prefix).permissions(Permissions::from_mode(0o666));
        builder.tempfile_in(directory).map(Self).file_context("create a file in", directory)
    }

    /// Writes `databases` to the file as an RDB snapshot, and syncs it.
    pub fn write(
        self,
        databases: &[Database],
        now: i64,
        cancellation: &CancellationToken,
    ) -> Result<Self, FileError> {
        let file = self.0.as_file();
        write_snapshot(&mut RdbWriter::new(cancellation.guard(file)), databases, now, None)
            .and_then(|()| file.sync_all())
            .file_context("write", self.0.path())?;
        Ok(self)
    }

    /// Renames the file to `target`, and syncs the directory.
    pub(in crate::persistence) fn rename_to(self, target: &Path) -> Result<(), FileError> {
        self.0.persist(target).file_context("create", target)?;
        files::sync_directory(files::parent_directory(target))
    }
}
