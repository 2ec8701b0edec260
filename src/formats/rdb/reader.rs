//! Parses the records of an RDB snapshot or a DUMP payload, and reports them to a [`Sink`].
//!
//! The parser streams: it holds one string at a time, not a whole value. It reads the files of
//! setd, Redis and Valkey. Values that are not sets ("foreign" values) are skipped and reported by
//! type name. The parent module has a diagram of the records.

use std::io::Read;

use super::encodings::{self, Listpack};
use super::foreign::{self, Dialect, ValuePart};
use super::format::{EXPIRIES_FIELD, EXPIRIES_VERSION, new_checksum, record};
use super::input::RdbInput;
use super::skipper::{Skipper, Templates};
use super::{DumpError, RdbError, RdbErrorCause, RdbMembers, SetHeader, Sink, expiring};

/// The size of the read buffer. It is small enough to stay in the L2 cache between reading, parsing
/// and checksumming.
const BUFFER_LEN: usize = 128 << 10;
/// The number of bytes between two calls of [`Sink::progress`].
const PROGRESS_STEP: u64 = 1 << 20;
const FIRST_CHECKSUMMED_VERSION: u32 = 5;
/// The first of Valkey's own RDB versions. A DUMP payload has no magic string, so only its version
/// tells Valkey's from Redis's.
const FIRST_VALKEY_VERSION: u32 = 80;

/// Facts about a snapshot that was read successfully.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RdbSummary {
    /// The RDB version in the snapshot's header.
    pub version: u32,
    /// The snapshot's length in bytes, including the checksum.
    pub len: u64,
}

/// Reads an RDB snapshot into `sink`. It may consume bytes beyond the checksum from `source`, but
/// never waits for them.
pub fn read(source: impl Read, sink: &mut impl Sink) -> Result<RdbSummary, RdbError> {
    let mut reader = RdbReader::new(RdbInput::new(source, BUFFER_LEN), sink);
    reader.read_snapshot().map_err(|cause| reader.input.locate(cause))
}

/// Verifies a DUMP payload and reads it into `sink`, as one set with an empty key in database 0.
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
    let mut reader = RdbReader::new(RdbInput::new(body, body.len().min(BUFFER_LEN)), sink);
    reader
        .read_dump_body(version, body.len() as u64)
        .map_err(|c| DumpError::Damaged(reader.input.locate(c)))
}

/// Returns the type name of a DUMP payload's value, or `None` if the type is a set or is unknown.
/// The checksum is not verified.
pub fn foreign_kind_of_dump(payload: &[u8]) -> Option<&'static str> {
    // A payload starts with its type code, and ends with 2 bytes of version and 8 of checksum.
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

/// Reports `offset` to the sink if it has reached `next`, and then moves `next` a step beyond it.
#[inline]
fn report_progress(offset: u64, next: &mut u64, sink: &mut impl Sink) {
    if offset >= *next {
        *next = offset + PROGRESS_STEP;
        sink.progress(offset);
    }
}

/// The state of the parser between records.
struct RdbReader<'s, R, S> {
    input: RdbInput<R>,
    templates: Templates,
    sink: &'s mut S,
    db: u64,
    /// The current key, or the name of the current auxiliary field.
    name: Vec<u8>,
    /// The *open set*: the offset of the last set's record, as long as fields with its members'
    /// expiry times may still follow. `Some` means that [`Sink::end_set`] is still to be called.
    open_set: Option<u64>,
    /// The offset at which progress is next reported.
    next_progress: u64,
}

