//! The bytes on their way to one socket, as a queue of chunks.
//!
//! A long queue grows without moving what it holds, and frees each chunk once it is written.

use std::collections::VecDeque;
use std::ops::Range;

use super::reply::Reply;
use crate::engine::runtime::memory::heap_size;

/// Small pieces are gathered into chunks of this size. A larger one becomes a chunk as it is, and
/// its buffer is not used again.
const CHUNK: usize = 256 * 1024;
/// A chunk keeps its written bytes to save copying the others, but beyond this much only while
/// they are the fewer.
const MAX_WRITTEN: usize = 16 << 20;

#[derive(Debug, Default)]
pub struct Output {
    /// The chunk that takes new bytes. It is empty only if the whole queue is.
    last: Vec<u8>,
    /// Of the first chunk.
    written: usize,
    /// Boxed, because most connections never have one, and each holds an `Output`.
    backlog: Option<Box<Backlog>>,
}

#[derive(Debug, Default)]
struct Backlog {
    /// The chunks before the last, the oldest first. None is empty.
    chunks: VecDeque<Vec<u8>>,
    /// These two add up the chunks.
    len: usize,
    heap_size: usize,
    /// Where the provisional replies lie among all unwritten bytes.
    provisional: Vec<Range<usize>>,
}

impl Output {
    /// The number of unwritten bytes.
    #[inline]
    pub fn len(&self) -> usize {
        self.backlog.as_ref().map_or(0, |backlog| backlog.len) + self.last.len() - self.written
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.last.is_empty()
    }

    pub fn heap_size(&self) -> usize {
        self.backlog.as_ref().map_or(0, |backlog| backlog.heap_size) + heap_size(&self.last)
    }

    /// The unwritten part of the first chunk, which is empty only if nothing follows.
    #[inline]
    pub fn front(&self) -> &[u8] {
        let earliest = self.backlog.as_ref().and_then(|backlog| backlog.chunks.front());
        &earliest.unwrap_or(&self.last)[self.written..]
    }

    /// All unwritten bytes, in order.
    pub fn chunks(&self) -> impl Iterator<Item = &[u8]> {
        let earlier = self.backlog.iter().flat_map(|backlog| &backlog.chunks);
        let behind_front = earlier.chain([&self.last]).skip(1);
        std::iter::once(self.front()).chain(behind_front.map(Vec::as_slice))
    }

    pub fn extend(&mut self, bytes: &[u8]) {
        let room = self.last.capacity() - self.last.len();
        if bytes.len() > room && self.last.len() >= CHUNK / 2 {
            self.begin_chunk(Vec::with_capacity(bytes.len().max(CHUNK)));
        }
        self.last.extend_from_slice(bytes);
    }

    /// Empties `bytes`, and copies them only if they are few and have to follow others.
    #[inline]
    pub fn take_bytes(&mut self, bytes: &mut Vec<u8>) {
        if self.is_empty() && !bytes.is_empty() {
            std::mem::swap(&mut self.last, bytes);
        } else if bytes.len() >= CHUNK {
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
        if !replies.provisional.is_empty() {
            let offset = self.len();
            let moved =
                replies.provisional.drain(..).map(|range| offset + range.start..offset + range.end);
            self.backlog.get_or_insert_default().provisional.extend(moved);
        }
        self.take_bytes(&mut replies.bytes);
    }

    /// Nothing of `other` is written or provisional.
    pub fn append(&mut self, other: Self) {
        let earlier = other.backlog.into_iter().flat_map(|backlog| backlog.chunks);
        for mut chunk in earlier.chain([other.last]) {
            self.take_bytes(&mut chunk);
        }
    }

    /// Lets the provisional replies stand.
    pub fn confirm(&mut self) {
        if let Some(backlog) = &mut self.backlog {
            backlog.provisional.clear();
        }
    }

    /// Puts `error` in place of each provisional reply.
    pub fn retract(&mut self, error: &Reply) {
        let Some(backlog) = &mut self.backlog else { return };
        let ranges = std::mem::take(&mut backlog.provisional);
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
    pub fn advance(&mut self, written: usize, spare: &mut Reply) {
        if written < self.len() {
            return self.advance_within(written);
        }
        let Self { last: mut buffer, .. } = std::mem::take(self);
        if (spare.bytes.capacity() + 1..=CHUNK).contains(&buffer.capacity()) {
            buffer.clear();
            spare.bytes = buffer;
        }
    }

    fn advance_within(&mut self, written: usize) {
        // Output is sent only once the log has caught up, so provisional replies stand.
        self.confirm();
        self.written += written;
        while let Some(backlog) = &mut self.backlog
            && let Some(chunk) = backlog.chunks.pop_front_if(|chunk| chunk.len() <= self.written)
        {
            self.written -= chunk.len();
            backlog.len -= chunk.len();
            backlog.heap_size -= heap_size(&chunk);
        }
        let left = self.front().len();
        if self.written > left.max((left * 8).clamp(CHUNK, MAX_WRITTEN)) {
            self.shorten_front();
        }
    }

    fn shorten_front(&mut self) {
        let rest = self.front().to_vec();
        let dropped = std::mem::take(&mut self.written);
        if let Some(backlog) = &mut self.backlog
            && let Some(front) = backlog.chunks.front_mut()
        {
            backlog.len -= dropped;
            backlog.heap_size = backlog.heap_size - heap_size(front) + heap_size(&rest);
            *front = rest;
        } else {
            self.last = rest;
        }
    }

    fn begin_chunk(&mut self, chunk: Vec<u8>) {
        let full = std::mem::replace(&mut self.last, chunk);
        let backlog = self.backlog.get_or_insert_default();
        backlog.len += full.len();
        backlog.heap_size += heap_size(&full);
        backlog.chunks.push_back(full);
    }
}
