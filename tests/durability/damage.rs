//! Logs that are cut short or corrupted: a torn tail is mended, and all else stops the start.

use std::collections::BTreeMap;
use std::fs;

use rand::prelude::*;
use tempfile::TempDir;

use crate::files::*;
use crate::support::memory::Node;
use crate::support::server::{Server, folder};
use crate::support::{Ask, pipeline};

const BASE: &str = "setd.aof.2.base.rdb";
const INCREMENT: &str = "setd.aof.2.incr.aof";
const LIST: &str = "setd.aof.manifest";

type Files = BTreeMap<String, Vec<u8>>;

/// A small log, and the data at each length of its increment at which a request ended.
fn sample(folder: &TempDir) -> (Files, Vec<(usize, Vec<String>)>) {
    let mut node = open(folder, LOGGING).unwrap();
    node.expect("SADD base 1 2\nBGREWRITEAOF");
    finish_jobs(&mut node);
    let files = || read_files(&folder.path().join(LOG_FOLDER));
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
        (files()[INCREMENT].len(), node.contents())
    });
    (files(), states.into())
}

/// Starts on the files with one of them changed. A refusal must explain itself and touch nothing.
fn open_with(folder: &TempDir, files: &Files, name: &str, bytes: &[u8]) -> Result<Node, String> {
    let mut files = files.clone();
    files.insert(name.to_owned(), bytes.to_vec());
    write_log(folder, &files);
    open(folder, LOGGING).inspect_err(|error| {
        assert_mentions(error, &[LOG_FOLDER]);
        assert!(error.contains("offset") || name == LIST, "{error}");
        assert_eq!(read_files(&folder.path().join(LOG_FOLDER)), files, "{error}");
    })
}

#[test]
fn every_truncation_of_the_last_increment_leaves_its_whole_units() {
    let folder = folder();
    let (files, states) = sample(&folder);
    for len in 0..=files[INCREMENT].len() {
        let expected = &states.iter().rfind(|(end, _)| *end <= len).unwrap().1;
        for zeros in [0, 5000] {
            let torn = [&files[INCREMENT][..len], &vec![0; zeros]].concat();
            let mut node = open_with(&folder, &files, INCREMENT, &torn).unwrap();
            assert_eq!(&node.contents(), expected, "at {len}");
            node.expect("SADD after 1");
        }
        open(&folder, LOGGING).unwrap().expect("SCARD after => 1");
    }
}

#[test]
fn a_torn_tail_is_reported_and_may_be_refused() {
    let folder = folder();
    open(&folder, LOGGING).unwrap().expect("SADD k 1\nSADD k 2");
    let path = folder.path().join(FIRST_INCREMENT);
    let torn = &fs::read(&path).unwrap()[..60];
    fs::write(&path, torn).unwrap();
    let refusal = Server::refusal(&folder, "--appendonly yes --aof-load-truncated no");
    assert_mentions(&refusal, &["setd.aof.1.incr.aof", "offset 51", "aof-load-truncated"]);
    assert_mentions(&tool("check", &[&path]).unwrap_err(), &["offset 51", "torn tail"]);
    assert_eq!(fs::read(&path).unwrap(), torn);
    assert_mentions(&Server::start_in(&folder, LOGGING).log(), &["WARN", "9 bytes at offset 51"]);
}

#[test]
fn every_truncation_of_a_base_or_a_manifest_stops_the_start() {
    let folder = folder();
    let (mut files, _) = sample(&folder);
    files.insert("setd.aof.3.incr.aof".to_owned(), pipeline(["SADD later 1"]));
    files.get_mut(LIST).unwrap().extend(b"file setd.aof.3.incr.aof seq 3 type i\n");
    for name in [BASE, LIST] {
        let whole = &files[name];
        for len in 0..=whole.len() {
            let outcome = open_with(&folder, &files, name, &whole[..len]);
            assert_eq!(outcome.is_ok(), len == whole.len(), "{name} at {len}");
            assert_eq!(setd::cli::check(&folder.path().join(MANIFEST)).is_ok(), outcome.is_ok());
        }
    }
    let refusal = open_with(&folder, &files, INCREMENT, &files[INCREMENT][..30]).err().unwrap();
    assert_mentions(&refusal, &["later files follow"]);
}

