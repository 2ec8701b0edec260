//! Stands in, on the executor's thread, for a socket that an I/O thread has.

use std::cell::RefCell;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, Waker};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::messages::{News, Order, Parcel, Progress, SocketId, Stream, WINDOW, WINDOW_FOR_PUSHES};
use super::{Line, Place};
use crate::engine::runtime::memory::InTransit;
use crate::executor::ClientId;
use crate::formats::resp::Outline;
use crate::server::socket::Socket;

/// What is known of the socket.
pub struct Inbox {
    /// It may have left, while its socket is being closed.
    pub client: ClientId,
    reading: Reading,
    /// Since the socket was opened.
    sent: u64,
    progress: Progress,
    /// While the socket is full, its output counts as the client's own buffer instead.
    stranded: Option<InTransit>,
    failure: Option<io::Error>,
    waker: Option<Waker>,
}

enum Reading {
    Idle,
    Ordered,
    Arrived(Parcel),
}

impl Inbox {
    #[inline]
    pub fn take(&mut self, news: News) {
        match news {
            News::Input(parcel) => self.reading = Reading::Arrived(parcel),
            News::Progress(progress) => {
                self.progress = progress;
                self.stranded = progress.full.map(|_| InTransit::less(self.unconfirmed()));
            }
            News::Failed(error) => self.failure = Some(error),
        }
        if let Some(waker) = &self.waker {
            waker.wake_by_ref();
        }
    }

    #[inline]
    fn unconfirmed(&self) -> usize {
        (self.sent - self.progress.written) as usize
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
    last_read: Option<Parcel>,
    window: usize,
    /// What had been sent when a confirmation was last asked for.
    confirming: u64,
    /// What the I/O thread had written at the last [`Socket::has_drained_some`].
    seen_written: u64,
}

impl Proxy {
    pub fn open(Place { socket: id, client, line }: Place, stream: Stream) -> Self {
        let inbox = Rc::new(RefCell::new(Inbox {
            client,
            reading: Reading::Idle,
            sent: 0,
            progress: Progress::default(),
            stranded: None,
            failure: None,
            waker: None,
        }));
        line.inboxes.borrow_mut().insert(id, Rc::clone(&inbox));
        line.post.send(id, Order::Open(Box::new(stream)));
        Self { id, line, inbox, last_read: None, window: WINDOW, confirming: 0, seen_written: 0 }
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
        let Self { id, line, inbox, last_read, .. } = self.get_mut();
        let inbox = &mut *inbox.borrow_mut();
        match std::mem::replace(&mut inbox.reading, Reading::Ordered) {
            Reading::Arrived(parcel) => {
                inbox.reading = Reading::Idle;
                buffer.put_slice(parcel.bytes());
                *last_read = Some(parcel);
                return Poll::Ready(Ok(()));
            }
            Reading::Idle => line.post.send(*id, Order::Read),
            Reading::Ordered => {}
        }
        inbox.check()?;
        inbox.wait(task)
    }
}

impl AsyncWrite for Proxy {
    #[inline]
    fn poll_write(
        self: Pin<&mut Self>,
        task: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(task, &[IoSlice::new(bytes)])
    }

    #[inline]
    fn poll_write_vectored(
        self: Pin<&mut Self>,
        task: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let inbox = &mut *self.inbox.borrow_mut();
        inbox.check()?;
        let room = self.window.saturating_sub(inbox.unconfirmed());
        if room == 0 || inbox.progress.full.is_some() {
            return inbox.wait(task);
        }
        let len = room.min(slices.iter().map(|slice| slice.len()).sum());
        let mut bytes = Vec::with_capacity(len);
        for slice in slices {
            bytes.extend_from_slice(&slice[..slice.len().min(len - bytes.len())]);
        }
        inbox.sent += len as u64;
        self.line.post.send(self.id, Order::Write(Parcel::of_output(bytes)));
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
        inbox.progress.full.map_or(0, |own| own + inbox.unconfirmed())
    }

    #[inline]
    fn outline(&self) -> Outline<'_> {
        self.last_read.as_ref().map(Parcel::outline).unwrap_or_default()
    }

    #[inline]
    fn forget_outline(&mut self) {
        self.last_read = None;
    }

    #[inline]
    fn expect_pushes(&mut self, has_pushes: bool) {
        self.window = if has_pushes { WINDOW_FOR_PUSHES } else { WINDOW };
    }

    fn limit_unsent(&mut self) {
        self.line.post.send(self.id, Order::LimitUnsent);
    }

    #[inline]
    fn has_drained_some(&mut self) -> bool {
        let written = self.inbox.borrow().progress.written;
        std::mem::replace(&mut self.seen_written, written) < written
    }

    fn poll_drain(&mut self, task: &mut Context<'_>) -> Poll<io::Result<()>> {
        let inbox = &mut *self.inbox.borrow_mut();
        inbox.check()?;
        if inbox.unconfirmed() == 0 && inbox.progress.full.is_none() {
            return Poll::Ready(Ok(()));
        }
        if std::mem::replace(&mut self.confirming, inbox.sent) < inbox.sent {
            self.line.post.send(self.id, Order::Confirm);
        }
        inbox.wait(task)
    }
}
