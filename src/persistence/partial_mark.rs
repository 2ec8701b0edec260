//! The empty marker file `<dbfilename>.partial-copy`, which tells the next start that the data may
//! be a *partial copy*.
//!
//! A replica of Redis skips every key that is not a set. It then holds less than its primary, and
//! must not be promoted automatically, even after a restart. The marker is a file of its own
//! because the RDB snapshot may predate the first skipped key, or may never be written.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::PathBuf;

use super::error::{FileContext, FileError};
use super::{files, snapshot_path};
use crate::config::Config;

/// What the server knows about the marker file.
#[derive(Debug, Default)]
pub struct PartialCopyMarker {
    /// Whether the file exists.
    is_stored: bool,
    /// Whether the last attempt to change the file failed. Only the first failure in a row is
    /// logged.
    is_failing: bool,
}

fn path(config: &Config) -> PathBuf {
    files::with_suffix(&snapshot_path(config), ".partial-copy")
}

impl PartialCopyMarker {
    /// Returns true if the marker file exists.
    pub fn read(&mut self, config: &Config) -> bool {
        self.is_stored = path(config).exists();
        self.is_stored
    }

    /// Creates or removes the marker file to match `is_partial`. It does nothing if the disk agrees
    /// already, so it can be called repeatedly until it succeeds.
    pub fn store(&mut self, config: &Config, is_partial: bool) {
        if self.is_stored == is_partial {
            return;
        }
        match write(config, is_partial) {
            Ok(()) => {
                self.is_stored = is_partial;
                self.is_failing = false;
            }
            Err(error) if !self.is_failing => {
                self.is_failing = true;
                tracing::warn!("{error}; a restart would not know whether this copy is whole");
            }
            Err(_) => {}
        }
    }
}

fn write(config: &Config, is_partial: bool) -> Result<(), FileError> {
    let path = path(config);
    if is_partial {
        File::create(&path).file_context("create", &path)?;
        return files::sync_directory(&config.dir);
    }
    match fs::remove_file(&path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        removed => removed.file_context("remove", &path),
    }
}
