//! The code that runs on an I/O thread.
//!
//! [`serve`] receives batches of operations from the executor's thread, and passes each to the
//! [`SocketTask`] of its socket. That task reads, parses and writes only as it is told to, and
//! reports back with events. It knows nothing of clients or commands.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, Waker, ready};
use std::time::Instant;

use ahash::HashMap;
use tokio::net::{TcpStream, UnixStream};
use tokio::sync::mpsc::{Receiver, Sender};
use tokio::task::{AbortHandle, spawn_local, yield_now};

use super::batch_sender::{BatchSender, MessageBatch, let_others_run};
use super::messages::{
    DetachedSocket, IoEvent, IoOperation, SocketId, TransferBuffer, WINDOW, WriteProgress,
};
use super::pacer::{BatchPacer, PeriodNumber};
use crate::engine::runtime::memory::IoBufferMemory;
use crate::server::input::READ_SIZE;
use crate::server::socket::{Socket, poll_read, poll_write_some};

/// Once this many bytes have been read for one batch, further reads are limited to [`SHORT_READ`].
const BATCH_BYTES: usize = 256 * 1024;
const SHORT_READ: usize = 16 * 1024;

/// The state that the tasks of one I/O thread share.
struct ThreadState {
    outgoing: BatchSender<IoEvent>,
    read_buffer: RefCell<Box<[u8]>>,
    /// The bytes read since the last call of [`Self::gather`], that is, for the current batch.
    recently_read: Cell<usize>,
    pacer: RefCell<BatchPacer>,
}

impl ThreadState {
    /// Before a batch of events is sent, waits briefly for more reads if the pacer says that it
    /// pays. A batch that already holds many bytes does not wait.
    async fn gather(&self) {
        let is_large = self.recently_read.take() >= SHORT_READ;
        let wait = self.pacer.borrow_mut().next_wait(self.outgoing.count(), Instant::now());
        let Some(wait) = wait.filter(|_| !is_large) else { return };
        // Block the thread, because tokio's timers cannot wait for less than a millisecond.
        std::thread::sleep(wait);
        // Let tokio poll for the sockets that became readable, and then let their tasks read.
        yield_now().await;
        let_others_run().await;
    }
}

/// The operations that a socket's task has yet to carry out.
#[derive(Default)]
struct PendingOperations {
    read: bool,
    output: VecDeque<TransferBuffer>,
    /// The bytes of the first buffer in `output` that have been written.
    written: usize,
    limit_unsent: bool,
    confirm: bool,
    shutdown: bool,
    waker: Option<Waker>,
}

/// The I/O thread's main loop, which runs until the executor's thread is gone.
pub async fn serve(
    mut operations: Receiver<MessageBatch<IoOperation>>,
    events: Sender<MessageBatch<IoEvent>>,
) {
    let read_buffer = RefCell::new(vec![0; READ_SIZE].into());
    let _buffer_memory = IoBufferMemory::of(READ_SIZE);
    let pacer = RefCell::new(BatchPacer::new(Instant::now()));
    let thread = Rc::new(ThreadState {
        outgoing: BatchSender::default(),
        read_buffer,
        recently_read: Cell::new(0),
        pacer,
    });
    let sending = Rc::clone(&thread);
    spawn_local(async move { sending.outgoing.run(events, async || sending.gather().await).await });

    let mut sockets: HashMap<SocketId, (Rc<RefCell<PendingOperations>>, AbortHandle)> =
        HashMap::default();
    while let Some(batch) = operations.recv().await {
        for (id, operation) in batch {
            match operation {
                IoOperation::Open(stream) => {
                    let task = SocketTask::new(id, Rc::clone(&thread));
                    let pending = Rc::clone(&task.pending);
                    sockets.insert(id, (pending, task.spawn(*stream)));
                }
                IoOperation::Close => {
                    if let Some((_, task)) = sockets.remove(&id) {
                        task.abort();
                    }
                }
                other => {
                    if let Some((pending, _)) = sockets.get(&id) {
                        pending.borrow_mut().apply(other);
                    }
                }
            }
        }
        let_others_run().await;
    }
}

impl PendingOperations {
    /// Records an operation, and wakes the socket's task.
    fn apply(&mut self, operation: IoOperation) {
        match operation {
            IoOperation::Read => self.read = true,
            IoOperation::Write(buffer) => self.output.push_back(buffer),
            IoOperation::LimitUnsent => self.limit_unsent = true,
            IoOperation::Confirm => self.confirm = true,
            IoOperation::Shutdown => self.shutdown = true,
            IoOperation::Open(_) | IoOperation::Close => {
                unreachable!("these start and end the task")
            }
        }
        if let Some(waker) = &self.waker {
            waker.wake_by_ref();
        }
    }

    fn unwritten(&self) -> impl Iterator<Item = &[u8]> {
        let mut buffers = self.output.iter().map(TransferBuffer::bytes);
        buffers.next().map(|first| &first[self.written..]).into_iter().chain(buffers)
    }

