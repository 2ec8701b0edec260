//! Stands in, on the executor's thread, for a socket that an I/O thread has.

use std::cell::RefCell;
use std::io;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, Waker, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::messages::{News, Order, Progress, SocketId, Stream, WINDOW};
use super::{Line, Place};
use crate::executor::ClientId;
use crate::memory::{block_size, heap_size};
use crate::resp::Outline;
use crate::server::socket::Socket;

/// Buffers up to this size are kept for the next request, and are not counted.
const SMALL_BUFFER: usize = 256;

/// What is known of the socket.
pub struct Inbox {
    /// It may have left, while its socket is being closed.
    pub client: ClientId,
    reading: Reading,
    input: Vec<u8>,
    outline: Vec<u32>,
    progress: Progress,
    failure: Option<io::Error>,
    waker: Option<Waker>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Reading {
    Idle,
    Ordered,
    Arrived,
}

impl Inbox {
    /// `bytes` and `outlines` are those of its batch.
    #[inline]
    pub fn take(&mut self, news: News, bytes: &[u8], outlines: &[u32]) {
        match news {
            News::Input { bytes: range, outline } => {
                self.reading = Reading::Arrived;
                self.input.extend_from_slice(&bytes[range]);
                self.outline.extend_from_slice(&outlines[outline]);
            }
            News::Progress(progress) => self.progress = progress,
            News::Failed(error) => self.failure = Some(error),
        }
        if let Some(waker) = &self.waker {
            waker.wake_by_ref();
        }
    }

    #[inline]
    fn check(&self) -> io::Result<()> {
        match &self.failure {
            None => Ok(()),
            Some(error) => Err(io::Error::new(error.kind(), error.to_string())),
        }
    }

    #[inline]
    fn wait<T>(&mut self, task: &Context<'_>) -> Poll<T> {
        self.waker.get_or_insert_with(|| task.waker().clone());
        Poll::Pending
    }
}

/// It is used by one task.
pub struct Proxy {
    id: SocketId,
    line: Rc<Line>,
    inbox: Rc<RefCell<Inbox>>,
    /// Of the last read.
    outline: Vec<u32>,
    sent: u64,
    /// What had been sent when a confirmation was last asked for.
    confirming: u64,
}

impl Proxy {
    pub fn open(Place { socket: id, client, line }: Place, stream: Stream) -> Self {
        let inbox = Rc::new(RefCell::new(Inbox {
            client,
            reading: Reading::Idle,
            input: Vec::new(),
            outline: Vec::new(),
            progress: Progress::default(),
            failure: None,
            waker: None,
        }));
        line.inboxes.borrow_mut().insert(id, Rc::clone(&inbox));
        line.post.send(id, Order::Open(Box::new(stream)));
        Self { id, line, inbox, outline: Vec::new(), sent: 0, confirming: 0 }
    }

    #[inline]
    fn unconfirmed(&self, inbox: &Inbox) -> usize {
        (self.sent - inbox.progress.written) as usize
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.line.inboxes.borrow_mut().remove(&self.id);
        self.line.post.send(self.id, Order::Close);
    }
}

impl AsyncRead for Proxy {
    /// `buffer` has room for one read of the I/O thread's.
    #[inline]
    fn poll_read(
        self: Pin<&mut Self>,
        task: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let Self { id, line, inbox, outline, .. } = self.get_mut();
        let inbox = &mut *inbox.borrow_mut();
        if inbox.reading == Reading::Arrived {
            inbox.reading = Reading::Idle;
            buffer.put_slice(&inbox.input);
            empty(&mut inbox.input);
            std::mem::swap(outline, &mut inbox.outline);
            return Poll::Ready(Ok(()));
        }
        inbox.check()?;
        if inbox.reading == Reading::Idle {
            inbox.reading = Reading::Ordered;
            line.post.send(*id, Order::Read);
        }
        inbox.wait(task)
    }
}

impl AsyncWrite for Proxy {
    #[inline]
    fn poll_write(
        mut self: Pin<&mut Self>,
        task: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let room = {
            let inbox = &mut *self.inbox.borrow_mut();
            inbox.check()?;
            let room = WINDOW - self.unconfirmed(inbox);
            if room == 0 || inbox.progress.full.is_some() {
                return inbox.wait(task);
            }
            room
        };
        ready!(self.line.post.poll_room(task));
        let len = bytes.len().min(room);
        self.sent += len as u64;
        let batch = &mut *self.line.post.batch();
        let range = batch.add_bytes(&bytes[..len]);
        batch.messages.push((self.id, Order::Write(range)));
        Poll::Ready(Ok(len))
    }

    /// It does not wait for the I/O thread, unless that has found the socket full.
    #[inline]
    fn poll_flush(self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<io::Result<()>> {
        let inbox = &mut *self.inbox.borrow_mut();
        if inbox.progress.full.is_none() {
            return Poll::Ready(Ok(()));
        }
        inbox.check()?;
        inbox.wait(task)
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.line.post.send(self.id, Order::Shutdown);
        Poll::Ready(Ok(()))
    }
}

impl Socket for Proxy {
    #[inline]
    fn memory(&self, _is_flushed: bool) -> usize {
        let inbox = &*self.inbox.borrow();
        let of_output = inbox.progress.full.map(|own| own + block_size(self.unconfirmed(inbox)));
        let is_large = inbox.input.capacity() > SMALL_BUFFER;
        let of_input = is_large.then(|| heap_size(&inbox.input) + heap_size(&inbox.outline));
        of_output.unwrap_or(0) + of_input.unwrap_or(0)
    }

    #[inline]
    fn outline(&self) -> Outline<'_> {
        Outline(&self.outline)
    }

    #[inline]
    fn forget_outline(&mut self) {
        empty(&mut self.outline);
    }

    fn poll_drain(&mut self, task: &mut Context<'_>) -> Poll<io::Result<()>> {
        let inbox = &mut *self.inbox.borrow_mut();
        inbox.check()?;
        if self.unconfirmed(inbox) == 0 && inbox.progress.full.is_none() {
            return Poll::Ready(Ok(()));
        }
        if std::mem::replace(&mut self.confirming, self.sent) < self.sent {
            self.line.post.send(self.id, Order::Confirm);
        }
        inbox.wait(task)
    }
}

#[inline]
fn empty<T>(buffer: &mut Vec<T>) {
    if buffer.capacity() * size_of::<T>() > SMALL_BUFFER {
        *buffer = Vec::new();
    }
    buffer.clear();
}
