//! An I/O thread: it reads, parses and writes for its sockets as it is ordered to.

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

use super::messages::{News, Order, Parcel, Progress, SocketId, Stream, WINDOW};
use super::pace::{Pace, Period};
use super::post::{Batch, Post, let_others_run};
use crate::engine::runtime::memory::InTransit;
use crate::server::input::READ_SIZE;
use crate::server::socket::{Socket, poll_read, poll_write_some};

/// Once so much has been read for one batch, each further read is shorter.
const BATCH_BYTES: usize = 256 * 1024;
const SHORT_READ: usize = 16 * 1024;

/// What the tasks of one thread share.
struct Thread {
    post: Post<News>,
    read_buffer: RefCell<Box<[u8]>>,
    /// The bytes that have been read since a batch was last due.
    recently_read: Cell<usize>,
    pace: RefCell<Pace>,
}

impl Thread {
    async fn gather(&self) {
        let is_large = self.recently_read.take() >= SHORT_READ;
        let wait = self.pace.borrow_mut().wait(self.post.count(), Instant::now());
        let Some(wait) = wait.filter(|_| !is_large) else { return };
        // tokio's timers count in milliseconds.
        std::thread::sleep(wait);
        yield_now().await;
        let_others_run().await;
    }
}

/// The orders that a socket's task has still to carry out.
#[derive(Default)]
struct Duties {
    read: bool,
    output: VecDeque<Parcel>,
    /// Of the first parcel.
    written: usize,
    limit_unsent: bool,
    confirm: bool,
    shutdown: bool,
    waker: Option<Waker>,
}

/// Runs until the executor's thread is gone.
pub async fn serve(mut orders: Receiver<Batch<Order>>, news: Sender<Batch<News>>) {
    let read_buffer = RefCell::new(vec![0; READ_SIZE].into());
    let _buffer_memory = InTransit::of(READ_SIZE);
    let pace = RefCell::new(Pace::new(Instant::now()));
    let thread =
        Rc::new(Thread { post: Post::default(), read_buffer, recently_read: Cell::new(0), pace });
    let carrier = Rc::clone(&thread);
    spawn_local(async move { carrier.post.carry(news, async || carrier.gather().await).await });

    let mut sockets: HashMap<SocketId, (Rc<RefCell<Duties>>, AbortHandle)> = HashMap::default();
    while let Some(batch) = orders.recv().await {
        for (id, order) in batch {
            match order {
                Order::Open(stream) => {
                    let relay = Relay::new(id, Rc::clone(&thread));
                    let duties = Rc::clone(&relay.duties);
                    sockets.insert(id, (duties, relay.spawn(*stream)));
                }
                Order::Close => {
                    if let Some((_, task)) = sockets.remove(&id) {
                        task.abort();
                    }
                }
                other => {
                    if let Some((duties, _)) = sockets.get(&id) {
                        duties.borrow_mut().take(other);
                    }
                }
            }
        }
        let_others_run().await;
    }
}

impl Duties {
    fn take(&mut self, order: Order) {
        match order {
            Order::Read => self.read = true,
            Order::Write(parcel) => self.output.push_back(parcel),
            Order::LimitUnsent => self.limit_unsent = true,
            Order::Confirm => self.confirm = true,
            Order::Shutdown => self.shutdown = true,
            Order::Open(_) | Order::Close => unreachable!("these start and end the task"),
        }
        if let Some(waker) = &self.waker {
            waker.wake_by_ref();
        }
    }

    fn unwritten(&self) -> impl Iterator<Item = &[u8]> {
        let mut parcels = self.output.iter().map(Parcel::bytes);
        parcels.next().map(|first| &first[self.written..]).into_iter().chain(parcels)
    }

    fn advance(&mut self, written: usize) {
        self.written += written;
        while let Some(first) =
            self.output.pop_front_if(|first| first.bytes().len() <= self.written)
        {
            self.written -= first.bytes().len();
        }
        if self.output.is_empty() {
            self.output = VecDeque::new();
        }
    }
}