    /// Drops `written` more bytes from the front of the output.
    fn advance(&mut self, written: usize) {
        self.written += written;
        while let Some(first) =
            self.output.pop_front_if(|first| first.bytes().len() <= self.written)
        {
            self.written -= first.bytes().len();
        }
        // Free the queue's allocation, so that an idle socket holds none.
        if self.output.is_empty() {
            self.output = VecDeque::new();
        }
    }
}

/// The task that does the I/O of one socket.
struct SocketTask {
    id: SocketId,
    thread: Rc<ThreadState>,
    pending: Rc<RefCell<PendingOperations>>,
    /// The bytes written since the socket was opened.
    written: u64,
    /// The last progress that was sent to the executor's thread.
    reported: WriteProgress,
    /// The pacer's measuring period in which this socket was last read.
    last_read: PeriodNumber,
}

impl SocketTask {
    fn new(id: SocketId, thread: Rc<ThreadState>) -> Self {
        Self {
            id,
            thread,
            pending: Rc::default(),
            written: 0,
            reported: WriteProgress::default(),
            last_read: PeriodNumber::default(),
        }
    }

    /// Spawns the task. Each kind of socket has its own future type, so that a plain socket's task
    /// has no space reserved for a TLS handshake.
    fn spawn(self, stream: DetachedSocket) -> AbortHandle {
        let task = match stream {
            DetachedSocket::Tcp(stream, None) => spawn_local(self.run(TcpStream::from_std(stream))),
            DetachedSocket::Unix(stream) => spawn_local(self.run(UnixStream::from_std(stream))),
            DetachedSocket::Tcp(stream, Some(handshake)) => spawn_local(async move {
                let secured = async { handshake.perform(TcpStream::from_std(stream)?).await };
                let secured = Box::pin(secured).await.map(Box::new);
                self.run(secured).await;
            }),
        };
        task.abort_handle()
    }

    /// Carries out operations until the socket fails, and then reports the error. A normal close
    /// aborts the task instead.
    async fn run(mut self, socket: io::Result<impl Socket>) {
        let error = match socket {
            Ok(mut socket) => poll_fn(|task| self.poll_until_failure(&mut socket, task)).await,
            Err(error) => error,
        };
        self.thread.outgoing.push(self.id, IoEvent::Failed(error));
    }

    fn poll_until_failure(
        &mut self,
        socket: &mut impl Socket,
        task: &mut Context<'_>,
    ) -> Poll<io::Error> {
        let pending = Rc::clone(&self.pending);
        let pending = &mut *pending.borrow_mut();
        pending.waker.get_or_insert_with(|| task.waker().clone());
        if let Err(error) = self.write(socket, task, pending) {
            return Poll::Ready(error);
        }
        if pending.read {
            if let Err(error) = ready!(self.poll_read(socket, task)) {
                return Poll::Ready(error);
            }
            pending.read = false;
        }
        Poll::Pending
    }

    /// Writes as much pending output as the socket takes, and reports progress if a report is
    /// needed.
    fn write(
        &mut self,
        socket: &mut impl Socket,
        task: &mut Context<'_>,
        pending: &mut PendingOperations,
    ) -> io::Result<()> {
        if std::mem::take(&mut pending.limit_unsent) {
            socket.limit_unsent();
        }
        let is_flushed = self.poll_write_all(socket, task, pending)?.is_ready();
        // `Some` if the socket takes no more, with the bytes that it buffers itself (for TLS).
        let full = (!is_flushed).then(|| socket.memory(is_flushed));
        let must_confirm = is_flushed && std::mem::take(&mut pending.confirm);
        if must_confirm
            || full != self.reported.full
            || self.written - self.reported.written >= WINDOW as u64 / 2
        {
            self.reported = WriteProgress { written: self.written, full };
            self.thread.outgoing.push(self.id, IoEvent::Progress(self.reported));
        }
        if is_flushed && pending.shutdown && Pin::new(socket).poll_shutdown(task)?.is_ready() {
            pending.shutdown = false;
        }
        Ok(())
    }

    fn poll_write_all(
        &mut self,
        socket: &mut impl Socket,
        task: &mut Context<'_>,
        pending: &mut PendingOperations,
    ) -> Poll<io::Result<()>> {
        while !pending.output.is_empty() {
            let len = ready!(poll_write_some(socket, task, pending.unwritten()))?;
            self.written += len as u64;
            pending.advance(len);
        }
        Pin::new(socket).poll_flush(task)
    }

    fn poll_read(
        &mut self,
        socket: &mut impl Socket,
        task: &mut Context<'_>,
    ) -> Poll<io::Result<()>> {
        let ThreadState { outgoing, read_buffer, recently_read, pacer } = &*self.thread;
        let size = if recently_read.get() < BATCH_BYTES { READ_SIZE } else { SHORT_READ };
        let buffer = &mut read_buffer.borrow_mut()[..size];
        let len = ready!(poll_read(socket, task, buffer))?;
        recently_read.update(|bytes| bytes + len);
        pacer.borrow_mut().count_read(&mut self.last_read);
        outgoing.push(self.id, IoEvent::Input(TransferBuffer::for_input(&buffer[..len])));
        Poll::Ready(Ok(()))
    }
}
