//! Tests that the RDB reader understands valid files and DUMP payloads from Redis and Valkey.

use std::io::{self, Read};

use super::support::*;
use crate::formats::rdb::reader::RdbSummary;
use crate::formats::rdb::{self, DumpError, RdbErrorCause};

/// Returns the sets that the real servers held when they wrote the fixtures.
fn peer_sets() -> Vec<Set> {
    let mixed =
        ["a", "", "007", "7", "-100", "4000", "-30000", "8000000", "-2000000000", "9000000000"];
    vec![
        Set { expires_at_ms: Some(YEAR_2100), ..set("42", None, &["x"]) },
        set("long", None, &[&"ab".repeat(100), "12", "-300", "70000"]),
        set("medium", Some(4), &["1", "70000"]),
        set("mixed", None, &mixed),
        set("narrow", Some(2), &["-3", "1", "2"]),
        set("wide", Some(8), &["-1", "5000000000"]),
        Set { db: 9, ..set("elsewhere", None, &["y"]) },
    ]
}

const ONE_SET: &[u8] = b"\x02\x01s\x01\x01m";

/// Asserts that records of other types are skipped. Each case is the file's magic string, the
/// records in front of a set, and how the reader must report them.
#[track_caller]
fn assert_skipped(cases: &[(&str, &[&[u8]], &str)]) {
    for &(magic, records, foreign) in cases {
        let loaded = load(&snapshot(magic, &[&records.concat(), ONE_SET])[..]).unwrap();
        assert_eq!(loaded.foreign, [foreign]);
        assert_eq!(loaded.sets, [set("s", None, &["m"])]);
    }
}

#[test]
fn reads_the_sets_of_every_peer() {
    for (peer, version) in PEERS.into_iter().zip([10, 12, 11, 80]) {
        let file = fixture(&format!("{peer}-sets.rdb"));
        let loaded = load(&file[..]).unwrap();
        assert_eq!(loaded.sets, peer_sets(), "{peer}");
        assert!(loaded.foreign.is_empty());
        assert!(loaded.aux.contains(&("redis-bits".into(), "64".into())));

        let with_tail = file.chain(&b"*1\r\n"[..]);
        let summary = rdb::read(with_tail, &mut Recorder::default()).unwrap();
        assert_eq!(summary, RdbSummary { version, len: file.len() as u64 });
    }
}

#[test]
fn skips_every_other_type_of_every_peer_a_byte_at_a_time() {
    for peer in PEERS {
        let mut expected = vec!["function ", "hash hash-large", "hash hash-small", "list list"];
        expected.extend(["stream stream", "string counter", "string string"]);
        expected.extend(["zset zset-large", "zset zset-small"]);
        if matches!(peer, "redis8" | "valkey9") {
            expected.extend(["hash expiring-large", "hash expiring-small"]);
        }
        if peer == "redis8" {
            expected.push("module vectors");
        }
        expected.sort();
        let loaded = load(Trickle(&fixture(&format!("{peer}-all-types.rdb")))).unwrap();
        assert_eq!(loaded.foreign, expected, "{peer}");
        assert_eq!(loaded.sets, peer_sets(), "{peer}");
    }
}

#[test]
fn reads_the_payloads_of_every_peer() {
    for peer in PEERS {
        for expected in &peer_sets()[1..4] {
            let name = format!("{peer}-{}.dump", expected.key.escape_ascii());
            assert_eq!(restore(&fixture(&name)).unwrap(), Set { key: vec![], ..expected.clone() });
        }
        let hash = restore(&fixture(&format!("{peer}-hash.dump")));
        assert!(matches!(hash, Err(DumpError::Foreign("hash"))));
    }
}

