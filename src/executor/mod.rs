//! The one thread's state, behind an interface of bytes and ticks. It touches no socket.

mod follower;
mod startup;
mod turn;

use std::time::Duration;

pub use crate::clients::{ClientId, Peer};
use crate::clients::{Closing, Role};
use crate::commands::{self, Context, Origin, Stopwatch};
use crate::config::Config;
pub use crate::instance::{Clock, Exit};
use crate::instance::{Instance, ShutdownOptions};
use crate::resp::Reply;

pub struct Executor {
    instance: Instance,
    /// The replies of the running turn. Its buffer goes round between the clients.
    reply: Reply,
    /// Its connection ended while its script was running.
    departed: Option<ClientId>,
}

#[derive(Debug, thiserror::Error)]
pub enum Rejection {
    #[error("ERR max number of clients reached")]
    TooManyClients,
    #[error(
        "DENIED setd is running in protected mode: it has no password, so it takes connections only from its own \
         machine. Set requirepass, or set protected-mode to no if the network can be trusted."
    )]
    ProtectedMode,
    /// The last save is done, so a write would be lost.
    #[error("ERR the server is shutting down")]
    Stopping,
}

/// What came of offering a client's input.
#[derive(Clone, Copy, Debug, Default)]
pub struct Turn {
    pub consumed: usize,
    /// Whether the rest may hold whole requests, and should be offered again without new bytes.
    pub more: bool,
}

/// What a connection should do next.
#[derive(Clone, Copy, Debug)]
pub struct Interest {
    pub run: bool,
    pub read: bool,
    /// It waits for replicas, which is of no use once the other end has stopped sending.
    pub waiting: bool,
    /// Once its output is written.
    pub close: bool,
}

impl Executor {
    /// Starts empty; [`Self::load`] reads the files.
    pub fn new(config: Config, clock: Clock, seed: u64) -> Self {
        Self {
            instance: Instance::new(config, clock, seed),
            reply: Reply::default(),
            departed: None,
        }
    }

    pub fn config(&self) -> &Config {
        &self.instance.config
    }

    pub fn connect(&mut self, peer: Peer) -> Result<ClientId, Rejection> {
        let instance = &mut self.instance;
        let open = instance.config.requirepass.is_empty();
        let rejection = match instance.clients.count() >= instance.config.maxclients {
            _ if instance.exit.is_some() => Rejection::Stopping,
            true => Rejection::TooManyClients,
            false if peer.is_remote && open && instance.config.protected_mode => {
                Rejection::ProtectedMode
            }
            false => {
                instance.read_clock();
                instance.stats.totals.connections += 1;
                return Ok(instance.clients.add(peer, Role::Normal, open, instance.now()));
            }
        };
        instance.stats.totals.rejected_connections += 1;
        Err(rejection)
    }

    pub fn disconnect(&mut self, id: ClientId) {
        if self.instance.suspended_script.as_ref().is_some_and(|script| script.client == id) {
            self.instance.clients.close(id);
            self.departed = Some(id);
        } else {
            self.instance.remove_client(id);
        }
    }

    /// Names the task to wake when the client has output or may go on.
    pub fn set_waker(&mut self, id: ClientId, waker: std::task::Waker) {
        self.instance.clients[id].outbox.set_waker(waker);
    }

    /// Runs requests from the front of `input`, for a bounded time.
    pub fn process(&mut self, id: ClientId, input: &[u8]) -> Turn {
        self.instance.read_clock();
        let now = self.instance.now();
        let client = &mut self.instance.clients[id];
        client.last_active = now;
        let turn = match client.role {
            Role::Primary => self.follow(id, input),
            _ => {
                self.with_context(id, Origin::Client, |context| turn::run_requests(context, input))
            }
        };
        self.instance.stats.totals.input_bytes += turn.consumed as u64;
        turn
    }

    /// `buffered` is the input that has been read and not consumed.
    #[inline]
    pub fn interest(&mut self, id: ClientId, buffered: usize) -> Interest {
        let link_waits = self.instance.clients[id].role == Role::Primary && self.link_must_wait();
        let (config, client) = (&self.instance.config, &mut self.instance.clients[id]);
        let pending = client.outbox.pending().len();
        let open = client.closing.is_none();
        let run = open
            && client.blocked.is_none()
            && !link_waits
            && pending <= turn::output_allowance(config, client, buffered);
        // A client that is paused is still read from, or one that writes a whole pipeline before
        // it reads would wait for ever.
        client.throttled =
            !run && buffered > 0 && buffered + pending > turn::read_ahead(config, client);
        client.buffered_input = buffered;
        let waiting = client.blocked == Some(crate::clients::Blocked::OnReplicas);
        Interest { run, read: open && !client.throttled, waiting, close: !open }
    }

