//! Fills one fixed-size chunk of a streamed reply with bulk strings (`$<length>\r\n<bytes>\r\n`).
//!
//! A streamed reply, such as SMEMBERS of a large set, is encoded a chunk at a time as the socket
//! takes it (see [`Producer`](super::Producer)). A long string may be split between chunks.

use std::ops::ControlFlow;

use super::{REPLY_CHUNK_LEN, Reply};
use crate::engine::runtime::memory::copy_short;

/// A string of up to this many bytes is never split between chunks.
const MAX_SHORT_LEN: usize = 32;
/// The space that any short string needs, with its header and final CRLF.
const SHORT_SPACE: usize = MAX_SHORT_LEN + size_of::<u64>();

/// The header for each short string length, padded to 8 bytes.
const HEADERS: [[u8; 8]; MAX_SHORT_LEN + 1] = {
    let mut headers = [[0; 8]; MAX_SHORT_LEN + 1];
    let mut len = 0;
    while len <= MAX_SHORT_LEN {
        let tens = b'0' + (len / 10) as u8;
        let ones = b'0' + (len % 10) as u8;
        headers[len] = if len < 10 {
            [b'$', ones, b'\r', b'\n', 0, 0, 0, 0]
        } else {
            [b'$', tens, ones, b'\r', b'\n', 0, 0, 0]
        };
        len += 1;
    }
    headers
};

/// Appends bulk strings to one chunk. The chunk's buffer has its full length while it is filled, so
/// a short string takes one bounds check and a few stores.
pub struct ReplyChunkWriter<'a> {
    /// The part of the chunk that is still free.
    free: &'a mut [u8],
    /// The number of bytes of a split string that the chunks so far hold, or 0 if no string is
    /// split.
    split_offset: &'a mut usize,
}

impl<'a> ReplyChunkWriter<'a> {
    /// Lets `fill` add up to [`REPLY_CHUNK_LEN`] bytes to `out`, which must be empty.
    /// `split_offset` starts at 0, and the caller keeps it from one chunk to the next.
    #[inline(always)]
    pub fn write<R>(
        out: &mut Reply,
        split_offset: &mut usize,
        fill: impl FnOnce(&mut ReplyChunkWriter<'_>) -> R,
    ) -> R {
        out.bytes.reserve_exact(REPLY_CHUNK_LEN);
        out.bytes.resize(REPLY_CHUNK_LEN, 0);
        let mut writer = ReplyChunkWriter { free: &mut out.bytes, split_offset };
        let result = fill(&mut writer);
        let len = REPLY_CHUNK_LEN - writer.free.len();
        out.bytes.truncate(len);
        result
    }

    /// Adds a bulk string. Returns `Break` if the chunk is full before the string ends. The caller
    /// must then pass the same string first to the next chunk.
    #[inline(always)]
    pub fn bulk(&mut self, string: &[u8]) -> ControlFlow<()> {
        let len = string.len();
        let Some(free) = self.free.first_chunk_mut::<SHORT_SPACE>() else {
            return ControlFlow::Break(());
        };
        let Some(header) = HEADERS.get(len) else { return self.long_bulk(string) };
        let header_len = if len < 10 { 4 } else { 5 };
        free[..header.len()].copy_from_slice(header);
        copy_short(&mut free[header_len..], string);
        free[header_len + len..][..2].copy_from_slice(b"\r\n");
        self.take(header_len + len + 2);
        ControlFlow::Continue(())
    }

    /// Adds as much of a long string as fits. The caller has checked that there is space for a
    /// header, one byte and the final CRLF.
    #[inline]
    fn long_bulk(&mut self, string: &[u8]) -> ControlFlow<()> {
        let start = *self.split_offset;
        if start == 0 {
            self.put(b"$");
            self.put(itoa::Buffer::new().format(string.len()).as_bytes());
            self.put(b"\r\n");
        }
        let end = string.len().min(start + self.free.len() - b"\r\n".len());
        self.put(&string[start..end]);
        if end < string.len() {
            *self.split_offset = end;
            return ControlFlow::Break(());
        }
        self.put(b"\r\n");
        *self.split_offset = 0;
        ControlFlow::Continue(())
    }

    #[inline(always)]
    fn put(&mut self, bytes: &[u8]) {
        self.take(bytes.len()).copy_from_slice(bytes);
    }

    /// Removes the first `len` bytes from the free space, and returns them.
    #[inline(always)]
    fn take(&mut self, len: usize) -> &'a mut [u8] {
        let taken;
        (taken, self.free) = std::mem::take(&mut self.free).split_at_mut(len);
        taken
    }
}