#[test]
fn skips_the_layouts_that_the_fixtures_lack() {
    let (id, time) = (&[7; 16][..], &[7; 8][..]);
    let entries = [b"\x0f\x01k\x01\x10", id, b"\x02lp\x01\x05\x00"].concat();
    let group = [b"\x01\x01g\x05\x00\x01", id, time, b"\x01\x01\x01c", time, b"\x01", id].concat();
    let cases: [(&str, &[&[u8]], &str); 13] = [
        ("REDIS0006", &[b"\x01\x01k\x02\x01a\xc0\x01"], "list k"),
        ("REDIS0006", &[b"\x03\x01k\x02\x01a\x031.5\x01b\xfe"], "zset k"),
        ("REDIS0006", &[b"\x09\x01k\x03zip"], "hash k"),
        ("REDIS0006", &[b"\x0a\x01k\x03zip"], "list k"),
        ("REDIS0006", &[b"\x0c\x01k\x03zip"], "zset k"),
        ("REDIS0006", &[b"\x0d\x01k\x03zip"], "hash k"),
        ("REDIS0007", &[b"\x0e\x01k\x02\x03zip\x03zip"], "list k"),
        ("REDIS0009", &[&entries, &group], "stream k"),
        ("REDIS0009", &[b"\xf7\x81", time, b"\x02\x02\x03four\x04", time, b"\x00"], "module-aux "),
        ("REDIS0012", &[b"\xf4\x7f\xff\x01\x00", b"\x00\x01k\x01v"], "string k"),
        ("REDIS0012", &[b"\x16\x01k\x01\x00\x01f\x01v"], "hash k"),
        ("REDIS0012", &[b"\x17\x01k\x02lp"], "hash k"),
        ("VALKEY080", &[b"\x16\x01k\x01\x01f\x01v", time], "hash k"),
    ];
    assert_skipped(&cases);
}

#[test]
fn skips_the_types_of_redis_after_8_2_and_of_valkey_after_9_1() {
    let (id, time) = (&[7; 16][..], &[7; 8][..]);
    let entries = [b"\x01k\x01\x10", id, b"\x02lp\x01\x05\x00\x05\x00\x00\x00\x01"].concat();
    let pending = [b"\x01", id, time, b"\x01"].concat();
    let group =
        [b"\x01\x01g\x05\x00\x01", &pending[..], b"\x01\x01c", time, time, b"\x01", id].concat();
    let producers = b"\x40\x64\x40\x64\x01\x01p\x02\x01a\x05\x00\x01b\x05\x01\x02\x00";
    let template = b"\xf2\x09\x02\x01f\x01g";
    let cases: [(&str, &[&[u8]], &str); 11] = [
        ("REDIS0013", &[b"\x1a", &entries, &group, producers], "stream k"),
        ("REDIS0013", &[b"\x1a", &entries, b"\x00\x01\x01\x00\x00\x00"], "stream k"),
        ("REDIS0014", &[b"\x1b", &entries, &group, b"\x01", id, producers], "stream k"),
        ("REDIS0014", &[b"\x1c\x01k\x02\x01\x07\x00\x00\x01v\x05\x01", time], "array k"),
        ("REDIS0014", &[b"\x1c\x01k\x02\x00\x00\x03\x01v\x05\x02", time], "array k"),
        ("REDIS0015", &[template, b"\x1e\x01k\x02lp"], "hash k"),
        ("REDIS0015", &[template, b"\x20\x01k\x09\x01v\x01w"], "hash k"),
        ("REDIS0015", &[b"\x21\x01k\x05"], "rate-limiter k"),
        ("REDIS0017", &[b"\x21\x01k\x05\x04bits"], "bitmap k"),
        ("REDIS0017", &[b"\xf1\x24\x01k\x05"], "rate-limiter k"),
        (
            "VALKEY081",
            &[b"\xf3\x01j\x01\x00\x05", b"\x17\x01k\x01\x01p\x01\x01f\x01v"],
            "path-hash k",
        ),
    ];
    assert_skipped(&cases);
}

#[test]
fn a_key_keeps_its_expiry_across_the_records_that_describe_it() {
    let records = [b"\xfc", &YEAR_2100.to_le_bytes()[..], b"\xf1\xf3\x01name\x02\x05\x00", ONE_SET];
    let loaded = load(&snapshot("REDIS0017", &records)[..]).unwrap();
    assert_eq!(loaded.sets, [Set { expires_at_ms: Some(YEAR_2100), ..set("s", None, &["m"]) }]);
    assert_eq!(loaded.foreign, ["key-metadata "]);
}