    /// Whether the client is to go without the rest of its output.
    pub fn is_cut_off(&self, id: ClientId) -> bool {
        self.instance.clients[id].closing == Some(Closing::Now)
    }

    /// Whether no output may be taken before [`Self::flush_log`].
    #[inline]
    pub fn log_is_behind(&self) -> bool {
        self.instance.log_is_behind()
    }

    pub fn flush_log(&mut self) {
        self.instance.flush_log();
    }

    /// Counts output that waits for the log too.
    #[inline]
    pub fn has_output(&self, id: ClientId) -> bool {
        !self.instance.clients[id].outbox.pending().is_empty()
    }

    #[inline]
    pub fn output(&self, id: ClientId) -> &[u8] {
        if self.log_is_behind() { &[] } else { self.instance.clients[id].outbox.pending() }
    }

    #[inline]
    pub fn output_written(&mut self, id: ClientId, len: usize) {
        let instance = &mut self.instance;
        let (now, client) = (instance.keyspace.now(), &mut instance.clients[id]);
        instance.stats.totals.output_bytes += len as u64;
        client.outbox.advance(len, &mut self.reply.bytes);
        if client.role == Role::Normal {
            client.last_active = now;
        } else if client.outbox.pending().is_empty()
            && let Some(replica) = instance.replication.replica_mut(id)
        {
            replica.refill(client, now);
        }
    }

    /// Whether [`Self::tick`] should come now, ahead of its time.
    #[inline]
    pub fn wants_tick(&self) -> bool {
        self.instance.wants_tick
    }

    /// Does a short stretch of background work, and returns how long the next can wait.
    pub fn tick(&mut self) -> Duration {
        self.instance.wants_tick = false;
        let Some(mut script) = self.instance.suspended_script.take() else {
            return self.instance.tick();
        };
        let id = script.client;
        self.reply.bytes = std::mem::take(&mut script.partial_reply);
        self.with_context(id, Origin::Client, |context| {
            commands::resume_script(context, script);
            turn::finish_request(context, 0, false);
        });
        if self.instance.suspended_script.is_none() {
            self.departed.take().into_iter().for_each(|id| self.instance.remove_client(id));
            self.instance
                .clients
                .iter_mut()
                .filter(|client| client.id == id || client.role == Role::Primary)
                .for_each(|client| client.outbox.wake());
        }
        Duration::ZERO
    }

    /// As on SIGTERM: saves if there are rules. If that fails, the server goes on.
    pub fn request_shutdown(&mut self) {
        self.instance.read_clock();
        if self.instance.suspended_script.as_ref().is_some_and(|script| script.session.wrote) {
            return tracing::error!(
                "not stopping, because a script is halfway through its writes; SHUTDOWN NOSAVE stops anyway"
            );
        }
        let _ = self.instance.shut_down(ShutdownOptions::default());
    }

    pub fn exit(&self) -> Option<Exit> {
        self.instance.exit
    }

    pub fn client_count(&self) -> usize {
        self.instance.clients.count()
    }

    /// Runs `work` on a client's behalf, then moves the replies to its outbox.
    #[inline]
    fn with_context<R>(
        &mut self,
        id: ClientId,
        origin: Origin,
        work: impl FnOnce(&mut Context<'_>) -> R,
    ) -> R {
        let (instance, reply, mut stopwatch) =
            (&mut self.instance, &mut self.reply, Stopwatch::start());
        let db = instance.clients[id].db;
        reply.protocol = instance.clients[id].protocol;
        instance.clients.current = Some(id);
        let result =
            work(&mut Context { instance, id, db, origin, reply, stopwatch: &mut stopwatch });
        stopwatch.settle(instance);
        instance.clients.current = None;

        let (limits, client) = (instance.clients.limits, &mut instance.clients[id]);
        if origin == Origin::Replay || client.closing == Some(Closing::Now) {
            reply.bytes.clear();
        }
        client.outbox.append(&mut reply.bytes);
        client.enforce_limits(&limits, None);
        result
    }
}
