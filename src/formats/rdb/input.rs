//! The lowest level of the RDB reader: decodes lengths and strings from a buffered stream, and
//! computes the stream's checksum.
//!
//! The first byte (hexadecimal) selects the encoding:
//!
//! ```text
//! length  | 00-3f |                   6 bits
//!         | 40-7f | 1 byte |          14 bits, big-endian
//!         | 80 | 4 bytes |            32 bits, big-endian
//!         | 81 | 8 bytes |            64 bits, big-endian
//!
//! string  | length | bytes |
//!         | c0, c1 or c2 | 1, 2 or 4 bytes |             a signed little-endian integer
//!         | c3 | stored length | full length | bytes |   compressed with LZF
//! ```

use std::io::{self, Read};

use crc_fast::Digest;

use super::format::{new_checksum, prefix};
use super::{RdbError, RdbErrorCause, encodings};
use crate::engine::set::Member;

/// A buffered reader of RDB primitives. The strings that it returns borrow from its buffers.
pub struct RdbInput<R> {
    source: R,
    /// `buffer[next..filled]` is unread. The buffer grows only when it is full of bytes that have
    /// arrived, so a corrupt length cannot cause a huge allocation.
    buffer: Vec<u8>,
    next: usize,
    filled: usize,
    /// The number of stream bytes before the buffer. `checksum` covers exactly those bytes.
    buffer_offset: u64,
    checksum: Digest,
    /// The offset that an error will report: the start of the current record or member.
    pub error_offset: u64,
    /// The last LZF string that was decompressed.
    decompressed: Vec<u8>,
}

/// How a string is stored.
enum StringEncoding {
    /// Uncompressed, with this many bytes.
    Plain(u64),
    Integer(i64),
    Compressed,
}

impl<R: Read> RdbInput<R> {
    pub fn new(source: R, buffer_len: usize) -> Self {
        Self {
            source,
            buffer: vec![0; buffer_len.max(1)],
            next: 0,
            filled: 0,
            buffer_offset: 0,
            checksum: new_checksum(),
            error_offset: 0,
            decompressed: Vec::new(),
        }
    }

    /// Returns the stream offset of the next unread byte.
    #[inline]
    pub fn offset(&self) -> u64 {
        self.buffer_offset + self.next as u64
    }

    /// Adds to `cause` the offset at which it occurred.
    pub fn locate(&self, cause: RdbErrorCause) -> RdbError {
        let offset = match cause {
            RdbErrorCause::Io(_) | RdbErrorCause::Truncated => {
                self.buffer_offset + self.filled as u64
            }
            _ => self.error_offset,
        };
        RdbError { offset, cause }
    }

    /// Returns the checksum of all bytes consumed so far.
    pub fn checksum(&mut self) -> u64 {
        self.drop_consumed();
        self.checksum.finalize()
    }

    /// Adds the consumed bytes to the checksum and removes them from the buffer.
    fn drop_consumed(&mut self) {
        self.checksum.update(&self.buffer[..self.next]);
        self.buffer.copy_within(self.next..self.filled, 0);
        self.buffer_offset += self.next as u64;
        self.filled -= self.next;
        self.next = 0;
    }

    /// Reads until `wanted` bytes are unread. It stops as soon as they are, so that it never blocks
    /// on a socket for bytes that are not needed.
    #[cold]
    fn fill(&mut self, wanted: u64) -> Result<(), RdbErrorCause> {
        self.drop_consumed();
        while (self.filled as u64) < wanted {
            if self.filled == self.buffer.len() {
                // At most double the buffer, since `wanted` may come from a corrupt length.
                let more = (wanted - self.filled as u64).min(self.filled as u64) as usize;
                self.buffer.try_reserve(more).map_err(|_| RdbErrorCause::OutOfMemory(wanted))?;
                self.buffer.resize(self.filled + more, 0);
            }
            match self.source.read(&mut self.buffer[self.filled..]) {
                Ok(0) => return Err(RdbErrorCause::Truncated),
                Ok(count) => self.filled += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(RdbErrorCause::Io(error)),
            }
        }
        Ok(())
    }

