//! One client's output buffer: the bytes that wait to be written to its socket.
//!
//! The executor appends to it, and the client's connection task drains it. It counts *pushed* bytes
//! (messages that are not replies, such as Pub/Sub) separately, because they have a limit of their
//! own.
//!
//! A *streamed reply* is encoded by its [`Producer`], one chunk at a time as the socket takes it.
//! Anything that is appended meanwhile is queued behind it:
//!
//! ```text
//! socket <- | output | chunks that the producer has yet to write | behind |
//! ```

use std::task::Waker;

use crate::engine::runtime::copy_on_write::DetachedValue;
use crate::formats::resp::{ChunkQueue, Producer, Reply};

/// The pending output of one client.
#[derive(Debug, Default)]
pub struct OutputBuffer {
    /// The bytes that can be written now. It is never empty during a streamed reply.
    output: ChunkQueue,
    /// An upper bound on the number of pending bytes that are pushed messages rather than replies.
    pushed_len: usize,
    streamed: Option<Box<StreamedReply>>,
    /// Wakes the connection task.
    waker: Option<Waker>,
}

/// A reply that is not completely encoded yet.
#[derive(Debug)]
struct StreamedReply {
    producer: Box<dyn Producer>,
    /// The bytes appended meanwhile, which must not land inside the reply.
    behind: ChunkQueue,
}

impl OutputBuffer {
    /// Returns the bytes that can be written now.
    #[inline]
    pub fn output(&self) -> &ChunkQueue {
        &self.output
    }

    /// Returns the number of pending bytes that are in memory.
    #[inline]
    pub fn len(&self) -> usize {
        self.output.len() + self.streamed.as_ref().map_or(0, |streamed| streamed.behind.len())
    }

    /// Returns [`Self::len`] plus an estimate of the bytes that a streamed reply has yet to
    /// produce.
    #[inline]
    pub fn projected_len(&self) -> usize {
        let to_produce = self.streamed.as_ref().map_or(0, |streamed| streamed.producer.len_left());
        self.len().saturating_add(to_produce)
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.output.is_empty()
    }

    #[inline]
    pub fn is_streaming(&self) -> bool {
        self.streamed.is_some()
    }

    /// Returns the bytes of memory held, without the [`Self::detached_snapshot`].
    #[inline]
    pub fn heap_size(&self) -> usize {
        if self.is_empty() {
            return 0;
        }
        let streamed_size =
            |streamed: &StreamedReply| streamed.producer.heap_size() + streamed.behind.heap_size();
        self.output.heap_size() + self.streamed.as_deref().map_or(0, streamed_size)
    }

    /// Returns the set snapshot (an unchanging version of a set) that the streamed reply reads, if
    /// no key holds that set any more. The reply then keeps its memory alive.
    pub fn detached_snapshot(&self) -> Option<DetachedValue> {
        self.streamed.as_ref()?.producer.detached_snapshot()
    }

    /// Returns an upper bound on the number of pending bytes that are pushed messages.
    pub fn pushed_len(&self) -> usize {
        self.pushed_len
    }

    /// Moves `replies` into the buffer, along with the producer of a streamed reply. This wakes
    /// nobody, because it is called after the client's own requests, when its task is awake. No
    /// earlier streamed reply may be in progress.
    #[inline]
    pub fn take_replies(&mut self, replies: &mut Reply) {
        self.output.take_replies(replies);
        if let Some(producer) = replies.take_producer() {
            self.streamed =
                Some(Box::new(StreamedReply { producer, behind: ChunkQueue::default() }));
        }
    }

    /// Appends bytes that do not count toward the limit on pushed messages, such as a late reply or
    /// a part of an RDB snapshot. The connection task writes them later.
    pub fn append(&mut self, bytes: &[u8]) {
        self.tail().extend(bytes);
    }

    /// Does the same as [`Self::append`], but avoids copying a large vector.
    pub fn append_owned(&mut self, mut bytes: Vec<u8>) {
        self.tail().take_bytes(&mut bytes);
    }

    /// Does the same as [`Self::append`], and counts the bytes toward the limit on pushed messages.
    /// The caller enforces that limit.
    pub fn append_pushed(&mut self, bytes: &[u8]) {
        self.pushed_len += bytes.len();
        self.append(bytes);
    }

    /// Resolves the provisional replies, which acknowledge writes that were not in the AOF yet.
    /// With an `error`, each is replaced by that. Otherwise they become final.
    pub(super) fn settle(&mut self, error: Option<&Reply>) {
        match error {
            None => self.output.confirm_provisional(),
            Some(error) => self.output.replace_provisional(error),
        }
    }

    /// Drops the first `written` bytes, which the socket has taken, and produces the next chunk of
    /// a streamed reply if nothing else is left.
    ///
    /// `spare` is an empty scratch buffer. It may receive an allocation that is no longer needed,
    /// or give up its own.
    #[inline]
    pub fn advance(&mut self, written: usize, spare: &mut Reply) {
        self.output.advance(written, spare);
        if self.streamed.is_some() && self.output.is_empty() {
            self.produce(spare);
        }
        // Which of the written bytes were pushed is not recorded, so only the bound is lowered.
        self.pushed_len = self.pushed_len.min(self.len());
    }

    /// Appends the next chunk of the streamed reply, if there is one. `spare` is an empty scratch
    /// buffer.
    pub fn produce(&mut self, spare: &mut Reply) {
        let Some(streamed) = &mut self.streamed else { return };
        let has_ended = streamed.producer.produce(spare);
        self.output.take_replies(spare);
        if has_ended && let Some(streamed) = self.streamed.take() {
            self.output.append(streamed.behind);
        }
    }

    /// Drops all pending output, and keeps the waker.
    pub fn discard(&mut self) {
        *self = Self { waker: self.waker.take(), ..Self::default() };
    }

    /// Sets the task to wake when there is something new to write, or the client is to be closed.
    pub fn set_waker(&mut self, waker: Waker) {
        self.waker = Some(waker);
    }

    pub fn wake(&self) {
        if let Some(waker) = &self.waker {
            waker.wake_by_ref();
        }
    }

    /// Returns the queue to which new bytes are appended. Wakes the connection task if the buffer
    /// was empty.
    fn tail(&mut self) -> &mut ChunkQueue {
        if self.is_empty() {
            self.wake();
        }
        match &mut self.streamed {
            Some(streamed) => &mut streamed.behind,
            None => &mut self.output,
        }
    }
}
