//! Moves bytes between one socket and the executor.

use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::AsyncWriteExt;

use super::Shared;
use super::input::Input;
use super::socket::{Socket, poll_read, poll_write_some};
use crate::executor::{ClientId, Executor, LogWait, Turn};

/// After this much reading or writing without a wait, the other connections get their turn.
const BYTES_BEFORE_YIELD: usize = 16 * 1024;
/// How long a closing connection waits for the other end to close too.
const LINGER: Duration = Duration::from_secs(1);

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
    log_wait: LogWait,
    /// The executor has been told that the socket holds memory.
    socket_has_memory: bool,
    /// The client has been sent messages, so its socket keeps little unsent output.
    is_unsent_limited: bool,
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
        log_wait: LogWait::default(),
        socket_has_memory: false,
        is_unsent_limited: false,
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
            socket.forget_outline();
            tokio::task::yield_now().await;
        }
        io::Result::Ok(())
    };
    let _ = tokio::time::timeout(LINGER, politely).await;
}

/// A turn that was cut short weighs enough to yield.
#[inline]
fn weight(turn: Turn) -> usize {
    if turn.more { BYTES_BEFORE_YIELD } else { 0 }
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
            let log_wait = std::mem::take(&mut self.log_wait);
            // With nothing to answer yet, it reads first, so that its writes share the next sync.
            if executor.log_is_behind() && (moved > 0 || executor.has_output(id)) {
                if let Some(next) = executor.wait_for_more_writes(log_wait) {
                    self.log_wait = next;
                    return Poll::Ready(Ok(Step::Yield));
                }
                executor.flush_log();
            }
            // If the socket is full, it wakes this task later; reading goes on meanwhile.
            let flushed = self.poll_write(task, &mut executor, id, &mut moved)?.is_ready();
            let memory = self.socket.memory(flushed);
            if std::mem::replace(&mut self.socket_has_memory, memory > 0) || memory > 0 {
                executor.set_socket_memory(id, memory);
            }
            let interest = executor.interest(id, self.input.len());
            let finished = self.ended && (interest.waiting || (interest.run && !self.more));
            if (interest.close || finished) && executor.output(id).is_empty()
                // A socket may hold output of its own, which a client that is cut off may never read.
                && (executor.is_cut_off(id) || self.socket.poll_drain(task)?.is_ready())
            {
                return Poll::Ready(Ok(Step::Close));
            } else if moved >= BYTES_BEFORE_YIELD {
                return Poll::Ready(Ok(Step::Yield));
            } else if let Some(size) = self.input.size_to_shrink_to()
                && interest.read
            {
                return Poll::Ready(Ok(Step::Move(size)));
            } else if self.more && interest.run {
                moved += weight(self.run(&mut executor, id, &[]));
                continue;
            } else if self.ended || !interest.read {
                return Poll::Pending;
            } else if let Some(size) = self.input.size_to_grow_to() {
                return Poll::Ready(Ok(Step::Move(size)));
            }

            let len = ready!(poll_read(&mut self.socket, task, &mut buffer))?;
            let turn = self.take_input(&mut executor, id, &buffer[..len], interest.run);
            moved += len + weight(turn);
            // The other connections that are awake run first. Their replies then leave one after
            // the other, which takes the kernel and their clients less than one at a time.
            if turn.is_pipeline
                && moved < BYTES_BEFORE_YIELD
                && executor.output_len(id) < BYTES_BEFORE_YIELD
                && !executor.log_is_behind()
            {
                task.waker().wake_by_ref();
                return Poll::Pending;
            }
        }
    }

    /// Runs what has just been read, or keeps it for later.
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
            self.ended = true;
        } else if may_run {
            turn = self.run(executor, id, fresh);
        } else {
            self.input.extend(fresh);
            self.input.report(executor, id);
            self.more = true;
        }
        self.socket.forget_outline();
        turn
    }

    /// Offers the input with `fresh` behind it.
    #[inline]
    fn run(&mut self, executor: &mut Executor, id: ClientId, fresh: &[u8]) -> Turn {
        let turn = self.input.offer(executor, id, fresh, self.socket.outline());
        self.more = turn.more;
        self.input.report(executor, id);
        turn
    }

    /// Expiry waits for a receiver of its messages only while it sees that receiver read.
    fn watch_receiver(&mut self, executor: &mut Executor, id: ClientId) {
        // What the system holds for a replica still reaches it if this server is killed.
        if !self.is_unsent_limited && !executor.is_replica(id) {
            self.is_unsent_limited = true;
            self.socket.limit_unsent();
        }
        if self.socket.has_drained_some() {
            executor.output_written(id, 0);
        }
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
            let has_pushes = executor.has_pushes(id);
            self.socket.expect_pushes(has_pushes);
            if has_pushes {
                self.watch_receiver(executor, id);
            }
            let len = ready!(poll_write_some(&mut self.socket, task, executor.output_chunks(id)))?;
            executor.output_written(id, len);
            *moved += len;
            if *moved >= BYTES_BEFORE_YIELD {
                break;
            }
        }
        Pin::new(&mut self.socket).poll_flush(task)
    }
}