#[test]
fn reads_the_expiry_times_in_sets_that_redis_wrote() {
    let time = &YEAR_2100.to_le_bytes()[..];
    let pairs = [b"\x19\0\0\0\x04\0\x81a\x02\x00\x01\x07\x01\xf4", time, b"\x09\xff"].concat();
    let pairs = [&(pairs.len() as u32).to_le_bytes()[..], &pairs[4..]].concat();
    let listpack = [time, &[pairs.len() as u8], &pairs].concat();
    let table = [&(YEAR_2100 - 2).to_le_bytes()[..], b"\x02\x00\x01a\x03\xc0\x07"].concat();
    for (code, value) in [(34, listpack), (35, table)] {
        let expected =
            |key| Set { expiries: vec![("7".into(), YEAR_2100)], ..set(key, None, &["a", "7"]) };
        let file = snapshot("REDIS0017", &[&[code], b"\x01k", &value]);
        assert_eq!(load(&file[..]).unwrap().sets, [expected("k")]);
        assert_eq!(restore(&payload(&[&[code], &value[..]].concat(), 17)).unwrap(), expected(""));
    }
}

#[test]
fn reads_old_files_without_a_checksum_and_with_expiries_in_seconds() {
    let file = [b"REDIS0003\xfd\x02\x00\x00\x00", ONE_SET, b"\xff"].concat();
    let expected = Set { expires_at_ms: Some(2000), ..set("s", None, &["m"]) };
    assert_eq!(load(&file[..]).unwrap().sets, [expected]);
}

#[test]
fn reads_newer_versions_as_far_as_it_understands_them() {
    assert_eq!(load(&snapshot("REDIS0099", &[ONE_SET])[..]).unwrap().sets.len(), 1);
    assert_eq!(restore(&payload(b"\x02\x01\x01m", 80)).unwrap(), set("", None, &["m"]));
    let error = load(&snapshot("VALKEY080", &[ONE_SET, b"\x18"])[..]).unwrap_err();
    assert_eq!(error.to_string(), "at offset 15: unknown record type 24 in RDB version 80");
}

#[test]
fn skips_empty_sets_with_their_expiries() {
    let empty: [&[u8]; 3] = [
        b"\x02\x01e\x00",
        b"\x0b\x01e\x08\x02\0\0\0\0\0\0\0",
        b"\xfc\x01\0\0\0\0\0\0\0\x14\x01e\x07\x07\0\0\0\0\0\xff",
    ];
    let file = snapshot("REDIS0011", &[&empty.concat(), ONE_SET]);
    assert_eq!(load(&file[..]).unwrap().sets, [set("s", None, &["m"])]);
}

#[test]
fn reads_long_listpack_entries_with_either_back_length() {
    let member = "x".repeat(16378);
    for back_length in [&b"\x7f\xff"[..], b"\x00\xff\xff"] {
        let entry = [b"\xf0\xfa\x3f\0\0", member.as_bytes(), back_length].concat();
        let size = entry.len() as u32 + 7;
        let blob = [&size.to_le_bytes()[..], b"\xff\xff", &entry, b"\xff"].concat();
        let body = [&b"\x14\x80"[..], &size.to_be_bytes(), &blob].concat();
        assert_eq!(restore(&payload(&body, 11)).unwrap(), set("", None, &[&member]));
    }
}

#[test]
fn reports_progress_inside_a_foreign_value() {
    // The value is one list of five million empty strings.
    let start = [&b"REDIS0010\x01\x01k\x80"[..], &5_000_000u32.to_be_bytes()].concat();
    let end = snapshot("", &[]);
    let loaded = load(start.chain(io::repeat(0).take(5_000_000)).chain(&end[..])).unwrap();
    assert_eq!(loaded.progress, [1 << 20, 2 << 20, 3 << 20, 4 << 20]);
}

#[test]
fn a_sink_stops_the_read_at_the_member_or_record() {
    let file = snapshot("REDIS0010", &[ONE_SET, b"\x00\x01k\x01v"]);
    for (unwanted, offset) in [("m", 13), ("string", 15)] {
        let error = rdb::read(&file[..], &mut Recorder::rejecting(unwanted)).unwrap_err();
        assert_eq!(error.to_string(), format!("at offset {offset}: unwanted"));
    }
}

#[test]
fn a_failing_source_is_not_taken_for_a_short_one() {
    let error = load(Trickle(b"REDIS0010\x02")).unwrap_err();
    assert!(matches!((error.offset, error.cause), (10, RdbErrorCause::Io(_))));
}
