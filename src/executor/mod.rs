//! The one thread's state, behind an interface of bytes and ticks. It touches no socket.

mod follower;
mod recovery;
mod startup;
mod turn;

use std::time::Duration;

use crate::clients::{Blocked, Closing, Role};
pub use crate::clients::{ClientId, Peer};
use crate::commands::{self, Context, Origin, Stopwatch};
use crate::config::Config;
pub use crate::instance::{Clock, Exit};
use crate::instance::{Instance, ShutdownOptions};
use crate::resp::Reply;
pub use recovery::{Recovered, Tolerance};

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
        let script = self.instance.suspended_script.as_ref();
        if script.is_some_and(|script| script.client == id) && self.instance.exit.is_none() {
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
        let now = self.instance.time_of_day();
        let client = &mut self.instance.clients[id];
        client.last_active = now;
        client.buffered_input = input.len();
        let turn = match client.role {
            Role::Primary => self.follow(id, input),
            _ => {
                self.instance.keyspace.journal.new_deadlines = 0;
                let run = |context: &mut Context<'_>| turn::run_requests(context, input);
                let turn = self.with_context(id, Origin::Client, run);
                self.instance.charge_for_deadlines(id);
                turn
            }
        };
        self.instance.stats.totals.input_bytes += turn.consumed as u64;
        turn
    }

    /// For CLIENT LIST: the unused part of the buffer that holds the client's input.
    #[inline]
    pub fn set_input_room(&mut self, id: ClientId, len: usize) {
        self.instance.clients[id].input_room = len;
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
        let waiting = client.blocked == Some(Blocked::OnReplicas);
        // Its input would only take more memory.
        let is_held = client.blocked.is_some_and(Blocked::is_for_background);
        Interest { run, read: open && !client.throttled && !is_held, waiting, close: !open }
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
        let (now, client) = (instance.time_of_day(), &mut instance.clients[id]);
        instance.stats.totals.output_bytes += len as u64;
        client.outbox.advance(len, &mut self.reply.bytes);
        if client.role == Role::Normal {
            client.last_active = now;
        } else if let Some(replica) = instance.replication.replica_mut(id) {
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
        if self.instance.exit.is_some() {
            return Duration::MAX;
        }
        let Some(mut script) = self.instance.suspended_script.take() else {
            return self.instance.tick();
        };
        // No background work is done meanwhile, and these clients are to hear BUSY too.
        self.instance.release_held(|_, _| true);
        let id = script.client;
        self.reply.bytes = std::mem::take(&mut script.partial_reply);
        self.with_context(id, Origin::Client, |context| {
            commands::resume_script(context, script);
            turn::finish_request(context, 0, false);
        });
        if self.instance.suspended_script.is_none() {
            self.after_script(id);
        }
        self.instance.continue_shutdown();
        Duration::ZERO
    }

    /// As on SIGTERM: waits for a script's writes and for replicas, and saves if there are rules.
    /// If that fails, the server goes on.
    pub fn request_shutdown(&mut self) {
        if self.instance.is_pausing_writes() || self.instance.exit.is_some() {
            return;
        }
        if self.instance.is_half_written() {
            return self.instance.shut_down_after_script();
        }
        if let Some(script) = self.instance.suspended_script.take() {
            // It has changed nothing, so it can be given up, with the rest of its transaction.
            self.instance.clients[script.client].close(Closing::AfterReplies);
            self.instance.commit();
            self.instance.end_transaction();
            self.after_script(script.client);
        }
        self.instance.read_clock();
        let _ = self.instance.shut_down(ShutdownOptions::default());
    }

    /// As on Ctrl-C, which the second time no longer waits for replicas.
    pub fn interrupt(&mut self) {
        self.instance.hurry_shutdown();
        self.request_shutdown();
    }

    /// For replicas that have not taken their last output by the time the server is to end.
    pub fn drop_replicas(&mut self) {
        self.instance.drop_replicas();
    }

    pub fn exit(&self) -> Option<Exit> {
        self.instance.exit
    }

    pub fn client_count(&self) -> usize {
        self.instance.clients.count()
    }

    /// Panics unless all keys, sets and deadlines keep their rules. For tests.
    pub fn check_data(&self) {
        for database in self.instance.keyspace.databases() {
            database.check();
        }
    }

    /// Lets the clock, the script's client and the link to a primary go on.
    fn after_script(&mut self, id: ClientId) {
        self.instance.read_clock();
        if let Some(departed) = self.departed.take() {
            self.instance.remove_client(departed);
        }
        for client in self.instance.clients.iter_mut() {
            if client.id == id || client.role == Role::Primary {
                client.outbox.wake();
            }
        }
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
