//! The databases, their deadlines, and the record of changes to them.
//!
//! Apart from loading, data changes only through the operations of [`Access`]. Each tells the
//! journal both what happened and how to replay it, so no handler can change data unheard.

mod access;
mod algebra;
mod census;
mod compaction;
mod condition;
mod copying;
mod database;
mod dump;
mod editor;
mod entry;
mod eviction;
mod expiry;
pub mod jobs;
mod journal;
mod keys;
mod listing;
mod member_expiries;
mod members;
mod prefetch;
mod reach;
mod recorder;
mod rules;
mod schedule;
mod sharing;
mod sizes;
mod steps;
mod store;
mod usage;
mod value;
mod writing;

pub use access::{Access, Counters, Facts, Scope};
pub use algebra::Recipe;
pub use census::{Census, Tally};
pub use compaction::Compaction;
pub use condition::Condition;
pub use copying::Duplicate;
pub use database::{Database, Item};
pub use dump::live_payload;
pub use eviction::Victim;
pub use expiry::Rota;
pub use journal::{Change, Event, Journal};
pub use keys::{Deletion, Extent, FlushMode, Occupied};
pub use member_expiries::{ExpiryChange, Lifetime};
pub use members::Popped;
pub use prefetch::Lookup;
use recorder::Recorder;
pub use recorder::{ENVELOPE, REFERRING_ENVELOPE};
pub use rules::{Audience, Expiry, Rules};
pub use sharing::Key;
use usage::Usage;
pub use usage::{LastUse, Measure, Use};
pub use value::Value;

use crate::system::clock::Monotonic;

pub struct Keyspace {
    databases: Box<[Database]>,
    pub journal: Journal,
    pub counters: Counters,
    pub usage: Usage,
    now: i64,
    monotonic_now: Monotonic,
}

impl Keyspace {
    pub fn new(databases: usize, measure: Measure, seed: u64) -> Self {
        Self {
            databases: std::iter::repeat_with(Database::default).take(databases).collect(),
            journal: Journal::default(),
            counters: Counters::default(),
            usage: Usage::new(measure, seed),
            now: 0,
            monotonic_now: Monotonic::default(),
        }
    }

    /// Milliseconds since 1970.
    #[inline]
    pub fn now(&self) -> i64 {
        self.now
    }

    pub fn set_time(&mut self, now: i64) {
        self.now = now;
    }

    #[inline]
    pub fn monotonic_now(&self) -> Monotonic {
        self.monotonic_now
    }

    /// The use of keys follows this clock. After a step back of the wall clock, the keys used last
    /// would seem to have been idle longest.
    pub fn set_monotonic_time(&mut self, now: Monotonic) {
        self.monotonic_now = now;
        self.usage.set_time(now.since(Monotonic::default()) as i64);
    }

    /// Whether each use of a key counts, as under LFU.
    #[inline]
    pub fn counts_uses(&self) -> bool {
        self.usage.is_counting()
    }

    pub fn databases(&self) -> &[Database] {
        &self.databases
    }

    pub fn is_empty(&self) -> bool {
        self.databases.iter().all(Database::is_empty)
    }

    /// Puts loaded databases, as many as there are, in place of the present ones. No command can
    /// replay that, so the caller starts the log and the replicas afresh.
    pub fn replace_all(&mut self, databases: Vec<Database>, audience: Audience) {
        let keys = databases.iter().map(Database::len).sum();
        Recorder { journal: &mut self.journal, audience }
            .changed_databases(Change::Flushed(None), keys);
        crate::engine::runtime::disposal::dispose(std::mem::replace(
            &mut self.databases,
            databases.into(),
        ));
    }

    #[inline(always)]
    pub fn access(&mut self, rules: Rules) -> Access<'_> {
        Access {
            databases: &mut self.databases,
            recorder: Recorder { journal: &mut self.journal, audience: rules.audience },
            counters: &mut self.counters,
            policy: rules.policy,
            expiry: rules.expiry,
            now: self.now,
            usage: &mut self.usage,
        }
    }
}
