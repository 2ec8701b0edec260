//! Many short bulk strings, written into room that is made once.

use super::Reply;
use crate::engine::runtime::memory::copy_short;

/// The longest string whose header has two digits.
const LONGEST_TABLED: usize = 99;
/// A header of two digits, and the end of the string.
const FRAMING: usize = "$99\r\n\r\n".len();
/// What may be overwritten behind a string.
const SLACK: usize = 8;

pub struct BulkRun<'a> {
    room: &'a mut [u8],
    len: usize,
}

impl Reply {
    /// `write` adds `count` strings of at most `text_len` bytes together.
    #[inline(always)]
    pub fn bulk_run(
        &mut self,
        count: usize,
        text_len: usize,
        write: impl FnOnce(&mut BulkRun<'_>),
    ) {
        let start = self.bytes.len();
        let further_digits = text_len / (LONGEST_TABLED + 1);
        self.bytes.resize(start + count * FRAMING + further_digits + text_len + SLACK, 0);
        let mut run = BulkRun { room: &mut self.bytes[start..], len: 0 };
        write(&mut run);
        let end = start + run.len;
        self.bytes.truncate(end);
    }
}

impl BulkRun<'_> {
    #[inline(always)]
    pub fn push(&mut self, text: &[u8]) {
        self.push_with(text.len(), |room| copy_short(room, text));
    }

    /// One string of `front` and the first `back_len` bytes of `back`.
    #[inline(always)]
    pub fn push_joined(&mut self, front: &[u8], back: [u8; SLACK], back_len: usize) {
        self.push_with(front.len() + back_len, |room| {
            copy_short(room, front);
            room[front.len()..][..SLACK].copy_from_slice(&back);
        });
    }

    /// `fill` writes a string of `len` bytes.
    #[inline(always)]
    fn push_with(&mut self, len: usize, fill: impl FnOnce(&mut [u8])) {
        let room = &mut self.room[self.len..];
        let start = if let Some((header, header_len)) = HEADERS.get(len) {
            room[..8].copy_from_slice(header);
            usize::from(*header_len)
        } else {
            write_long_header(room, len)
        };
        let end = start + len;
        fill(&mut room[start..]);
        room[end..end + 2].copy_from_slice(b"\r\n");
        self.len += end + 2;
    }
}

#[cold]
fn write_long_header(room: &mut [u8], len: usize) -> usize {
    let mut digits = itoa::Buffer::new();
    let mut end = 0;
    for part in [b"$", digits.format(len).as_bytes(), b"\r\n"] {
        room[end..][..part.len()].copy_from_slice(part);
        end += part.len();
    }
    end
}

/// By the string's length, each with its own. A branch would be mispredicted where lengths vary.
static HEADERS: [([u8; 8], u8); LONGEST_TABLED + 1] = {
    let mut headers = [([0; 8], 0); LONGEST_TABLED + 1];
    let mut len = 0;
    while len <= LONGEST_TABLED {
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
