//! Helpers for the RDB tests: a sink that records what the reader reports, and builders of input.

use std::fs;
use std::io::{self, Read};
use std::path::Path;

use crc_fast::CrcAlgorithm;

use crate::engine::set::Member;
use crate::formats::rdb::{
    self, DumpError, RdbError, RdbMembers, RdbWriter, Rejected, SetHeader, Sink,
};

pub const PEERS: [&str; 4] = ["redis7", "redis8", "valkey", "valkey9"];
pub const YEAR_2100: i64 = 4_102_444_800_000;

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Set {
    pub db: u64,
    pub key: Vec<u8>,
    pub expires_at_ms: Option<i64>,
    pub width: Option<usize>,
    /// The members, in sorted order.
    pub members: Vec<Vec<u8>>,
    pub expiries: Vec<(Vec<u8>, i64)>,
}

pub fn set(key: &str, width: Option<usize>, members: &[&str]) -> Set {
    let mut members: Vec<Vec<u8>> = members.iter().map(|&member| member.into()).collect();
    members.sort();
    Set { key: key.into(), width, members, ..Set::default() }
}

/// A sink that records every call, and panics if the calls come in an order that `Sink` rules out.
#[derive(Debug, Default)]
pub struct Recorder {
    open: Option<Set>,
    pub sets: Vec<Set>,
    /// The skipped keys of other types, each as `kind key`.
    pub foreign: Vec<String>,
    pub aux: Vec<(Vec<u8>, Vec<u8>)>,
    pub progress: Vec<u64>,
    /// A member or a kind to reject.
    pub unwanted: Option<&'static str>,
}

impl Recorder {
    pub fn rejecting(unwanted: &'static str) -> Self {
        Self { unwanted: Some(unwanted), ..Self::default() }
    }

    fn admit(&self, name: &[u8]) -> Result<(), Rejected> {
        match self.unwanted {
            Some(unwanted) if unwanted.as_bytes() == name => Err(Rejected("unwanted".into())),
            _ => Ok(()),
        }
    }
}

impl Sink for Recorder {
    fn begin_set(&mut self, header: SetHeader<'_>) -> Result<(), Rejected> {
        let SetHeader { db, key, expires_at_ms, members } = header;
        let set = Set { db, key: key.into(), expires_at_ms, ..Set::default() };
        assert_eq!(self.open.replace(set), None);
        if let RdbMembers::Intset { width, bytes } = members {
            self.open.as_mut().unwrap().width = Some(width);
            for value in bytes.chunks(width) {
                let mut wide = [0; 8];
                wide[8 - width..].copy_from_slice(value);
                self.member(Member::Integer(i64::from_le_bytes(wide) >> (64 - 8 * width)))?;
            }
        }
        Ok(())
    }

    fn member(&mut self, member: Member<'_>) -> Result<(), Rejected> {
        let bytes = member.to_vec();
        assert_eq!(member, Member::parse(&bytes));
        self.admit(&bytes)?;
        let set = self.open.as_mut().unwrap();
        assert!(set.expiries.is_empty());
        set.members.push(bytes);
        Ok(())
    }

    fn member_expiry(&mut self, member: Member<'_>, at_ms: i64) -> Result<(), Rejected> {
        self.open.as_mut().unwrap().expiries.push((member.to_vec(), at_ms));
        Ok(())
    }

    fn end_set(&mut self) -> Result<(), Rejected> {
        let mut set = self.open.take().unwrap();
        assert!(!set.members.is_empty());
        set.members.sort();
        self.sets.push(set);
        Ok(())
    }

    fn foreign(&mut self, _db: u64, key: &[u8], kind: &'static str) -> Result<(), Rejected> {
        assert_eq!(self.open, None);
        self.foreign.push(format!("{kind} {}", key.escape_ascii()));
        self.admit(kind.as_bytes())
    }

    fn aux(&mut self, name: &[u8], value: &[u8]) -> Result<(), Rejected> {
        assert_eq!(self.open, None);
        self.aux.push((name.into(), value.into()));
        Ok(())
    }

    fn progress(&mut self, offset: u64) {
        self.progress.push(offset);
    }
}

pub fn load(source: impl Read) -> Result<Recorder, RdbError> {
    let mut recorder = Recorder::default();
    rdb::read(source, &mut recorder)?;
    assert_eq!(recorder.open, None);
    recorder.sets.sort();
    recorder.foreign.sort();
    Ok(recorder)
}

pub fn restore(payload: &[u8]) -> Result<Set, DumpError> {
    let mut recorder = Recorder::default();
    rdb::read_dump(payload, &mut recorder)?;
    assert_eq!(recorder.sets.len(), 1);
    Ok(recorder.sets.remove(0))
}

pub fn fixture(name: &str) -> Vec<u8> {
    fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(name)).unwrap()
}

/// Returns an RDB file of `records`, with its checksum switched off.
pub fn snapshot(magic: &str, records: &[&[u8]]) -> Vec<u8> {
    [magic.as_bytes(), &records.concat(), b"\xff", &[0; 8]].concat()
}

/// Returns a DUMP payload of `body`, with a valid footer.
pub fn payload(body: &[u8], version: u16) -> Vec<u8> {
    let mut payload = [body, &version.to_le_bytes()].concat();
    payload.extend(crc_fast::checksum(CrcAlgorithm::Crc64Redis, &payload).to_le_bytes());
    payload
}

pub fn written(write: impl FnOnce(&mut RdbWriter<Vec<u8>>) -> io::Result<()>) -> Vec<u8> {
    let mut writer = RdbWriter::new(Vec::new());
    write(&mut writer).unwrap();
    writer.into_inner()
}

/// A reader that gives one byte per call, and at its end times out as a silent socket would.
pub struct Trickle<'a>(pub &'a [u8]);

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        buffer[0] = *self.0.split_off_first().ok_or(io::ErrorKind::TimedOut)?;
        Ok(1)
    }
}
