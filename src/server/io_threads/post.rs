//! Gathers the messages of one thread's tasks for another thread, and sends them in batches.

use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::task::{Context, Poll, Waker};

use tokio::sync::mpsc::Sender;

use super::messages::SocketId;

/// So many of one sender may wait for their receiver. The next one grows meanwhile.
pub const BATCHES_UNDER_WAY: usize = 2;

pub type Batch<M> = Vec<(SocketId, M)>;

pub struct Post<M> {
    batch: RefCell<Batch<M>>,
    /// The task of [`Self::carry`], while it has nothing to send.
    carrier: Cell<Option<Waker>>,
}

impl<M> Default for Post<M> {
    fn default() -> Self {
        Self { batch: RefCell::default(), carrier: Cell::default() }
    }
}

impl<M> Post<M> {
    /// It leaves once the tasks that are awake now have run.
    #[inline]
    pub fn send(&self, socket: SocketId, message: M) {
        self.batch.borrow_mut().push((socket, message));
        if let Some(carrier) = self.carrier.take() {
            carrier.wake();
        }
    }

    /// How many messages are about to leave.
    pub fn count(&self) -> usize {
        self.batch.borrow().len()
    }

    /// Runs until the receiver is gone. Before a batch leaves, `gather` may wait for more messages.
    pub async fn carry(&self, sender: Sender<Batch<M>>, gather: impl AsyncFn()) {
        const USUAL_MESSAGES: usize = 64;
        loop {
            poll_fn(|task| self.poll_messages(task)).await;
            gather().await;
            let Ok(permit) = sender.reserve().await else { return };
            permit.send(self.batch.replace(Vec::with_capacity(USUAL_MESSAGES)));
        }
    }

    fn poll_messages(&self, task: &Context<'_>) -> Poll<()> {
        if self.count() > 0 {
            return Poll::Ready(());
        }
        self.carrier.set(Some(task.waker().clone()));
        Poll::Pending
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
