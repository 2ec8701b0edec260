//! Tests of migration from Redis's AOFs: the single file of versions before 7, and files that hold
//! other types.

use std::fs;
use std::io::Write;
use std::process::{Command, Stdio};

use crate::files::*;
use crate::support::server::{BINARY, Server, directory};
use crate::support::{Ask, pipeline};

const REDIS_NAME: &str = "--appendonly yes --appendfilename appendonly.aof";

/// Returns an AOF that leaves the set `narrow` with -3, 2 and 9. `preamble` names an RDB fixture
/// for its start.
fn single_file(preamble: Option<&str>, more: &[&str]) -> Vec<u8> {
    let start = match preamble {
        Some(name) => fs::read(fixture(name)).unwrap(),
        None => pipeline(["SELECT 0", "SADD narrow -3 1 2"]),
    };
    let changes = ["SELECT 0", "MULTI", "SREM narrow 1", "SADD narrow 9", "EXEC"];
    [start, pipeline(changes), pipeline(more)].concat()
}

#[test]
fn a_single_file_is_loaded_and_becomes_a_directory() {
    for preamble in [None, Some("redis7-sets.rdb")] {
        let (directory, bytes) = (directory(), single_file(preamble, &[]));
        open(&directory, "").unwrap().expect("SADD stale 1\nSAVE");
        fs::write(directory.path().join("appendonly.aof"), &bytes).unwrap();
        open(&directory, REDIS_NAME).unwrap().expect("EXISTS stale => 0\nSADD narrow 10");
        open(&directory, REDIS_NAME).unwrap().expect("SMEMBERS narrow => [-3 2 9 10]");

        assert!(!directory.path().join("appendonly.aof").exists());
        assert_eq!(
            read_files(&directory.path().join(AOF_DIRECTORY))["appendonly.aof.upgraded"],
            bytes
        );
    }
}

#[test]
fn a_file_under_the_name_that_redis_gives_is_read_at_the_first_start_and_left_alone() {
    let (directory, torn) =
        (directory(), [single_file(None, &[]), b"*3\r\n$4\r\nSA".to_vec()].concat());
    let path = directory.path().join("appendonly.aof");
    fs::write(&path, &torn).unwrap();
    let strict = Server::refusal(&directory, "--appendonly yes --aof-load-truncated no");
    assert_mentions(&strict, &["unfinished write"]);
    open(&directory, WITH_AOF).unwrap().expect("SMEMBERS narrow => [-3 2 9]\nSREM narrow 9\nSAVE");
    open(&directory, WITH_AOF).unwrap().expect("SMEMBERS narrow => [-3 2]");
    fs::remove_dir_all(directory.path().join(AOF_DIRECTORY)).unwrap();
    open(&directory, WITH_AOF).unwrap().expect("SMEMBERS narrow => [-3 2]");
    assert_eq!(fs::read(path).unwrap(), torn);
}

#[test]
fn other_types_in_a_single_file_stop_the_start_and_import_takes_all_its_sets() {
    let more =
        ["SADD replaced 1", "SET replaced text", "LPUSH list 1", "NEWTYPE k 1", "SADD last 1"];
    for preamble in [None, Some("redis7-all-types.rdb")] {
        let (directory, bytes) = (directory(), single_file(preamble, &more));
        let path = directory.path().join("appendonly.aof");
        fs::write(&path, &bytes).unwrap();
        assert_mentions(
            &Server::refusal(&directory, REDIS_NAME),
            &["appendonly.aof", "setd import"],
        );
        assert_eq!(fs::read(&path).unwrap(), bytes);

        let report = tool("import", &[&path, &directory.path().join("setd.rdb")]).unwrap();
        assert_mentions(&report, &["3 of the commands (LPUSH, NEWTYPE, SET)"]);
        assert_eq!(report.contains("1 stream"), preamble.is_some());
        open(&directory, "")
            .unwrap()
            .expect("SMEMBERS narrow => [-3 2 9]\nEXISTS replaced last => 1");
    }
}

#[test]
fn import_fails_where_it_cannot_tell_what_became_of_a_set() {
    for command in ["NEWTYPE narrow 1", "SFUTURE fresh 1", "EVAL \"return 1\" 0"] {
        let directory = directory();
        let [source, sets] = ["appendonly.aof", "setd.rdb"].map(|name| directory.path().join(name));
        fs::write(&source, single_file(None, &[command])).unwrap();
        assert_mentions(&tool("import", &[&source, &sets]).unwrap_err(), &["cannot apply"]);
        assert!(!sets.exists());
    }
}

#[test]
fn import_takes_a_whole_directory_by_any_of_its_files() {
    for name in ["", "setd.aof.manifest", "setd.aof.2.base.rdb", "setd.aof.2.incr.aof"] {
        let (logged, imported) = (directory(), directory());
        write_aof(&logged, &read_files(&fixture(AOF_DIRECTORY)));
        let source = logged.path().join(AOF_DIRECTORY).join(name);
        tool("import", &[&source, &imported.path().join("setd.rdb")]).unwrap();
        let expected = open(&logged, WITH_AOF).unwrap().contents();
        assert_eq!(open(&imported, "").unwrap().contents(), expected, "{name}");
    }
}

#[test]
fn a_directory_with_several_aofs_stands_for_none_of_them() {
    let directory = directory();
    open(&directory, WITH_AOF).unwrap().expect("SADD first 1");
    open(&directory, REDIS_NAME).unwrap().expect("SADD second 1");
    let logs = directory.path().join(AOF_DIRECTORY);
    let sets = directory.path().join("sets.rdb");
    assert_mentions(&tool("check", &[&logs]).unwrap_err(), &["there are several"]);
    assert_mentions(&tool("import", &[&logs, &sets]).unwrap_err(), &["there are several"]);
    assert!(!sets.exists());
    tool("import", &[&directory.path().join(MANIFEST), &sets]).unwrap();
}

#[test]
fn an_empty_start_names_the_files_of_redis_that_it_passes_over() {
    let directory = directory();
    open(&directory, "").unwrap().expect("SAVE");
    let names = ["dump.rdb", "appendonly.aof", "appendonlydir"];
    names.iter().for_each(|name| fs::write(directory.path().join(name), "").unwrap());
    assert_mentions(&Server::start_in(&directory, WITH_AOF).log(), &names);
}

#[test]
fn a_pipe_is_imported_whole_and_never_checked_as_empty() {
    let succeeds_on = |bytes: &[u8], command: &mut Command| {
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
        // A tool that refuses the pipe may have closed it already.
        let _ = child.stdin.take().unwrap().write_all(bytes);
        child.wait().unwrap().success()
    };
    for (bytes, members) in [
        (fs::read(fixture("redis7-all-types.rdb")).unwrap(), "[-3 1 2]"),
        (single_file(Some("redis7-sets.rdb"), &[]), "[-3 2 9]"),
    ] {
        let directory = directory();
        let sets = directory.path().join("setd.rdb");
        assert!(succeeds_on(&bytes, Command::new(BINARY).args(["import", "/dev/stdin"]).arg(sets)));
        assert_eq!(Vec::from_iter(read_files(directory.path()).into_keys()), ["setd.rdb"]);
        open(&directory, "").unwrap().expect(&format!("SMEMBERS narrow => {members}"));
        assert!(!succeeds_on(&bytes, Command::new(BINARY).args(["check", "/dev/stdin"])));
    }
}
