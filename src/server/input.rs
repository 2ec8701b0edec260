//! What has been read from one socket, and not yet consumed.

use bytes::{Buf, Bytes, BytesMut};

use crate::executor::{ClientId, Executor, Turn};
use crate::formats::resp::Outline;

/// The most that one read takes.
pub const READ_SIZE: usize = 64 * 1024;
/// From this length on, the input is not copied at once: not for a job, nor to another buffer.
const LARGE: usize = 256 * 1024;

/// Usually empty, and then it holds no memory.
#[derive(Default)]
pub struct Input {
    buffer: Buffer,
    /// The size of the buffer's block, with the consumed bytes in front and the room behind.
    size: usize,
    spent: usize,
}

enum Buffer {
    Open(BytesMut),
    /// A job may be reading it.
    Shared(Bytes),
}

impl Default for Buffer {
    fn default() -> Self {
        Self::Open(BytesMut::new())
    }
}

impl Input {
    #[inline]
    pub fn len(&self) -> usize {
        self.bytes().len()
    }

    #[inline]
    pub fn report(&self, executor: &mut Executor, id: ClientId) {
        executor.set_input_buffer(id, self.size, self.room());
    }

    #[inline]
    pub fn extend(&mut self, bytes: &[u8]) {
        if bytes.is_empty() {
            return;
        }
        let mut open = match std::mem::take(&mut self.buffer) {
            Buffer::Open(open) => open,
            Buffer::Shared(shared) => shared.into(),
        };
        let len = open.len() + bytes.len();
        if len > open.capacity() {
            let mut larger = BytesMut::with_capacity(len.max(2 * open.len()));
            larger.extend_from_slice(&open);
            open = larger;
            self.spent = 0;
        }
        open.extend_from_slice(bytes);
        self.size = self.spent + open.capacity();
        self.buffer = Buffer::Open(open);
    }

    /// Gives the client a turn on this input with `fresh` behind it. `outline` is that of `fresh`.
    #[inline]
    pub fn offer(
        &mut self,
        executor: &mut Executor,
        id: ClientId,
        fresh: &[u8],
        outline: Outline<'_>,
    ) -> Turn {
        if self.len() == 0 {
            executor.set_input_buffer(id, 0, READ_SIZE - fresh.len());
            let turn = executor.process_outlined(id, fresh, outline);
            self.extend(&fresh[turn.consumed..]);
            return turn;
        }
        self.extend(fresh);
        self.report(executor, id);
        if let Buffer::Open(open) = &mut self.buffer
            && open.len() >= LARGE
        {
            self.buffer = Buffer::Shared(std::mem::take(open).freeze());
        }
        let turn = match &mut self.buffer {
            Buffer::Open(open) => {
                let turn = executor.process(id, open);
                open.advance(turn.consumed);
                turn
            }
            Buffer::Shared(shared) => {
                let turn = executor.process_shared(id, shared);
                shared.advance(turn.consumed);
                turn
            }
        };
        self.spent += turn.consumed;
        if self.is_mostly_spent() && self.len() < LARGE {
            *self = Self::of(self.bytes().into());
        }
        turn
    }

    /// The size of the buffer that a large input needs before more is read into it.
    #[inline]
    pub fn size_to_grow_to(&self) -> Option<usize> {
        (self.len() >= LARGE && self.room() < READ_SIZE).then(|| 2 * self.len())
    }

    /// The same for one that takes up a small part of its buffer.
    #[inline]
    pub fn size_to_shrink_to(&self) -> Option<usize> {
        (self.len() >= LARGE && self.is_mostly_spent()).then(|| self.len() + LARGE)
    }

    /// The size of both buffers during [`Self::move_to`].
    pub fn size_with(&self, size: usize) -> usize {
        self.size + size
    }

    /// Lets the other connections run after each part.
    pub async fn move_to(&mut self, size: usize) {
        let mut moved = BytesMut::with_capacity(size);
        for part in self.bytes().chunks(LARGE) {
            moved.extend_from_slice(part);
            tokio::task::yield_now().await;
        }
        *self = Self::of(moved);
    }

    fn of(open: BytesMut) -> Self {
        Self { size: open.capacity(), spent: 0, buffer: Buffer::Open(open) }
    }

    #[inline]
    fn bytes(&self) -> &[u8] {
        match &self.buffer {
            Buffer::Open(open) => open,
            Buffer::Shared(shared) => shared,
        }
    }

    #[inline]
    fn room(&self) -> usize {
        self.size.saturating_sub(self.spent + self.len())
    }

    /// Then moving gives back the room that a large request or a long pipeline took.
    fn is_mostly_spent(&self) -> bool {
        self.spent / 4 >= self.len()
    }
}