/// The task of one socket.
struct Relay {
    id: SocketId,
    thread: Rc<Thread>,
    duties: Rc<RefCell<Duties>>,
    written: u64,
    reported: Progress,
    last_read: Period,
}

impl Relay {
    fn new(id: SocketId, thread: Rc<Thread>) -> Self {
        Self {
            id,
            thread,
            duties: Rc::default(),
            written: 0,
            reported: Progress::default(),
            last_read: Period::default(),
        }
    }

    /// Each kind has a task of its own, so that a plain socket takes no room for a handshake.
    fn spawn(self, stream: Stream) -> AbortHandle {
        let task = match stream {
            Stream::Tcp(stream, None) => spawn_local(self.run(TcpStream::from_std(stream))),
            Stream::Unix(stream) => spawn_local(self.run(UnixStream::from_std(stream))),
            Stream::Tcp(stream, Some(handshake)) => spawn_local(async move {
                let secured = async { handshake.make(TcpStream::from_std(stream)?).await };
                let secured = Box::pin(secured).await.map(Box::new);
                self.run(secured).await;
            }),
        };
        task.abort_handle()
    }

    async fn run(mut self, socket: io::Result<impl Socket>) {
        let error = match socket {
            Ok(mut socket) => poll_fn(|task| self.poll_until_failure(&mut socket, task)).await,
            Err(error) => error,
        };
        self.thread.post.send(self.id, News::Failed(error));
    }

    fn poll_until_failure(
        &mut self,
        socket: &mut impl Socket,
        task: &mut Context<'_>,
    ) -> Poll<io::Error> {
        let duties = Rc::clone(&self.duties);
        let duties = &mut *duties.borrow_mut();
        duties.waker.get_or_insert_with(|| task.waker().clone());
        if let Err(error) = self.write(socket, task, duties) {
            return Poll::Ready(error);
        }
        if duties.read {
            if let Err(error) = ready!(self.poll_read(socket, task)) {
                return Poll::Ready(error);
            }
            duties.read = false;
        }
        Poll::Pending
    }

    fn write(
        &mut self,
        socket: &mut impl Socket,
        task: &mut Context<'_>,
        duties: &mut Duties,
    ) -> io::Result<()> {
        if std::mem::take(&mut duties.limit_unsent) {
            socket.limit_unsent();
        }
        let is_flushed = self.poll_write_all(socket, task, duties)?.is_ready();
        let full = (!is_flushed).then(|| socket.memory(is_flushed));
        let is_asked = is_flushed && std::mem::take(&mut duties.confirm);
        if is_asked
            || full != self.reported.full
            || self.written - self.reported.written >= WINDOW as u64 / 2
        {
            self.reported = Progress { written: self.written, full };
            self.thread.post.send(self.id, News::Progress(self.reported));
        }
        if is_flushed && duties.shutdown && Pin::new(socket).poll_shutdown(task)?.is_ready() {
            duties.shutdown = false;
        }
        Ok(())
    }

    fn poll_write_all(
        &mut self,
        socket: &mut impl Socket,
        task: &mut Context<'_>,
        duties: &mut Duties,
    ) -> Poll<io::Result<()>> {
        while !duties.output.is_empty() {
            let len = ready!(poll_write_some(socket, task, duties.unwritten()))?;
            self.written += len as u64;
            duties.advance(len);
        }
        Pin::new(socket).poll_flush(task)
    }

    fn poll_read(
        &mut self,
        socket: &mut impl Socket,
        task: &mut Context<'_>,
    ) -> Poll<io::Result<()>> {
        let Thread { post, read_buffer, recently_read, pace } = &*self.thread;
        let size = if recently_read.get() < BATCH_BYTES { READ_SIZE } else { SHORT_READ };
        let buffer = &mut read_buffer.borrow_mut()[..size];
        let len = ready!(poll_read(socket, task, buffer))?;
        recently_read.update(|bytes| bytes + len);
        pace.borrow_mut().count_read(&mut self.last_read);
        post.send(self.id, News::Input(Parcel::of_input(&buffer[..len])));
        Poll::Ready(Ok(()))
    }
}
