//! Writes one piece of a long list of strings.

use std::ops::ControlFlow;

use super::{PIECE, Reply};
use crate::engine::runtime::memory::copy_short;

/// A string up to this length is never divided between pieces.
const SHORT: usize = 32;
const SHORT_ROOM: usize = SHORT + size_of::<u64>();

/// For each short length, what comes before the string, and some spare bytes.
const HEADERS: [[u8; 8]; SHORT + 1] = {
    let mut headers = [[0; 8]; SHORT + 1];
    let mut len = 0;
    while len <= SHORT {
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

/// It has its full length while it is filled, so a short string takes one check and a few stores.
pub struct Piece<'a> {
    room: &'a mut [u8],
    /// How much of a long string the pieces so far hold.
    written: &'a mut usize,
}

impl<'a> Piece<'a> {
    /// Lets `fill` add up to [`PIECE`] bytes to `out`, which is empty. The caller keeps `written`
    /// from one piece to the next.
    #[inline(always)]
    pub fn write<R>(
        out: &mut Reply,
        written: &mut usize,
        fill: impl FnOnce(&mut Piece<'_>) -> R,
    ) -> R {
        out.bytes.reserve_exact(PIECE);
        out.bytes.resize(PIECE, 0);
        let mut piece = Piece { room: &mut out.bytes, written };
        let result = fill(&mut piece);
        let len = PIECE - piece.room.len();
        out.bytes.truncate(len);
        result
    }

    /// Breaks if the piece is full before the string ends. The next piece then begins with it.
    #[inline(always)]
    pub fn bulk(&mut self, string: &[u8]) -> ControlFlow<()> {
        let len = string.len();
        let Some(room) = self.room.first_chunk_mut::<SHORT_ROOM>() else {
            return ControlFlow::Break(());
        };
        let Some(header) = HEADERS.get(len) else { return self.long_bulk(string) };
        let start = if len < 10 { 4 } else { 5 };
        room[..header.len()].copy_from_slice(header);
        copy_short(&mut room[start..], string);
        room[start + len..][..2].copy_from_slice(b"\r\n");
        self.take(start + len + 2);
        ControlFlow::Continue(())
    }

    /// There is room for a header, a byte and the end.
    #[inline]
    fn long_bulk(&mut self, string: &[u8]) -> ControlFlow<()> {
        let written = *self.written;
        if written == 0 {
            self.put(b"$");
            self.put(itoa::Buffer::new().format(string.len()).as_bytes());
            self.put(b"\r\n");
        }
        let end = string.len().min(written + self.room.len() - 2);
        self.put(&string[written..end]);
        if end < string.len() {
            *self.written = end;
            return ControlFlow::Break(());
        }
        self.put(b"\r\n");
        *self.written = 0;
        ControlFlow::Continue(())
    }

    #[inline(always)]
    fn put(&mut self, bytes: &[u8]) {
        self.take(bytes.len()).copy_from_slice(bytes);
    }

    #[inline(always)]
    fn take(&mut self, len: usize) -> &'a mut [u8] {
        let taken;
        (taken, self.room) = std::mem::take(&mut self.room).split_at_mut(len);
        taken
    }
}
