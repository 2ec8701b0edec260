//! The offline subcommands for data files: `setd check` verifies an RDB file or an AOF, and `setd
//! import` copies the sets out of Redis's files. Both load the files into an executor that has no
//! network, and return a report to print.
//!
//! An AOF is a directory with a base file, incremental files, and a manifest that lists them. A
//! *torn tail* is an unfinished write at the end of an AOF, as a crash leaves it.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::progress::{while_reading, while_writing};
use super::report::{LARGEST_SETS_SHOWN, headline, memory_tables};
use crate::config::Config;
use crate::executor::{Clock, Executor, Recovered, Tolerance};
use crate::formats::text::quoted_path;
use crate::keyspace::MemoryBreakdown;
use crate::persistence::aof::{AofDirectory, Manifest, is_incremental_file};
use crate::persistence::{FileContext, FileError, FileLock, IfLocked, parent_directory, save_to};

/// Returns a configuration with the most databases that a server can have, so that any file fits.
fn widest_config() -> Config {
    Config { databases: 65_536, ..Config::default() }
}

/// Expands a path from the command line into the path to name in reports, and the data files to
/// load, in order. An AOF directory or manifest gives the manifest and the files that it lists. Any
/// other file stands for itself.
fn resolve(path: &Path) -> Result<(PathBuf, Vec<PathBuf>), FileError> {
    let path = if path.is_dir() { only_manifest_in(path)? } else { path.to_owned() };
    if !is_manifest(&path) {
        return Ok((path.clone(), vec![path]));
    }
    let manifest = Manifest::read(&path)?.ok_or(ErrorKind::NotFound).file_context("open", &path)?;
    let files = AofDirectory::of_manifest(&path).verified_paths(&manifest)?;
    Ok((path, files))
}

fn is_manifest(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == "manifest")
}

fn manifests_in(directory: &Path) -> impl Iterator<Item = PathBuf> {
    let entries = std::fs::read_dir(directory).into_iter().flatten().flatten();
    entries.map(|entry| entry.path()).filter(|path| is_manifest(path))
}

/// Returns the one manifest in `directory`. Servers that share a `dir` keep their AOFs in the same
/// directory, so there may be several, which is an error.
fn only_manifest_in(directory: &Path) -> Result<PathBuf, FileError> {
    let mut manifests = manifests_in(directory);
    let Some(first) = manifests.next() else {
        let cause = io::Error::other("there is none; name a snapshot, or the folder of a log");
        return Err(cause).file_context("find a manifest in", directory);
    };
    if manifests.next().is_some() {
        let cause = io::Error::other("there are several; name one of them");
        return Err(cause).file_context("choose a manifest in", directory);
    }
    Ok(first)
}

/// Returns the manifest beside `file` that lists it, if there is one.
fn manifest_listing(file: &Path) -> Option<PathBuf> {
    let name = file.file_name()?.to_str()?;
    manifests_in(std::path::absolute(file).ok()?.parent()?)
        .find(|path| Manifest::read(path).ok().flatten().is_some_and(|it| it.lists(name)))
}

/// If `source` is a pipe, copies it to a temporary file in `directory`, because loading needs the
/// length and has to seek. Returns `None` for any other file.
fn spool(source: &Path, directory: &Path) -> Result<Option<NamedTempFile>, FileError> {
    let metadata = std::fs::metadata(source).file_context("open", source)?;
    if !metadata.file_type().is_fifo() {
        return Ok(None);
    }
    let mut copy = NamedTempFile::new_in(directory).file_context("create a file in", directory)?;
    let mut pipe = File::open(source).file_context("open", source)?;
    io::copy(&mut pipe, &mut copy).file_context("copy", source)?;
    Ok(Some(copy))
}

/// `setd check`: loads the data as a starting server would, and reports on it. `path` is an RDB
/// file, or an AOF's manifest, directory or one of its files.
pub fn check(path: &Path) -> Result<String, FileError> {
    let (path, files) = resolve(path)?;
    // An incremental file on its own may rename or copy sets that earlier files created. Those are
    // not loaded here, so such commands are skipped instead of failing the check.
    let tolerance =
        if is_incremental_file(&path) { Tolerance::MissingSets } else { Tolerance::None };
    let mut executor = Executor::for_replay(widest_config(), Default::default());
    let recovered =
        while_reading(&executor.load_progress(), || executor.replay_files(&files, tolerance))?;
    if let Some(torn) = recovered.torn {
        return Err(torn.into_error(": a torn tail, which setd cuts off when it starts"));
    }
    let breakdown = MemoryBreakdown::of(executor.databases(), LARGEST_SETS_SHOWN);
    Ok(format!(
        "{} is OK: {}{}",
        quoted_path(&path),
        headline(breakdown.total),
        memory_tables(&breakdown)
    ))
}

/// `setd import`: copies the sets of an RDB file or a whole AOF into a new RDB file, and leaves out
/// keys of other types. If `source` is one file of an AOF, all files of that AOF are read.
pub fn import(source: &Path, destination: &Path) -> Result<String, FileError> {
    if destination.exists() {
        let cause = io::Error::other("it already exists, and an import overwrites nothing");
        return Err(cause).file_context("create", destination);
    }
    std::fs::metadata(parent_directory(destination))
        .file_context("find the folder of", destination)?;
    let spooled = spool(source, parent_directory(destination))?;
    let source = spooled.as_ref().map_or(source, NamedTempFile::path);
    let (source, files) = resolve(manifest_listing(source).as_deref().unwrap_or(source))?;
    if is_incremental_file(&source) {
        let cause = "it is only the end of a log; import the folder with its manifest".to_owned();
        return Err(FileError::Unreadable { path: source, offset: 0, cause });
    }
    // Fail at once if a server or another import is using the destination.
    let _lock = FileLock::acquire(destination, IfLocked::Fail)?;
    let mut executor = Executor::for_replay(widest_config(), Default::default());
    tracing::info!("reading {}", quoted_path(&source));
    let recovered = while_reading(&executor.load_progress(), || {
        executor.replay_files(&files, Tolerance::OtherTypes)
    })?;
    tracing::info!("writing {}", quoted_path(destination));
    let now_ms = Clock::System.microseconds() / 1000;
    while_writing(|| save_to(destination, executor.databases(), now_ms))?;
    let breakdown = MemoryBreakdown::of(executor.databases(), LARGEST_SETS_SHOWN);
    let copied = headline(breakdown.total);
    Ok(format!(
        "copied {copied}\nleft behind: {}{}",
        left_behind(recovered),
        memory_tables(&breakdown)
    ))
}

/// Describes what an import did not copy.
fn left_behind(recovered: Recovered) -> String {
    let mut parts = Vec::new();
    if !recovered.skipped_keys.0.is_empty() {
        parts.push(recovered.skipped_keys.to_string());
    }
    if recovered.skipped_commands > 0 {
        let names = Vec::from_iter(recovered.skipped_names).join(", ");
        parts.push(format!("{} of the commands ({names})", recovered.skipped_commands));
    }
    if let Some(torn) = recovered.torn {
        parts.push(format!("a torn tail of {} bytes in {}", torn.len, quoted_path(&torn.path)));
    }
    if parts.is_empty() { "nothing".to_owned() } else { parts.join("; ") }
}
