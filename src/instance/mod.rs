//! One server: [`Instance`] owns all its parts, and runs the operations that span several of them.
//!
//! The parts keep their own state and make their own decisions. The code here only passes one part
//! to another, and carries out their decisions in the right order.
//!
//! | File | Joins |
//! |---|---|
//! | `changes.rs` | The change journal to WATCH, tracking, notifications, the AOF and the replicas |
//! | `connections.rs` | A client's connection and turns to every part that refers to the client |
//! | `expiry.rs` | Active expiry to the data and the clients |
//! | `files.rs` | The AOF and the RDB file to the data |
//! | `jobs.rs` | The jobs' wait queue to the clients and to expiry |
//! | `lifecycle.rs` | The load at startup, and shutdown, to the rest |
//! | `limits.rs` | Memory, the disk and replication to the decision whether a command may run |
//! | `roles.rs` | Replication and failover to the settings, the data and the waiting clients |
//! | `scripts.rs`, `transaction.rs` | A busy script, and a running EXEC, to what they hold back |
//! | `settings.rs` | The configuration to the parts that depend on it |
//! | `tick.rs` | All background work, in one order |
//! | `waiting.rs` | Each kind of wait to the part that ends it, and pauses |
//! | `parts/` | (The small parts that have no folder of their own) |
//!
//! This folder may use every other except `cli`, `server`, `executor` and `commands`.

mod changes;
mod connections;
mod expiry;
mod files;
mod jobs;
mod lifecycle;
mod limits;
mod parts;
mod roles;
mod scripts;
mod settings;
mod tick;
mod transaction;
mod waiting;

use rand::SeedableRng;
use rand::rngs::SmallRng;

pub use connections::Rejection;
pub use lifecycle::{StartupData, Status};
pub use limits::ServerRefusal;
use parts::accounts::Accounts;
use parts::active_expiry::ActiveExpiry;
use parts::busy_script::BusyScript;
pub use parts::busy_script::{ScriptRights, ScriptSession, SuspendedScript};
use parts::defrag::Defragmenter;
use parts::loading::StartupLoad;
use parts::memory_pressure::MemoryPressure;
pub use parts::memory_pressure::MemoryStatus;
use parts::notifier::Notifier;
pub use parts::pauses::Paused;
use parts::pauses::Pauses;
use parts::shutdown::Shutdown;
pub use parts::shutdown::{Exit, NOT_STOPPED};
use parts::storage::Storage;
use parts::ticker::Ticker;
pub use waiting::{NO_AOF, waitaof_reply};

use crate::clients::acl::{self, Users};
use crate::clients::stats::{LatencyMonitor, Slowlog, Stats};
use crate::clients::{Client, ClientId, Clients, Listeners};
use crate::config::Config;
use crate::config::tls::Tls;
use crate::keyspace::jobs::Jobs;
use crate::keyspace::{Access, Counters, Keyspace};
use crate::persistence::Persistence;
use crate::replication::{Replication, Replicator, Topology};
use crate::scripting::Scripts;
use crate::system::clock::{Clock, Monotonic};

/// The whole state of one server.
///
/// Other folders read a part through the accessor of its name. They change the data through
/// [`Self::access`], and other parts through [`Self::replicator`], [`Self::notifier`],
/// [`Self::storage`], [`Self::accounts`] or an operation of `Instance`. Each of those keeps the
/// parts consistent with each other. [`Self::client_mut`] and [`Self::jobs_mut`] do not: their
/// callers must follow the rules that are stated there.
pub struct Instance {
    // These parts are public because they stand alone: no other part depends on their contents.
    pub scripts: Scripts,
    pub stats: Stats,
    pub slowlog: Slowlog,
    /// The latency spikes that the LATENCY command reports.
    pub latency_monitor: LatencyMonitor,
    pub acl_log: acl::AclLog,
    pub tls: Tls,

