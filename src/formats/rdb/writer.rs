//! Writes RDB snapshots and DUMP payloads. The parent module has a diagram of the records.
//!
//! The expiry times of a set's members follow the set in one or more auxiliary fields:
//!
//! ```text
//! | fa | "setd-member-deadlines" | size of the rest | 01 | Unix ms (8 bytes), member | .. |
//! ```

use std::io::{self, Write};
use std::ops::ControlFlow;

use crc_fast::Digest;

use super::format::{
    EXPIRIES_FIELD, EXPIRIES_VERSION, MAGIC, VERSION, new_checksum, prefix, record,
};
use crate::engine::set::{Member, View};

const BUFFER_LEN: usize = 128 << 10;
/// A field of expiry times ends with the entry that takes it to this many bytes.
const EXPIRIES_FIELD_LEN: u64 = 64 << 10;
/// The maximum number of entries in a field of expiry times. The field's length is written first,
/// so its entries are gathered on the stack.
const EXPIRIES_PER_FIELD: usize = 128;

/// A buffered RDB encoder.
///
/// A snapshot begins with [`Self::header`] and ends with [`Self::finish`]. A DUMP payload is
/// written with the `dump_*` methods and ends with [`Self::finish_dump`].
///
/// After `new` the writer neither allocates nor locks, so a forked child may use it, even if
/// another thread held a lock at the fork. A call that would make the output unreadable, such as
/// one after too few or too many members, fails with `InvalidInput`. After any error the output
/// must be discarded.
pub struct RdbWriter<W> {
    out: W,
    /// Bytes not yet written to `out`. The buffer never grows beyond its initial capacity.
    buffer: Vec<u8>,
    /// The checksum of the bytes that have left the buffer.
    checksum: Digest,
    /// The number of members that are still to be written, by the count at the start of the current
    /// set.
    members_left: u64,
}

/// An encoded length or small integer. The first `len` bytes of `bytes`, in little-endian order,
/// are the encoding.
#[derive(Clone, Copy)]
struct EncodedPrefix {
    bytes: u128,
    len: usize,
}

impl EncodedPrefix {
    const MAX_LEN: usize = size_of::<u128>();

    /// Encodes the byte `first`, followed by the low `rest_len` bytes of `rest`.
    #[inline(always)]
    fn new(first: u8, rest: u64, rest_len: usize) -> Self {
        Self { bytes: u128::from(first) | u128::from(rest) << 8, len: 1 + rest_len }
    }

    /// Encodes a length. RDB stores lengths big-endian, hence the byte swaps.
    #[inline(always)]
    fn length(len: u64) -> Self {
        match len {
            ..0x40 => Self::new(len as u8, 0, 0),
            0x40..0x4000 => Self::new(prefix::LENGTH_14 | (len >> 8) as u8, len, 1),
            0x4000..=0xffff_ffff => Self::new(prefix::LENGTH_32, len.swap_bytes() >> 32, 4),
            _ => Self::new(prefix::LENGTH_64, len.swap_bytes(), 8),
        }
    }

    #[inline(always)]
    fn integer(value: i32) -> Self {
        match value {
            -0x80..0x80 => Self::new(prefix::INT_8, value as u64, 1),
            -0x8000..0x8000 => Self::new(prefix::INT_16, value as u64, 2),
            _ => Self::new(prefix::INT_32, value as u64, 4),
        }
    }
}

impl<W: Write> RdbWriter<W> {
    pub fn new(out: W) -> Self {
        // The first checksum in a process detects the CPU's features, under a lock. Computing one
        // here gets that done before any fork.
        new_checksum().update(&[0; 512]);
        let buffer = Vec::with_capacity(BUFFER_LEN);
        Self { out, buffer, checksum: new_checksum(), members_left: 0 }
    }

    pub fn output(&self) -> &W {
        &self.out
    }

    pub fn output_mut(&mut self) -> &mut W {
        &mut self.out
    }

    pub fn buffer_size(&self) -> usize {
        self.buffer.capacity()
    }

    /// Returns the output and drops any bytes that are still buffered, so finish first.
    pub fn into_inner(self) -> W {
        self.out
    }

    /// Writes the magic string and version that begin a snapshot.
    pub fn header(&mut self) -> io::Result<()> {
        self.raw(MAGIC)
    }

    /// Writes an auxiliary field.
    pub fn aux(&mut self, name: &[u8], value: &[u8]) -> io::Result<()> {
        self.record(record::AUX)?;
        self.string(Member::parse(name))?;
        self.string(Member::parse(value))
    }

