//! Tests what the append-only file (AOF) records, and that it replays to the same data.

use std::fs;

use rand::prelude::*;

use crate::files::*;
use crate::support::memory::{Node, START};
use crate::support::server::{Server, directory};
use crate::support::{Ask, random_write, read_reply};

#[test]
fn random_writes_replay_equal_across_rewrites_and_restarts() {
    for seed in 0..8 {
        let (directory, rng) = (directory(), &mut StdRng::seed_from_u64(seed));
        let mut node = open(&directory, WITH_AOF).unwrap();
        for _ in 0..8 {
            for _ in 0..150 {
                match rng.random_range(0..200) {
                    0 => _ = node.ask("BGREWRITEAOF"),
                    1 => node.expect("CONFIG SET appendonly no\nDEL k0\nCONFIG SET appendonly yes"),
                    2..20 => node.settle(),
                    20..40 => {
                        let [first, second] = [(); 2].map(|()| random_write(rng));
                        let middle = ["PING", "BGREWRITEAOF"][usize::from(rng.random_bool(0.05))];
                        node.expect(&format!("MULTI\n{first}\n{middle}\n{second}\nEXEC"));
                    }
                    _ => _ = node.ask(&random_write(rng)),
                }
                node.pass(rng.random_range(0..30));
            }
            finish_jobs(&mut node);
            // The files are copied before the data is read, so that the replay meets the expired
            // members.
            let copy = crate::support::server::directory();
            write_aof(&copy, &read_files(&directory.path().join(AOF_DIRECTORY)));
            let (expected, now) = (node.contents(), node.time.get());
            drop(node);
            let [mut early, late] =
                [&copy, &directory].map(|directory| open(directory, WITH_AOF).unwrap());
            node = late;
            for node in [&mut early, &mut node] {
                node.time.set(now);
                assert_eq!(node.contents(), expected, "seed {seed}");
            }
        }
    }
}

#[test]
fn each_operation_on_keys_records_its_own_replay() {
    let directory = directory();
    let mut node = open(&directory, WITH_AOF).unwrap();
    let commands = [
        "SADD a 1 2",
        "SMOVE a b 1",
        "SUNIONSTORE c a b",
        "RENAME c d",
        "RENAMENX d e",
        "COPY e f",
        "COPY e f DB 1 REPLACE",
        "MOVE e 2",
        "PEXPIREAT f 4102444800000",
        "PERSIST f",
        "UNLINK f none",
        "DEL b none",
        "SWAPDB 1 2",
        "FLUSHDB SYNC",
        "FLUSHALL ASYNC",
    ];
    for command in commands {
        node.expect(&command.to_lowercase());
    }
    let mut log = &fs::read(directory.path().join(FIRST_INCREMENTAL)).unwrap()[..];
    let recorded: String = std::iter::from_fn(|| read_reply(&mut log)).collect();
    assert_eq!(recorded, format!("[SELECT 0][{}]", commands.join("][")));
}

#[test]
fn effects_are_recorded_and_several_make_one_unit() {
    let directory = directory();
    let mut node = open(&directory, WITH_AOF).unwrap();
    node.expect(
        "SADD k a
        SADD k a => 0
        PUBLISH channel message
        MULTI
        SPOP k
        SADD k b c
        EXEC
        EXPIRE k 100
        SPEXPIRE k 50 MEMBERS 1 b
        EVAL \"redis.call('SELECT', 1) redis.call('SADD', 'x', 1) redis.call('SADD', 'y', 2)\" 0",
    );
    for milliseconds in [60, 100_000] {
        node.pass(milliseconds);
        node.settle();
    }
    let mut log = &fs::read(directory.path().join(FIRST_INCREMENTAL)).unwrap()[..];
    let recorded: String = std::iter::from_fn(|| read_reply(&mut log)).collect();
    let expected = format!(
        "[SELECT 0][SADD k a][MULTI][SREM k a][SADD k b c][EXEC][PEXPIREAT k {}]\
         [ECHO setd:1 SPEXPIREAT \"k\" {} MEMBERS 1 \"b\"]\
         [MULTI][SELECT 1][SADD x 1][SADD y 2][EXEC][SELECT 0][SREM k b][DEL k]",
        START + 100_000,
        START + 50
    );
    assert_eq!(recorded, expected);
}

