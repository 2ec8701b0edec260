//! A fast path for encoding many short bulk strings (`$<length>\r\n<bytes>\r\n`), such as the
//! members of a small set.
//!
//! The reply buffer is grown once for all of the strings. Each string then costs a header from a
//! lookup table and a short copy, with no check of the capacity.

use super::Reply;
use crate::engine::runtime::memory::copy_short;

/// The greatest string length whose header is in [`HEADERS`]: the greatest with two digits.
const MAX_TABLE_LEN: usize = 99;
/// The bytes around a string whose length has two digits: its header and the final CRLF.
const FRAMING: usize = "$99\r\n\r\n".len();
/// The spare bytes at the end of the buffer, which fixed-size stores may overwrite beyond a
/// string's end.
const SLACK: usize = 8;

/// Appends bulk strings to the space that [`Reply::bulk_run`] has reserved.
pub struct BulkRun<'a> {
    buffer: &'a mut [u8],
    /// The number of bytes written to `buffer`.
    len: usize,
}

impl Reply {
    /// Reserves space for `count` bulk strings with at most `text_len` bytes of text in total, and
    /// lets `write` add them. Adding more than that may panic.
    #[inline(always)]
    pub fn bulk_run(
        &mut self,
        count: usize,
        text_len: usize,
        write: impl FnOnce(&mut BulkRun<'_>),
    ) {
        let start = self.bytes.len();
        // A length of three or more digits needs more than `FRAMING`, but at most one more byte for
        // each 100 bytes of text.
        let extra_digits = text_len / (MAX_TABLE_LEN + 1);
        self.bytes.resize(start + count * FRAMING + extra_digits + text_len + SLACK, 0);
        let mut run = BulkRun { buffer: &mut self.bytes[start..], len: 0 };
        write(&mut run);
        let end = start + run.len;
        self.bytes.truncate(end);
    }
}

impl BulkRun<'_> {
    #[inline(always)]
    pub fn push(&mut self, text: &[u8]) {
        self.push_with(text.len(), |buffer| copy_short(buffer, text));
    }

    /// Adds one string that consists of `front` and the first `back_len` bytes of `back`, such as a
    /// prefix and the digits of a number. All of `back` is stored, and the excess is overwritten or
    /// cut off afterwards.
    #[inline(always)]
    pub fn push_joined(&mut self, front: &[u8], back: [u8; SLACK], back_len: usize) {
        self.push_with(front.len() + back_len, |buffer| {
            copy_short(buffer, front);
            buffer[front.len()..][..SLACK].copy_from_slice(&back);
        });
    }

    /// Adds a string of `len` bytes, which `fill` writes at the start of the slice that it is
    /// given.
    #[inline(always)]
    fn push_with(&mut self, len: usize, fill: impl FnOnce(&mut [u8])) {
        let buffer = &mut self.buffer[self.len..];
        let start = if let Some((header, header_len)) = HEADERS.get(len) {
            buffer[..8].copy_from_slice(header);
            usize::from(*header_len)
        } else {
            write_long_header(buffer, len)
        };
        let end = start + len;
        fill(&mut buffer[start..]);
        buffer[end..end + 2].copy_from_slice(b"\r\n");
        self.len += end + 2;
    }
}

/// Writes the header for a string of `len` bytes, and returns the header's length.
#[cold]
fn write_long_header(buffer: &mut [u8], len: usize) -> usize {
    let mut digits = itoa::Buffer::new();
    let mut end = 0;
    for part in [b"$", digits.format(len).as_bytes(), b"\r\n"] {
        buffer[end..][..part.len()].copy_from_slice(part);
        end += part.len();
    }
    end
}

/// The header for each string length, padded to 8 bytes, with the header's real length. A table is
/// used because a branch on the number of digits would be mispredicted where lengths vary.
static HEADERS: [([u8; 8], u8); MAX_TABLE_LEN + 1] = {
    let mut headers = [([0; 8], 0); MAX_TABLE_LEN + 1];
    let mut len = 0;
    while len <= MAX_TABLE_LEN {
        let tens = b'0' + (len / 10) as u8;
        let ones = b'0' + (len % 10) as u8;
        headers[len] = if len < 10 {
            ([b'$', ones, b'\r', b'\n', 0, 0, 0, 0], 4)
        } else {
            ([b'$', tens, ones, b'\r', b'\n', 0, 0, 0], 5)
        };
        len += 1;
    }
    headers
};
