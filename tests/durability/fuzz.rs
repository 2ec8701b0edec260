//! Fuzzes the server's own loading code with seeded mutants of configurations, DUMP payloads, RDB
//! files and AOFs.
//!
//! `SETD_FUZZ_SEED` selects other mutants, and `SETD_FUZZ_ROUNDS` sets how many of each kind.

use std::fs;

use crc_fast::CrcAlgorithm;
use rand::prelude::*;
use setd::internal::config::Config;
use setd::internal::encode_request;

use crate::files::*;
use crate::support::memory::Node;
use crate::support::server::directory;
use crate::support::{Ask, request};

const POLICIES: [&str; 3] = [
    "",
    "--set-max-intset-entries 2 --set-max-listpack-entries 4",
    "--set-max-intset-entries 0 --set-compress-integers no",
];

/// Passes mutants of `corpus` to `accepts`, which must accept some and refuse some.
fn fuzz(corpus: &[Vec<u8>], tokens: &[&[u8]], mut accepts: impl FnMut(usize, Vec<u8>) -> bool) {
    let setting = |name, default| std::env::var(name).map_or(default, |text| text.parse().unwrap());
    let (seed, rounds) = (setting("SETD_FUZZ_SEED", 1), setting("SETD_FUZZ_ROUNDS", 3000));
    let rng = &mut StdRng::seed_from_u64(seed as u64);
    let mut accepted = 0;
    for round in 0..rounds {
        let mut bytes = corpus.choose(rng).unwrap().clone();
        for _ in 0..rng.random_range(1..=3) {
            let (at, len) = (rng.random_range(0..=bytes.len()), rng.random_range(0..20));
            let donor = corpus.choose(rng).unwrap();
            let (removed, inserted) = match rng.random_range(0..6) {
                0 => (len, Vec::new()),
                1 => (len % 3, tokens.choose(rng).unwrap().to_vec()),
                2 => (
                    len,
                    donor[rng.random_range(0..donor.len())..].iter().copied().take(len).collect(),
                ),
                3 => (1, bytes.get(at).iter().map(|byte| *byte ^ (1 << (len % 8))).collect()),
                _ => (1, vec![rng.random()]),
            };
            bytes.splice(at..bytes.len().min(at + removed), inserted);
        }
        accepted += usize::from(accepts(round, bytes));
    }
    println!("seed {seed}: {accepted} of {rounds} mutants accepted");
    assert!((rounds / 100..rounds).contains(&accepted));
}

const BINARY_TOKENS: &[&[u8]] = &[
    b"\x81\xff\xff\xff\xff\xff\xff\xff\xff",
    b"\x80\x7f\xff\xff\xff",
    b"\xfc\xff\xff\xff\xff\xff\xff\xff\x7f",
    b"\xfc\0\0\0\0\0\0\0\x80",
    b"\xfd\xff\xff\xff\xff",
    b"\xfe\x01",
    b"\0",
    b"\xc3",
];

fn fixtures(suffix: &str) -> Vec<Vec<u8>> {
    let paths = fs::read_dir(fixture("")).unwrap().map(|entry| entry.unwrap().path());
    let mut paths: Vec<_> = paths.filter(|path| path.to_str().unwrap().ends_with(suffix)).collect();
    paths.sort();
    paths.iter().map(|path| fs::read(path).unwrap()).collect()
}

