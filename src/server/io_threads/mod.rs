//! `io-threads`: threads that read, parse, write and do TLS for the executor.
//!
//! A connection's logic stays on the executor's thread, and takes a [`Proxy`] for its socket. So order,
//! limits and the wait for the log are the same with threads and without.
//!
//! ```text
//!        the executor's thread                         an I/O thread
//! connection ── proxy ─┐      batches of orders      ┌─ relay ── socket
//! connection ── proxy ─┼─ line ◄───────────────────► ┼─ relay ── socket
//! connection ── proxy ─┘       batches of news       └─ relay ── TLS ── socket
//! ```
//!
//! A socket is read once for each order, and has a window for its output. That bounds what lies between
//! the threads.

mod messages;
mod pace;
mod post;
mod proxy;
mod relay;

use std::cell::RefCell;
use std::io;
use std::rc::Rc;

use ahash::HashMap;
use tokio::sync::mpsc::{Receiver, channel};
use tokio::task::spawn_local;

pub use messages::Stream;
use messages::{News, Order, SocketId};
use post::{BATCHES_UNDER_WAY, Batch, Post, let_others_run};
use proxy::Inbox;
pub use proxy::Proxy;

use super::Shared;
use super::connection::Registration;
use crate::engine::runtime::memory;
use crate::executor::{ClientId, Executor};
use crate::formats::resp::Limits;

/// They start with their first socket, and sleep while they have no work.
#[derive(Default)]
pub struct IoThreads {
    lines: Vec<Rc<Line>>,
    last_id: SocketId,
    is_failing: bool,
}

/// The executor's end of the exchange with one thread.
#[derive(Default)]
pub struct Line {
    post: Post<Order>,
    inboxes: RefCell<HashMap<SocketId, Rc<RefCell<Inbox>>>>,
}

/// A thread's place for one socket.
pub struct Place {
    socket: SocketId,
    client: ClientId,
    line: Rc<Line>,
}

impl IoThreads {
    /// With the one of `count` threads that has the fewest sockets. `None` if there is no thread.
    pub fn find_place(&mut self, client: &Registration, count: usize) -> Option<Place> {
        if self.lines.len() < count && self.lines.iter().all(|line| line.socket_count() > 0) {
            self.add_thread(&client.shared);
        }
        let line = self.lines.iter().take(count).min_by_key(|line| line.socket_count())?;
        self.last_id.0 += 1;
        Some(Place { socket: self.last_id, client: client.id, line: Rc::clone(line) })
    }

    fn add_thread(&mut self, shared: &Rc<Shared>) {
        let started = Line::start(self.lines.len() + 1, Rc::clone(shared));
        let was_failing = std::mem::replace(&mut self.is_failing, started.is_err());
        match started {
            Ok(line) => self.lines.push(line),
            Err(_) if was_failing => {}
            Err(error) => tracing::warn!("there are fewer threads than io-threads: {error}"),
        }
    }
}

impl Line {
    fn start(number: usize, shared: Rc<Shared>) -> io::Result<Rc<Self>> {
        let (order_sender, orders) = channel(BATCHES_UNDER_WAY);
        let (news_sender, news) = channel(BATCHES_UNDER_WAY);
        let (outcome_sender, outcome) = std::sync::mpsc::channel();
        let work = move || {
            let runtime = tokio::runtime::Builder::new_current_thread()
                .enable_all()
                .on_thread_park(memory::publish)
                .build_local(Default::default());
            match runtime {
                Ok(runtime) => {
                    let _ = outcome_sender.send(Ok(()));
                    // The future of `block_on` itself would not queue behind the sockets' tasks.
                    let serving = runtime.spawn_local(relay::serve(orders, news_sender));
                    let _ = memory::count_in_steps(|| runtime.block_on(serving));
                }
                Err(error) => _ = outcome_sender.send(Err(error)),
            }
        };
        std::thread::Builder::new().name(format!("io-{number}")).spawn(work)?;
        outcome.recv().map_err(io::Error::other)??;

        let line = Rc::new(Self::default());
        let carrier = Rc::clone(&line);
        spawn_local(async move { carrier.post.carry(order_sender, async || {}).await });
        spawn_local(Rc::clone(&line).deliver(news, shared));
        Ok(line)
    }

    async fn deliver(self: Rc<Self>, mut news: Receiver<Batch<News>>, shared: Rc<Shared>) {
        while let Some(batch) = news.recv().await {
            self.distribute(batch, &shared.executor.borrow());
            let_others_run().await;
        }
    }

    /// Warms the cache for the first request of each connection, and wakes them.
    fn distribute(&self, batch: Batch<News>, executor: &Executor) {
        let inboxes = self.inboxes.borrow();
        let mut words = Vec::with_capacity(3 * batch.len());
        let mut requests = Vec::with_capacity(batch.len());
        for (id, news) in &batch {
            let first = words.len();
            // These limits keep a long request from costing anything here.
            if let News::Input(input) = news
                && let Some(inbox) = inboxes.get(id)
                && input
                    .outline()
                    .next(input.bytes(), &Limits::UNAUTHENTICATED, &mut words)
                    .is_some()
            {
                requests.push((inbox.borrow().client, first..words.len()));
            }
        }
        executor.prefetch(&requests, &words);
        for (id, news) in batch {
            if let Some(inbox) = inboxes.get(&id) {
                inbox.borrow_mut().take(news);
            }
        }
    }

    fn socket_count(&self) -> usize {
        self.inboxes.borrow().len()
    }
}
