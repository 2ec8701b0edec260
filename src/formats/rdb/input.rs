//! Lengths and strings out of a buffered, checksummed stream.

use std::io::{self, Read};

use crc_fast::Digest;

use super::format::{new_checksum, prefix};
use super::{Cause, RdbError, packed};
use crate::engine::set::Member;

pub struct Input<R> {
    source: R,
    /// `buffer[next..filled]` is unread. Grows only when full of bytes that really arrived.
    buffer: Vec<u8>,
    next: usize,
    filled: usize,
    /// How many bytes came before the buffer; `checksum` covers exactly those.
    base: u64,
    checksum: Digest,
    /// The offset that an error is blamed on.
    pub mark: u64,
    decompressed: Vec<u8>,
}

/// How a string is stored.
enum Form {
    Plain(u64),
    Integer(i64),
    Compressed,
}

impl<R: Read> Input<R> {
    pub fn new(source: R, buffer_len: usize) -> Self {
        Self {
            source,
            buffer: vec![0; buffer_len.max(1)],
            next: 0,
            filled: 0,
            base: 0,
            checksum: new_checksum(),
            mark: 0,
            decompressed: Vec::new(),
        }
    }

    #[inline]
    pub fn offset(&self) -> u64 {
        self.base + self.next as u64
    }

    pub fn locate(&self, cause: Cause) -> RdbError {
        let offset = match cause {
            Cause::Io(_) | Cause::Truncated => self.base + self.filled as u64,
            _ => self.mark,
        };
        RdbError { offset, cause }
    }

    /// The checksum of everything consumed so far.
    pub fn checksum(&mut self) -> u64 {
        self.drop_consumed();
        self.checksum.finalize()
    }

    fn drop_consumed(&mut self) {
        self.checksum.update(&self.buffer[..self.next]);
        self.buffer.copy_within(self.next..self.filled, 0);
        self.base += self.next as u64;
        self.filled -= self.next;
        self.next = 0;
    }

    /// Stops as soon as `wanted` bytes are unread, so that a socket is not waited on in vain.
    #[cold]
    fn fill(&mut self, wanted: u64) -> Result<(), Cause> {
        self.drop_consumed();
        while (self.filled as u64) < wanted {
            if self.filled == self.buffer.len() {
                let more = (wanted - self.filled as u64).min(self.filled as u64) as usize;
                self.buffer.try_reserve(more).map_err(|_| Cause::OutOfMemory(wanted))?;
                self.buffer.resize(self.filled + more, 0);
            }
            match self.source.read(&mut self.buffer[self.filled..]) {
                Ok(0) => return Err(Cause::Truncated),
                Ok(count) => self.filled += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(Cause::Io(error)),
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn take(&mut self, len: u64) -> Result<&[u8], Cause> {
        if ((self.filled - self.next) as u64) < len {
            self.fill(len)?;
        }
        let start = self.next;
        self.next += len as usize;
        Ok(&self.buffer[start..self.next])
    }

    #[inline(always)]
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], Cause> {
        let mut array = [0; N];
        array.copy_from_slice(self.take(N as u64)?);
        Ok(array)
    }

    #[inline(always)]
    pub fn byte(&mut self) -> Result<u8, Cause> {
        self.array().map(|[byte]| byte)
    }

    #[inline]
    pub fn time_ms(&mut self) -> Result<i64, Cause> {
        self.array().map(i64::from_le_bytes)
    }

    pub fn skip(&mut self, mut len: u64) -> Result<(), Cause> {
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
    pub fn length(&mut self) -> Result<u64, Cause> {
        let first = self.byte()?;
        self.length_after(first)
    }

    #[inline(always)]
    fn length_after(&mut self, first: u8) -> Result<u64, Cause> {
        Ok(match first {
            ..prefix::LENGTH_14 => first.into(),
            prefix::LENGTH_14..prefix::LENGTH_32 => {
                u16::from_be_bytes([first - prefix::LENGTH_14, self.byte()?]).into()
            }
            prefix::LENGTH_32 => u32::from_be_bytes(self.array()?).into(),
            prefix::LENGTH_64 => u64::from_be_bytes(self.array()?),
            _ => return Err(Cause::Length(first)),
        })
    }

    #[inline(always)]
    fn form(&mut self) -> Result<Form, Cause> {
        Ok(match self.byte()? {
            prefix::INT_8 => Form::Integer(i8::from_le_bytes(self.array()?).into()),
            prefix::INT_16 => Form::Integer(i16::from_le_bytes(self.array()?).into()),
            prefix::INT_32 => Form::Integer(i32::from_le_bytes(self.array()?).into()),
            prefix::LZF => Form::Compressed,
            first => Form::Plain(self.length_after(first)?),
        })
    }

    #[inline(never)]
    fn decompress(&mut self) -> Result<&[u8], Cause> {
        let stored_len = self.length()?;
        let announced_len = self.length()?;
        self.decompressed = packed::decompress(self.take(stored_len)?, announced_len)?;
        Ok(&self.decompressed)
    }

    #[inline(always)]
    pub fn member(&mut self) -> Result<Member<'_>, Cause> {
        match self.form()? {
            Form::Plain(len) => self.take(len).map(Member::parse),
            Form::Integer(value) => Ok(Member::Integer(value)),
            Form::Compressed => self.decompress().map(Member::parse),
        }
    }

    /// Reads a string into `copy`, for one that must outlive the next read.
    pub fn copy_string(&mut self, copy: &mut Vec<u8>) -> Result<(), Cause> {
        copy.clear();
        self.member()?.with_bytes(|bytes| copy.extend_from_slice(bytes));
        Ok(())
    }

    pub fn skip_string(&mut self) -> Result<(), Cause> {
        let stored_len = match self.form()? {
            Form::Plain(len) => len,
            Form::Integer(_) => 0,
            Form::Compressed => (self.length()?, self.length()?).0,
        };
        self.skip(stored_len)
    }
}
