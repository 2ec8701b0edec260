//! `setd check` and `setd import`. Each returns its report.

use std::fs::File;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use crate::config::Config;
use crate::executor::{Clock, Executor};
use crate::keyspace::Census;
use crate::persistence::aof::{Folder, Manifest, is_increment};
use crate::persistence::{Doing, FileError, LoadOptions, Lock, load_snapshot_file, save_to, shown};

/// As many databases as a server can be given.
fn widest_config() -> Config {
    Config { databases: 65_536, ..Config::default() }
}

/// Loads a snapshot, a log's manifest or folder, or one file of a log, as a start would.
pub fn check(path: &Path) -> Result<String, FileError> {
    let is_manifest =
        |path: &Path| path.extension().is_some_and(|extension| extension == "manifest");
    let path = match std::fs::read_dir(path) {
        Ok(entries) => {
            let manifest =
                entries.flatten().map(|entry| entry.path()).find(|path| is_manifest(path));
            manifest.ok_or(ErrorKind::NotFound).doing("find a manifest in", path)?
        }
        Err(_) => path.to_owned(),
    };
    let files: Vec<PathBuf> = if is_manifest(&path) {
        let manifest = Manifest::read(&path)?.ok_or(ErrorKind::NotFound).doing("open", &path)?;
        Folder::of_manifest(&path).verified_paths(&manifest)?
    } else {
        vec![path.clone()]
    };
    let mut executor = Executor::new(widest_config(), Clock::System, 0);
    if let Some(torn) = executor.replay_files(&files, is_increment(&path))? {
        return Err(torn.into_error(": a torn tail, which setd cuts off when it starts"));
    }
    Ok(format!("{} is OK: {}", shown(&path), executor.census()))
}

/// Copies the sets of a snapshot into a new one.
pub fn import(source: &Path, destination: &Path) -> Result<String, FileError> {
    if destination.exists() {
        return Err(ErrorKind::AlreadyExists).doing("create", destination);
    }
    let file = File::open(source).doing("open", source)?;
    let _lock = Lock::acquire(destination, false)?;
    let (config, now) = (widest_config(), Clock::System.microseconds() / 1000);
    let options = LoadOptions {
        databases: config.databases,
        policy: crate::instance::policy(&config),
        now,
        skip_foreign: true,
    };
    tracing::info!("reading {}", shown(source));
    let snapshot = load_snapshot_file(&file, source, options)?;
    tracing::info!("writing {}", shown(destination));
    save_to(destination, &snapshot.databases, now)?;
    let left = if snapshot.skipped.0.is_empty() {
        "nothing".to_owned()
    } else {
        snapshot.skipped.to_string()
    };
    Ok(format!("copied {}\nleft behind: {left}", Census::of(&snapshot.databases)))
}
