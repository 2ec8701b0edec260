//! Tests that the RDB writer produces the expected bytes, and that the reader reads them back.

use std::io::{self, ErrorKind};

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::support::*;
use crate::engine::set::Member;
use crate::formats::rdb::RdbWriter;

fn entries(set: &Set) -> impl Iterator<Item = (Member<'_>, i64)> {
    set.expiries.iter().map(|(member, at_ms)| (Member::parse(member), *at_ms))
}

fn write_members(writer: &mut RdbWriter<Vec<u8>>, set: &Set) -> io::Result<()> {
    set.members.iter().try_for_each(|member| writer.member(Member::parse(member)))
}

fn write_set(writer: &mut RdbWriter<Vec<u8>>, set: &Set) -> io::Result<()> {
    writer.begin_set(&set.key, set.expires_at_ms, set.members.len() as u64)?;
    write_members(writer, set)?;
    writer.member_expiries(entries(set))
}

/// This test pins the format, since files of earlier releases must stay readable.
#[test]
fn member_expiry_times_keep_their_format() {
    let with_expiry = |member: &str, set| Set { expiries: vec![(member.into(), YEAR_2100)], ..set };
    let sets = [
        with_expiry("2", set("ids", Some(2), &["1", "2"])),
        Set { expires_at_ms: Some(YEAR_2100), ..set("plain", None, &["x"]) },
        with_expiry("ann", set("visitors", None, &["ann", "bo", "300"])),
    ];
    let file = written(|writer| {
        writer.header()?;
        writer.aux(b"ctime", b"1700000000")?;
        writer.select_db(0, 3, 1)?;
        writer.intset(b"ids", None, 2, &[1, 0, 2, 0])?;
        writer.member_expiries(entries(&sets[0]))?;
        sets[1..].iter().try_for_each(|set| write_set(writer, set))?;
        writer.finish()
    });
    assert_eq!(file, fixture("setd-deadlines.rdb"));
    let loaded = load(&file[..]).unwrap();
    assert_eq!(loaded.sets, sets);
    assert_eq!(loaded.aux, [("ctime".into(), "1700000000".into())]);
}

#[test]
fn an_intset_is_dumped_as_redis_7_dumps_it() {
    let values = [1i32, 70000].map(i32::to_le_bytes);
    let dump = written(|writer| {
        writer.dump_intset(4, values.as_flattened())?;
        writer.finish_dump()
    });
    assert_eq!(dump, fixture("redis7-medium.dump"));
}

#[test]
fn integers_take_the_shortest_form() {
    let cases: [(i64, &[u8]); 5] = [
        (-128, b"\xc0\x80"),
        (128, b"\xc1\x80\x00"),
        (-32769, b"\xc2\xff\x7f\xff\xff"),
        (2147483647, b"\xc2\xff\xff\xff\x7f"),
        (2147483648, b"\x0a2147483648"),
    ];
    for (value, form) in cases {
        let dump = written(|writer| {
            writer.dump_begin_set(1)?;
            writer.member(Member::Integer(value))?;
            writer.finish_dump()
        });
        assert_eq!(dump, payload(&[b"\x02\x01", form].concat(), 10));
    }
}

/// Returns a set with members on both sides of every change of length encoding, and with some that
/// are larger than the buffers.
fn large_set() -> Set {
    let mut rng = StdRng::seed_from_u64(1);
    let integers = (0..60_000).map(|_| rng.random::<i64>() >> rng.random_range(0..64));
    let mut members: Vec<_> = integers.map(|value| Member::Integer(value).to_vec()).collect();
    for len in [0, 63, 64, 16383, 16384, 65536, 131_071, 131_072, 600_000] {
        members.push((0..len).map(|_| rng.random()).collect());
    }
    members.sort();
    members.dedup();
    let expiries = members.iter().map(|member| (member.clone(), rng.random())).collect();
    Set { members, expiries, ..Set::default() }
}

#[test]
fn a_large_set_survives_a_snapshot() {
    let set = Set { db: 1 << 40, key: "-5".into(), expires_at_ms: Some(-1), ..large_set() };
    let file = written(|writer| {
        writer.header()?;
        writer.select_db(set.db, 1, 1)?;
        write_set(writer, &set)?;
        writer.finish()
    });
    let loaded = load(&file[..]).unwrap();
    assert!(loaded.sets == [set]);
    assert!(loaded.progress.len() >= 2);
    assert!(memchr::memmem::find_iter(&file, b"setd-member-deadlines").count() > 10);
}

#[test]
fn a_large_set_survives_a_dump() {
    let set = large_set();
    let dump = written(|writer| {
        writer.dump_begin_set(set.members.len() as u64)?;
        write_members(writer, &set)?;
        writer.dump_member_expiries(entries(&set))?;
        writer.finish_dump()
    });
    assert!(restore(&dump).unwrap() == set);
}

#[test]
fn refuses_to_write_what_could_not_be_read() {
    for members in [1, 3] {
        let mut writer = RdbWriter::new(io::sink());
        writer.begin_set(b"k", None, 2).unwrap();
        (0..members).for_each(|value| writer.member(Member::Integer(value)).unwrap());
        assert_eq!(writer.finish().unwrap_err().kind(), ErrorKind::InvalidInput);
    }
    for (width, bytes) in [(0, &[][..]), (2, &[]), (3, &[0; 3]), (4, &[0; 6])] {
        let error = RdbWriter::new(io::sink()).dump_intset(width, bytes).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidInput);
    }
}

#[test]
fn a_full_output_is_an_error_at_any_byte() {
    for room in 0..18 {
        let mut out = vec![0; room];
        let mut writer = RdbWriter::new(&mut out[..]);
        writer.header().unwrap();
        assert_eq!(writer.finish().unwrap_err().kind(), ErrorKind::WriteZero);
    }
}
