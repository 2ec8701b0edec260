//! The task of one connection, which moves bytes between its socket and the executor.
//!
//! The task writes the client's pending output, asks the executor whether to read, run or close,
//! reads, and gives the client a *turn*: one bounded run of its requests on the executor. The
//! decisions about limits and waiting are the executor's. This file adds fairness between
//! connections, and group commit: replies are held back briefly so that several clients' writes
//! share one write and sync of the AOF.

use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::AsyncWriteExt;

use super::ServerState;
use super::input::InputBuffer;
use super::socket::{Socket, poll_read, poll_write_some};
use crate::executor::{AofWait, ClientId, Executor, Turn};

/// After reading and writing this many bytes without waiting, a task yields to the other
/// connections.
const BYTES_BEFORE_YIELD: usize = 16 * 1024;
/// How long a closing connection waits for the other end to close too.
const LINGER: Duration = Duration::from_secs(1);

/// A guard for a client that is registered with the executor. Dropping it disconnects the client.
pub struct ClientRegistration {
    pub shared: Rc<ServerState>,
    pub id: ClientId,
}

impl Drop for ClientRegistration {
    fn drop(&mut self) {
        let mut executor = self.shared.executor.borrow_mut();
        executor.disconnect(self.id);
        if executor.wants_tick() {
            self.shared.tick_now.notify_one();
        }
    }
}

/// The state of one connection's task.
struct Connection<S> {
    socket: S,
    input: InputBuffer,
    /// Whether `input` may hold complete requests that have not run yet.
    may_have_requests: bool,
    /// Whether the peer has stopped sending (end of file).
    is_at_eof: bool,
    /// How long this connection has waited for others to add to the next AOF write.
    aof_wait: AofWait,
    /// Whether the executor was last told that the socket holds memory, so that it must also be
    /// told when that drops to zero.
    socket_has_memory: bool,
    /// Whether [`Socket::limit_unsent`] has been called, which happens once the client is sent push
    /// messages.
    is_unsent_limited: bool,
}

/// What [`Connection::poll_step`] leaves to the async loop in [`serve`].
enum ConnectionStep {
    /// Let the other tasks run.
    Yield,
    /// Move the input to a new buffer of this many bytes.
    ResizeInput(usize),
    Close,
}

/// Serves a client until either side closes the connection.
pub async fn serve(socket: impl Socket, client: ClientRegistration) {
    let mut connection = Connection {
        socket,
        input: InputBuffer::default(),
        may_have_requests: false,
        is_at_eof: false,
        aof_wait: AofWait::default(),
        socket_has_memory: false,
        is_unsent_limited: false,
    };
    let waker = poll_fn(|task| Poll::Ready(task.waker().clone())).await;
    client.shared.executor.borrow_mut().set_waker(client.id, waker);
    loop {
        match poll_fn(|task| connection.poll_step(task, &client)).await {
            Ok(ConnectionStep::Yield) => tokio::task::yield_now().await,
            // Boxed, so that this future does not enlarge every idle connection's task.
            Ok(ConnectionStep::ResizeInput(size)) => {
                Box::pin(connection.resize_input(size, &client)).await
            }
            Ok(ConnectionStep::Close) => break,
            Err(error) => return tracing::debug!("client {}: {error}", client.id.number),
        }
    }
    let shared = Rc::clone(&client.shared);
    let Connection { socket, input, .. } = connection;
    drop((client, input));
    // If too many connections are closing already, the socket is dropped without lingering.
    if let Ok(_permit) = shared.closing_permits.try_acquire() {
        // Boxed, so that the timer does not enlarge every idle connection's task.
        Box::pin(close(socket, b"", &shared)).await;
    }
}

/// Sends `final_reply` and closes the socket with a lingering close.
///
/// Closing a socket that has unread input resets the connection, which can destroy a reply that is
/// still on its way. So input is read and discarded until the peer closes too, for at most
/// [`LINGER`].
pub async fn close(mut socket: impl Socket, final_reply: &[u8], shared: &ServerState) {
    let linger = async {
        socket.write_all(final_reply).await?;
        socket.shutdown().await?;
        while poll_fn(|task| poll_read(&mut socket, task, &mut shared.read_buffer.borrow_mut()))
            .await?
            > 0
        {
            socket.forget_preparsed();
            tokio::task::yield_now().await;
        }
        io::Result::Ok(())
    };
    let _ = tokio::time::timeout(LINGER, linger).await;
}

/// Returns the bytes to charge for a turn besides its I/O. A turn that was cut short is charged
/// enough to make the task yield.
#[inline]
fn turn_cost(turn: Turn) -> usize {
    if turn.more { BYTES_BEFORE_YIELD } else { 0 }
}

impl<S: Socket> Connection<S> {
    /// Moves the input to a buffer of `size` bytes. Both buffers count as the client's memory
    /// meanwhile.
    async fn resize_input(&mut self, size: usize, client: &ClientRegistration) {
        let executor = &client.shared.executor;
        let spare_capacity = 0;
        executor.borrow_mut().set_input_buffer(
            client.id,
            self.input.size_with(size),
            spare_capacity,
        );
        self.input.move_to(size).await;
        self.input.report_memory(&mut executor.borrow_mut(), client.id);
    }

