//! The executor thread's stand-in for a socket that an I/O thread owns.
//!
//! [`Proxy`] implements [`Socket`], so the connection's task uses it like a real one. Reads and
//! writes become [`IoOperation`]s for the I/O thread, whose [`IoEvent`]s update the [`ProxyState`]
//! and wake the task. Output is *unconfirmed* from when it is passed to the I/O thread until that
//! thread reports it as written.

use std::cell::RefCell;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, Waker};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::messages::{
    DetachedSocket, IoEvent, IoOperation, SocketId, TransferBuffer, WINDOW, WINDOW_FOR_PUSHES,
    WriteProgress,
};
use super::{IoThreadHandle, SocketAssignment};
use crate::engine::runtime::memory::IoBufferMemory;
use crate::executor::ClientId;
use crate::formats::resp::PreparsedRequests;
use crate::server::socket::Socket;

/// What the executor's thread knows about the socket. The proxy shares it with the task that
/// delivers events.
pub struct ProxyState {
    /// The socket's client, which may already have disconnected if the socket is being closed.
    pub client: ClientId,
    reading: ReadState,
    /// The bytes passed to the I/O thread since the socket was opened.
    sent: u64,
    progress: WriteProgress,
    /// Present while the socket is full. I/O buffers do not count toward `maxmemory`, but output
    /// that a slow client leaves unread must. So this guard moves the unconfirmed output out of the
    /// server-wide count of I/O buffers, until it is dropped.
    charged_to_client: Option<IoBufferMemory>,
    failure: Option<io::Error>,
    waker: Option<Waker>,
}

enum ReadState {
    Idle,
    /// A read has been requested, and its result has not arrived.
    Requested,
    Arrived(TransferBuffer),
}

impl ProxyState {
    /// Records an event, and wakes the connection's task.
    #[inline]
    pub fn apply(&mut self, event: IoEvent) {
        match event {
            IoEvent::Input(input) => self.reading = ReadState::Arrived(input),
            IoEvent::Progress(progress) => {
                self.progress = progress;
                self.charged_to_client =
                    progress.full.map(|_| IoBufferMemory::excluding(self.unconfirmed()));
            }
            IoEvent::Failed(error) => self.failure = Some(error),
        }
        if let Some(waker) = &self.waker {
            waker.wake_by_ref();
        }
    }

    /// Returns the bytes that were passed to the I/O thread and are not known to be written.
    #[inline]
    fn unconfirmed(&self) -> usize {
        (self.sent - self.progress.written) as usize
    }

    /// Returns the socket's error, if it has failed.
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

/// A socket on an I/O thread, as its connection sees it. Only one task may use it, because the
/// first waker is kept for good. Dropping it closes the socket.
pub struct Proxy {
    id: SocketId,
    thread: Rc<IoThreadHandle>,
    state: Rc<RefCell<ProxyState>>,
    /// The result of the last read, kept for the request boundaries that the I/O thread has parsed.
    last_read: Option<TransferBuffer>,
    /// The most output that may be unconfirmed, in bytes.
    window: usize,
    /// The value of [`ProxyState::sent`] when a confirmation was last requested.
    confirming: u64,
    /// The bytes that the I/O thread had written at the last [`Socket::has_drained_some`].
    seen_written: u64,
}

impl Proxy {
    /// Hands `stream` to its assigned I/O thread, and returns the proxy for it.
    pub fn open(
        SocketAssignment { socket: id, client, thread }: SocketAssignment,
        stream: DetachedSocket,
    ) -> Self {
        let state = Rc::new(RefCell::new(ProxyState {
            client,
            reading: ReadState::Idle,
            sent: 0,
            progress: WriteProgress::default(),
            charged_to_client: None,
            failure: None,
            waker: None,
        }));
        thread.proxies.borrow_mut().insert(id, Rc::clone(&state));
        thread.outgoing.push(id, IoOperation::Open(Box::new(stream)));
        Self { id, thread, state, last_read: None, window: WINDOW, confirming: 0, seen_written: 0 }
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.thread.proxies.borrow_mut().remove(&self.id);
        self.thread.outgoing.push(self.id, IoOperation::Close);
    }
}

impl AsyncRead for Proxy {
    /// `buffer` must be large enough for one whole read by the I/O thread.
    #[inline]
    fn poll_read(
        self: Pin<&mut Self>,
        task: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let Self { id, thread, state, last_read, .. } = self.get_mut();
        let state = &mut *state.borrow_mut();
        match std::mem::replace(&mut state.reading, ReadState::Requested) {
            ReadState::Arrived(input) => {
                state.reading = ReadState::Idle;
                buffer.put_slice(input.bytes());
                *last_read = Some(input);
                return Poll::Ready(Ok(()));
            }
            ReadState::Idle => thread.outgoing.push(*id, IoOperation::Read),
            ReadState::Requested => {}
        }
        state.check()?;
        state.wait(task)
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
        let state = &mut *self.state.borrow_mut();
        state.check()?;
        let available = self.window.saturating_sub(state.unconfirmed());
        if available == 0 || state.progress.full.is_some() {
            return state.wait(task);
        }
        let len = available.min(slices.iter().map(|slice| slice.len()).sum());
        let mut bytes = Vec::with_capacity(len);
        for slice in slices {
            bytes.extend_from_slice(&slice[..slice.len().min(len - bytes.len())]);
        }
        state.sent += len as u64;
        self.thread.outgoing.push(self.id, IoOperation::Write(TransferBuffer::for_output(bytes)));
        Poll::Ready(Ok(len))
    }

    /// Does not wait for the I/O thread to write, unless that thread has reported the socket full.
    #[inline]
    fn poll_flush(self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<io::Result<()>> {
        let state = &mut *self.state.borrow_mut();
        if state.progress.full.is_none() {
            return Poll::Ready(Ok(()));
        }
        state.check()?;
        state.wait(task)
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.thread.outgoing.push(self.id, IoOperation::Shutdown);
        Poll::Ready(Ok(()))
    }
}

impl Socket for Proxy {
    #[inline]
    fn memory(&self, _is_flushed: bool) -> usize {
        let state = &*self.state.borrow();
        state.progress.full.map_or(0, |socket_buffers| socket_buffers + state.unconfirmed())
    }

    #[inline]
    fn preparsed(&self) -> PreparsedRequests<'_> {
        self.last_read.as_ref().map(TransferBuffer::preparsed).unwrap_or_default()
    }

    #[inline]
    fn forget_preparsed(&mut self) {
        self.last_read = None;
    }

    #[inline]
    fn expect_pushes(&mut self, has_pushes: bool) {
        self.window = if has_pushes { WINDOW_FOR_PUSHES } else { WINDOW };
    }

    /// Has the I/O thread set `TCP_NOTSENT_LOWAT` on the real socket.
    fn limit_unsent(&mut self) {
        self.thread.outgoing.push(self.id, IoOperation::LimitUnsent);
    }

    #[inline]
    fn has_drained_some(&mut self) -> bool {
        let written = self.state.borrow().progress.written;
        std::mem::replace(&mut self.seen_written, written) < written
    }

    fn poll_drain(&mut self, task: &mut Context<'_>) -> Poll<io::Result<()>> {
        let state = &mut *self.state.borrow_mut();
        state.check()?;
        if state.unconfirmed() == 0 && state.progress.full.is_none() {
            return Poll::Ready(Ok(()));
        }
        if std::mem::replace(&mut self.confirming, state.sent) < state.sent {
            self.thread.outgoing.push(self.id, IoOperation::Confirm);
        }
        state.wait(task)
    }
}
