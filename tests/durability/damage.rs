//! Tests of truncated and corrupted AOFs: a torn tail is repaired, and other damage stops the
//! start.

use std::collections::BTreeMap;
use std::fs;

use rand::prelude::*;
use tempfile::TempDir;

use crate::files::*;
use crate::support::memory::Node;
use crate::support::server::{Server, directory};
use crate::support::{Ask, pipeline};

const BASE: &str = "setd.aof.2.base.rdb";
const INCREMENTAL: &str = "setd.aof.2.incr.aof";
const LIST: &str = "setd.aof.manifest";

type Files = BTreeMap<String, Vec<u8>>;

/// Returns the files of a small AOF, and the data at each length of its incremental file at which a
/// request ended.
fn sample(directory: &TempDir) -> (Files, Vec<(usize, Vec<String>)>) {
    let mut node = open(directory, WITH_AOF).unwrap();
    node.expect("SADD base 1 2\nBGREWRITEAOF");
    finish_jobs(&mut node);
    let files = || read_files(&directory.path().join(AOF_DIRECTORY));
    let states = [
        "PING",
        "SADD k *1 looks-like-a-command \"\\x00\\x00\"",
        "SADDEX k PX 500 MEMBERS 1 b",
        "MULTI\nSELECT 1\nSADD k 1\nSELECT 0\nSMOVE base k 1\nEXEC",
        "PEXPIRE base 900",
        "SADD last 1",
    ]
    .map(|script| {
        node.expect(script);
        (files()[INCREMENTAL].len(), node.contents())
    });
    (files(), states.into())
}

/// Starts a node on `files`, with the file `name` replaced by `bytes`. A refusal must explain
/// itself and change no file.
fn open_with(directory: &TempDir, files: &Files, name: &str, bytes: &[u8]) -> Result<Node, String> {
    let mut files = files.clone();
    files.insert(name.to_owned(), bytes.to_vec());
    write_aof(directory, &files);
    open(directory, WITH_AOF).inspect_err(|error| {
        assert_mentions(error, &[AOF_DIRECTORY]);
        assert!(error.contains("offset") || name == LIST, "{error}");
        assert_eq!(read_files(&directory.path().join(AOF_DIRECTORY)), files, "{error}");
    })
}

#[test]
fn every_truncation_of_the_last_incremental_file_leaves_its_whole_units() {
    let directory = directory();
    let (files, states) = sample(&directory);
    for len in 0..=files[INCREMENTAL].len() {
        let expected = &states.iter().rfind(|(end, _)| *end <= len).unwrap().1;
        for zeros in [0, 5000] {
            let torn = [&files[INCREMENTAL][..len], &vec![0; zeros]].concat();
            let mut node = open_with(&directory, &files, INCREMENTAL, &torn).unwrap();
            assert_eq!(&node.contents(), expected, "at {len}");
            node.expect("SADD after 1");
        }
        open(&directory, WITH_AOF).unwrap().expect("SCARD after => 1");
    }
}

#[test]
fn a_torn_tail_is_reported_and_may_be_refused() {
    let directory = directory();
    open(&directory, WITH_AOF).unwrap().expect("SADD k 1\nSADD k 2");
    let path = directory.path().join(FIRST_INCREMENTAL);
    let torn = &fs::read(&path).unwrap()[..60];
    fs::write(&path, torn).unwrap();
    let refusal = Server::refusal(&directory, "--appendonly yes --aof-load-truncated no");
    assert_mentions(&refusal, &["setd.aof.1.incr.aof", "offset 51", "aof-load-truncated"]);
    assert_mentions(&tool("check", &[&path]).unwrap_err(), &["offset 51", "torn tail"]);
    assert_eq!(fs::read(&path).unwrap(), torn);
    assert_mentions(
        &Server::start_in(&directory, WITH_AOF).log(),
        &["WARN", "9 bytes at offset 51"],
    );
}

