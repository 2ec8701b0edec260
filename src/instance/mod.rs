//! The parts of one server, and the few operations that span several of them.

mod changes;
mod clock;
mod following;
mod housekeeping;
mod notifications;
mod pressure;
mod reaping;
mod reclaiming;
mod roles;
mod script;
mod shutdown;
mod transaction;

use std::ops::Range;

use rand::SeedableRng;
use rand::rngs::SmallRng;

pub use clock::Clock;
pub use pressure::{Refusal, Room};
pub use script::{ScriptSession, SuspendedScript};
pub use shutdown::{Exit, NOT_STOPPED, ShutdownOptions};

use crate::clients::{ClientId, Clients, Subscriptions, Tracking, Watches};
use crate::config::{Config, EventClasses};
use crate::keyspace::{Expiry, Keyspace};
use crate::persistence::{LoadOptions, Persistence};
use crate::replication::{History, Link, Replication, new_stream_id, random_id};
use crate::scripting::Scripts;
use crate::set::Policy;
use crate::stats::{Slowlog, Stats};

pub struct Instance {
    pub config: Config,
    pub keyspace: Keyspace,
    pub clients: Clients,
    pub subscriptions: Subscriptions,
    pub watches: Watches,
    pub tracking: Tracking,
    pub monitors: Vec<ClientId>,
    pub persistence: Persistence,
    pub replication: Replication,
    pub scripts: Scripts,
    /// While there is one, the clock stands still and other clients get BUSY.
    pub suspended_script: Option<SuspendedScript>,
    /// Present from EXEC until the transaction is committed.
    pub transaction: Option<transaction::Granted>,
    pub stats: Stats,
    pub slowlog: Slowlog,
    pub rng: SmallRng,
    pub clock: Clock,
    pub run_id: String,
    pub started: i64,
    /// A shutdown that waits for a script or for replicas.
    stopping: Option<shutdown::Stopping>,
    /// Set once the server is to stop.
    pub exit: Option<Exit>,
    /// Under `appendfsync always`, the places in outboxes that vouch for writes not yet on disk.
    pub unsynced_replies: Vec<(ClientId, Range<usize>)>,
    /// What [`Self::check_memory`] last found.
    pub was_out_of_memory: bool,
    /// Whether making room last ended in [`Room::Coming`].
    is_room_coming: bool,
    /// A command has left work that should not wait for the next regular tick.
    pub wants_tick: bool,
    chores: housekeeping::Chores,
    reaping: reaping::Reaping,
    reclaiming: reclaiming::Reclaiming,
}

fn policy(config: &Config) -> Policy {
    Policy {
        max_intset_entries: config.set_max_intset_entries,
        max_listpack_entries: config.set_max_listpack_entries,
        max_listpack_value: config.set_max_listpack_value,
        compress_integers: config.set_compress_integers,
    }
}

impl Instance {
    /// Starts empty, and touches no file.
    pub fn new(config: Config, clock: Clock, seed: u64) -> Self {
        let mut rng = SmallRng::seed_from_u64(seed);
        let mut instance = Self {
            keyspace: Keyspace::new(config.databases, policy(&config)),
            clients: Clients::new(config.client_output_buffer_limit),
            subscriptions: Subscriptions::default(),
            watches: Watches::default(),
            tracking: Tracking::default(),
            monitors: Vec::new(),
            persistence: Persistence::default(),
            replication: Replication::new(History::new(
                new_stream_id(&mut rng),
                config.repl_backlog_size,
            )),
            scripts: Scripts::default(),
            suspended_script: None,
            transaction: None,
            stats: Stats::default(),
            slowlog: Slowlog::default(),
            run_id: random_id(&mut rng),
            started: clock.microseconds() / 1000,
            stopping: None,
            exit: None,
            unsynced_replies: Vec::new(),
            was_out_of_memory: false,
            is_room_coming: false,
            wants_tick: false,
            chores: housekeeping::Chores::default(),
            reaping: reaping::Reaping::default(),
            reclaiming: reclaiming::Reclaiming::default(),
            rng,
            clock,
            config,
        };
        instance.persistence.last_save = instance.started;
        instance.replication.link = instance.config.replicaof.clone().map(Link::new);
        instance.read_clock();
        instance.reconcile();
        instance
    }

    /// Milliseconds since 1970, as of the last [`Self::read_clock`].
    #[inline]
    pub fn now(&self) -> i64 {
        self.keyspace.now()
    }

    /// As [`Self::now`], but it goes on while a script holds the clock still.
    #[inline]
    pub fn time_of_day(&self) -> i64 {
        if self.suspended_script.is_some() { self.clock.microseconds() / 1000 } else { self.now() }
    }

    pub fn read_clock(&mut self) {
        if self.suspended_script.is_none() {
            self.keyspace.set_time(self.clock.microseconds() / 1000);
        }
    }

    pub fn load_options(&self, skip_foreign: bool) -> LoadOptions {
        LoadOptions {
            databases: self.config.databases,
            policy: self.keyspace.policy,
            now: self.now(),
            skip_foreign,
        }
    }

    /// Passes the configuration, the role and who is listening on to the parts that keep a copy.
    /// Called after any of these changes.
    pub fn reconcile(&mut self) {
        let may_delete = !self.replication.is_replica() && !self.is_pausing_writes();
        let (config, keyspace) = (&self.config, &mut self.keyspace);
        keyspace.policy = policy(config);
        keyspace.expiry = if may_delete { Expiry::Delete } else { Expiry::Hide };
        self.clients.limits = config.client_output_buffer_limit;

        let events = config.notify_keyspace_events;
        let has_listeners = !self.subscriptions.is_empty();
        let notifying = has_listeners && events.intersects(EventClasses::KEY_CHANNELS);
        keyspace.journal.members_observed = has_listeners
            && events.intersects(EventClasses::MEMBER_CHANNELS)
            && events.contains(EventClasses::SET);
        keyspace.journal.observed = notifying
            || keyspace.journal.members_observed
            || !self.watches.is_empty()
            || self.tracking.client_count() > 0;
        keyspace.journal.misses_observed = notifying && events.contains(EventClasses::KEY_MISS);
        keyspace.journal.recording =
            self.persistence.log.is_some() || self.replication.records_writes();
    }

    /// Ends everything that the client was listening to or in the middle of.
    pub fn detach(&mut self, id: ClientId) {
        let client = &mut self.clients[id];
        client.transaction = None;
        self.subscriptions.remove_all(client);
        self.tracking.disable(client);
        self.watches.remove_all(id);
        self.monitors.retain(|&monitor| monitor != id);
        self.reconcile();
    }

    pub fn remove_client(&mut self, id: ClientId) {
        if self.replication.link.as_ref().and_then(Link::client) == Some(id) {
            self.fail_link("the connection was closed");
        }
        self.detach(id);
        self.replication.forget(&self.clients[id]);
        self.clients.remove(id);
    }
}
