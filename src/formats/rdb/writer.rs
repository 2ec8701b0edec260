//! Writes snapshots and DUMP payloads.

use std::io::{self, Write};
use std::ops::ControlFlow;

use crc_fast::Digest;

use super::format::{
    EXPIRIES_FIELD, EXPIRIES_VERSION, MAGIC, VERSION, new_checksum, prefix, record,
};
use crate::engine::set::{Member, View};

const BUFFER_LEN: usize = 128 << 10;
/// A field of deadlines is closed by the entry that takes it to this size, or to this many: its
/// length comes first, so its entries are gathered on the stack.
const EXPIRIES_FIELD_LEN: u64 = 64 << 10;
const EXPIRIES_PER_FIELD: usize = 128;

/// Writes a snapshot (`header` to `finish`) or a payload (`dump_…` to `finish_dump`).
///
/// After `new` it neither allocates nor locks, so a forked child may use it. A call that would
/// make the output unreadable, such as one after too few or too many members, fails with
/// `InvalidInput`. After any error the output is void.
pub struct Writer<W> {
    out: W,
    /// Never grows beyond its first capacity.
    buffer: Vec<u8>,
    /// Covers what has left the buffer.
    checksum: Digest,
    members_owed: u64,
}

/// The bytes that stand for a length or a small integer, the first in the lowest place.
#[derive(Clone, Copy)]
struct Head {
    bytes: u128,
    len: usize,
}

impl Head {
    const MAX_LEN: usize = size_of::<u128>();

