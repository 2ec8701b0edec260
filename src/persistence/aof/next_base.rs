//! A base that another thread writes from a primary's snapshot, before that replaces the data.

use std::fs::Permissions;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use tempfile::NamedTempFile;

use crate::formats::rdb::Writer;
use crate::keyspace::Database;
use crate::persistence::CancellationToken;
use crate::persistence::error::{Doing, FileError};
use crate::persistence::files;
use crate::persistence::save::write_snapshot;

/// Removed when dropped. Its name is unique, since the thread of a link that was given up may
/// still be writing another.
pub struct NextBase(NamedTempFile);

impl NextBase {
    pub(super) fn create(folder: &Path, prefix: &str) -> Result<Self, FileError> {
        let mut builder = tempfile::Builder::new();
        // As for any other file, the umask decides.
        builder.prefix(prefix).permissions(Permissions::from_mode(0o666));
        builder.tempfile_in(folder).map(Self).doing("create a file in", folder)
    }

    pub fn write(
        self,
        databases: &[Database],
        now: i64,
        cancellation: &CancellationToken,
    ) -> Result<Self, FileError> {
        let file = self.0.as_file();
        write_snapshot(&mut Writer::new(cancellation.guard(file)), databases, now, None)
            .and_then(|()| file.sync_all())
            .doing("write", self.0.path())?;
        Ok(self)
    }

    pub(in crate::persistence) fn place(self, target: &Path) -> Result<(), FileError> {
        self.0.persist(target).doing("create", target)?;
        files::sync_folder(files::folder_of(target))
    }
}