    config: Config,
    keyspace: Keyspace,
    jobs: Jobs,
    clients: Clients,
    listeners: Listeners,
    users: Users,
    persistence: Persistence,
    replication: Replication,
    active_expiry: ActiveExpiry,
    memory_pressure: MemoryPressure,
    defragmenter: Defragmenter,
    pauses: Pauses,
    shutdown: Shutdown,
    busy_script: BusyScript,
    ticker: Ticker,
    /// Present while the files are loaded at startup.
    loading: Option<Box<StartupLoad>>,
    /// Present from EXEC until the transaction is committed.
    transaction: Option<transaction::RunningTransaction>,
    /// Whether the running turn (one client's share of the executor) replays the AOF or a primary's
    /// stream.
    is_replaying: bool,
    rng: SmallRng,
    clock: Clock,
    run_info: RunInfo,
}

/// Facts about this run of the server that never change.
pub struct RunInfo {
    pub run_id: String,
    pub started: Monotonic,
    /// The bytes that were allocated before there was any data or client.
    pub memory_at_start: usize,
}

impl Instance {
    /// Creates a server without data or clients, and touches no file.
    pub fn new(config: Config, clock: Clock, seed: u64) -> Self {
        let mut rng = SmallRng::seed_from_u64(seed);
        let replication = Replication::new(&config, &mut rng);
        let run_id = replication.run_id().to_owned();
        let mut instance = Self {
            scripts: Scripts::default(),
            stats: Stats::default(),
            slowlog: Slowlog::default(),
            latency_monitor: LatencyMonitor::default(),
            acl_log: acl::AclLog::default(),
            tls: Tls::default(),
            keyspace: Keyspace::new(config.databases, settings::usage_metric(&config), seed),
            jobs: Jobs::default(),
            clients: Clients::default(),
            listeners: Listeners::default(),
            users: Users::new(&config.requirepass),
            persistence: Persistence::default(),
            replication,
            active_expiry: ActiveExpiry::default(),
            memory_pressure: MemoryPressure::default(),
            defragmenter: Defragmenter::default(),
            pauses: Pauses::default(),
            shutdown: Shutdown::default(),
            busy_script: BusyScript::default(),
            ticker: Ticker::default(),
            loading: None,
            transaction: None,
            is_replaying: false,
            run_info: RunInfo { run_id, started: clock.monotonic(), memory_at_start: 0 },
            config,
            rng,
            clock,
        };
        instance.read_clock();
        instance.replication.reset_link(&instance.config, instance.keyspace.monotonic_now());
        // LASTSAVE and the `save` rules count time from here.
        instance.persistence.note_saved(&instance.keyspace);
        instance.run_info.memory_at_start = crate::engine::runtime::memory::used();
        instance
    }

    #[inline]
    pub fn config(&self) -> &Config {
        &self.config
    }

    #[inline]
    pub fn keyspace(&self) -> &Keyspace {
        &self.keyspace
    }

    #[inline]
    pub fn jobs(&self) -> &Jobs {
        &self.jobs
    }

    #[inline]
    pub fn clients(&self) -> &Clients {
        &self.clients
    }

    #[inline]
    pub fn listeners(&self) -> &Listeners {
        &self.listeners
    }

    #[inline]
    pub fn users(&self) -> &Users {
        &self.users
    }

    #[inline]
    pub fn persistence(&self) -> &Persistence {
        &self.persistence
    }

    #[inline]
    pub fn replication(&self) -> &Replication {
        &self.replication
    }

    #[inline]
    pub fn pauses(&self) -> &Pauses {
        &self.pauses
    }

    #[inline]
    pub fn shutdown(&self) -> &Shutdown {
        &self.shutdown
    }

    pub fn defragmenter(&self) -> &Defragmenter {
        &self.defragmenter
    }

    /// Present while the files are loaded at startup.
    #[inline]
    pub fn loading(&self) -> Option<&StartupLoad> {
        self.loading.as_deref()
    }

    pub fn run_info(&self) -> &RunInfo {
        &self.run_info
    }

    pub fn clock(&self) -> &Clock {
        &self.clock
    }

