//! Walks the records of a snapshot or a DUMP payload.

use std::io::Read;

use super::foreign::{self, Dialect, Part};
use super::format::{EXPIRIES_FIELD, EXPIRIES_VERSION, new_checksum, record};
use super::input::Input;
use super::packed::{self, Listpack};
use super::skipper::{Skipper, Templates};
use super::{Cause, DumpError, Members, RdbError, SetHeader, Sink, expiring};

/// Small enough to stay in the second-level cache between reading, parsing and the checksum.
const BUFFER_LEN: usize = 128 << 10;
const PROGRESS_STEP: u64 = 1 << 20;
const FIRST_CHECKSUMMED_VERSION: u32 = 5;
/// A payload has no magic, so this is all that tells Valkey's from Redis's.
const FIRST_VALKEY_VERSION: u32 = 80;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Summary {
    pub version: u32,
    /// The bytes up to and with the checksum.
    pub len: u64,
}

/// Reads a snapshot. It may take bytes beyond the checksum from `source`, but never waits for them.
pub fn read(source: impl Read, sink: &mut impl Sink) -> Result<Summary, RdbError> {
    let mut reader = Reader::new(Input::new(source, BUFFER_LEN), sink);
    reader.snapshot().map_err(|cause| reader.input.locate(cause))
}

/// Reads a DUMP payload as one set in database 0 with an empty key.
pub fn read_dump(payload: &[u8], sink: &mut impl Sink) -> Result<(), DumpError> {
    let (checked, stored) = payload.split_last_chunk().ok_or(DumpError::Footer)?;
    let (body, version) = checked.split_last_chunk().ok_or(DumpError::Footer)?;
    let version = u32::from(u16::from_le_bytes(*version));
    let mut checksum = new_checksum();
    checksum.update(checked);
    if version == 0 || checksum.finalize() != u64::from_le_bytes(*stored) {
        return Err(DumpError::Footer);
    }
    if let Some(kind) = foreign_kind_of_dump(payload) {
        return Err(DumpError::Foreign(kind));
    }
    let mut reader = Reader::new(Input::new(body, body.len().min(BUFFER_LEN)), sink);
    reader.dump(version, body.len() as u64).map_err(|c| DumpError::Damaged(reader.input.locate(c)))
}

/// The type of a DUMP payload's value, if that is known and not a set.
pub fn foreign_kind_of_dump(payload: &[u8]) -> Option<&'static str> {
    let &[code, .., low, high, _, _, _, _, _, _, _, _] = payload else { return None };
    let version = u32::from(u16::from_le_bytes([low, high]));
    foreign::describe(code, dialect_of_dump(version), version).map(|(kind, _)| kind)
}

fn dialect_of_dump(version: u32) -> Dialect {
    if version >= FIRST_VALKEY_VERSION { Dialect::Valkey } else { Dialect::Redis }
}

fn is_set(code: u8, dialect: Dialect) -> bool {
    match code {
        record::SET | record::INTSET | record::LISTPACK_SET => true,
        record::EXPIRING_LISTPACK_SET | record::EXPIRING_SET => dialect == Dialect::Redis,
        _ => false,
    }
}

/// Passes on an offset once it is a step beyond the last.
#[inline]
fn report_progress(offset: u64, next: &mut u64, sink: &mut impl Sink) {
    if offset >= *next {
        *next = offset + PROGRESS_STEP;
        sink.progress(offset);
    }
}

struct Reader<'s, R, S> {
    input: Input<R>,
    templates: Templates,
    sink: &'s mut S,
    db: u64,
    /// The current key, or the name of the current auxiliary field.
    name: Vec<u8>,
    /// Where the last set starts, for as long as deadlines may still follow it.
    open_set: Option<u64>,
    next_progress: u64,
}

impl<'s, R: Read, S: Sink> Reader<'s, R, S> {
    fn new(input: Input<R>, sink: &'s mut S) -> Self {
        Self {
            input,
            templates: Templates::new(),
            sink,
            db: 0,
            name: Vec::new(),
            open_set: None,
            next_progress: PROGRESS_STEP,
        }
    }

