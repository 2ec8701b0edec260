//! The parts of one server, and the operations that span several of them.

mod accounts;
mod active_expiry;
mod bus;
mod changes;
mod client_memory;
mod connecting;
mod failover;
mod files;
mod following;
mod handshake;
mod housekeeping;
mod latency;
mod listening;
mod loading;
mod notifications;
mod offloading;
mod pausing;
mod pressure;
mod reclaiming;
mod restarting;
mod role_memory;
mod roles;
mod script;
mod settings;
mod shutdown;
mod status;
mod syncing;
mod topology;
mod transaction;
mod waiting;

use rand::SeedableRng;
use rand::rngs::SmallRng;

pub use connecting::Rejection;
pub use failover::FailoverPlan;
pub use loading::Stock;
pub use pausing::Paused;
pub use pressure::{Refusal, Room};
pub use script::{ScriptRights, ScriptSession, SuspendedScript};
pub use shutdown::{Exit, NOT_STOPPED};
pub use status::Status;
pub use topology::{Member, Shard};
pub use waiting::NO_LOG;

use crate::clients::acl::{self, Users};
use crate::clients::stats::{Slowlog, Spikes, Stats};
use crate::clients::{ClientId, Clients, Listeners};
use crate::config::Config;
use crate::config::tls::Tls;
use crate::formats::resp::Reply;
use crate::keyspace::jobs::Jobs;
use crate::keyspace::{Access, Counters, Keyspace};
use crate::persistence::Persistence;
use crate::replication::{History, Replication, new_stream_id, random_id};
use crate::scripting::Scripts;
use crate::system::clock::{Clock, Monotonic};

/// The public parts are those that server commands look after directly. The data is reached through
/// [`Self::access`], and the settings through [`Self::config`].
pub struct Instance {
    pub clients: Clients,
    pub jobs: Jobs,
    pub listeners: Listeners,
    pub persistence: Persistence,
    pub replication: Replication,
    pub scripts: Scripts,
    pub stats: Stats,
    pub slowlog: Slowlog,
    pub spikes: Spikes,
    pub acl_log: acl::Log,
    pub tls: Tls,

    config: Config,
    users: Users,
    keyspace: Keyspace,
    rng: SmallRng,
    clock: Clock,
    identity: Identity,
    /// The turn is that of the log or of a primary.
    is_replaying: bool,
    /// Work has come up that should not wait for the next regular tick.
    wants_tick: bool,
    last_heartbeat: Monotonic,

    // Each of these belongs to the file that defines its type.
    busy: script::Busy,
    loading: Option<Box<loading::Loading>>,
    /// Present from EXEC until the transaction is committed.
    transaction: Option<transaction::Granted>,
    shutdown: shutdown::Lifecycle,
    pauses: pausing::Pauses,
    failover: Option<failover::Failover>,
    role_memory: role_memory::RoleMemory,
    pressure: pressure::Pressure,
    chores: housekeeping::Chores,
    active_expiry: active_expiry::ActiveExpiry,
    reclaiming: reclaiming::Reclaiming,
}

/// What tells this run of the server from others.
pub struct Identity {
    pub run_id: String,
    pub started: Monotonic,
    /// Before there was any data or client.
    pub memory_at_start: usize,
}

impl Instance {
    /// Starts empty, and touches no file.
    pub fn new(config: Config, clock: Clock, seed: u64) -> Self {
        let mut rng = SmallRng::seed_from_u64(seed);
        let mut instance = Self {
            clients: Clients::default(),
            jobs: Jobs::default(),
            listeners: Listeners::default(),
            persistence: Persistence::default(),
            replication: Replication::new(History::new(new_stream_id(&mut rng))),
            scripts: Scripts::default(),
            stats: Stats::default(),
            slowlog: Slowlog::default(),
            spikes: Spikes::default(),
            acl_log: acl::Log::default(),
            tls: Tls::default(),
            users: Users::new(&config.requirepass),
            keyspace: Keyspace::new(config.databases, settings::measure_of_use(&config), seed),
            identity: Identity {
                run_id: random_id(&mut rng),
                started: clock.monotonic(),
                memory_at_start: 0,
            },
            role_memory: role_memory::RoleMemory::of(&config),
            config,
            rng,
            clock,
            is_replaying: false,
            wants_tick: false,
            last_heartbeat: Monotonic::default(),
            busy: script::Busy::default(),
            loading: None,
            transaction: None,
            shutdown: shutdown::Lifecycle::Running,
            pauses: pausing::Pauses::default(),
            failover: None,
            pressure: pressure::Pressure::default(),
            chores: housekeeping::Chores::default(),
            active_expiry: active_expiry::ActiveExpiry::default(),
            reclaiming: reclaiming::Reclaiming::default(),
        };
        instance.read_clock();
        instance.begin_link();
        instance.persistence.note_saved(&instance.keyspace);
        instance.identity.memory_at_start = crate::engine::runtime::memory::used();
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

    #[inline(always)]
    pub fn access(&mut self) -> Access<'_> {
        self.access_with_rng().0
    }

    #[inline(always)]
    pub fn access_with_rng(&mut self) -> (Access<'_>, &mut SmallRng) {
        let rules = self.rules();
        (self.keyspace.access(rules), &mut self.rng)
    }

    pub fn identity(&self) -> &Identity {
        &self.identity
    }

    pub fn clock(&self) -> &Clock {
        &self.clock
    }

    /// Milliseconds since 1970, as of the last [`Self::read_clock`].
    #[inline]
    pub fn now(&self) -> i64 {
        self.keyspace.now()
    }

    /// The time to measure durations by, as of the last [`Self::read_clock`].
    #[inline]
    pub fn monotonic_now(&self) -> Monotonic {
        self.keyspace.monotonic_now()
    }

    /// The wall clock stands still for a busy script, so that nothing expires halfway through it.
    pub fn read_clock(&mut self) {
        self.keyspace.set_monotonic_time(self.clock.monotonic());
        if self.is_busy() {
            return;
        }
        let now = self.clock.microseconds() / 1000;
        if now < self.now() {
            // Keys and members that were hidden as expired are visible again, with no write to
            // tell the clients that have cached their absence.
            self.listeners.tracking.invalidate_all(&mut self.clients, &self.config);
        }
        self.keyspace.set_time(now);
    }

    /// Commands run on this client's behalf until [`Self::end_turn`].
    #[inline]
    pub fn begin_turn(&mut self, id: ClientId, is_replaying: bool) {
        self.clients.set_current(Some(id));
        self.is_replaying = is_replaying;
        self.keyspace.usage.is_muted = self.clients[id].touches_no_key;
        // Deadlines that an earlier turn has set must not be charged to this client.
        self.keyspace.journal.take_new_expiries();
    }

    /// Moves the replies of the turn to the client's outbox.
    #[inline]
    pub fn end_turn(&mut self, id: ClientId, replies: &mut Reply) {
        self.clients.set_current(None);
        self.is_replaying = false;
        self.clients.take_replies(id, replies);
        self.clients[id].enforce_limits(&self.config, None);
        self.count_buffers(id);
    }

    pub fn reset_statistics(&mut self) {
        self.stats = Stats::default();
        self.jobs.totals = Default::default();
        self.keyspace.counters = Counters::default();
    }
}
