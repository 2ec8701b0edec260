//! What a request asks of keys, and what running jobs hold of them.

use std::hash::BuildHasher;
use std::sync::LazyLock;

use ahash::{HashSet, RandomState};

use crate::engine::runtime::cost::Cost;
use crate::keyspace::Key;

/// Stands for a key. If two keys ever share one, somebody waits without need.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct KeyId(u64);

impl KeyId {
    pub fn of(db: usize, name: &[u8]) -> Self {
        static SECRET: LazyLock<RandomState> = LazyLock::new(RandomState::new);
        Self(BuildHasher::hash_one(&*SECRET, (db, name)))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Change {
    /// In the set itself, which therefore must not be lent.
    Members,
    /// The key is deleted, replaced, moved or given a deadline, which no borrower notices.
    Key,
}

#[derive(Debug)]
pub enum Claim {
    Write(Vec<(Key, Change)>),
    Stream(KeyId),
    /// One with a destination is a *store*.
    Job {
        sources: Vec<KeyId>,
        destination: Option<KeyId>,
        cost: Cost,
    },
}

/// What one job keeps others from.
#[derive(Debug)]
pub struct Holding {
    /// All sources of a store. Of another job, those that are quicker waited for than copied.
    pub sources: Vec<KeyId>,
    pub destination: Option<KeyId>,
}

/// The same for all jobs.
#[derive(Debug, Default)]
pub struct Holds {
    read: HashSet<KeyId>,
    /// A store takes effect at its end, so its sources must stay what they are.
    stored_from: HashSet<KeyId>,
    stored_into: HashSet<KeyId>,
}

impl Holds {
    pub fn add(&mut self, holding: &Holding) {
        let Some(destination) = holding.destination else {
            return self.read.extend(&holding.sources);
        };
        self.stored_from.extend(&holding.sources);
        self.stored_into.insert(destination);
    }

    pub fn forbid(&self, key: KeyId, change: Change) -> bool {
        self.stored_from.contains(&key) || (change == Change::Members && self.read.contains(&key))
    }

    /// No store starts that would outdate another, or be outdated by it. So none has to wait at its
    /// end, and no two can wait for each other.
    pub fn exclude(&self, claim: &Claim) -> bool {
        match claim {
            Claim::Write(keys) => {
                keys.iter().any(|(key, change)| self.forbid(KeyId::of(key.db, &key.name), *change))
            }
            Claim::Job { sources, destination: Some(destination), .. } => {
                self.stored_from.contains(destination)
                    || sources.iter().any(|source| self.stored_into.contains(source))
            }
            Claim::Job { destination: None, .. } | Claim::Stream(_) => false,
        }
    }
}