    /// The shard, as this node in cluster mode knows it.
    #[inline]
    pub fn topology(&self) -> Topology<'_> {
        self.replication.topology(&self.clients, &self.config, self.monotonic_now())
    }

    /// Gives access to one client. Adding, removing, suspending and resuming clients is not
    /// possible this way, because other parts depend on those.
    ///
    /// Some public fields of a client must agree with another part, and nothing enforces that.
    /// Change them only through these operations:
    ///
    /// | Field | Operation |
    /// |---|---|
    /// | `user`, `authenticated`, `may_do_anything` | Those of [`Self::accounts`] |
    /// | `role` | [`Notifier::add_monitor`] and [`Replicator::attach_replica`]. A monitor may be set back to `Normal` after [`Notifier::detach`] |
    /// | `tracker`, except its `exception` flag | [`Notifier::enable_tracking`] and [`Notifier::disable_tracking`] |
    /// | `touches_no_key` | [`Self::set_no_touch`] |
    #[inline]
    pub fn client_mut(&mut self, id: ClientId) -> &mut Client {
        &mut self.clients[id]
    }

    /// Gives access to the jobs (long commands on worker threads) and their wait queue, for example
    /// to queue a request. To take a client out of the queue or to end its reservation, use
    /// [`Self::leave_queue`] and [`Self::end_reservation`] instead. They also ask for the tick that
    /// lets the requests behind it run.
    #[inline]
    pub fn jobs_mut(&mut self) -> &mut Jobs {
        &mut self.jobs
    }

    #[inline]
    pub fn loading_mut(&mut self) -> Option<&mut StartupLoad> {
        self.loading.as_deref_mut()
    }

    /// Gives access to the data, under the rules that follow from the server's present state.
    #[inline(always)]
    pub fn access(&mut self) -> Access<'_> {
        self.access_with_rng().0
    }

    /// Like [`Self::access`], for a caller that also needs random numbers.
    #[inline(always)]
    pub fn access_with_rng(&mut self) -> (Access<'_>, &mut SmallRng) {
        let rules = self.rules();
        (self.keyspace.access(rules), &mut self.rng)
    }

    /// Like [`Self::access`], for a caller that may start a job or wait for one. The rules of
    /// [`Self::jobs_mut`] apply.
    #[inline(always)]
    pub fn access_with_jobs(&mut self) -> (Access<'_>, &mut SmallRng, &mut Jobs, &Config) {
        let rules = self.rules();
        (self.keyspace.access(rules), &mut self.rng, &mut self.jobs, &self.config)
    }

    /// Gives access to the operations of replication. Pass any effect that one returns to
    /// [`Self::carry_out`].
    #[inline]
    pub fn replicator(&mut self) -> Replicator<'_> {
        let Self { replication, clients, keyspace, persistence, config, rng, .. } = self;
        replication.with(clients, keyspace, persistence, config, rng)
    }

    /// Gives access to the operations of Pub/Sub, tracking, WATCH and MONITOR.
    #[inline]
    pub fn notifier(&mut self) -> Notifier<'_> {
        Notifier::new(&mut self.listeners, &mut self.clients, &self.config)
    }

    /// Gives access to saves, AOF rewrites and the other operations on the files.
    #[inline]
    pub fn storage(&mut self) -> Storage<'_> {
        Storage::new(&mut self.persistence, &mut self.keyspace, &self.config)
    }

    /// Gives access to logins, and to changes of ACL users.
    pub fn accounts(&mut self) -> Accounts<'_> {
        Accounts::new(&mut self.users, &mut self.clients, &mut self.config)
    }

    /// The wall clock in milliseconds since 1970, as of the last [`Self::read_clock`].
    #[inline]
    pub fn now(&self) -> i64 {
        self.keyspace.now()
    }

    /// The clock for durations, as of the last [`Self::read_clock`].
    #[inline]
    pub fn monotonic_now(&self) -> Monotonic {
        self.keyspace.monotonic_now()
    }

    /// Updates both cached times. The wall clock stands still during a busy script (one that has
    /// run past `busy-reply-threshold`), so that nothing expires halfway through the script.
    pub fn read_clock(&mut self) {
        self.keyspace.set_monotonic_time(self.clock.monotonic());
        if self.is_busy() {
            return;
        }
        let now = self.clock.microseconds() / 1000;
        if now < self.now() {
            // The clock has stepped back. Keys and members that were hidden as expired are visible
            // again, and no write tells the clients that have cached their absence.
            self.listeners.tracking.invalidate_all(&mut self.clients, &self.config);
        }
        self.keyspace.set_time(now);
    }

    /// Resets the counters that CONFIG RESETSTAT covers.
    pub fn reset_statistics(&mut self) {
        self.stats = Stats::default();
        self.jobs.totals = Default::default();
        self.keyspace.counters = Counters::default();
    }
}
