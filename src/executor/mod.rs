//! The executor: the single thread that owns all data and runs all commands, as a state machine
//! without sockets (sans-I/O).
//!
//! Its *driver*, which is `crate::server` or a test, feeds it bytes and timer *ticks*, and takes
//! bytes out. A *turn* is one client's bounded share of the executor.
//!
//! | File | Purpose |
//! |---|---|
//! | `turn` | Parses and runs one client's requests |
//! | `budget` | How long a turn may be |
//! | `prefetch` | Loads the memory that the next requests will touch |
//! | `flow` | Flow control: when a connection reads, runs and writes |
//! | `replica` | Applies what a primary sends |
//! | `startup`, `recovery` | Load the RDB snapshot or the AOF |
//!
//! The folder may use `commands` and every layer below it, but not `crate::server` or `crate::cli`.

mod budget;
mod flow;
mod prefetch;
mod recovery;
mod replica;
mod startup;
mod turn;

use std::time::Duration;

use bytes::Bytes;

use crate::clients::Role;
use crate::clients::acl::SourceError;
pub use crate::clients::{ClientId, Peer};
pub(crate) use crate::commands::LOADING;
use crate::commands::{self, Caller, Context, RenameError, Stopwatch, Tables};
use crate::config::Config;
use crate::config::tls::{Tls, TlsError};
use crate::formats::resp::{PreparsedRequests, Reply};
use crate::instance::Instance;
pub use crate::instance::{Exit, Status};
pub(crate) use crate::instance::{Rejection, StartupData};
pub use crate::keyspace::jobs::Task;
pub(crate) use crate::keyspace::jobs::Workers;
use crate::persistence::FileError;
pub use crate::system::clock::Clock;
use budget::TurnBudgets;
pub(crate) use flow::AofWait;
pub(crate) use recovery::{Recovered, Tolerance};
pub(crate) use startup::StartupLoader;

/// Each tick shrinks the reply buffer to this many bytes, so that `used_memory` mostly shows data.
const IDLE_REPLY_BUFFER: usize = 4096;

/// The whole server except for its sockets and timers. No call waits for a client.
///
/// A driver first calls [`Self::load`], or [`Self::begin_loading`] if it is to answer meanwhile, and
/// [`Self::set_workers`] if long commands are to run elsewhere. It then does two things, in any
/// interleaving.
///
/// For each connection, [`Self::connect`] and [`Self::set_waker`], and then over and over:
///
/// 1. If [`Self::is_aof_behind`], let the other connections run while
///    [`Self::wait_for_more_writes`], and call [`Self::flush_aof`]. Until then nobody has any output.
/// 2. Write [`Self::output`] to the socket, and report how much it took to [`Self::output_written`].
/// 3. Ask for the [`Self::interest`]. On `close`, once the output is gone, [`Self::disconnect`].
/// 4. On `run`, offer all input that is not consumed yet to [`Self::process`]. On `read`, get more.
/// 5. With nothing left to do, sleep until the socket is ready or the waker is woken.
///
/// For the server as a whole, call [`Self::tick`] after the time that the last one returned. Call
/// it at once when a worker's task has ended, or if [`Self::wants_tick`] holds after a turn. After
/// each tick, stop if there is an [`Self::exit`], and connect to any primary that [`Self::dial`]
/// names. For that connection, [`Self::dialed`] replaces `connect`.
pub struct Executor {
    instance: Instance,
    tables: Tables,
    /// The replies of the running turn. The same buffer serves one client after another.
    reply: Reply,
    budgets: TurnBudgets,
}

/// The result of offering a client's input to the executor.
#[derive(Clone, Copy, Debug, Default)]
pub struct Turn {
    /// The bytes at the front of the input that are dealt with, and must not be offered again.
    pub consumed: usize,
    /// Whether the rest may hold whole requests, and should be offered again without new bytes.
    pub more: bool,
    /// Whether the client has sent many requests without waiting for a reply.
    pub is_pipeline: bool,
}

