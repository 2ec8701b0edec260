//! Tests that the RDB reader refuses truncated, corrupted and hostile input without a panic.

use std::collections::HashSet;
use std::mem::discriminant;

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::support::*;
use crate::formats::rdb::{DumpError, RdbErrorCause};

const EXPIRIES: &[u8] = b"\xfa\x15setd-member-deadlines";
const HUGE: &[u8] = b"\x81\xff\xff\xff\xff\xff\xff\xff\xff";

fn fixtures(suffixes: &[&str]) -> Vec<Vec<u8>> {
    let of_peer = |peer| suffixes.iter().map(move |suffix| fixture(&format!("{peer}-{suffix}")));
    PEERS.into_iter().flat_map(of_peer).collect()
}

fn snapshots() -> Vec<Vec<u8>> {
    [fixtures(&["sets.rdb", "all-types.rdb"]), vec![fixture("setd-deadlines.rdb")]].concat()
}

/// Returns DUMP payloads of sets, without their footers.
fn bodies() -> Vec<Vec<u8>> {
    let mut bodies = fixtures(&["medium.dump", "mixed.dump", "long.dump"]);
    for body in &mut bodies {
        body.truncate(body.len() - 10);
    }
    bodies.push([b"\x02\x01\x01m", EXPIRIES, b"\x0b\x01\x07\0\0\0\0\0\0\0\x01m"].concat());
    bodies
}

#[test]
fn every_truncation_of_a_snapshot_is_told_with_its_offset() {
    for file in snapshots() {
        for len in 0..file.len() {
            let error = load(&file[..len]).unwrap_err();
            assert_eq!(error.to_string(), format!("at offset {len}: the data ends too early"));
        }
    }
}

#[test]
fn every_truncation_of_a_payload_is_refused() {
    for body in bodies() {
        let whole = payload(&body, 10);
        for len in 0..whole.len() {
            assert!(matches!(restore(&whole[..len]), Err(DumpError::Footer)));
        }
        // With a valid footer, only the cut between a set and its expiry times gives a valid
        // payload.
        for len in (0..body.len()).filter(|&len| !body[len..].starts_with(EXPIRIES)) {
            assert!(matches!(restore(&payload(&body[..len], 10)), Err(DumpError::Damaged(_))));
        }
    }
}

#[test]
fn a_corrupted_byte_is_noticed_anywhere() {
    let mut rng = StdRng::seed_from_u64(2);
    let mut corrupted = |bytes: &[u8], at: usize| {
        let mut bytes = bytes.to_vec();
        bytes[at] ^= rng.random_range(1..=255);
        bytes
    };
    for file in snapshots() {
        for at in 0..file.len() {
            assert!(load(&corrupted(&file, at)[..]).is_err(), "at {at}");
        }
    }
    for whole in bodies().iter().map(|body| payload(body, 10)) {
        for at in 0..whole.len() {
            assert!(matches!(restore(&corrupted(&whole, at)), Err(DumpError::Footer)));
        }
    }
}