    /// Consumes the next `len` bytes and returns them.
    #[inline(always)]
    fn take(&mut self, len: u64) -> Result<&[u8], RdbErrorCause> {
        if ((self.filled - self.next) as u64) < len {
            self.fill(len)?;
        }
        let start = self.next;
        self.next += len as usize;
        Ok(&self.buffer[start..self.next])
    }

    #[inline(always)]
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], RdbErrorCause> {
        let mut array = [0; N];
        array.copy_from_slice(self.take(N as u64)?);
        Ok(array)
    }

    #[inline(always)]
    pub fn byte(&mut self) -> Result<u8, RdbErrorCause> {
        self.array().map(|[byte]| byte)
    }

    /// Reads a time in Unix milliseconds, stored as 8 little-endian bytes.
    #[inline]
    pub fn time_ms(&mut self) -> Result<i64, RdbErrorCause> {
        self.array().map(i64::from_le_bytes)
    }

    /// Discards `len` bytes without growing the buffer.
    pub fn skip(&mut self, mut len: u64) -> Result<(), RdbErrorCause> {
        loop {
            let step = len.min((self.filled - self.next) as u64);
            self.next += step as usize;
            len -= step;
            if len == 0 {
                return Ok(());
            }
            self.fill(1)?;
        }
    }

    #[inline]
    pub fn length(&mut self) -> Result<u64, RdbErrorCause> {
        let first = self.byte()?;
        self.length_after(first)
    }

    /// Reads the rest of a length whose `first` byte has been consumed.
    #[inline(always)]
    fn length_after(&mut self, first: u8) -> Result<u64, RdbErrorCause> {
        Ok(match first {
            ..prefix::LENGTH_14 => first.into(),
            prefix::LENGTH_14..prefix::LENGTH_32 => {
                u16::from_be_bytes([first - prefix::LENGTH_14, self.byte()?]).into()
            }
            prefix::LENGTH_32 => u32::from_be_bytes(self.array()?).into(),
            prefix::LENGTH_64 => u64::from_be_bytes(self.array()?),
            _ => return Err(RdbErrorCause::Length(first)),
        })
    }

    /// Reads the prefix of a string. For an integer, that is the whole string.
    #[inline(always)]
    fn string_encoding(&mut self) -> Result<StringEncoding, RdbErrorCause> {
        Ok(match self.byte()? {
            prefix::INT_8 => StringEncoding::Integer(i8::from_le_bytes(self.array()?).into()),
            prefix::INT_16 => StringEncoding::Integer(i16::from_le_bytes(self.array()?).into()),
            prefix::INT_32 => StringEncoding::Integer(i32::from_le_bytes(self.array()?).into()),
            prefix::LZF => StringEncoding::Compressed,
            first => StringEncoding::Plain(self.length_after(first)?),
        })
    }

    #[inline(never)]
    fn decompress(&mut self) -> Result<&[u8], RdbErrorCause> {
        let stored_len = self.length()?;
        let announced_len = self.length()?;
        self.decompressed = encodings::decompress(self.take(stored_len)?, announced_len)?;
        Ok(&self.decompressed)
    }

    /// Reads any string. The result is a [`Member`] so that an integer need not be formatted.
    #[inline(always)]
    pub fn member(&mut self) -> Result<Member<'_>, RdbErrorCause> {
        match self.string_encoding()? {
            StringEncoding::Plain(len) => self.take(len).map(Member::parse),
            StringEncoding::Integer(value) => Ok(Member::Integer(value)),
            StringEncoding::Compressed => self.decompress().map(Member::parse),
        }
    }

    /// Reads a string into `copy`, replacing its contents. This is for a string that must outlive
    /// the next read.
    pub fn copy_string(&mut self, copy: &mut Vec<u8>) -> Result<(), RdbErrorCause> {
        copy.clear();
        self.member()?.with_bytes(|bytes| copy.extend_from_slice(bytes));
        Ok(())
    }

    /// Discards a string without decompressing it.
    pub fn skip_string(&mut self) -> Result<(), RdbErrorCause> {
        let stored_len = match self.string_encoding()? {
            StringEncoding::Plain(len) => len,
            StringEncoding::Integer(_) => 0,
            StringEncoding::Compressed => {
                let stored_len = self.length()?;
                let _decompressed_len = self.length()?;
                stored_len
            }
        };
        self.skip(stored_len)
    }
}
