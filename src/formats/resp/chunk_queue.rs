//! A queue of byte chunks that holds the encoded output for one socket.
//!
//! Unlike a single `Vec`, a long queue grows without moving what it holds, and frees each chunk
//! once it is written. Each client's output buffer is built on one.
//!
//! ```text
//!   earlier.chunks (usually absent)             last
//! [ written | unwritten ] [ unwritten ] .. [ unwritten | spare capacity ]
//! ```
//!
//! A reply is *provisional* while the write that it acknowledges has not reached the AOF. The queue
//! remembers where such replies are, so that errors can replace them if the AOF fails.

use std::collections::VecDeque;
use std::ops::Range;

use super::reply::Reply;
use crate::engine::runtime::memory::heap_size;

/// Small writes are gathered into chunks of this many bytes. A larger buffer becomes a chunk
/// without a copy, and is not reused afterwards.
const CHUNK_LEN: usize = 256 * 1024;
/// The written bytes of the first chunk can be freed only by copying its unwritten ones. That is
/// put off until the written bytes are 8 times as many (and more than [`CHUNK_LEN`]), or else
/// exceed both this number and the unwritten ones.
const MAX_WRITTEN: usize = 16 << 20;

/// The bytes that wait to be written to one socket.
#[derive(Debug, Default)]
pub struct ChunkQueue {
    /// The chunk that takes new bytes. It is empty only if the whole queue is.
    last: Vec<u8>,
    /// The number of bytes of the first chunk that have been written to the socket.
    written: usize,
    /// Boxed, because every connection holds a queue and most never need this part.
    earlier: Option<Box<EarlierChunks>>,
}

/// The rarely needed part of a [`ChunkQueue`].
#[derive(Debug, Default)]
struct EarlierChunks {
    /// The chunks before the last one, oldest first. None of them is empty.
    chunks: VecDeque<Vec<u8>>,
    /// The total length of `chunks`, including the written bytes of the first.
    len: usize,
    /// The total memory allocated for `chunks`.
    heap_size: usize,
    /// The positions of the provisional replies, counted from the queue's first unwritten byte.
    provisional: Vec<Range<usize>>,
}

impl ChunkQueue {
    /// Returns the number of unwritten bytes.
    #[inline]
    pub fn len(&self) -> usize {
        self.earlier.as_ref().map_or(0, |earlier| earlier.len) + self.last.len() - self.written
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.last.is_empty()
    }

    pub fn heap_size(&self) -> usize {
        self.earlier.as_ref().map_or(0, |earlier| earlier.heap_size) + heap_size(&self.last)
    }

    /// Returns the unwritten part of the first chunk, which is empty only if the whole queue is.
    #[inline]
    pub fn front(&self) -> &[u8] {
        let earliest = self.earlier.as_ref().and_then(|earlier| earlier.chunks.front());
        &earliest.unwrap_or(&self.last)[self.written..]
    }

    /// Iterates over all unwritten bytes, in order.
    pub fn chunks(&self) -> impl Iterator<Item = &[u8]> {
        let chunks = self.earlier.iter().flat_map(|earlier| &earlier.chunks);
        let behind_front = chunks.chain([&self.last]).skip(1);
        std::iter::once(self.front()).chain(behind_front.map(Vec::as_slice))
    }

    pub fn extend(&mut self, bytes: &[u8]) {
        let spare_capacity = self.last.capacity() - self.last.len();
        if bytes.len() > spare_capacity && self.last.len() >= CHUNK_LEN / 2 {
            self.begin_chunk(Vec::with_capacity(bytes.len().max(CHUNK_LEN)));
        }
        self.last.extend_from_slice(bytes);
    }

    /// Moves `bytes` to the end of the queue and leaves the vector empty. The bytes are copied only
    /// if they are few and the queue is not empty.
    #[inline]
    pub fn take_bytes(&mut self, bytes: &mut Vec<u8>) {
        if self.is_empty() && !bytes.is_empty() {
            std::mem::swap(&mut self.last, bytes);
        } else if bytes.len() >= CHUNK_LEN {
            self.begin_chunk(std::mem::take(bytes));
        } else {
            self.extend(bytes);
            bytes.clear();
            bytes.shrink_to(CHUNK_LEN);
        }
    }

