//! The bytes on their way to one socket, as a queue of chunks.
//!
//! A long queue grows without moving what it holds, and frees each chunk once it is written.

use std::collections::VecDeque;
use std::ops::Range;

use super::reply::Reply;
use crate::memory::heap_size;

/// Small pieces are gathered into chunks of this size. A larger one becomes a chunk as it is, and
/// its buffer is not used again.
const CHUNK: usize = 256 * 1024;
/// A chunk keeps its written bytes to save copying the others, but beyond this much only while
/// they are the fewer.
const MAX_WRITTEN: usize = 16 << 20;

#[derive(Debug, Default)]
pub struct Output {
    /// The chunk that takes new bytes. Mostly it is the only one.
    last: Vec<u8>,
    /// The chunks before it, the oldest first. None is empty.
    earlier: VecDeque<Vec<u8>>,
    earlier_heap_size: usize,
    /// Of the first chunk.
    written: usize,
    len: usize,
    /// Where the provisional replies lie among the unwritten bytes.
    provisional: Vec<Range<usize>>,
}

impl Output {
    /// The number of unwritten bytes.
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn heap_size(&self) -> usize {
        self.earlier_heap_size + heap_size(&self.last)
    }

    /// The unwritten part of the first chunk, which is empty only if nothing follows.
    #[inline]
    pub fn front(&self) -> &[u8] {
        &self.earlier.front().unwrap_or(&self.last)[self.written..]
    }

    /// All unwritten bytes, in order.
    pub fn chunks(&self) -> impl Iterator<Item = &[u8]> {
        let behind_front = self.earlier.iter().chain([&self.last]).skip(1);
        std::iter::once(self.front()).chain(behind_front.map(Vec::as_slice))
    }

    pub fn extend(&mut self, bytes: &[u8]) {
        let room = self.last.capacity() - self.last.len();
        if bytes.len() > room && self.last.len() >= CHUNK / 2 {
            self.begin_chunk(Vec::with_capacity(bytes.len().max(CHUNK)));
        }
        self.last.extend_from_slice(bytes);
        self.len += bytes.len();
    }

    /// Empties `bytes`, and copies them only if they are few and have to follow others.
    #[inline]
    pub fn take_bytes(&mut self, bytes: &mut Vec<u8>) {
        if self.is_empty() && !bytes.is_empty() {
            self.len = bytes.len();
            std::mem::swap(&mut self.last, bytes);
        } else if bytes.len() >= CHUNK {
            self.len += bytes.len();
            self.begin_chunk(std::mem::take(bytes));
        } else {
            self.extend(bytes);
            bytes.clear();
            bytes.shrink_to(CHUNK);
        }
    }

    /// Empties `replies`.
    #[inline]
    pub fn take_replies(&mut self, replies: &mut Reply) {
        for range in &replies.provisional {
            self.provisional.push(self.len + range.start..self.len + range.end);
        }
        replies.provisional.clear();
        self.take_bytes(&mut replies.bytes);
    }

    /// Lets the provisional replies stand.
    pub fn confirm(&mut self) {
        self.provisional = Vec::new();
    }

    /// Puts `error` in place of each provisional reply.
    pub fn retract(&mut self, error: &Reply) {
        let ranges = std::mem::take(&mut self.provisional);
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

    /// Drops bytes that have been written. An emptied queue keeps no memory: its last buffer goes
    /// to `spare`, which must be empty, or is freed.
    #[inline]
    pub fn advance(&mut self, written: usize, spare: Option<&mut Reply>) {
        if written < self.len {
            return self.advance_within(written);
        }
        let Self { last: mut buffer, .. } = std::mem::take(self);
        if let Some(spare) = spare
            && (spare.bytes.capacity() + 1..=CHUNK).contains(&buffer.capacity())
        {
            buffer.clear();
            spare.bytes = buffer;
        }
    }

    fn advance_within(&mut self, written: usize) {
        // Nothing is written while the log is behind, so it has caught up.
        self.confirm();
        self.len -= written;
        self.written += written;
        while let Some(chunk) = self.earlier.pop_front_if(|chunk| chunk.len() <= self.written) {
            self.written -= chunk.len();
            self.earlier_heap_size -= heap_size(&chunk);
        }
        let left = self.front().len();
        if self.written > left.max((left * 8).clamp(CHUNK, MAX_WRITTEN)) {
            self.shorten_front();
        }
    }

    fn shorten_front(&mut self) {
        let rest = self.front().to_vec();
        self.written = 0;
        let Some(front) = self.earlier.front_mut() else { return self.last = rest };
        self.earlier_heap_size = self.earlier_heap_size - heap_size(front) + heap_size(&rest);
        *front = rest;
    }

    fn begin_chunk(&mut self, chunk: Vec<u8>) {
        let full = std::mem::replace(&mut self.last, chunk);
        self.earlier_heap_size += heap_size(&full);
        self.earlier.push_back(full);
    }
}
