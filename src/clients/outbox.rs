//! What waits to be written to one client, and which limits it counts against.

use std::task::Waker;

use crate::engine::runtime::copy_on_write::Orphan;
use crate::formats::resp::{Output, Producer, Reply};

#[derive(Debug, Default)]
pub struct Outbox {
    /// It is not empty while there is a stream.
    output: Output,
    /// At most this much of the output was pushed, not asked for.
    pushed: usize,
    stream: Option<Box<Stream>>,
    waker: Option<Waker>,
}

/// A reply that is not whole yet.
#[derive(Debug)]
struct Stream {
    producer: Box<dyn Producer>,
    /// What has been sent meanwhile, and must not land inside it.
    behind: Output,
}

impl Outbox {
    /// What can be written now.
    #[inline]
    pub fn output(&self) -> &Output {
        &self.output
    }

    /// The bytes that it holds.
    #[inline]
    pub fn len(&self) -> usize {
        self.output.len() + self.stream.as_ref().map_or(0, |stream| stream.behind.len())
    }

    /// As [`Self::len`], with about as much as a stream has still to produce.
    #[inline]
    pub fn len_to_come(&self) -> usize {
        let to_produce = self.stream.as_ref().map_or(0, |stream| stream.producer.len_left());
        self.len().saturating_add(to_produce)
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.output.is_empty()
    }

    #[inline]
    pub fn is_streaming(&self) -> bool {
        self.stream.is_some()
    }

    /// Without the [`Self::orphan`].
    #[inline]
    pub fn heap_size(&self) -> usize {
        if self.is_empty() {
            return 0;
        }
        let of_stream = |stream: &Stream| stream.producer.heap_size() + stream.behind.heap_size();
        self.output.heap_size() + self.stream.as_deref().map_or(0, of_stream)
    }

    /// The set that its stream reads, if no key has that.
    pub fn orphan(&self) -> Option<Orphan> {
        self.stream.as_ref()?.producer.orphan()
    }

    pub fn pushed(&self) -> usize {
        self.pushed
    }

    /// At the end of the client's own turn, so its task is awake.
    #[inline]
    pub fn take_replies(&mut self, replies: &mut Reply) {
        self.output.take_replies(replies);
        if let Some(producer) = replies.take_producer() {
            self.stream = Some(Box::new(Stream { producer, behind: Output::default() }));
        }
    }

    /// Adds bytes that count against no limit on pushes.
    pub fn send(&mut self, bytes: &[u8]) {
        self.end().extend(bytes);
    }

    /// As [`Self::send`], and spares the copy of many bytes.
    pub fn send_owned(&mut self, mut bytes: Vec<u8>) {
        self.end().take_bytes(&mut bytes);
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.pushed += bytes.len();
        self.send(bytes);
    }

    /// Lets the provisional replies stand, or puts an error in place of each.
    pub(super) fn settle(&mut self, error: Option<&Reply>) {
        match error {
            None => self.output.confirm(),
            Some(error) => self.output.retract(error),
        }
    }

    /// `spare` is empty. It may get a buffer that is no longer needed, or give one.
    #[inline]
    pub fn advance(&mut self, written: usize, spare: &mut Reply) {
        self.output.advance(written, spare);
        if self.stream.is_some() && self.output.is_empty() {
            self.produce(spare);
        }
        self.pushed = self.pushed.min(self.len());
    }

    /// Takes one more piece of the stream, if there is one.
    pub fn produce(&mut self, spare: &mut Reply) {
        let Some(stream) = &mut self.stream else { return };
        let has_ended = stream.producer.produce(spare);
        self.output.take_replies(spare);
        if has_ended && let Some(stream) = self.stream.take() {
            self.output.append(stream.behind);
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
        if let Some(waker) = &self.waker {
            waker.wake_by_ref();
        }
    }

    /// Where new bytes go.
    fn end(&mut self) -> &mut Output {
        if self.is_empty() {
            self.wake();
        }
        match &mut self.stream {
            Some(stream) => &mut stream.behind,
            None => &mut self.output,
        }
    }
}
