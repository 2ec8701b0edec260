//! Moves bytes between one socket and the executor.

use std::future::poll_fn;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::{TcpStream, UnixStream};

use super::Shared;
use super::input::Input;
use crate::executor::{ClientId, Executor};

/// After this much reading or writing without a wait, the other connections get their turn.
const BYTES_BEFORE_YIELD: usize = 16 * 1024;
const MAX_WRITE: usize = 1 << 20;
/// In one write.
const MAX_CHUNKS: usize = 8;
/// How long a closing connection waits for the other end to close too.
const LINGER: Duration = Duration::from_secs(1);

pub trait Socket: AsyncRead + AsyncWrite + Unpin {
    /// The memory that it holds in this process while it takes no more output.
    fn memory_when_full(&self) -> usize {
        0
    }
}

impl Socket for TcpStream {}

impl Socket for UnixStream {}

impl Socket for tokio_rustls::client::TlsStream<TcpStream> {}

impl Socket for tokio_rustls::server::TlsStream<TcpStream> {
    /// rustls's limit of 64 KB and one more record, in the allocator's blocks.
    fn memory_when_full(&self) -> usize {
        104 * 1024
    }
}

impl<S: Socket + ?Sized> Socket for Box<S> {
    fn memory_when_full(&self) -> usize {
        S::memory_when_full(self)
    }
}

/// A client of the executor for as long as this lives.
pub struct Registration {
    pub shared: Rc<Shared>,
    pub id: ClientId,
}

impl Drop for Registration {
    fn drop(&mut self) {
        let mut executor = self.shared.executor.borrow_mut();
        executor.disconnect(self.id);
        if executor.wants_tick() {
            self.shared.tick_now.notify_one();
        }
    }
}

struct Connection<S> {
    socket: S,
    input: Input,
    /// The input may hold whole requests.
    more: bool,
    /// The other end has stopped sending.
    ended: bool,
    /// The others have had their chance to add to the log's next write.
    waited_for_log: bool,
}

enum Step {
    Yield,
    /// The input has to move to a buffer of this size.
    Move(usize),
    Close,
}

pub async fn serve(socket: impl Socket, client: Registration) {
    let mut connection = Connection {
        socket,
        input: Input::default(),
        more: false,
        ended: false,
        waited_for_log: false,
    };
    let waker = poll_fn(|task| Poll::Ready(task.waker().clone())).await;
    client.shared.executor.borrow_mut().set_waker(client.id, waker);
    loop {
        match poll_fn(|task| connection.poll_step(task, &client)).await {
            Ok(Step::Yield) => tokio::task::yield_now().await,
            // Boxed, so that it takes no room in every idle connection.
            Ok(Step::Move(size)) => Box::pin(connection.move_input(size, &client)).await,
            Ok(Step::Close) => break,
            Err(error) => return tracing::debug!("client {}: {error}", client.id.number),
        }
    }
    let shared = Rc::clone(&client.shared);
    let Connection { socket, input, .. } = connection;
    drop((client, input));
    if let Ok(_permit) = shared.parting.try_acquire() {
        // Boxed, so that its timer takes no room in every idle connection.
        Box::pin(close(socket, b"", &shared)).await;
    }
}

/// Closing a socket that has unread input resets it, which can destroy the last reply on its
/// way. So the input is read and dropped for a moment.
pub async fn close(mut socket: impl Socket, last_words: &[u8], shared: &Shared) {
    let politely = async {
        socket.write_all(last_words).await?;
        socket.shutdown().await?;
        while poll_fn(|task| poll_read(&mut socket, task, &mut shared.read_buffer.borrow_mut()))
            .await?
            > 0
        {
            tokio::task::yield_now().await;
        }
        io::Result::Ok(())
    };
    let _ = tokio::time::timeout(LINGER, politely).await;
}

#[inline]
fn poll_read(
    socket: &mut impl Socket,
    task: &mut Context<'_>,
    buffer: &mut [u8],
) -> Poll<io::Result<usize>> {
    let mut buffer = ReadBuf::new(buffer);
    Pin::new(socket).poll_read(task, &mut buffer).map_ok(|()| buffer.filled().len())
}