    #[inline(always)]
    fn new(first: u8, rest: u64, rest_len: usize) -> Self {
        Self { bytes: u128::from(first) | u128::from(rest) << 8, len: 1 + rest_len }
    }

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

impl<W: Write> Writer<W> {
    pub fn new(out: W) -> Self {
        // The first checksum in a process detects the CPU's features, under a lock.
        new_checksum().update(&[0; 512]);
        let buffer = Vec::with_capacity(BUFFER_LEN);
        Self { out, buffer, checksum: new_checksum(), members_owed: 0 }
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

    /// Gives the output back, without what is still buffered: finish first.
    pub fn into_inner(self) -> W {
        self.out
    }

    pub fn header(&mut self) -> io::Result<()> {
        self.raw(MAGIC)
    }

    pub fn aux(&mut self, name: &[u8], value: &[u8]) -> io::Result<()> {
        self.record(record::AUX)?;
        self.string(Member::parse(name))?;
        self.string(Member::parse(value))
    }

    /// `keys` and `expiring` are hints, by which Redis sizes its tables.
    pub fn select_db(&mut self, db: u64, keys: u64, expiring: u64) -> io::Result<()> {
        self.record(record::SELECT_DB)?;
        self.length(db)?;
        self.record(record::DB_SIZES)?;
        self.length(keys)?;
        self.length(expiring)
    }

    /// `bytes` holds the values in ascending order, little-endian, `width` bytes each.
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

    /// Exactly `len` calls of `member` must follow.
    pub fn begin_set(
        &mut self,
        key: &[u8],
        expires_at_ms: Option<i64>,
        len: u64,
    ) -> io::Result<()> {
        self.key(record::SET, key, expires_at_ms)?;
        self.announce(len)
    }

    #[inline(always)]
    pub fn member(&mut self, member: Member<'_>) -> io::Result<()> {
        self.members_owed = self.members_owed.wrapping_sub(1);
        self.string(member)
    }

    /// All that [`Self::begin_set`] or [`Self::dump_begin_set`] has announced.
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

    /// Follows a set's last member, or its intset. Writes nothing if there are no entries.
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
                field_len += (size_of_val(&at_ms) + Head::length(len as u64).len + len) as u64;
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

    pub fn finish(&mut self) -> io::Result<()> {
        self.seal(&[record::END])
    }

    pub fn dump_intset(&mut self, width: usize, bytes: &[u8]) -> io::Result<()> {
        self.record(record::INTSET)?;
        self.intset_value(width, bytes)
    }

    pub fn dump_begin_set(&mut self, len: u64) -> io::Result<()> {
        self.record(record::SET)?;
        self.announce(len)
    }

    /// The same fields as in a snapshot: RESTORE in Redis and Valkey ignores what follows a value.
    pub fn dump_member_expiries<'m>(
        &mut self,
        entries: impl Iterator<Item = (Member<'m>, i64)>,
    ) -> io::Result<()> {
        self.member_expiries(entries)
    }

    pub fn finish_dump(&mut self) -> io::Result<()> {
        self.seal(&VERSION.to_le_bytes())
    }

    fn seal(&mut self, last_bytes: &[u8]) -> io::Result<()> {
        require(self.members_owed == 0)?;
        self.raw(last_bytes)?;
        self.drain()?;
        self.out.write_all(&self.checksum.finalize().to_le_bytes())?;
        self.out.flush()
    }

    fn record(&mut self, code: u8) -> io::Result<()> {
        require(self.members_owed == 0)?;
        self.raw(&[code])
    }

    fn key(&mut self, code: u8, key: &[u8], expires_at_ms: Option<i64>) -> io::Result<()> {
        if let Some(at_ms) = expires_at_ms {
            self.record(record::EXPIRY_MS)?;
            self.raw(&at_ms.to_le_bytes())?;
        }
        self.record(code)?;
        self.string(Member::parse(key))
    }

    fn announce(&mut self, len: u64) -> io::Result<()> {
        self.members_owed = len;
        self.length(len)
    }

    fn intset_value(&mut self, width: usize, bytes: &[u8]) -> io::Result<()> {
        require(matches!(width, 2 | 4 | 8) && bytes.len().is_multiple_of(width))?;
        let count = u32::try_from(bytes.len() / width).unwrap_or(0);
        // Redis takes an empty intset for damage.
        require(count > 0)?;
        let header = [width as u32, count].map(u32::to_le_bytes);
        self.length((size_of_val(&header) + bytes.len()) as u64)?;
        self.raw(header.as_flattened())?;
        self.raw(bytes)
    }

    #[inline(always)]
    fn string(&mut self, string: Member<'_>) -> io::Result<()> {
        match string {
            Member::Text(bytes) => self.text(bytes),
            Member::Integer(value) if let Ok(value) = i32::try_from(value) => {
                self.head(Head::integer(value))
            }
            _ => self.spelled(string),
        }
    }

    #[inline(never)]
    fn spelled(&mut self, member: Member<'_>) -> io::Result<()> {
        member.with_bytes(|bytes| self.text(bytes))
    }

    #[inline(always)]
    fn text(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.length(bytes.len() as u64)?;
        self.raw(bytes)
    }

    #[inline(always)]
    fn length(&mut self, len: u64) -> io::Result<()> {
        self.head(Head::length(len))
    }

    /// One store of a fixed size, cut back afterwards, is cheaper than a copy of a varying size.
    #[inline(always)]
    fn head(&mut self, head: Head) -> io::Result<()> {
        if self.room() < Head::MAX_LEN {
            self.drain()?;
        }
        let end = self.buffer.len() + head.len;
        self.buffer.extend_from_slice(&head.bytes.to_le_bytes());
        self.buffer.truncate(end);
        Ok(())
    }

    #[inline(always)]
    fn raw(&mut self, bytes: &[u8]) -> io::Result<()> {
        if self.room() < bytes.len() {
            return self.raw_in_pieces(bytes);
        }
        self.buffer.extend_from_slice(bytes);
        Ok(())
    }

    #[cold]
    fn raw_in_pieces(&mut self, bytes: &[u8]) -> io::Result<()> {
        for piece in bytes.chunks(BUFFER_LEN) {
            self.drain()?;
            self.buffer.extend_from_slice(piece);
        }
        Ok(())
    }

    #[inline(always)]
    fn room(&self) -> usize {
        self.buffer.capacity() - self.buffer.len()
    }

    #[cold]
    fn drain(&mut self) -> io::Result<()> {
        self.checksum.update(&self.buffer);
        self.out.write_all(&self.buffer)?;
        self.buffer.clear();
        Ok(())
    }
}

/// The error is a bare kind, because one with a message would allocate.
fn require(condition: bool) -> io::Result<()> {
    if condition { Ok(()) } else { Err(io::ErrorKind::InvalidInput.into()) }
}