    fn skipper(&mut self) -> Skipper<'_, R, impl FnMut(u64)> {
        Skipper {
            input: &mut self.input,
            templates: &mut self.templates,
            reached: |offset| report_progress(offset, &mut self.next_progress, self.sink),
        }
    }

    fn skip(&mut self, layout: &[Part]) -> Result<(), Cause> {
        self.skipper().skip(layout)
    }

    /// Starts a record or a member.
    #[inline]
    fn mark(&mut self) {
        self.input.mark = self.input.offset();
        report_progress(self.input.mark, &mut self.next_progress, self.sink);
    }

    fn magic(&mut self) -> Result<(Dialect, u32), Cause> {
        let magic: [u8; 9] = self.input.array()?;
        let (dialect, digits) = match (magic.strip_prefix(b"REDIS"), magic.strip_prefix(b"VALKEY"))
        {
            (Some(digits), _) => (Dialect::Redis, digits),
            (_, Some(digits)) => (Dialect::Valkey, digits),
            _ => return Err(Cause::NotRdb),
        };
        let version =
            digits.iter().try_fold(0, |sum, &d| Some(sum * 10 + char::from(d).to_digit(10)?));
        Ok((dialect, version.filter(|&version| version > 0).ok_or(Cause::NotRdb)?))
    }

    fn snapshot(&mut self) -> Result<Summary, Cause> {
        let (dialect, version) = self.magic()?;
        let is_redis = dialect == Dialect::Redis;
        let mut expires_at_ms = None;
        loop {
            self.mark();
            let code = self.input.byte()?;
            if code != record::AUX {
                self.close_set()?;
            }
            match code {
                record::END => break,
                record::AUX => self.aux()?,
                record::SELECT_DB => self.db = self.input.length()?,
                record::EXPIRY_MS => expires_at_ms = Some(self.input.time_ms()?),
                record::EXPIRY_SECONDS => {
                    expires_at_ms = Some(i64::from(i32::from_le_bytes(self.input.array()?)) * 1000);
                }
                record::IDLE => self.skip(&[Part::Length])?,
                record::FREQUENCY => self.skip(&[Part::Bytes(1)])?,
                record::DB_SIZES => self.skip(&[Part::Length; 2])?,
                record::SLOT_INFO => self.skip(&[Part::Length; 3])?,
                record::FUNCTION => self.keyless("function", &[Part::Text])?,
                record::MODULE_AUX => self.keyless("module-aux", foreign::MODULE)?,
                record::NO_EVICTION if is_redis => {}
                record::HASH_TEMPLATE if is_redis => self.skipper().skip_template()?,
                record::KEY_METADATA if is_redis => {
                    self.keyless("key-metadata", foreign::KEY_METADATA)?
                }
                record::SLOT_IMPORT => self.skip(foreign::SLOT_IMPORT)?,
                _ if is_set(code, dialect) => {
                    self.input.copy_string(&mut self.name)?;
                    self.set(code, expires_at_ms.take())?;
                }
                _ => {
                    let unknown = Cause::UnknownRecord { code, version };
                    let (kind, layout) =
                        foreign::describe(code, dialect, version).ok_or(unknown)?;
                    expires_at_ms = None;
                    self.input.copy_string(&mut self.name)?;
                    self.skip(layout)?;
                    self.sink.foreign(self.db, &self.name, kind)?;
                }
            }
        }
        if version >= FIRST_CHECKSUMMED_VERSION {
            self.verify_checksum()?;
        }
        Ok(Summary { version, len: self.input.offset() })
    }

    fn verify_checksum(&mut self) -> Result<(), Cause> {
        self.mark();
        let computed = self.input.checksum();
        match u64::from_le_bytes(self.input.array()?) {
            // Zero is what `rdbchecksum no` writes.
            stored if stored == 0 || stored == computed => Ok(()),
            stored => Err(Cause::Checksum { stored, computed }),
        }
    }

    fn dump(&mut self, version: u32, len: u64) -> Result<(), Cause> {
        match self.input.byte()? {
            code if is_set(code, dialect_of_dump(version)) => self.set(code, None)?,
            code => return Err(Cause::UnknownRecord { code, version }),
        }
        if self.open_set.is_none() {
            return Err(Cause::EmptySet);
        }
        while self.input.offset() < len {
            self.mark();
            if self.input.byte()? != record::AUX
                || !self.input.member()?.with_bytes(|name| name == EXPIRIES_FIELD)
            {
                return Err(Cause::TrailingBytes);
            }
            self.expiries()?;
        }
        self.close_set()
    }

    fn keyless(&mut self, kind: &'static str, layout: &[Part]) -> Result<(), Cause> {
        self.skip(layout)?;
        Ok(self.sink.foreign(self.db, b"", kind)?)
    }

    fn set(&mut self, code: u8, expires_at_ms: Option<i64>) -> Result<(), Cause> {
        let Self { input, sink, db, name, open_set, .. } = self;
        let start = input.mark;
        let mut begin = |sink: &mut S, members: Members<'_>| {
            *open_set = Some(start);
            sink.begin_set(SetHeader { db: *db, key: name, expires_at_ms, members })
        };
        match code {
            record::INTSET => input.member()?.with_bytes(|blob| {
                let (width, bytes) = packed::intset(blob)?;
                if !bytes.is_empty() {
                    begin(sink, Members::Intset { width, bytes })?;
                }
                Ok(())
            }),
            record::LISTPACK_SET => input.member()?.with_bytes(|blob| {
                let mut listpack = Listpack::new(blob)?;
                if !listpack.is_empty() {
                    begin(sink, Members::Listed { announced: listpack.announced.into() })?;
                }
                while let Some(member) = listpack.next_member()? {
                    sink.member(member)?;
                }
                Ok(())
            }),
            record::EXPIRING_LISTPACK_SET => {
                input.time_ms()?;
                input.member()?.with_bytes(|blob| {
                    let mut listpack = Listpack::new(blob)?;
                    if !listpack.is_empty() {
                        let announced = u64::from(listpack.announced / 2);
                        begin(sink, Members::Listed { announced })?;
                    }
                    expiring::read_pairs(&mut listpack, *sink)
                })
            }
            record::EXPIRING_SET => {
                let earliest = input.time_ms()?;
                let announced = input.length()?;
                if announced > 0 {
                    begin(sink, Members::Listed { announced })?;
                }
                expiring::read_members(input, earliest, announced, *sink)
            }
            _ => {
                let announced = input.length()?;
                if announced > 0 {
                    begin(sink, Members::Listed { announced })?;
                }
                self.members(announced)
            }
        }
    }

    fn members(&mut self, count: u64) -> Result<(), Cause> {
        for _ in 0..count {
            self.mark();
            self.sink.member(self.input.member()?)?;
        }
        Ok(())
    }

    fn close_set(&mut self) -> Result<(), Cause> {
        if let Some(start) = self.open_set.take() {
            self.sink.end_set().inspect_err(|_| self.input.mark = start)?;
        }
        Ok(())
    }

    fn aux(&mut self) -> Result<(), Cause> {
        self.input.copy_string(&mut self.name)?;
        if self.name == EXPIRIES_FIELD {
            return self.expiries();
        }
        self.close_set()?;
        Ok(self.input.member()?.with_bytes(|value| self.sink.aux(&self.name, value))?)
    }

    fn expiries(&mut self) -> Result<(), Cause> {
        let end = self.input.length()?.saturating_add(self.input.offset());
        if self.input.offset() == end {
            return Err(Cause::Expiries("the field is empty"));
        }
        let version = self.input.byte()?;
        if version != EXPIRIES_VERSION {
            return Err(Cause::ExpiriesVersion(version));
        }
        if self.open_set.is_none() {
            return Err(Cause::Expiries("they do not follow a set"));
        }
        while self.input.offset() < end {
            self.mark();
            let at_ms = self.input.time_ms()?;
            self.sink.member_expiry(self.input.member()?, at_ms)?;
        }
        if self.input.offset() > end {
            return Err(Cause::Expiries("the last entry runs past the end of the field"));
        }
        Ok(())
    }
}