    /// Moves the bytes of `replies`, and its record of provisional replies, to the end of the
    /// queue.
    #[inline]
    pub fn take_replies(&mut self, replies: &mut Reply) {
        if !replies.provisional.is_empty() {
            let offset = self.len();
            let moved =
                replies.provisional.drain(..).map(|range| offset + range.start..offset + range.end);
            self.earlier.get_or_insert_default().provisional.extend(moved);
        }
        self.take_bytes(&mut replies.bytes);
    }

    /// Moves all of `other` to the end of the queue. `other` must have no written bytes and no
    /// provisional replies.
    pub fn append(&mut self, other: Self) {
        let chunks = other.earlier.into_iter().flat_map(|earlier| earlier.chunks);
        for mut chunk in chunks.chain([other.last]) {
            self.take_bytes(&mut chunk);
        }
    }

    /// Makes the provisional replies final.
    pub fn confirm_provisional(&mut self) {
        if let Some(earlier) = &mut self.earlier {
            earlier.provisional.clear();
        }
    }

    /// Replaces each provisional reply with `error`.
    pub fn replace_provisional(&mut self, error: &Reply) {
        let Some(earlier) = &mut self.earlier else { return };
        let ranges = std::mem::take(&mut earlier.provisional);
        if ranges.is_empty() {
            return;
        }
        let old = self.chunks().collect::<Vec<_>>().concat();
        *self = Self::default();
        let mut copied = 0;
        for range in ranges {
            self.extend(&old[copied..range.start]);
            self.extend(error.bytes());
            copied = range.end;
        }
        self.extend(&old[copied..]);
    }

    /// Drops the first `written` bytes, which the socket has taken.
    ///
    /// An emptied queue keeps no memory: its last buffer is either freed or moved to `spare` for
    /// reuse. `spare` must be empty.
    #[inline]
    pub fn advance(&mut self, written: usize, spare: &mut Reply) {
        if written < self.len() {
            return self.advance_within(written);
        }
        let Self { last: mut buffer, .. } = std::mem::take(self);
        // Keep the buffer only if it is larger than the spare one, and no larger than a chunk.
        if (spare.bytes.capacity() + 1..=CHUNK_LEN).contains(&buffer.capacity()) {
            buffer.clear();
            spare.bytes = buffer;
        }
    }

    /// Does the work of [`Self::advance`] when some bytes remain.
    fn advance_within(&mut self, written: usize) {
        // Output is sent only after the AOF has caught up, so the provisional replies are final.
        // Their positions would be wrong after this call anyway.
        self.confirm_provisional();
        self.written += written;
        while let Some(earlier) = &mut self.earlier
            && let Some(chunk) = earlier.chunks.pop_front_if(|chunk| chunk.len() <= self.written)
        {
            self.written -= chunk.len();
            earlier.len -= chunk.len();
            earlier.heap_size -= heap_size(&chunk);
        }
        let left = self.front().len();
        if self.written > left.max((left * 8).clamp(CHUNK_LEN, MAX_WRITTEN)) {
            self.shorten_front();
        }
    }

    /// Frees the written bytes of the first chunk by copying the rest to a new buffer.
    fn shorten_front(&mut self) {
        let rest = self.front().to_vec();
        let dropped = std::mem::take(&mut self.written);
        if let Some(earlier) = &mut self.earlier
            && let Some(front) = earlier.chunks.front_mut()
        {
            earlier.len -= dropped;
            earlier.heap_size = earlier.heap_size - heap_size(front) + heap_size(&rest);
            *front = rest;
        } else {
            self.last = rest;
        }
    }

    /// Makes `chunk` the last chunk, behind the one that was last.
    fn begin_chunk(&mut self, chunk: Vec<u8>) {
        let full = std::mem::replace(&mut self.last, chunk);
        let earlier = self.earlier.get_or_insert_default();
        earlier.len += full.len();
        earlier.heap_size += heap_size(&full);
        earlier.chunks.push_back(full);
    }
}
