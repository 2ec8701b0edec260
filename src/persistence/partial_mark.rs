//! An empty file that tells the next start that the data may be a partial copy of a primary's.
//!
//! It is a file of its own, because a snapshot may be older than the fact, or never written.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::PathBuf;

use super::error::{Doing, FileError};
use super::{files, snapshot_path};
use crate::config::Config;

#[derive(Debug, Default)]
pub struct PartialMark {
    is_stored: bool,
    is_failing: bool,
}

fn path(config: &Config) -> PathBuf {
    files::with_suffix(&snapshot_path(config), ".partial-copy")
}

impl PartialMark {
    pub fn read(&mut self, config: &Config) -> bool {
        self.is_stored = path(config).exists();
        self.is_stored
    }

    /// Does nothing if the disk agrees already, so it can be called until it succeeds.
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
        File::create(&path).doing("create", &path)?;
        return files::sync_folder(&config.dir);
    }
    match fs::remove_file(&path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        removed => removed.doing("remove", &path),
    }
}
