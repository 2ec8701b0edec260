//! Gathers the messages of one thread's tasks for another thread, and sends them in batches.

use std::cell::{Cell, RefCell, RefMut};
use std::collections::VecDeque;
use std::future::poll_fn;
use std::ops::Range;
use std::task::{Context, Poll, Waker};

use tokio::sync::mpsc::Sender;

use super::messages::SocketId;

/// How many batches of one sender may wait for their receiver.
pub const BATCHES_UNDER_WAY: usize = 2;
/// A batch that has this many bytes takes no more.
const BATCH_BYTES: usize = 256 * 1024;
/// Of the tasks that wait for room, so many try again for each batch. With all of them, the work would
/// grow with the square of their number.
const WOKEN_AT_ONCE: usize = 64;

pub struct Batch<M> {
    pub messages: Vec<(SocketId, M)>,
    pub bytes: Vec<u8>,
    pub outlines: Vec<u32>,
}

impl<M> Batch<M> {
    fn with_capacity(messages: usize, bytes: usize, outlines: usize) -> Self {
        Self {
            messages: Vec::with_capacity(messages),
            bytes: Vec::with_capacity(bytes),
            outlines: Vec::with_capacity(outlines),
        }
    }

    #[inline]
    pub fn add_bytes(&mut self, bytes: &[u8]) -> Range<usize> {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(bytes);
        start..self.bytes.len()
    }
}

pub struct Post<M> {
    batch: RefCell<Batch<M>>,
    /// The task of [`Self::carry`], while it has nothing to send.
    carrier: Cell<Option<Waker>>,
    waiting_for_room: RefCell<VecDeque<Waker>>,
}

impl<M> Default for Post<M> {
    fn default() -> Self {
        Self {
            batch: RefCell::new(Batch::with_capacity(0, 0, 0)),
            carrier: Cell::default(),
            waiting_for_room: RefCell::default(),
        }
    }
}

impl<M> Post<M> {
    /// For a message without bytes. A socket has only a few of those under way.
    #[inline]
    pub fn send(&self, socket: SocketId, message: M) {
        self.batch().messages.push((socket, message));
    }

    /// Ready if the batch takes more bytes.
    #[inline]
    pub fn poll_room(&self, task: &Context<'_>) -> Poll<()> {
        if self.batch.borrow().bytes.len() < BATCH_BYTES {
            return Poll::Ready(());
        }
        self.waiting_for_room.borrow_mut().push_back(task.waker().clone());
        Poll::Pending
    }

    /// It leaves once the tasks that are awake now have run.
    #[inline]
    pub fn batch(&self) -> RefMut<'_, Batch<M>> {
        if let Some(carrier) = self.carrier.take() {
            carrier.wake();
        }
        self.batch.borrow_mut()
    }

    /// Runs until the receiver is gone. `gather` is told how many messages are about to leave, and may
    /// wait for more.
    pub async fn carry(&self, sender: Sender<Batch<M>>, gather: impl AsyncFn(usize)) {
        loop {
            poll_fn(|task| self.poll_messages(task)).await;
            let (messages, has_room) = {
                let batch = self.batch.borrow();
                (batch.messages.len(), batch.bytes.len() < BATCH_BYTES)
            };
            if has_room {
                gather(messages).await;
            }
            let Ok(permit) = sender.reserve().await else { return };
            permit.send(self.take_batch());
        }
    }

    fn poll_messages(&self, task: &Context<'_>) -> Poll<()> {
        if !self.batch.borrow().messages.is_empty() {
            return Poll::Ready(());
        }
        let mut waiting = self.waiting_for_room.borrow_mut();
        let count = waiting.len().min(WOKEN_AT_ONCE);
        for waker in waiting.drain(..count) {
            waker.wake();
        }
        if waiting.is_empty() {
            self.carrier.set(Some(task.waker().clone()));
        } else {
            // Those that were woken may have nothing to send any more.
            task.waker().wake_by_ref();
        }
        Poll::Pending
    }

    fn take_batch(&self) -> Batch<M> {
        self.batch.replace(Batch::with_capacity(64, 2048, 256))
    }
}

/// Lets the tasks that are awake run first. Unlike `yield_now`, it does not ask the system for more.
pub async fn let_others_run() {
    let mut has_waited = false;
    poll_fn(|task| {
        if std::mem::replace(&mut has_waited, true) {
            return Poll::Ready(());
        }
        task.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}
