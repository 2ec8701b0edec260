//! I/O threads (the `io-threads` directive), which take reading, parsing, writing and TLS off the
//! executor's thread.
//!
//! A connection's logic stays on the executor's thread, and uses a [`Proxy`] in place of its
//! socket. So ordering, limits and the wait for the AOF are the same with I/O threads and without.
//! The two sides exchange messages in batches, because waking a thread is costly.
//!
//! ```text
//!        the executor's thread                            an I/O thread
//! connection ── proxy ─┐     batches of operations     ┌─ task ── socket
//! connection ── proxy ─┼─ handle ◄───────────────────► ┼─ task ── socket
//! connection ── proxy ─┘       batches of events       └─ task ── TLS ── socket
//! ```
//!
//! Flow control bounds the memory between the threads: a socket is read only once for each read
//! operation, and its unconfirmed output is limited to a window.
//!
//! | File | Role |
//! |---|---|
//! | `mod` | Starts threads, assigns sockets to them, and delivers their events |
//! | `proxy` | A socket's stand-in on the executor's thread |
//! | `thread` | An I/O thread's loop, and its task for each socket |
//! | `messages` | The operations and events |
//! | `batch_sender`, `pacer` | Batching of messages, and how long to wait for a fuller batch |

mod batch_sender;
mod messages;
mod pacer;
mod proxy;
mod thread;

use std::cell::RefCell;
use std::io;
use std::rc::Rc;

use ahash::HashMap;
use tokio::sync::mpsc::{Receiver, channel};
use tokio::task::spawn_local;

use batch_sender::{BatchSender, MAX_QUEUED_BATCHES, MessageBatch, let_others_run};
pub use messages::DetachedSocket;
use messages::{IoEvent, IoOperation, SocketId};
pub use proxy::Proxy;
use proxy::ProxyState;

use super::ServerState;
use super::connection::ClientRegistration;
use crate::engine::runtime::memory;
use crate::executor::{ClientId, Executor};
use crate::formats::resp::Limits;

/// The pool of I/O threads. Each starts when it gets its first socket, and sleeps while it has no
/// work.
#[derive(Default)]
pub struct IoThreads {
    threads: Vec<Rc<IoThreadHandle>>,
    last_id: SocketId,
    /// Whether the last attempt to start a thread failed, so that the warning is not repeated.
    is_failing: bool,
}

/// The executor's end of the channels to and from one I/O thread.
#[derive(Default)]
pub struct IoThreadHandle {
    outgoing: BatchSender<IoOperation>,
    /// The state of each proxy whose socket is on this thread, to which its events are applied.
    proxies: RefCell<HashMap<SocketId, Rc<RefCell<ProxyState>>>>,
}

/// The I/O thread and the id that have been chosen for a client's socket.
pub struct SocketAssignment {
    socket: SocketId,
    client: ClientId,
    thread: Rc<IoThreadHandle>,
}

impl IoThreads {
    /// Assigns a client's socket to whichever of the first `count` threads has the fewest. Starts
    /// another thread first if `count` allows it and none is without sockets. Returns `None` if
    /// there is no thread.
    pub fn assign(
        &mut self,
        client: &ClientRegistration,
        count: usize,
    ) -> Option<SocketAssignment> {
        if self.threads.len() < count && self.threads.iter().all(|thread| thread.socket_count() > 0)
        {
            self.add_thread(&client.shared);
        }
        let thread = self.threads.iter().take(count).min_by_key(|thread| thread.socket_count())?;
        self.last_id.0 += 1;
        Some(SocketAssignment {
            socket: self.last_id,
            client: client.id,
            thread: Rc::clone(thread),
        })
    }

    fn add_thread(&mut self, shared: &Rc<ServerState>) {
        let started = IoThreadHandle::start(self.threads.len() + 1, Rc::clone(shared));
        let was_failing = std::mem::replace(&mut self.is_failing, started.is_err());
        match started {
            Ok(thread) => self.threads.push(thread),
            Err(_) if was_failing => {}
            Err(error) => tracing::warn!("there are fewer threads than io-threads: {error}"),
        }
    }
}

impl IoThreadHandle {
    /// Starts the thread `io-{number}`, and the two local tasks that send to it and receive from
    /// it.
    fn start(number: usize, shared: Rc<ServerState>) -> io::Result<Rc<Self>> {
        let (operation_sender, operations) = channel(MAX_QUEUED_BATCHES);
        let (event_sender, events) = channel(MAX_QUEUED_BATCHES);
        let (outcome_sender, outcome) = std::sync::mpsc::channel();
        let work = move || {
            let runtime = tokio::runtime::Builder::new_current_thread()
                .enable_all()
                // Allocations are counted in batches, so publish the rest before each sleep.
                .on_thread_park(memory::publish)
                .build_local(Default::default());
            match runtime {
                Ok(runtime) => {
                    let _ = outcome_sender.send(Ok(()));
                    // The loop is spawned as a task because the future of `block_on` itself would
                    // not queue behind the sockets' tasks.
                    let serving = runtime.spawn_local(thread::serve(operations, event_sender));
                    let _ = memory::count_in_steps(|| runtime.block_on(serving));
                }
                Err(error) => _ = outcome_sender.send(Err(error)),
            }
        };
        std::thread::Builder::new().name(format!("io-{number}")).spawn(work)?;
        outcome.recv().map_err(io::Error::other)??;

        let thread = Rc::new(Self::default());
        let sending = Rc::clone(&thread);
        spawn_local(async move { sending.outgoing.run(operation_sender, async || {}).await });
        spawn_local(Rc::clone(&thread).deliver(events, shared));
        Ok(thread)
    }

    /// Receives the thread's batches of events. After each, the connections that it woke get to
    /// run.
    async fn deliver(
        self: Rc<Self>,
        mut events: Receiver<MessageBatch<IoEvent>>,
        shared: Rc<ServerState>,
    ) {
        while let Some(batch) = events.recv().await {
            self.distribute(batch, &shared.executor.borrow());
            let_others_run().await;
        }
    }

    /// Applies a batch of events to the proxies, which wakes their connections. Before that,
    /// prefetches into the CPU cache the data that each connection's first request will touch.
    fn distribute(&self, batch: MessageBatch<IoEvent>, executor: &Executor) {
        let proxies = self.proxies.borrow();
        // The words of all first requests, one after another. A typical request has three.
        let mut words = Vec::with_capacity(3 * batch.len());
        let mut requests = Vec::with_capacity(batch.len());
        for (id, event) in &batch {
            let first = words.len();
            // `next` appends the request's words. It is given the tight limits of unauthenticated
            // clients, whoever the client is, so that a long request is skipped and costs no time
            // here.
            if let IoEvent::Input(input) = event
                && let Some(state) = proxies.get(id)
                && input
                    .preparsed()
                    .next(input.bytes(), &Limits::UNAUTHENTICATED, &mut words)
                    .is_some()
            {
                requests.push((state.borrow().client, first..words.len()));
            }
        }
        executor.prefetch(&requests, &words);
        for (id, event) in batch {
            if let Some(state) = proxies.get(&id) {
                state.borrow_mut().apply(event);
            }
        }
    }

    fn socket_count(&self) -> usize {
        self.proxies.borrow().len()
    }
}
