//! What waits to be written to one client, and which limits it counts against.

use std::task::Waker;

use crate::resp::{Output, Reply};

#[derive(Debug, Default)]
pub struct Outbox {
    output: Output,
    /// At most this much of the output was pushed, not asked for.
    pushed: usize,
    /// How much of the output's memory does not count toward `maxmemory`.
    exempt: usize,
    waker: Option<Waker>,
}

impl Outbox {
    #[inline]
    pub fn output(&self) -> &Output {
        &self.output
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.output.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.output.is_empty()
    }

    pub fn heap_size(&self) -> usize {
        self.output.heap_size()
    }

    pub fn pushed(&self) -> usize {
        self.pushed
    }

    pub fn exempt(&self) -> usize {
        self.exempt
    }

    /// At the end of the client's own turn, so its task is awake.
    #[inline]
    pub fn take_replies(&mut self, replies: &mut Reply) {
        self.output.take_replies(replies);
    }

    /// Adds bytes that count against no limit on pushes.
    pub fn send(&mut self, bytes: &[u8]) {
        if self.is_empty() {
            self.wake();
        }
        self.output.extend(bytes);
    }

    /// As [`Self::send`], and spares the copy of many bytes.
    pub fn send_owned(&mut self, mut bytes: Vec<u8>) {
        if self.is_empty() {
            self.wake();
        }
        self.output.take_bytes(&mut bytes);
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.pushed += bytes.len();
        self.send(bytes);
    }

    pub fn push_exempt(&mut self, bytes: &[u8]) {
        let size = self.heap_size();
        self.push(bytes);
        self.exempt += self.heap_size() - size;
    }

    /// Lets the provisional replies stand, or puts an error in place of each.
    pub(super) fn settle(&mut self, error: Option<&Reply>) {
        match error {
            None => self.output.confirm(),
            Some(error) => self.output.retract(error),
        }
    }

    /// `spare` may get a buffer that is no longer needed, unless that is exempt.
    #[inline]
    pub fn advance(&mut self, written: usize, spare: &mut Reply) {
        if self.exempt == 0 {
            self.output.advance(written, Some(spare));
        } else {
            self.output.advance(written, None);
            self.exempt = self.exempt.min(self.heap_size());
        }
        self.pushed = self.pushed.min(self.len());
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
}