#[test]
fn any_bytes_keep_their_expiry_time() {
    let (directory, text) =
        (directory(), (0..=255).map(|byte| format!("\\x{byte:02x}")).collect::<String>());
    let (key, members) = (format!("\"{text}\""), format!("MEMBERS 2 \"\" \"{text}\""));
    open(&directory, WITH_AOF).unwrap().expect(&format!("SADDEX {key} PX 7 {members}"));
    open(&directory, WITH_AOF).unwrap().expect(&format!("SPTTL {key} {members} => [7 7]"));
}

#[test]
fn a_start_with_only_a_snapshot_takes_its_data_into_the_aof() {
    let directory = directory();
    open(&directory, "").unwrap().expect("SADD k 1\nSAVE");
    open(&directory, WITH_AOF).unwrap().expect("SADD k 2");
    fs::remove_file(directory.path().join("setd.rdb")).unwrap();
    open(&directory, WITH_AOF).unwrap().expect("SMEMBERS k => [1 2]");
}

/// Dropping a node simulates a crash: no tick follows, so the manifest never lists the rewrite.
#[test]
fn under_always_a_write_is_safe_while_the_first_rewrite_is_pending() {
    for switch in [
        "CONFIG SET appendfsync always appendonly yes",
        "CONFIG SET appendonly yes\nCONFIG SET appendfsync always",
        "CONFIG SET appendonly yes\nBGREWRITEAOF\nCONFIG SET appendfsync always",
        "MULTI\nCONFIG SET appendfsync always appendonly yes\nEXEC",
    ] {
        let directory = directory();
        open(&directory, "").unwrap().expect(&format!("SADD k 1\n{switch}\nSADD k 2 => 1"));
        open(&directory, WITH_AOF).unwrap().expect("SMEMBERS k => [1 2]");
    }
}

#[test]
fn a_crash_in_the_first_rewrite_leaves_what_was_there_before() {
    for flags in ["", WITH_AOF] {
        let directory = directory();
        let mut node = open(&directory, flags).unwrap();
        node.expect("SADD k 1\nSAVE");
        for _ in 0..3 {
            node.expect("CONFIG SET appendonly no\nCONFIG SET appendonly yes\nBGREWRITEAOF\nSPOP k\nSADD k 2");
        }
        drop(node);
        for _ in 0..2 {
            open(&directory, WITH_AOF).unwrap().expect("SMEMBERS k => [1]\nBGREWRITEAOF");
        }
    }
}

#[test]
fn an_aof_that_has_doubled_is_rewritten() {
    let directory = directory();
    let mut node = open(&directory, "--appendonly yes --auto-aof-rewrite-min-size 4kb").unwrap();
    let churn = |node: &mut Node, rounds| {
        (0..rounds).for_each(|_| node.expect("SADD churn 1\nSREM churn 1"));
        finish_jobs(node);
        node.info("aof_rewrites")
    };
    assert_eq!(churn(&mut node, 50), "1");
    node.expect(&format!("SADD k {}", "x".repeat(10_000)));
    assert_eq!(churn(&mut node, 0), "2");
    assert_eq!(churn(&mut node, 100), "2");
    assert_eq!(churn(&mut node, 100), "3");
    let names: Vec<_> = read_files(&directory.path().join(AOF_DIRECTORY)).into_keys().collect();
    assert_eq!(names, ["setd.aof.3.base.rdb", "setd.aof.3.incr.aof", "setd.aof.manifest"]);
    node.expect("CONFIG SET auto-aof-rewrite-percentage 0");
    assert_eq!(churn(&mut node, 400), "3");
}

#[test]
fn growth_counts_across_restarts() {
    let directory = directory();
    for _ in 0..10 {
        let mut node =
            open(&directory, "--appendonly yes --auto-aof-rewrite-min-size 4kb").unwrap();
        (0..30).for_each(|_| node.expect("SADD churn 1\nSREM churn 1"));
        finish_jobs(&mut node);
        assert!(node.info_number("aof_current_size") <= 4096);
    }
}