    /// Writes, reads and runs requests until the connection has to wait, yield or close.
    fn poll_step(
        &mut self,
        task: &mut Context<'_>,
        client: &ClientRegistration,
    ) -> Poll<io::Result<ConnectionStep>> {
        let shared = &*client.shared;
        let id = client.id;
        let mut executor = shared.executor.borrow_mut();
        let mut buffer = shared.read_buffer.borrow_mut();
        // The bytes read and written in this call, which decide when to yield.
        let mut bytes_moved = 0;
        loop {
            // A request may have left work for the tick, the executor's background step.
            if executor.wants_tick() {
                shared.tick_now.notify_one();
            }
            let aof_wait = std::mem::take(&mut self.aof_wait);
            // Group commit: the AOF must be written before replies go out. Yield first for as long
            // as the executor expects other clients to add writes. A connection that has nothing to
            // send yet reads first, so that its writes share the next sync.
            if executor.is_aof_behind() && (bytes_moved > 0 || executor.has_output(id)) {
                if let Some(next) = executor.wait_for_more_writes(aof_wait) {
                    self.aof_wait = next;
                    return Poll::Ready(Ok(ConnectionStep::Yield));
                }
                executor.flush_aof();
            }
            // If the socket is full, it wakes this task later; reading goes on meanwhile.
            let flushed = self.poll_write(task, &mut executor, id, &mut bytes_moved)?.is_ready();
            let memory = self.socket.memory(flushed);
            if std::mem::replace(&mut self.socket_has_memory, memory > 0) || memory > 0 {
                executor.set_socket_memory(id, memory);
            }
            let interest = executor.interest(id, self.input.len());
            // After end of file, close once every buffered request has run. If the client is
            // waiting for replicas or for the end of a pause, do not wait that out.
            let finished =
                self.is_at_eof && (interest.waiting || (interest.run && !self.may_have_requests));
            if (interest.close || finished) && executor.output(id).is_empty()
                // Wait for the output that the socket itself buffers, unless the executor wants the
                // client closed at once: such a client may never read it.
                && (executor.is_cut_off(id) || self.socket.poll_drain(task)?.is_ready())
            {
                return Poll::Ready(Ok(ConnectionStep::Close));
            } else if bytes_moved >= BYTES_BEFORE_YIELD {
                return Poll::Ready(Ok(ConnectionStep::Yield));
            } else if let Some(size) = self.input.size_to_shrink_to()
                && interest.read
            {
                return Poll::Ready(Ok(ConnectionStep::ResizeInput(size)));
            } else if self.may_have_requests && interest.run {
                bytes_moved += turn_cost(self.run(&mut executor, id, &[]));
                continue;
            } else if self.is_at_eof || !interest.read {
                // The executor wakes this task when the client can go on, as does a full socket
                // when it has space.
                return Poll::Pending;
            } else if let Some(size) = self.input.size_to_grow_to() {
                return Poll::Ready(Ok(ConnectionStep::ResizeInput(size)));
            }

            let len = ready!(poll_read(&mut self.socket, task, &mut buffer))?;
            let turn = self.take_input(&mut executor, id, &buffer[..len], interest.run);
            bytes_moved += len + turn_cost(turn);
            // After a pipeline, let the other ready connections run before writing. All their
            // replies then leave in a row, which costs the kernel and the clients less than writes
            // that are spread out.
            if turn.is_pipeline
                && bytes_moved < BYTES_BEFORE_YIELD
                && executor.output_len(id) < BYTES_BEFORE_YIELD
                && !executor.is_aof_behind()
            {
                task.waker().wake_by_ref();
                return Poll::Pending;
            }
        }
    }

    /// Runs the requests in `fresh`, the bytes just read, or buffers them unless `may_run`. An
    /// empty `fresh` means that the peer has stopped sending.
    #[inline]
    fn take_input(
        &mut self,
        executor: &mut Executor,
        id: ClientId,
        fresh: &[u8],
        may_run: bool,
    ) -> Turn {
        let mut turn = Turn::default();
        if fresh.is_empty() {
            self.is_at_eof = true;
        } else if may_run {
            turn = self.run(executor, id, fresh);
        } else {
            self.input.extend(fresh);
            self.input.report_memory(executor, id);
            self.may_have_requests = true;
        }
        self.socket.forget_preparsed();
        turn
    }

    /// Gives the client a turn on its buffered input followed by `fresh`.
    #[inline]
    fn run(&mut self, executor: &mut Executor, id: ClientId, fresh: &[u8]) -> Turn {
        let turn = self.input.run_turn(executor, id, fresh, self.socket.preparsed());
        self.may_have_requests = turn.more;
        self.input.report_memory(executor, id);
        turn
    }

    /// Lets the executor see that a receiver of push messages is reading, even slowly. Active
    /// expiry publishes notifications, and pauses for a subscriber that falls behind, but only
    /// while that subscriber is seen to read. A large kernel buffer or an I/O thread would hide its
    /// progress.
    fn track_push_receiver(&mut self, executor: &mut Executor, id: ClientId) {
        // A replica is exempt: what the kernel holds for it still reaches it if this server is
        // killed.
        if !self.is_unsent_limited && !executor.is_replica(id) {
            self.is_unsent_limited = true;
            self.socket.limit_unsent();
        }
        if self.socket.has_drained_some() {
            // A length of 0 says only that the client is still reading.
            executor.output_written(id, 0);
        }
    }

    /// Writes the client's output, and adds the bytes to `bytes_moved`. Ready once all is written,
    /// or enough that the task should yield.
    #[inline]
    fn poll_write(
        &mut self,
        task: &mut Context<'_>,
        executor: &mut Executor,
        id: ClientId,
        bytes_moved: &mut usize,
    ) -> Poll<io::Result<()>> {
        while !executor.output(id).is_empty() {
            let has_pushes = executor.has_pushes(id);
            self.socket.expect_pushes(has_pushes);
            if has_pushes {
                self.track_push_receiver(executor, id);
            }
            let len = ready!(poll_write_some(&mut self.socket, task, executor.output_chunks(id)))?;
            executor.output_written(id, len);
            *bytes_moved += len;
            if *bytes_moved >= BYTES_BEFORE_YIELD {
                break;
            }
        }
        Pin::new(&mut self.socket).poll_flush(task)
    }
}