impl<'s, R: Read, S: Sink> RdbReader<'s, R, S> {
    fn new(input: RdbInput<R>, sink: &'s mut S) -> Self {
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
            on_progress: |offset| report_progress(offset, &mut self.next_progress, self.sink),
        }
    }

    fn skip(&mut self, parts: &[ValuePart]) -> Result<(), RdbErrorCause> {
        self.skipper().skip(parts)
    }

    /// Notes that a record or a member starts here, for error offsets and progress reports.
    #[inline]
    fn begin_item(&mut self) {
        self.input.error_offset = self.input.offset();
        report_progress(self.input.error_offset, &mut self.next_progress, self.sink);
    }

    /// Reads the file's header, and returns the product that wrote it and the RDB version.
    fn read_header(&mut self) -> Result<(Dialect, u32), RdbErrorCause> {
        let magic: [u8; 9] = self.input.array()?;
        let (dialect, digits) = match (magic.strip_prefix(b"REDIS"), magic.strip_prefix(b"VALKEY"))
        {
            (Some(digits), _) => (Dialect::Redis, digits),
            (_, Some(digits)) => (Dialect::Valkey, digits),
            _ => return Err(RdbErrorCause::NotRdb),
        };
        let version =
            digits.iter().try_fold(0, |sum, &d| Some(sum * 10 + char::from(d).to_digit(10)?));
        Ok((dialect, version.filter(|&version| version > 0).ok_or(RdbErrorCause::NotRdb)?))
    }

    /// Reads a whole snapshot, from the header to the checksum.
    fn read_snapshot(&mut self) -> Result<RdbSummary, RdbErrorCause> {
        let (dialect, version) = self.read_header()?;
        let is_redis = dialect == Dialect::Redis;
        let mut expires_at_ms = None;
        loop {
            self.begin_item();
            let code = self.input.byte()?;
            // An auxiliary field may hold expiry times for the open set. Any other record ends that
            // set.
            if code != record::AUX {
                self.close_set()?;
            }
            match code {
                record::END => break,
                record::AUX => self.read_aux()?,
                record::SELECT_DB => self.db = self.input.length()?,
                record::EXPIRY_MS => expires_at_ms = Some(self.input.time_ms()?),
                record::EXPIRY_SECONDS => {
                    expires_at_ms = Some(i64::from(i32::from_le_bytes(self.input.array()?)) * 1000);
                }
                record::IDLE => self.skip(&[ValuePart::Length])?,
                record::FREQUENCY => self.skip(&[ValuePart::Bytes(1)])?,
                record::DB_SIZES => self.skip(&[ValuePart::Length; 2])?,
                record::SLOT_INFO => self.skip(&[ValuePart::Length; 3])?,
                record::FUNCTION => self.skip_keyless("function", &[ValuePart::Text])?,
                record::MODULE_AUX => self.skip_keyless("module-aux", foreign::MODULE)?,
                record::NO_EVICTION if is_redis => {}
                record::HASH_TEMPLATE if is_redis => self.skipper().skip_template()?,
                record::KEY_METADATA if is_redis => {
                    self.skip_keyless("key-metadata", foreign::KEY_METADATA)?
                }
                record::SLOT_IMPORT => self.skip(foreign::SLOT_IMPORT)?,
                _ if is_set(code, dialect) => {
                    self.input.copy_string(&mut self.name)?;
                    self.read_set(code, expires_at_ms.take())?;
                }
                _ => {
                    let unknown = RdbErrorCause::UnknownRecord { code, version };
                    let (kind, parts) = foreign::describe(code, dialect, version).ok_or(unknown)?;
                    expires_at_ms = None;
                    self.input.copy_string(&mut self.name)?;
                    self.skip(parts)?;
                    self.sink.foreign(self.db, &self.name, kind)?;
                }
            }
        }
        if version >= FIRST_CHECKSUMMED_VERSION {
            self.verify_checksum()?;
        }
        Ok(RdbSummary { version, len: self.input.offset() })
    }

    fn verify_checksum(&mut self) -> Result<(), RdbErrorCause> {
        self.begin_item();
        let computed = self.input.checksum();
        match u64::from_le_bytes(self.input.array()?) {
            // A server with `rdbchecksum no` writes zero.
            stored if stored == 0 || stored == computed => Ok(()),
            stored => Err(RdbErrorCause::Checksum { stored, computed }),
        }
    }

    /// Reads the body of a DUMP payload: the `len` bytes before its version and checksum.
    fn read_dump_body(&mut self, version: u32, len: u64) -> Result<(), RdbErrorCause> {
        match self.input.byte()? {
            code if is_set(code, dialect_of_dump(version)) => self.read_set(code, None)?,
            code => return Err(RdbErrorCause::UnknownRecord { code, version }),
        }
        if self.open_set.is_none() {
            // `read_set` opens a set only if it has members.
            return Err(RdbErrorCause::EmptySet);
        }
        while self.input.offset() < len {
            self.begin_item();
            if self.input.byte()? != record::AUX
                || !self.input.member()?.with_bytes(|name| name == EXPIRIES_FIELD)
            {
                return Err(RdbErrorCause::TrailingBytes);
            }
            self.read_expiries()?;
        }
        self.close_set()
    }

    /// Skips a foreign record that has no key, and reports it to the sink as `kind`.
    fn skip_keyless(
        &mut self,
        kind: &'static str,
        parts: &[ValuePart],
    ) -> Result<(), RdbErrorCause> {
        self.skip(parts)?;
        Ok(self.sink.foreign(self.db, b"", kind)?)
    }

    /// Reads the members of a set record of type `code`, whose key is in `self.name`. An empty set
    /// is not reported to the sink.
    fn read_set(&mut self, code: u8, expires_at_ms: Option<i64>) -> Result<(), RdbErrorCause> {
        let Self { input, sink, db, name, open_set, .. } = self;
        // `begin_item` left the offset of this record there.
        let start = input.error_offset;
        let mut begin = |sink: &mut S, members: RdbMembers<'_>| {
            *open_set = Some(start);
            sink.begin_set(SetHeader { db: *db, key: name, expires_at_ms, members })
        };
        match code {
            record::INTSET => input.member()?.with_bytes(|blob| {
                let (width, bytes) = encodings::intset(blob)?;
                if !bytes.is_empty() {
                    begin(sink, RdbMembers::Intset { width, bytes })?;
                }
                Ok(())
            }),
            record::LISTPACK_SET => input.member()?.with_bytes(|blob| {
                let mut listpack = Listpack::new(blob)?;
                if !listpack.is_empty() {
                    begin(sink, RdbMembers::Listed { announced: listpack.announced.into() })?;
                }
                while let Some(member) = listpack.next_member()? {
                    sink.member(member)?;
                }
                Ok(())
            }),
            record::EXPIRING_LISTPACK_SET => {
                // This time is not needed, because the listpack has each expiry time in full.
                input.time_ms()?;
                input.member()?.with_bytes(|blob| {
                    let mut listpack = Listpack::new(blob)?;
                    if !listpack.is_empty() {
                        // Each member takes two entries: itself and its expiry time.
                        let announced = u64::from(listpack.announced / 2);
                        begin(sink, RdbMembers::Listed { announced })?;
                    }
                    expiring::read_pairs(&mut listpack, *sink)
                })
            }
            record::EXPIRING_SET => {
                let earliest = input.time_ms()?;
                let announced = input.length()?;
                if announced > 0 {
                    begin(sink, RdbMembers::Listed { announced })?;
                }
                expiring::read_members(input, earliest, announced, *sink)
            }
            // `record::SET`: a count, and then the members.
            _ => {
                let announced = input.length()?;
                if announced > 0 {
                    begin(sink, RdbMembers::Listed { announced })?;
                }
                self.read_members(announced)
            }
        }
    }

    fn read_members(&mut self, count: u64) -> Result<(), RdbErrorCause> {
        for _ in 0..count {
            self.begin_item();
            self.sink.member(self.input.member()?)?;
        }
        Ok(())
    }

    /// Tells the sink that the open set, if there is one, is complete.
    fn close_set(&mut self) -> Result<(), RdbErrorCause> {
        if let Some(start) = self.open_set.take() {
            self.sink.end_set().inspect_err(|_| self.input.error_offset = start)?;
        }
        Ok(())
    }

    /// Reads an auxiliary field.
    fn read_aux(&mut self) -> Result<(), RdbErrorCause> {
        self.input.copy_string(&mut self.name)?;
        if self.name == EXPIRIES_FIELD {
            return self.read_expiries();
        }
        self.close_set()?;
        Ok(self.input.member()?.with_bytes(|value| self.sink.aux(&self.name, value))?)
    }

    /// Reads the value of an [`EXPIRIES_FIELD`], which holds expiry times for members of the open
    /// set.
    fn read_expiries(&mut self) -> Result<(), RdbErrorCause> {
        let end = self.input.length()?.saturating_add(self.input.offset());
        if self.input.offset() == end {
            return Err(RdbErrorCause::Expiries("the field is empty"));
        }
        let version = self.input.byte()?;
        if version != EXPIRIES_VERSION {
            return Err(RdbErrorCause::ExpiriesVersion(version));
        }
        if self.open_set.is_none() {
            return Err(RdbErrorCause::Expiries("they do not follow a set"));
        }
        while self.input.offset() < end {
            self.begin_item();
            let at_ms = self.input.time_ms()?;
            self.sink.member_expiry(self.input.member()?, at_ms)?;
        }
        if self.input.offset() > end {
            return Err(RdbErrorCause::Expiries("the last entry runs past the end of the field"));
        }
        Ok(())
    }
}