/// Why a configuration that has parsed without error cannot be put into effect.
#[derive(Debug, thiserror::Error)]
pub enum SetupError {
    #[error(transparent)]
    Users(#[from] SourceError),
    #[error(transparent)]
    Rename(#[from] RenameError),
    #[error(transparent)]
    Tls(#[from] TlsError),
    #[error(transparent)]
    File(#[from] FileError),
}

impl Executor {
    /// Starts empty; [`Self::load`] reads the data.
    pub fn new(config: Config, clock: Clock, seed: u64) -> Result<Self, SetupError> {
        let tables = Tables::of(&config)?;
        let mut instance = Instance::new(config, clock, seed);
        instance.tls = Tls::load(instance.config())?;
        instance.restore_role()?;
        instance.accounts().load_users(tables.for_clients)?;
        Ok(Self { instance, tables, reply: Reply::default(), budgets: TurnBudgets::default() })
    }

    /// An executor that only replays files. It must get no clients, since it loads no ACL users.
    pub fn for_replay(config: Config, tables: Tables) -> Self {
        let instance = Instance::new(config, Clock::System, rand::random());
        Self { instance, tables, reply: Reply::default(), budgets: TurnBudgets::default() }
    }

    /// Whether a new connection needs no password.
    pub fn is_open(&self) -> bool {
        self.instance.users().is_open()
    }

    pub fn config(&self) -> &Config {
        self.instance.config()
    }

    pub fn tls(&self) -> &Tls {
        &self.instance.tls
    }

    pub fn set_tls(&mut self, tls: Tls) {
        self.instance.tls = tls;
    }

    pub fn status(&self) -> Status {
        self.instance.status()
    }

    /// Provides the function that runs a job's task on a worker thread.
    pub fn set_workers(&mut self, workers: Workers) {
        self.instance.jobs_mut().set_workers(workers);
    }

    pub fn connect(&mut self, peer: Peer) -> Result<ClientId, Rejection> {
        self.instance.connect(peer)
    }

    pub fn disconnect(&mut self, id: ClientId) {
        self.instance.disconnect(id);
    }

    /// Names the task to wake when the client has output or may go on.
    pub fn set_waker(&mut self, id: ClientId, waker: std::task::Waker) {
        self.instance.client_mut(id).output_buffer.set_waker(waker);
    }

    /// Runs requests from the front of `input`, for a bounded time.
    pub fn process(&mut self, id: ClientId, input: &[u8]) -> Turn {
        self.process_preparsed(id, input, PreparsedRequests::default())
    }

    /// As [`Self::process`], for input that is all new, and whose leading requests `preparsed` has
    /// already located.
    pub fn process_preparsed(
        &mut self,
        id: ClientId,
        input: &[u8],
        preparsed: PreparsedRequests<'_>,
    ) -> Turn {
        self.instance.read_clock();
        let now = self.instance.monotonic_now();
        let client = self.instance.client_mut(id);
        client.last_active = now;
        client.buffered_input = input.len();
        let turn = match client.role {
            Role::Primary => self.run_primary_turn(id, input),
            _ => {
                let budget = self.budgets.next(client, input.len(), now);
                let run = |context: &mut Context<'_>| {
                    turn::run_requests(context, input, preparsed, budget)
                };
                let turn = self.with_context(id, Caller::Client, run);
                // A client that sets TTLs faster than active expiry deletes is made to wait here.
                self.instance.charge_for_expiries(id);
                if !turn.more
                    && let Some(loading) = self.instance.loading_mut()
                {
                    // During loading a PING waits for a limited time. The next one starts anew.
                    loading.forget_ping(id);
                }
                turn
            }
        };
        self.instance.stats.totals.input_bytes += turn.consumed as u64;
        turn
    }

    /// As [`Self::process`], for a shared buffer, from which a job can keep an argument without a
    /// copy.
    pub fn process_shared(&mut self, id: ClientId, input: &Bytes) -> Turn {
        self.instance.jobs_mut().input = Some(input.clone());
        let turn = self.process(id, input);
        self.instance.jobs_mut().input = None;
        turn
    }

    /// Whether [`Self::tick`] should come now, ahead of its time.
    #[inline]
    pub fn wants_tick(&self) -> bool {
        self.instance.wants_tick()
    }

    /// Does a short stretch of background work, and returns how long the next can wait.
    pub fn tick(&mut self) -> Duration {
        self.reply.shrink_to(IDLE_REPLY_BUFFER);
        self.instance.begin_tick(&self.reply);
        if self.exit().is_some() {
            return Duration::MAX;
        }
        self.instance.replicator().exchange_heartbeats();
        // A script that has passed its time limit is suspended between ticks. While there is one,
        // each tick runs a slice of it in place of the background work.
        let Some(script) = self.instance.take_script() else { return self.instance.tick() };
        self.with_context(script.client, Caller::Client, |context| {
            commands::resume_script(context, script)
        });
        self.instance.end_slice();
        Duration::ZERO
    }

    /// Begins a shutdown, as on SIGTERM: waits for a script's writes and for replicas, and saves if
    /// there are `save` rules. If the save fails, the server keeps running.
    pub fn request_shutdown(&mut self) {
        let may_hurry = false;
        self.instance.shut_down_on_signal(self.config().shutdown_on_sigterm, may_hurry);
    }

    /// Begins a shutdown, as on Ctrl-C. A second call stops waiting for replicas.
    pub fn interrupt(&mut self) {
        let may_hurry = true;
        self.instance.shut_down_on_signal(self.config().shutdown_on_sigint, may_hurry);
    }

    /// Disconnects the replicas that have not taken their last output when the server must end.
    pub fn drop_replicas(&mut self) {
        self.instance.replicator().drop_replicas();
    }

    /// How the process is to exit, once a shutdown has completed.
    pub fn exit(&self) -> Option<Exit> {
        self.instance.shutdown().exit()
    }

    pub fn client_count(&self) -> usize {
        self.instance.clients().count()
    }

    /// Panics unless all keys, sets and expiry times satisfy their invariants. Tests call this.
    pub fn check_data(&self) {
        for database in self.instance.keyspace().databases() {
            database.check();
        }
    }

    /// Runs `work` on a client's behalf, then moves the replies to its output buffer.
    #[inline]
    fn with_context<R>(
        &mut self,
        id: ClientId,
        caller: Caller,
        work: impl FnOnce(&mut Context<'_>) -> R,
    ) -> R {
        let Self { instance, tables, reply, .. } = self;
        let stopwatch = &mut Stopwatch::start(instance.config().latency_tracking);
        let db = instance.clients()[id].db;
        reply.protocol = instance.clients()[id].protocol;
        instance.begin_turn(id, caller == Caller::Replay);
        let table = if caller == Caller::Replay { tables.for_replay } else { tables.for_clients };
        let is_retryable = caller == Caller::Client;
        let result =
            work(&mut Context { instance, table, id, db, caller, is_retryable, reply, stopwatch });
        stopwatch.settle(&mut instance.stats);
        if caller == Caller::Replay {
            reply.clear();
        }
        instance.end_turn(id, reply);
        result
    }
}
