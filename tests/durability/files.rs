//! Helpers for the durability tests: they read and write a server's directory, and start a node on
//! it.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::support::memory::Node;
use crate::support::server::BINARY;
use crate::support::{Ask, wait_for};

pub const WITH_AOF: &str = "--appendonly yes";
pub const ALWAYS: &str = "--appendonly yes --appendfsync always";
pub const AOF_DIRECTORY: &str = "setd-appendonly";
pub const MANIFEST: &str = "setd-appendonly/setd.aof.manifest";
pub const FIRST_INCREMENTAL: &str = "setd-appendonly/setd.aof.1.incr.aof";

pub fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(name)
}

/// Returns the name and bytes of each file in a directory, except lock files.
pub fn read_files(directory: &Path) -> BTreeMap<String, Vec<u8>> {
    let names = fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().file_name());
    names
        .map(|name| (name.to_str().unwrap().to_owned(), fs::read(directory.join(name)).unwrap()))
        .filter(|(name, _)| !name.ends_with(".lock"))
        .collect()
}

/// Leaves exactly `files` in the AOF's directory.
pub fn write_aof(directory: &TempDir, files: &BTreeMap<String, Vec<u8>>) {
    let path = directory.path().join(AOF_DIRECTORY);
    let _ = fs::remove_dir_all(&path);
    fs::create_dir(&path).unwrap();
    files.iter().for_each(|(name, bytes)| fs::write(path.join(name), bytes).unwrap());
}

/// Starts an executor on the directory's files, as the server does.
pub fn open(directory: &TempDir, flags: &str) -> Result<Node, String> {
    let mut node = Node::new(&format!("--dir {} {flags}", directory.path().display()));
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

/// Runs `setd check` or `setd import`, and returns its report or its error message.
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
