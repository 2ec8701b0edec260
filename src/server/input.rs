//! A connection's input buffer: the bytes that were read from its socket and that the executor has
//! not consumed.
//!
//! Requests normally run straight from the server's shared read buffer. Bytes are copied here only
//! if they cannot run yet, as when a request is incomplete or the client has to wait.
//!
//! ```text
//! |<---------------------- size ---------------------->|
//! |    consumed    |      len()      | spare_capacity() |
//! ```
//!
//! A large input is never copied in one go, because that would stall all other clients. A job (a
//! long command on a worker thread) shares it by reference count, and it is resized in chunks.

use bytes::{Buf, Bytes, BytesMut};

use crate::executor::{ClientId, Executor, Turn};
use crate::formats::resp::PreparsedRequests;

/// The most bytes that one read from a socket takes.
pub const READ_SIZE: usize = 64 * 1024;
/// The length in bytes from which an input is large: it is shared with jobs instead of being copied
/// for them, and moves to another buffer in chunks of this size.
const LARGE_INPUT: usize = 256 * 1024;

/// The unconsumed input of one connection. It is usually empty, and then holds no memory.
#[derive(Default)]
pub struct InputBuffer {
    buffer: InputStorage,
    /// The size of the whole allocation, including the consumed bytes and the spare capacity.
    size: usize,
    /// The bytes at the front of the allocation that the executor has consumed.
    consumed: usize,
}

enum InputStorage {
    /// The buffer belongs to this connection alone, and can be appended to.
    Owned(BytesMut),
    /// The buffer is reference-counted, and a job may be reading it.
    Shared(Bytes),
}

impl Default for InputStorage {
    fn default() -> Self {
        Self::Owned(BytesMut::new())
    }
}

impl InputBuffer {
    #[inline]
    pub fn len(&self) -> usize {
        self.bytes().len()
    }

    /// Tells the executor how much memory the buffer takes, for the client's limits and statistics.
    #[inline]
    pub fn report_memory(&self, executor: &mut Executor, id: ClientId) {
        executor.set_input_buffer(id, self.size, self.spare_capacity());
    }

    #[inline]
    pub fn extend(&mut self, bytes: &[u8]) {
        if bytes.is_empty() {
            return;
        }
        let mut owned = match std::mem::take(&mut self.buffer) {
            InputStorage::Owned(owned) => owned,
            InputStorage::Shared(shared) => shared.into(),
        };
        let len = owned.len() + bytes.len();
        if len > owned.capacity() {
            let mut larger = BytesMut::with_capacity(len.max(2 * owned.len()));
            larger.extend_from_slice(&owned);
            owned = larger;
            self.consumed = 0;
        }
        owned.extend_from_slice(bytes);
        self.size = self.consumed + owned.capacity();
        self.buffer = InputStorage::Owned(owned);
    }

    /// Gives the client a *turn*, one bounded run of its requests, on this input followed by
    /// `fresh`. Keeps what the executor does not consume. `fresh` is one read, of at most
    /// [`READ_SIZE`] bytes. `preparsed` gives the positions of the requests in `fresh`, if an I/O
    /// thread has parsed them.
    #[inline]
    pub fn run_turn(
        &mut self,
        executor: &mut Executor,
        id: ClientId,
        fresh: &[u8],
        preparsed: PreparsedRequests<'_>,
    ) -> Turn {
        if self.len() == 0 {
            // The input lies in the shared read buffer, so it takes none of the client's own
            // memory.
            executor.set_input_buffer(id, 0, READ_SIZE - fresh.len());
            let turn = executor.process_preparsed(id, fresh, preparsed);
            self.extend(&fresh[turn.consumed..]);
            return turn;
        }
        self.extend(fresh);
        self.report_memory(executor, id);
        if let InputStorage::Owned(owned) = &mut self.buffer
            && owned.len() >= LARGE_INPUT
        {
            self.buffer = InputStorage::Shared(std::mem::take(owned).freeze());
        }
        let turn = match &mut self.buffer {
            InputStorage::Owned(owned) => {
                let turn = executor.process(id, owned);
                owned.advance(turn.consumed);
                turn
            }
            InputStorage::Shared(shared) => {
                let turn = executor.process_shared(id, shared);
                shared.advance(turn.consumed);
                turn
            }
        };
        self.consumed += turn.consumed;
        if self.is_mostly_consumed() && self.len() < LARGE_INPUT {
            *self = Self::from_buffer(self.bytes().into());
        }
        turn
    }

    /// Returns the size to grow to, if the input is large and has no space for another read.
    #[inline]
    pub fn size_to_grow_to(&self) -> Option<usize> {
        (self.len() >= LARGE_INPUT && self.spare_capacity() < READ_SIZE).then(|| 2 * self.len())
    }

    /// Returns the size to shrink to, if the input is large but fills only a small part of its
    /// buffer.
    #[inline]
    pub fn size_to_shrink_to(&self) -> Option<usize> {
        (self.len() >= LARGE_INPUT && self.is_mostly_consumed()).then(|| self.len() + LARGE_INPUT)
    }

    /// Returns the memory of both buffers during a [`Self::move_to`] of this `size`.
    pub fn size_with(&self, size: usize) -> usize {
        self.size + size
    }

    /// Copies the input to a new buffer of `size` bytes, and yields to other tasks after each
    /// chunk.
    pub async fn move_to(&mut self, size: usize) {
        let mut moved = BytesMut::with_capacity(size);
        for chunk in self.bytes().chunks(LARGE_INPUT) {
            moved.extend_from_slice(chunk);
            tokio::task::yield_now().await;
        }
        *self = Self::from_buffer(moved);
    }

    fn from_buffer(owned: BytesMut) -> Self {
        Self { size: owned.capacity(), consumed: 0, buffer: InputStorage::Owned(owned) }
    }

    #[inline]
    fn bytes(&self) -> &[u8] {
        match &self.buffer {
            InputStorage::Owned(owned) => owned,
            InputStorage::Shared(shared) => shared,
        }
    }

    #[inline]
    fn spare_capacity(&self) -> usize {
        self.size.saturating_sub(self.consumed + self.len())
    }

    /// Returns whether at least four times as much has been consumed as remains. Moving the rest
    /// then frees the memory that a large request or a long pipeline took.
    fn is_mostly_consumed(&self) -> bool {
        self.consumed / 4 >= self.len()
    }
}