    /// Starts database `db`. `keys` and `expiring` are the numbers of its keys and of those with a
    /// TTL, which Redis uses as hints to size its tables.
    pub fn select_db(&mut self, db: u64, keys: u64, expiring: u64) -> io::Result<()> {
        self.record(record::SELECT_DB)?;
        self.length(db)?;
        self.record(record::DB_SIZES)?;
        self.length(keys)?;
        self.length(expiring)
    }

    /// Writes a whole set as an intset. `bytes` holds the values in ascending order, little-endian,
    /// `width` bytes each.
    pub fn intset(
        &mut self,
        key: &[u8],
        expires_at_ms: Option<i64>,
        width: usize,
        bytes: &[u8],
    ) -> io::Result<()> {
        self.key(record::INTSET, key, expires_at_ms)?;
        self.intset_value(width, bytes)
    }

    /// Starts a set of `len` members. Exactly `len` calls of [`Self::member`] must follow.
    pub fn begin_set(
        &mut self,
        key: &[u8],
        expires_at_ms: Option<i64>,
        len: u64,
    ) -> io::Result<()> {
        self.key(record::SET, key, expires_at_ms)?;
        self.member_count(len)
    }

    #[inline(always)]
    pub fn member(&mut self, member: Member<'_>) -> io::Result<()> {
        // One member too many wraps around, which the next record or the trailer detects.
        self.members_left = self.members_left.wrapping_sub(1);
        self.string(member)
    }

    /// Writes all members of `set`, whose number [`Self::begin_set`] or [`Self::dump_begin_set`]
    /// has written.
    pub fn members(&mut self, set: View<'_>) -> io::Result<()> {
        let written = set.try_for_each(
            #[inline(always)]
            |member| match self.member(member) {
                Ok(()) => ControlFlow::Continue(()),
                Err(error) => ControlFlow::Break(error),
            },
        );
        written.break_value().map_or(Ok(()), Err)
    }

    /// Writes members with their expiry times in Unix milliseconds. Call it directly after a set's
    /// last member, or after its intset. It writes nothing if there are no entries.
    pub fn member_expiries<'m>(
        &mut self,
        mut entries: impl Iterator<Item = (Member<'m>, i64)>,
    ) -> io::Result<()> {
        let mut field = [(Member::Integer(0), 0); EXPIRIES_PER_FIELD];
        loop {
            let mut count = 0;
            let mut field_len = size_of_val(&EXPIRIES_VERSION) as u64;
            while count < field.len()
                && field_len < EXPIRIES_FIELD_LEN
                && let Some((member, at_ms)) = entries.next()
            {
                field[count] = (member, at_ms);
                count += 1;
                let len = member.with_bytes(<[u8]>::len);
                field_len +=
                    (size_of_val(&at_ms) + EncodedPrefix::length(len as u64).len + len) as u64;
            }
            if count == 0 {
                return Ok(());
            }
            self.record(record::AUX)?;
            self.text(EXPIRIES_FIELD)?;
            self.length(field_len)?;
            self.raw(&[EXPIRIES_VERSION])?;
            for &(member, at_ms) in &field[..count] {
                self.raw(&at_ms.to_le_bytes())?;
                member.with_bytes(|bytes| self.text(bytes))?;
            }
        }
    }

    /// Ends a snapshot with the end marker and the checksum, and flushes the output.
    pub fn finish(&mut self) -> io::Result<()> {
        self.write_trailer(&[record::END])
    }

    /// Does the same as [`Self::intset`] for a DUMP payload, which has no key.
    pub fn dump_intset(&mut self, width: usize, bytes: &[u8]) -> io::Result<()> {
        self.record(record::INTSET)?;
        self.intset_value(width, bytes)
    }

    /// Does the same as [`Self::begin_set`] for a DUMP payload, which has no key.
    pub fn dump_begin_set(&mut self, len: u64) -> io::Result<()> {
        self.record(record::SET)?;
        self.member_count(len)
    }

    /// Writes the same fields as [`Self::member_expiries`]. They are safe in a payload, because
    /// RESTORE in Redis and Valkey ignores what follows a value.
    pub fn dump_member_expiries<'m>(
        &mut self,
        entries: impl Iterator<Item = (Member<'m>, i64)>,
    ) -> io::Result<()> {
        self.member_expiries(entries)
    }

    /// Ends a DUMP payload with the version and the checksum, and flushes the output.
    pub fn finish_dump(&mut self) -> io::Result<()> {
        self.write_trailer(&VERSION.to_le_bytes())
    }

    /// Writes `last_bytes` and then the checksum of everything written, and flushes the output.
    fn write_trailer(&mut self, last_bytes: &[u8]) -> io::Result<()> {
        require(self.members_left == 0)?;
        self.raw(last_bytes)?;
        self.flush_buffer()?;
        self.out.write_all(&self.checksum.finalize().to_le_bytes())?;
        self.out.flush()
    }