/// Offers the socket the first [`MAX_WRITE`] bytes of the chunks, in one call.
#[inline]
fn poll_write_some<'a>(
    socket: &mut impl Socket,
    task: &mut Context<'_>,
    chunks: impl Iterator<Item = &'a [u8]>,
) -> Poll<io::Result<usize>> {
    let mut slices = [IoSlice::new(&[]); MAX_CHUNKS];
    let mut count = 0;
    let mut room = MAX_WRITE;
    for chunk in chunks {
        let len = chunk.len().min(room);
        slices[count] = IoSlice::new(&chunk[..len]);
        count += 1;
        room -= len;
        if count == MAX_CHUNKS || room == 0 {
            break;
        }
    }
    match &slices[..count] {
        // A vectored write takes the kernel longer.
        [only] => Pin::new(socket).poll_write(task, only),
        several => Pin::new(socket).poll_write_vectored(task, several),
    }
}

impl<S: Socket> Connection<S> {
    async fn move_input(&mut self, size: usize, client: &Registration) {
        let executor = &client.shared.executor;
        executor.borrow_mut().set_input_buffer(client.id, self.input.size_with(size), 0);
        self.input.move_to(size).await;
        self.input.report(&mut executor.borrow_mut(), client.id);
    }

    fn poll_step(
        &mut self,
        task: &mut Context<'_>,
        client: &Registration,
    ) -> Poll<io::Result<Step>> {
        let shared = &*client.shared;
        let id = client.id;
        let mut executor = shared.executor.borrow_mut();
        let mut buffer = shared.read_buffer.borrow_mut();
        let mut moved = 0;
        loop {
            if executor.wants_tick() {
                shared.tick_now.notify_one();
            }
            let waited = std::mem::take(&mut self.waited_for_log);
            // With nothing to answer yet, it reads first, so that its writes share the next sync.
            if executor.log_is_behind() && (moved > 0 || executor.has_output(id)) {
                if !waited {
                    self.waited_for_log = true;
                    return Poll::Ready(Ok(Step::Yield));
                }
                executor.flush_log();
            }
            // If the socket is full, it wakes this task later; reading goes on meanwhile.
            let flushed = self.poll_write(task, &mut executor, id, &mut moved)?.is_ready();
            if let memory @ 1.. = self.socket.memory_when_full() {
                executor.set_socket_memory(id, if flushed { 0 } else { memory });
            }
            let interest = executor.interest(id, self.input.len());
            let finished = self.ended && (interest.waiting || (interest.run && !self.more));
            if (interest.close || finished) && executor.output(id).is_empty()
                // TLS holds output of its own, which a client that is cut off may never read.
                && (flushed || executor.is_cut_off(id))
            {
                return Poll::Ready(Ok(Step::Close));
            } else if moved >= BYTES_BEFORE_YIELD {
                return Poll::Ready(Ok(Step::Yield));
            } else if let Some(size) = self.input.size_to_shrink_to()
                && interest.read
            {
                return Poll::Ready(Ok(Step::Move(size)));
            } else if self.more && interest.run {
                moved += self.run(&mut executor, id, &[]);
                continue;
            } else if self.ended || !interest.read {
                return Poll::Pending;
            } else if let Some(size) = self.input.size_to_grow_to() {
                return Poll::Ready(Ok(Step::Move(size)));
            }

            let len = ready!(poll_read(&mut self.socket, task, &mut buffer))?;
            self.ended = len == 0;
            moved += len;
            if !interest.run {
                self.input.extend(&buffer[..len]);
                self.input.report(&mut executor, id);
                self.more |= len > 0;
            } else if len > 0 {
                moved += self.run(&mut executor, id, &buffer[..len]);
            }
        }
    }

    /// Offers the input with `fresh` behind it. A turn that was cut short weighs enough to yield.
    #[inline]
    fn run(&mut self, executor: &mut Executor, id: ClientId, fresh: &[u8]) -> usize {
        self.more = self.input.offer(executor, id, fresh).more;
        self.input.report(executor, id);
        if self.more { BYTES_BEFORE_YIELD } else { 0 }
    }

    /// Ready once the output is written, or enough of it for one turn.
    #[inline]
    fn poll_write(
        &mut self,
        task: &mut Context<'_>,
        executor: &mut Executor,
        id: ClientId,
        moved: &mut usize,
    ) -> Poll<io::Result<()>> {
        while !executor.output(id).is_empty() {
            let len = ready!(poll_write_some(&mut self.socket, task, executor.output_chunks(id)))?;
            if len == 0 {
                return Poll::Ready(Err(io::ErrorKind::WriteZero.into()));
            }
            executor.output_written(id, len);
            *moved += len;
            if *moved >= BYTES_BEFORE_YIELD {
                break;
            }
        }
        Pin::new(&mut self.socket).poll_flush(task)
    }
}
