//! Lock requests, the table of held locks, and the rules for when the two conflict.
//!
//! Only jobs (work on worker threads) hold locks; a write runs at once on the executor when it is
//! granted (no longer blocked). A job's *sources* are the keys that it reads. A *store* is a job
//! whose result goes to a key, such as SUNIONSTORE.
//!
//! | A key that is | Blocks |
//! |---|---|
//! | a locked source of a read-only job | writes to its members |
//! | a source of a store | all writes to it, and stores into it |
//! | the destination of a store | stores from it |

use std::hash::BuildHasher;
use std::sync::LazyLock;

use ahash::{HashSet, RandomState};

use crate::engine::runtime::cost::Cost;
use crate::keyspace::DbKey;

/// A 64-bit hash that names a key in locks. A collision only makes a request wait needlessly.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct KeyId(u64);

impl KeyId {
    pub fn of(db: usize, name: &[u8]) -> Self {
        static SECRET: LazyLock<RandomState> = LazyLock::new(RandomState::new);
        Self(BuildHasher::hash_one(&*SECRET, (db, name)))
    }
}

/// What a write changes of a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum KeyWriteKind {
    /// The write changes the set itself, which would have to be copied if it is shared.
    Members,
    /// The write deletes, replaces or moves the key, or sets its TTL. No snapshot is affected.
    Key,
}

/// What a request needs before it can go on.
#[derive(Debug)]
pub enum LockRequest {
    /// To write these keys on the executor.
    Write(Vec<(DbKey, KeyWriteKind)>),
    /// To take a snapshot of this key for a streamed reply.
    StreamedReply(KeyId),
    /// To start a job, which also needs a worker slot. A job with a destination is a store.
    Job { sources: Vec<KeyId>, destination: Option<KeyId>, cost: Cost },
}

/// The locks that one job holds.
#[derive(Debug)]
pub struct JobLocks {
    /// A store locks all its sources. A read-only job locks only those for which a writer does
    /// better to wait than to copy the set.
    pub sources: Vec<KeyId>,
    pub destination: Option<KeyId>,
}

/// The locks of all active jobs together.
#[derive(Debug, Default)]
pub struct LockTable {
    /// The locked sources of read-only jobs.
    read_sources: HashSet<KeyId>,
    /// The sources of stores. A store takes effect when it ends, so these must not change until
    /// then.
    store_sources: HashSet<KeyId>,
    store_destinations: HashSet<KeyId>,
}

impl LockTable {
    pub fn add(&mut self, locks: &JobLocks) {
        let Some(destination) = locks.destination else {
            return self.read_sources.extend(&locks.sources);
        };
        self.store_sources.extend(&locks.sources);
        self.store_destinations.insert(destination);
    }

    /// Whether a lock blocks this kind of write to `key`.
    pub fn blocks_write(&self, key: KeyId, write_kind: KeyWriteKind) -> bool {
        self.store_sources.contains(&key)
            || (write_kind == KeyWriteKind::Members && self.read_sources.contains(&key))
    }

    /// Whether `request` conflicts with a held lock. No store starts that would invalidate the
    /// result of another, or have its own invalidated. So no store has to wait when it ends, and no
    /// two can deadlock.
    pub fn conflicts_with(&self, request: &LockRequest) -> bool {
        match request {
            LockRequest::Write(keys) => keys.iter().any(|(key, write_kind)| {
                self.blocks_write(KeyId::of(key.db, &key.name), *write_kind)
            }),
            LockRequest::Job { sources, destination: Some(destination), .. } => {
                self.store_sources.contains(destination)
                    || sources.iter().any(|source| self.store_destinations.contains(source))
            }
            LockRequest::Job { destination: None, .. } | LockRequest::StreamedReply(_) => false,
        }
    }
}