    /// Starts a record. Fails if the previous set has the wrong number of members.
    fn record(&mut self, code: u8) -> io::Result<()> {
        require(self.members_left == 0)?;
        self.raw(&[code])
    }

    /// Starts a record of type `code` for `key`, preceded by the key's expiry time if it has one.
    fn key(&mut self, code: u8, key: &[u8], expires_at_ms: Option<i64>) -> io::Result<()> {
        if let Some(at_ms) = expires_at_ms {
            self.record(record::EXPIRY_MS)?;
            self.raw(&at_ms.to_le_bytes())?;
        }
        self.record(code)?;
        self.string(Member::parse(key))
    }

    /// Writes a set's member count.
    fn member_count(&mut self, len: u64) -> io::Result<()> {
        self.members_left = len;
        self.length(len)
    }

    fn intset_value(&mut self, width: usize, bytes: &[u8]) -> io::Result<()> {
        require(matches!(width, 2 | 4 | 8) && bytes.len().is_multiple_of(width))?;
        let count = u32::try_from(bytes.len() / width).unwrap_or(0);
        // Redis treats an empty intset as corrupt.
        require(count > 0)?;
        let header = [width as u32, count].map(u32::to_le_bytes);
        self.length((size_of_val(&header) + bytes.len()) as u64)?;
        self.raw(header.as_flattened())?;
        self.raw(bytes)
    }

    /// Writes a string, in the integer encoding if it is an integer that fits 32 bits.
    #[inline(always)]
    fn string(&mut self, string: Member<'_>) -> io::Result<()> {
        match string {
            Member::Text(bytes) => self.text(bytes),
            Member::Integer(value) if let Ok(value) = i32::try_from(value) => {
                self.put_prefix(EncodedPrefix::integer(value))
            }
            _ => self.integer_as_text(string),
        }
    }

    /// Writes an integer that is too large for the integer encoding as decimal text.
    #[inline(never)]
    fn integer_as_text(&mut self, member: Member<'_>) -> io::Result<()> {
        member.with_bytes(|bytes| self.text(bytes))
    }

    /// Writes a string as its length and its bytes, even if it is an integer.
    #[inline(always)]
    fn text(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.length(bytes.len() as u64)?;
        self.raw(bytes)
    }

    #[inline(always)]
    fn length(&mut self, len: u64) -> io::Result<()> {
        self.put_prefix(EncodedPrefix::length(len))
    }

    /// Appends `encoded`. One fixed-size store followed by a truncation is cheaper than a copy of
    /// variable size.
    #[inline(always)]
    fn put_prefix(&mut self, encoded: EncodedPrefix) -> io::Result<()> {
        if self.spare_capacity() < EncodedPrefix::MAX_LEN {
            self.flush_buffer()?;
        }
        let end = self.buffer.len() + encoded.len;
        self.buffer.extend_from_slice(&encoded.bytes.to_le_bytes());
        self.buffer.truncate(end);
        Ok(())
    }

    /// Writes `bytes` as they are, without a length.
    #[inline(always)]
    fn raw(&mut self, bytes: &[u8]) -> io::Result<()> {
        if self.spare_capacity() < bytes.len() {
            return self.raw_in_chunks(bytes);
        }
        self.buffer.extend_from_slice(bytes);
        Ok(())
    }

    #[cold]
    fn raw_in_chunks(&mut self, bytes: &[u8]) -> io::Result<()> {
        for chunk in bytes.chunks(BUFFER_LEN) {
            self.flush_buffer()?;
            self.buffer.extend_from_slice(chunk);
        }
        Ok(())
    }

    #[inline(always)]
    fn spare_capacity(&self) -> usize {
        self.buffer.capacity() - self.buffer.len()
    }

    /// Writes the buffer to the output, and adds it to the checksum.
    #[cold]
    fn flush_buffer(&mut self) -> io::Result<()> {
        self.checksum.update(&self.buffer);
        self.out.write_all(&self.buffer)?;
        self.buffer.clear();
        Ok(())
    }
}

/// Fails with `InvalidInput` unless `condition` holds. The error has no message, because that would
/// allocate.
fn require(condition: bool) -> io::Result<()> {
    if condition { Ok(()) } else { Err(io::ErrorKind::InvalidInput.into()) }
}

/// An output that discards its bytes and counts them, to learn a length before writing for real.
#[derive(Default)]
pub struct ByteCounter(pub u64);

impl Write for ByteCounter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0 += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