#[test]
fn every_truncation_of_a_base_or_a_manifest_stops_the_start() {
    let directory = directory();
    let (mut files, _) = sample(&directory);
    files.insert("setd.aof.3.incr.aof".to_owned(), pipeline(["SADD later 1"]));
    files.get_mut(LIST).unwrap().extend(b"file setd.aof.3.incr.aof seq 3 type i\n");
    for name in [BASE, LIST] {
        let whole = &files[name];
        for len in 0..=whole.len() {
            let outcome = open_with(&directory, &files, name, &whole[..len]);
            assert_eq!(outcome.is_ok(), len == whole.len(), "{name} at {len}");
            assert_eq!(
                setd::internal::cli::check(&directory.path().join(MANIFEST)).is_ok(),
                outcome.is_ok()
            );
        }
    }
    let refusal =
        open_with(&directory, &files, INCREMENTAL, &files[INCREMENTAL][..30]).err().unwrap();
    assert_mentions(&refusal, &["later files follow"]);
}

#[test]
fn a_base_of_commands_has_no_torn_tail() {
    let list = "file setd.aof.1.base.aof seq 1 type b\nfile setd.aof.1.incr.aof seq 1 type i\n";
    let files = Files::from([(LIST.into(), list.into()), ("setd.aof.1.incr.aof".into(), vec![])]);
    let (directory, base) = (directory(), pipeline(["SADD k 1", "SADD k 2"]));
    open_with(&directory, &files, "setd.aof.1.base.aof", &base).unwrap().expect("SCARD k => 2");
    assert!(open_with(&directory, &files, "setd.aof.1.base.aof", &base[..40]).is_err());
}

#[test]
fn a_missing_file_stops_the_start() {
    let directory = directory();
    let (mut files, _) = sample(&directory);
    files.insert(INCREMENTAL.to_owned(), Vec::new());
    for name in [BASE, INCREMENTAL, LIST] {
        let mut rest = files.clone();
        rest.remove(name);
        write_aof(&directory, &rest);
        assert!(open(&directory, WITH_AOF).is_err(), "without {name}");
        assert_eq!(read_files(&directory.path().join(AOF_DIRECTORY)), rest);
    }
}

/// Incremental AOF files have no checksum, so a changed key or member passes. The writes behind the
/// damage must not be lost.
#[test]
fn corruption_is_never_taken_for_a_torn_tail() {
    let (directory, rng) = (directory(), &mut StdRng::seed_from_u64(1));
    let (files, states) = sample(&directory);
    let (last_start, mut refused) = (states[states.len() - 2].0, 0);
    for at in 0..last_start {
        for byte in [rng.random(), rng.random_range(b'0'..=b'9'), b'X'] {
            let mut bytes = files[INCREMENTAL].clone();
            bytes[at] = byte;
            refused += usize::from(open_with(&directory, &files, INCREMENTAL, &bytes).is_err());
            let after = fs::read(directory.path().join(AOF_DIRECTORY).join(INCREMENTAL)).unwrap();
            assert_eq!(after.len(), bytes.len(), "{byte} at {at}");
        }
    }
    assert!(refused > last_start * 2, "only {refused} were refused");
}

#[test]
fn a_corrupted_base_or_manifest_is_refused_or_harmless() {
    let (directory, rng) = (directory(), &mut StdRng::seed_from_u64(2));
    let (files, states) = sample(&directory);
    for name in [BASE, LIST] {
        for at in 0..files[name].len() {
            for byte in [rng.random(), b'#', b'h', b'1'] {
                let mut bytes = files[name].clone();
                bytes[at] = byte;
                let Ok(mut node) = open_with(&directory, &files, name, &bytes) else { continue };
                node.expect("BGREWRITEAOF");
                drop(node);
                let contents = open(&directory, WITH_AOF).unwrap().contents();
                assert_eq!(contents, states.last().unwrap().1, "{byte} at {at} of {name}");
            }
        }
    }
}

#[test]
fn a_manifest_whose_numbers_lag_its_names_costs_no_file() {
    let directory = directory();
    let (files, states) = sample(&directory);
    let list = String::from_utf8_lossy(&files[LIST]).replace("seq 2", "seq 1");
    open_with(&directory, &files, LIST, list.as_bytes()).unwrap().expect("BGREWRITEAOF");
    assert_eq!(open(&directory, WITH_AOF).unwrap().contents(), states.last().unwrap().1);
    let twice = format!("{list}file {INCREMENTAL} seq 9 type i\n");
    assert_mentions(
        &open_with(&directory, &files, LIST, twice.as_bytes()).err().unwrap(),
        &["twice"],
    );
}
