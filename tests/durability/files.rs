//! Servers' folders, and restarts on them.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::support::memory::Node;
use crate::support::server::BINARY;
use crate::support::{Ask, wait_for};

pub const LOGGING: &str = "--appendonly yes";
pub const ALWAYS: &str = "--appendonly yes --appendfsync always";
pub const LOG_FOLDER: &str = "setd-appendonly";
pub const MANIFEST: &str = "setd-appendonly/setd.aof.manifest";
pub const FIRST_INCREMENT: &str = "setd-appendonly/setd.aof.1.incr.aof";

pub fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(name)
}

/// The name and bytes of each file in a folder, locks aside.
pub fn read_files(folder: &Path) -> BTreeMap<String, Vec<u8>> {
    let names = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().file_name());
    names
        .map(|name| (name.to_str().unwrap().to_owned(), fs::read(folder.join(name)).unwrap()))
        .filter(|(name, _)| !name.ends_with(".lock"))
        .collect()
}

/// Leaves exactly these files in the log's folder.
pub fn write_log(folder: &TempDir, files: &BTreeMap<String, Vec<u8>>) {
    let path = folder.path().join(LOG_FOLDER);
    let _ = fs::remove_dir_all(&path);
    fs::create_dir(&path).unwrap();
    files.iter().for_each(|(name, bytes)| fs::write(path.join(name), bytes).unwrap());
}

/// Starts an executor on the folder's files, as the server does.
pub fn open(folder: &TempDir, flags: &str) -> Result<Node, String> {
    let mut node = Node::new(&format!("--dir {} {flags}", folder.path().display()));
    node.executor.load().map_err(|error| error.to_string())?;
    Ok(node)
}

/// Runs the background work until no save or rewrite is running or waiting.
pub fn finish_jobs(node: &mut Node) {
    wait_for("the background jobs", || {
        node.settle();
        is_idle(node)
    });
}

pub fn is_idle(server: &mut impl Ask) -> bool {
    let info = server.ask("INFO persistence");
    !info.contains("_in_progress:1") && !info.contains("_scheduled:1")
}

/// The report of `setd check` or `setd import`, or its complaint.
pub fn tool(name: &str, paths: &[&Path]) -> Result<String, String> {
    let output = Command::new(BINARY).arg(name).args(paths).output().unwrap();
    match output.status.code() {
        Some(0) => Ok(String::from_utf8(output.stdout).unwrap()),
        Some(1) => Err(String::from_utf8(output.stderr).unwrap()),
        _ => panic!("{output:?}"),
    }
}

#[track_caller]
pub fn assert_mentions(text: &str, parts: &[&str]) {
    parts.iter().for_each(|part| assert!(text.contains(part), "no {part:?} in {text}"));
}
