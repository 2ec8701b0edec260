//! The bytes that wait to be written to one client.

use std::ops::Range;
use std::task::Waker;

use crate::memory::heap_size;

/// A larger buffer is freed once it is written, not reused.
const MAX_SPARE: usize = 256 * 1024;
/// Written bytes stay in front of the pending ones to save copying, but beyond this much only
/// while they are the fewer.
const MAX_WRITTEN: usize = 16 << 20;

#[derive(Debug, Default)]
pub struct Outbox {
    bytes: Vec<u8>,
    written: usize,
    /// At most this much of what is pending was pushed, not asked for.
    pushed: usize,
    /// How much of the buffer does not count toward `maxmemory`.
    exempt: usize,
    waker: Option<Waker>,
}

impl Outbox {
    #[inline]
    pub fn pending(&self) -> &[u8] {
        &self.bytes[self.written..]
    }

    pub fn pushed(&self) -> usize {
        self.pushed
    }

    pub fn capacity(&self) -> usize {
        self.bytes.capacity()
    }

    /// Where the next byte will go, for [`Self::replace`].
    pub fn end(&self) -> usize {
        self.bytes.len()
    }

    /// Moves the contents of `bytes` here, without a copy if nothing is pending.
    #[inline]
    pub fn append(&mut self, bytes: &mut Vec<u8>) {
        if self.bytes.is_empty() && !bytes.is_empty() {
            std::mem::swap(&mut self.bytes, bytes);
        } else {
            self.bytes.append(bytes);
            bytes.shrink_to(MAX_SPARE);
        }
    }

    pub fn exempt(&self) -> usize {
        self.exempt
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.pushed += bytes.len();
        self.send(bytes);
    }

    pub fn push_exempt(&mut self, bytes: &[u8]) {
        let size = heap_size(&self.bytes);
        self.push(bytes);
        self.exempt += heap_size(&self.bytes) - size;
    }

    /// Adds bytes that count against no limit on pushes.
    pub fn send(&mut self, bytes: &[u8]) {
        if self.bytes.is_empty() {
            self.wake();
        }
        self.bytes.extend_from_slice(bytes);
    }

    /// Puts `with` in place of each of the ascending ranges, none of which is written yet.
    pub fn replace(&mut self, ranges: impl Iterator<Item = Range<usize>>, with: &[u8]) {
        let old = std::mem::take(&mut self.bytes);
        let mut copied = 0;
        for range in ranges.filter(|range| range.end <= old.len()) {
            self.bytes.extend_from_slice(&old[copied..range.start]);
            self.bytes.extend_from_slice(with);
            copied = range.end;
        }
        self.bytes.extend_from_slice(&old[copied..]);
    }

    /// An emptied outbox keeps no memory: its buffer becomes the `spare`, or is freed.
    #[inline]
    pub fn advance(&mut self, written: usize, spare: &mut Vec<u8>) {
        self.written += written;
        self.pushed = self.pushed.min(self.pending().len());
        if self.pending().is_empty() {
            let mut bytes = std::mem::take(&mut self.bytes);
            self.written = 0;
            let was_exempt = std::mem::take(&mut self.exempt) > 0;
            if !was_exempt && (spare.capacity() + 1..=MAX_SPARE).contains(&bytes.capacity()) {
                bytes.clear();
                *spare = bytes;
            }
        } else if self.written
            > self.pending().len().max((self.pending().len() * 8).clamp(MAX_SPARE, MAX_WRITTEN))
        {
            self.bytes = self.pending().to_vec();
            self.exempt = self.exempt.min(self.bytes.len());
            self.written = 0;
        }
    }

    pub fn discard(&mut self) {
        *self = Self { waker: self.waker.take(), ..Self::default() };
    }

    /// Names the task to wake when there is something new to write, or the client is to go.
    pub fn set_waker(&mut self, waker: Waker) {
        self.waker = Some(waker);
    }

    pub fn wake(&self) {
        self.waker.iter().for_each(Waker::wake_by_ref);
    }
}