/// Checks that whatever was loaded is valid sets: counted correctly, and readable again once
/// written.
fn exercise(node: &mut Node) {
    let script = "for _, key in ipairs(redis.call('KEYS', '*')) do
        local members = redis.call('SMEMBERS', key)
        assert(#members > 0 and #members == redis.call('SCARD', key))
        redis.call('TTL', key)
        redis.call('RESTORE', 'copy', 0, redis.call('DUMP', key), 'REPLACE')
        assert(redis.call('SREM', 'copy', unpack(members)) == #members)
        assert(redis.call('EXISTS', 'copy') == 0)
    end";
    assert_eq!(node.ask(&format!("EVAL {script:?} 0")), "nil");
    node.ask("INFO keyspace");
    node.settle();
}

#[test]
fn configurations() {
    let lines: Vec<_> = include_str!("../../redis.conf.example")
        .lines()
        .filter(|line| !line.is_empty() && !line.starts_with('#'))
        .collect();
    let corpus: Vec<_> = lines.windows(3).map(|some| some.join("\n").into_bytes()).collect();
    let tokens = "\"|'|\\|\\x|\r|\n| |#|-|gb|9223372036854775807|\0|\u{feff}|é| \"\"".split('|');
    let directory = directory();
    let path = directory.path().join("setd.conf");
    let load = || Config::load(&[path.clone().into()], |_| None).map(|loaded| loaded.config);
    fuzz(&corpus, &tokens.map(str::as_bytes).collect::<Vec<_>>(), |round, text| {
        fs::write(&path, &text).unwrap();
        let Ok(config) =
            load().inspect_err(|error| assert_mentions(&error.to_string(), &["setd.conf"]))
        else {
            return false;
        };
        // Only some rounds rewrite the file, because a rewrite syncs, which is slow.
        if round % 8 == 0 {
            config.rewrite().unwrap();
            assert_eq!(load().unwrap(), config, "{}", text.escape_ascii());
        }
        true
    });
}

#[test]
fn payloads() {
    let mut nodes = POLICIES.map(Node::new);
    nodes[0].expect("SADD k a b 1 2\nSPEXPIREAT k 4102444800000 MEMBERS 3 a b 1");
    let Node { executor, client, .. } = &mut nodes[0];
    executor.process(*client, &request("DUMP k"));
    let reply = executor.output(*client);
    let own = reply.splitn(2, |&byte| byte == b'\n').nth(1).unwrap().strip_suffix(b"\r\n").unwrap();
    let mut corpus = [fixtures(".dump"), vec![own.to_vec()]].concat();
    nodes[0].drain(nodes[0].client);
    corpus.iter_mut().for_each(|payload| payload.truncate(payload.len() - 10));
    fuzz(&corpus, BINARY_TOKENS, |round, mut payload| {
        payload.extend([10, 0]);
        payload.extend(crc_fast::checksum(CrcAlgorithm::Crc64Redis, &payload).to_le_bytes());
        let (node, mut input) = (&mut nodes[round % 3], Vec::new());
        encode_request(&mut input, &[&b"RESTORE"[..], b"k", b"0", &payload, b"REPLACE"]);
        node.feed(node.client, &mut input);
        let reply = node.drain(node.client);
        assert!(reply == "OK" || reply.starts_with("-ERR "), "{reply}");
        exercise(node);
        reply == "OK"
    });
}

#[test]
fn snapshots() {
    let mut corpus = [fixtures("-sets.rdb"), fixtures("-deadlines.rdb")].concat();
    // A checksum of zero is not verified.
    corpus.iter_mut().for_each(|file| *file.last_chunk_mut().unwrap() = [0; 8]);
    let directory = directory();
    fuzz(&corpus, BINARY_TOKENS, |round, file| {
        fs::write(directory.path().join("setd.rdb"), file).unwrap();
        let opened = open(&directory, POLICIES[round % 3]);
        opened
            .map(|mut node| exercise(&mut node))
            .inspect_err(|error| assert_mentions(error, &["setd.rdb", "offset"]))
            .is_ok()
    });
}

#[test]
fn incremental_aof_files() {
    let (directory, files) = (directory(), read_files(&fixture(AOF_DIRECTORY)));
    write_aof(&directory, &files);
    let name = "setd.aof.2.incr.aof";
    let tokens: [&[u8]; 6] =
        [b"\r\n", b"9223372036854775807", b"-", b"#TS:1\r\n", b"*0\r\n", b"\""];
    fuzz(&[files[name].clone()], &tokens, |round, incremental| {
        fs::write(directory.path().join(AOF_DIRECTORY).join(name), incremental).unwrap();
        let opened =
            open(&directory, &format!("{WITH_AOF} --appendfsync no {}", POLICIES[round % 3]));
        opened
            .map(|mut node| exercise(&mut node))
            .inspect_err(|error| assert_mentions(error, &[name, "offset"]))
            .is_ok()
    });
}