#[test]
fn each_fault_is_named() {
    let set: &[u8] = b"\x02\x01k\x01\x01m";
    let cases: &[(&[&[u8]], &str)] = &[
        (&[b"\x06\x01k"], "unknown record type 6"),
        (&[b"\x02\x01k\xc0"], "byte 0xc0 does not start a length"),
        (&[b"\x02\xc4"], "byte 0xc4 does not start a length"),
        (&[b"\x07\x01k\x01\x06"], "unknown opcode 6"),
        (&[b"\x1c\x01k\x01\x00\x00\x04"], "unknown tag 4 in an array"),
        (&[b"\x20\x01k\x09"], "template 9, which the snapshot has not defined"),
        (&[b"\x22\x01k8 bytes.\x09\x09\0\0\0\x01\0\x05\x01\xff"], "not followed by a time"),
        (&[b"\x02", HUGE], "ends too early"),
        (&[b"\x00\x01k", HUGE], "ends too early"),
        (&[b"\x02\x01k", HUGE, b"\x01m"], "does not start a length"),
        (&[b"\x02\xc3\x02", HUGE, b"\x00k"], "LZF string: it announces 2 GiB"),
        (&[b"\x02\xc3\x02\x80\x7f\xff\xff\xff\x00k"], "LZF string: it does not have"),
        (&[b"\x02\xc3\x02\x03\x20\x00"], "LZF string: it is damaged"),
        (&[b"\x0b\x01k\x01\x02"], "intset: it is shorter"),
        (&[b"\x0b\x01k\x0b\x03\0\0\0\x01\0\0\0abc"], "intset: its width"),
        (&[b"\x0b\x01k\x0a\x02\0\0\0\x01\0\0\x80ab"], "intset: its count"),
        (&[b"\x0b\x01k\x0c\x02\0\0\0\x02\0\0\0abab"], "intset: its values do not ascend"),
        (&[b"\x14\x01k\x07\x07\0\0\0\0\0\0"], "listpack: it lacks"),
        (&[b"\x14\x01k\x07\x08\0\0\0\0\0\xff"], "listpack: it does not have the announced size"),
        (&[b"\x14\x01k\x09\x09\0\0\0\x02\0\x05\x01\xff"], "announced count"),
        (&[b"\x14\x01k\x09\x09\0\0\0\x01\0\x05\x02\xff"], "listpack: an entry"),
        (&[EXPIRIES, b"\x01\x01"], "deadlines: they do not follow a set"),
        (&[set, b"\xfa\x01a\x01b", EXPIRIES, b"\x01\x01"], "deadlines: they do not follow"),
        (&[set, EXPIRIES, b"\x00"], "deadlines: the field is empty"),
        (&[set, EXPIRIES, b"\x01\x02"], "at offset 15: the member deadlines have version 2"),
        (&[set, EXPIRIES, b"\x0a\x01\0\0\0\0\0\0\0\0\x01m"], "deadlines: the last entry"),
    ];
    for (records, expected) in cases {
        let message = load(&snapshot("REDIS0011", records)[..]).unwrap_err().to_string();
        assert!(message.contains(expected), "{message} lacks {expected}");
    }
    for magic in ["REDIS0000", "REDIS+010", "VALKEY08x", "*3\r\n$4\r\nS"] {
        assert!(matches!(
            load(&snapshot(magic, &[])[..]).unwrap_err().cause,
            RdbErrorCause::NotRdb
        ));
    }
}

#[test]
fn a_payload_holds_one_set_and_nothing_else() {
    let cases: [(&[u8], &str); 3] = [
        (b"\x02\x00", "at offset 0: the set has no members"),
        (b"\x02\x01\x01m\xfa\x01a\x01b", "at offset 4: unexpected bytes after the set"),
        (b"\xff", "at offset 0: unknown record type 255 in RDB version 10"),
    ];
    for (body, expected) in cases {
        assert_eq!(restore(&payload(body, 10)).unwrap_err().to_string(), expected);
    }
}

fn mutant(corpus: &[Vec<u8>], rng: &mut StdRng) -> Vec<u8> {
    let mut bytes = corpus.choose(rng).unwrap().clone();
    for _ in 0..rng.random_range(1..=3) {
        let start = rng.random_range(0..=bytes.len());
        let (removed, inserted) = match rng.random_range(0..6) {
            0 => (rng.random_range(1..8), vec![]),
            1 => (1, HUGE.to_vec()),
            2 => (1, vec![*b"\x00\x01\x7f\x80\xc3\xe0\xf0\xff".choose(rng).unwrap()]),
            3 => {
                let donor = corpus.choose(rng).unwrap();
                (0, donor.iter().skip(rng.random_range(0..donor.len())).take(40).copied().collect())
            }
            _ => (1, vec![rng.random()]),
        };
        bytes.splice(start..bytes.len().min(start + removed), inserted);
    }
    bytes
}

/// No mutant may cause a panic or break the order of calls, which the recorder asserts.
#[test]
fn mutants_that_pass_the_checksum_are_read_or_refused() {
    let mut rng = StdRng::seed_from_u64(3);
    let (mut snapshots, bodies) = (snapshots(), bodies());
    for file in &mut snapshots {
        *file.last_chunk_mut().unwrap() = [0; 8];
    }
    let (mut accepted, mut causes) = (0, HashSet::new());
    for _ in 0..30_000 {
        let file = mutant(&snapshots, &mut rng);
        match load(&file[..]) {
            Ok(_) => accepted += 1,
            Err(error) => {
                assert!(error.offset <= file.len() as u64);
                causes.insert(discriminant(&error.cause));
            }
        }
        match restore(&payload(&mutant(&bodies, &mut rng), 11)) {
            Ok(_) => accepted += 1,
            Err(DumpError::Damaged(error)) => _ = causes.insert(discriminant(&error.cause)),
            Err(error) => assert!(matches!(error, DumpError::Foreign(_))),
        }
    }
    assert!(accepted > 1000 && causes.len() >= 12, "{accepted} read, {} causes", causes.len());
}
