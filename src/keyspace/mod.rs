//! The keyspace: the numbered databases, their keys and TTLs, and the journal of changes to them.
//!
//! Apart from loading, data changes only through the operations of [`Access`]. Each operation
//! writes to the change journal both what happened and the commands that replay it, so no command
//! handler can change data without WATCH, notifications, the AOF and the replicas learning of it.
//!
//! | Files | Contents |
//! |---|---|
//! | `database`, `entry`, `store`, `writing`, `value` | How one database stores its keys and sets |
//! | `expiry_index`, `sizes`, `usage` | Keys by expiry time, a histogram of set sizes, LRU and LFU |
//! | `access`, `rules`, `listing`, `prefetch` | [`Access`] itself, and reading keys |
//! | `keys`, `copying`, `dump`, `condition` | Writes to whole keys |
//! | `members`, `member_expiries`, `editor` | Writes to the members of a set |
//! | `algebra`, `steps` | Storing the result of set algebra, and replaying that |
//! | `journal`, `recorder` | The change journal |
//! | `expiry`, `deferred_expiry`, `eviction` | Deleting what has expired, and evicting keys |
//! | `compaction`, `memory_breakdown` | Defragmenting and measuring memory |
//! | `sharing`, [`jobs`] | Set snapshots, and the locks for work on other threads |
//!
//! This folder may use `clients` (only for `ClientId`, which names the owner of a lock request),
//! `cluster`, `config`, `formats`, `engine` and `system`.

mod access;
mod algebra;
mod compaction;
mod condition;
mod copying;
mod database;
mod deferred_expiry;
mod dump;
mod editor;
mod entry;
mod eviction;
mod expiry;
mod expiry_index;
pub mod jobs;
mod journal;
mod keys;
mod listing;
mod member_expiries;
mod members;
mod memory_breakdown;
mod prefetch;
mod recorder;
mod rules;
mod sharing;
mod sizes;
mod steps;
mod store;
mod usage;
mod value;
mod writing;

pub use access::{Access, Counters, KeyInfo, LazyExpiryScope};
pub use algebra::StoreRecipe;
pub use compaction::Compaction;
pub use condition::ExpiryCondition;
pub use copying::SetCopy;
pub use database::{Database, KeyRecord};
pub use dump::live_payload;
pub use eviction::EvictionStrategy;
pub use expiry::ActiveExpiryCursor;
pub use journal::{DataChange, Event, Journal};
pub use keys::{Deletion, FlushMode, FlushScope, IfKeyExists};
pub use member_expiries::{ExpiryChange, Lifetime};
pub use members::Popped;
pub use memory_breakdown::{MemoryBreakdown, SetTotals};
pub use prefetch::Lookup;
use recorder::Recorder;
pub use recorder::{ENVELOPE, REFERRING_ENVELOPE};
pub use rules::{ExpiryMode, Rules, WantedRecords};
pub use sharing::DbKey;
use usage::UsageTracker;
pub use usage::{DecodedUsage, UsageMetric, UsageStamp};
pub use value::Value;

use crate::system::clock::Monotonic;

/// All databases of a server, with the state that their operations share. The executor thread owns
/// the keyspace, so there is no lock. Commands reach the data through [`Self::access`].
pub struct Keyspace {
    databases: Box<[Database]>,
    pub journal: Journal,
    pub counters: Counters,
    pub usage: UsageTracker,
    /// The wall clock in milliseconds since 1970, as the executor last set it.
    now: i64,
    monotonic_now: Monotonic,
}

impl Keyspace {
    pub fn new(databases: usize, metric: UsageMetric, seed: u64) -> Self {
        Self {
            databases: std::iter::repeat_with(Database::default).take(databases).collect(),
            journal: Journal::default(),
            counters: Counters::default(),
            usage: UsageTracker::new(metric, seed),
            now: 0,
            monotonic_now: Monotonic::default(),
        }
    }

    /// The wall-clock time that expiry uses, in milliseconds since 1970.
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

    /// Sets the clock that LRU and LFU use. They cannot use the wall clock: after that stepped
    /// back, the most recently used keys would seem to have been idle longest.
    pub fn set_monotonic_time(&mut self, now: Monotonic) {
        self.monotonic_now = now;
        self.usage.set_time(now.since(Monotonic::default()) as i64);
    }

    pub fn databases(&self) -> &[Database] {
        &self.databases
    }

    pub fn is_empty(&self) -> bool {
        self.databases.iter().all(Database::is_empty)
    }

    /// Replaces all databases with loaded ones, of which there must be the same number. No command
    /// can replay that, so the caller must start the AOF and the replicas afresh. `wanted` says
    /// which parts of the journal are recorded.
    pub fn replace_all(&mut self, databases: Vec<Database>, wanted: WantedRecords) {
        let keys = databases.iter().map(Database::len).sum();
        Recorder { journal: &mut self.journal, wanted }
            .record_database_change(DataChange::Flushed(None), keys);
        crate::engine::runtime::disposal::dispose(std::mem::replace(
            &mut self.databases,
            databases.into(),
        ));
    }

    /// Borrows the keyspace for reading and writing under `rules`.
    #[inline(always)]
    pub fn access(&mut self, rules: Rules) -> Access<'_> {
        Access {
            databases: &mut self.databases,
            recorder: Recorder { journal: &mut self.journal, wanted: rules.wanted },
            counters: &mut self.counters,
            policy: rules.policy,
            expiry_mode: rules.expiry,
            now: self.now,
            usage: &mut self.usage,
        }
    }
}