#[test]
fn a_start_removes_what_killed_writers_left() {
    let directory = directory();
    open(&directory, WITH_AOF).unwrap().expect("SADD k 1\nSAVE");
    let mut files = read_files(&directory.path().join(AOF_DIRECTORY));
    files.insert("notes.tmp".into(), b"not setd's".to_vec());
    let kept = files.clone();
    for ending in ["2.base.rdb.tmp", "3.base.rdb", "manifest.tmp", "received.Ab12Cd"] {
        files.insert(format!("setd.aof.{ending}"), b"REDIS0010".to_vec());
    }
    write_aof(&directory, &files);
    fs::write(directory.path().join("setd.rdb.tmp"), b"REDIS0010").unwrap();
    open(&directory, WITH_AOF).unwrap().expect("SMEMBERS k => [1]");
    assert_eq!(read_files(&directory.path().join(AOF_DIRECTORY)), kept);
    assert!(!directory.path().join("setd.rdb.tmp").exists());
}

#[test]
fn long_names_with_an_expiry_time_are_recorded_once_and_unquoted() {
    let one_long = (1, format!("\"{}\"", "\\xff".repeat(1_200_000)), 1_200_000);
    let many = (0..3000).map(|n| format!("\"{n:04}{}\"", "\\xff".repeat(396))).collect::<Vec<_>>();
    for (count, members, bytes) in [one_long, (3000, many.join(" "), 1_200_000)] {
        let (directory, list) = (directory(), format!("MEMBERS {count} {members}"));
        let expiries = |each: &str| format!("[{}]", vec![each; count].join(" "));
        for (change, expected) in
            [("SADDEX k PX 7", "7"), ("SPEXPIRE k 9", "9"), ("SPERSIST k", "-1")]
        {
            let mut node = open(&directory, WITH_AOF).unwrap();
            let before = node.info_number("aof_current_size");
            node.expect(&format!("{change} {list}"));
            assert!(node.info_number("aof_current_size") - before < bytes * 11 / 10, "{change}");
            drop(node);
            let reply = open(&directory, WITH_AOF).unwrap().ask(&format!("SPTTL k {list}"));
            assert!(reply == expiries(expected), "{change}: {reply:.100}");
        }
    }
}

#[test]
fn check_takes_a_directory_a_manifest_or_one_part() {
    let directory = directory();
    let mut node = open(&directory, WITH_AOF).unwrap();
    node.expect("SADD k 1 2\nBGREWRITEAOF\nRENAME k other\nSADD new 3");
    finish_jobs(&mut node);
    for (name, census) in [
        (AOF_DIRECTORY, "2 sets with 3 members"),
        (MANIFEST, "2 sets with 3 members"),
        ("setd-appendonly/setd.aof.2.base.rdb", "with 2 members"),
        ("setd-appendonly/setd.aof.2.incr.aof", "with 1 member"),
    ] {
        assert_mentions(
            &tool("check", &[&directory.path().join(name)]).unwrap(),
            &["is OK", census],
        );
    }
}

#[test]
fn the_aof_of_an_earlier_release_opens_whole() {
    let directory = directory();
    write_aof(&directory, &read_files(&fixture(AOF_DIRECTORY)));
    let expected = [
        "1 elsewhere 4102444800000: x [-1]",
        "0 ids -1: 1 2 3 [-1 -1 4102444800002]",
        "0 visitors -1: ann bo cy [4102444800000 -1 4102444800001]",
    ];
    assert_eq!(Server::start_in(&directory, WITH_AOF).connect().contents(), expected);
}

#[test]
fn an_aof_with_the_steps_of_a_query_opens_whole() {
    let directory = directory();
    write_aof(&directory, &read_files(&fixture("setd-appendonly-3")));
    open(&directory, WITH_AOF).unwrap().expect(
        "DBSIZE => 4\nSCARD out => 7001\nSMISMEMBER out 0 1 2 6999 x after => [1 0 1 1 1 1]",
    );
}

#[test]
fn an_aof_with_the_second_envelope_opens_whole() {
    let directory = directory();
    write_aof(&directory, &read_files(&fixture("setd-appendonly-2")));
    let long = "x".repeat(66_000);
    open(&directory, WITH_AOF).unwrap().expect(&format!(
        "SPEXPIRETIME k MEMBERS 3 a b {long} => [4102444800000 -1 -1]\nSCARD k => 3"
    ));
}
