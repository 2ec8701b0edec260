//! Collects the messages that one thread's tasks have for another thread, and sends them in
//! batches, so that the receiver is woken once for many. The executor's thread and an I/O thread
//! each have a [`BatchSender`] for the other.

use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::task::{Context, Poll, Waker};

use tokio::sync::mpsc::Sender;

use super::messages::SocketId;

/// How many batches may wait in the channel for their receiver. While it is full, the next batch
/// keeps growing.
pub const MAX_QUEUED_BATCHES: usize = 2;

pub type MessageBatch<M> = Vec<(SocketId, M)>;

/// The batch of messages of type `M` that is being collected.
pub struct BatchSender<M> {
    batch: RefCell<MessageBatch<M>>,
    /// The waker of the task that runs [`Self::run`], while that task has nothing to send.
    waker: Cell<Option<Waker>>,
}

impl<M> Default for BatchSender<M> {
    fn default() -> Self {
        Self { batch: RefCell::default(), waker: Cell::default() }
    }
}

impl<M> BatchSender<M> {
    /// Adds a message to the batch, which is sent after the tasks that are ready now have run.
    #[inline]
    pub fn push(&self, socket: SocketId, message: M) {
        self.batch.borrow_mut().push((socket, message));
        if let Some(waker) = self.waker.take() {
            waker.wake();
        }
    }

    /// Returns the number of messages in the batch.
    pub fn count(&self) -> usize {
        self.batch.borrow().len()
    }

    /// Sends batches until the receiver is gone. `gather` is awaited before each, and may wait for
    /// more messages.
    pub async fn run(&self, sender: Sender<MessageBatch<M>>, gather: impl AsyncFn()) {
        const INITIAL_CAPACITY: usize = 64;
        loop {
            poll_fn(|task| self.poll_messages(task)).await;
            gather().await;
            let Ok(permit) = sender.reserve().await else { return };
            permit.send(self.batch.replace(Vec::with_capacity(INITIAL_CAPACITY)));
        }
    }

    fn poll_messages(&self, task: &Context<'_>) -> Poll<()> {
        if self.count() > 0 {
            return Poll::Ready(());
        }
        self.waker.set(Some(task.waker().clone()));
        Poll::Pending
    }
}

/// Yields to the tasks that are already ready. Unlike tokio's `yield_now`, this does not poll the
/// operating system for more events first.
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