#[test]
fn a_base_of_commands_has_no_torn_tail() {
    let list = "file setd.aof.1.base.aof seq 1 type b\nfile setd.aof.1.incr.aof seq 1 type i\n";
    let files = Files::from([(LIST.into(), list.into()), ("setd.aof.1.incr.aof".into(), vec![])]);
    let (folder, base) = (folder(), pipeline(["SADD k 1", "SADD k 2"]));
    open_with(&folder, &files, "setd.aof.1.base.aof", &base).unwrap().expect("SCARD k => 2");
    assert!(open_with(&folder, &files, "setd.aof.1.base.aof", &base[..40]).is_err());
}

#[test]
fn a_missing_file_stops_the_start() {
    let folder = folder();
    let (mut files, _) = sample(&folder);
    files.insert(INCREMENT.to_owned(), Vec::new());
    for name in [BASE, INCREMENT, LIST] {
        let mut rest = files.clone();
        rest.remove(name);
        write_log(&folder, &rest);
        assert!(open(&folder, LOGGING).is_err(), "without {name}");
        assert_eq!(read_files(&folder.path().join(LOG_FOLDER)), rest);
    }
}

/// Increments have no checksum, so a changed key or member passes. Later writes must not be lost.
#[test]
fn corruption_is_never_taken_for_a_torn_tail() {
    let (folder, rng) = (folder(), &mut StdRng::seed_from_u64(1));
    let (files, states) = sample(&folder);
    let (last_start, mut refused) = (states[states.len() - 2].0, 0);
    for at in 0..last_start {
        for byte in [rng.random(), rng.random_range(b'0'..=b'9'), b'X'] {
            let mut bytes = files[INCREMENT].clone();
            bytes[at] = byte;
            refused += usize::from(open_with(&folder, &files, INCREMENT, &bytes).is_err());
            let after = fs::read(folder.path().join(LOG_FOLDER).join(INCREMENT)).unwrap();
            assert_eq!(after.len(), bytes.len(), "{byte} at {at}");
        }
    }
    assert!(refused > last_start * 2, "only {refused} were refused");
}

#[test]
fn a_corrupted_base_or_manifest_is_refused_or_harmless() {
    let (folder, rng) = (folder(), &mut StdRng::seed_from_u64(2));
    let (files, states) = sample(&folder);
    for name in [BASE, LIST] {
        for at in 0..files[name].len() {
            for byte in [rng.random(), b'#', b'h', b'1'] {
                let mut bytes = files[name].clone();
                bytes[at] = byte;
                let Ok(mut node) = open_with(&folder, &files, name, &bytes) else { continue };
                node.expect("BGREWRITEAOF");
                drop(node);
                let contents = open(&folder, LOGGING).unwrap().contents();
                assert_eq!(contents, states.last().unwrap().1, "{byte} at {at} of {name}");
            }
        }
    }
}

#[test]
fn a_manifest_whose_numbers_lag_its_names_costs_no_file() {
    let folder = folder();
    let (files, states) = sample(&folder);
    let list = String::from_utf8_lossy(&files[LIST]).replace("seq 2", "seq 1");
    open_with(&folder, &files, LIST, list.as_bytes()).unwrap().expect("BGREWRITEAOF");
    assert_eq!(open(&folder, LOGGING).unwrap().contents(), states.last().unwrap().1);
    let twice = format!("{list}file {INCREMENT} seq 9 type i\n");
    assert_mentions(&open_with(&folder, &files, LIST, twice.as_bytes()).err().unwrap(), &["twice"]);
}
