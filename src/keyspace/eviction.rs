//! Eviction under `maxmemory`: chooses one key and deletes it.
//!
//! As in Redis, LRU and LFU are approximated by sampling keys at random. `volatile-ttl` is exact,
//! since the expiry index is ordered by time. `instance` decides when to evict.

use rand::RngExt;
use rand::rngs::SmallRng;

use super::access::Access;
use super::database::Database;
use super::entry::KeyEntry;
use super::expiry_index::ExpiryList;
use super::journal::Event;
use super::recorder::ONE_CHANGE;

/// An evicted set with this many members is freed in the background (lazy free), so that other
/// clients can run meanwhile. The write that needs the memory must wait until it is free, so the
/// limit is higher than for other deletions: a smaller set is freed sooner on this thread than on
/// another.
const DISPOSAL_MIN_MEMBERS: usize = 100_000;

/// How to choose the key to evict.
#[derive(Clone, Copy, Debug)]
pub enum EvictionStrategy {
    /// The least recently or least frequently used of a random sample. A sample of one is a random
    /// key.
    Sampled {
        samples: usize,
        /// Sample only keys that have a TTL, as the `volatile-*` policies do.
        needs_expiry: bool,
    },
    /// The key whose TTL ends first. The TTLs of a set's members do not count.
    NearestExpiry,
}

impl Access<'_> {
    /// Evicts one key from any database. Returns false if there was no candidate.
    pub fn evict(&mut self, strategy: EvictionStrategy, rng: &mut SmallRng) -> bool {
        let chosen = match strategy {
            EvictionStrategy::Sampled { samples, needs_expiry } => (0..samples.max(1))
                .filter_map(|_| self.random_candidate(needs_expiry, rng))
                .max_by_key(|(_, entry)| self.usage.decode(entry.last_use()).eviction_score()),
            EvictionStrategy::NearestExpiry => self.nearest_expiry(),
        };
        let Some((db, entry)) = chosen else { return false };
        let key = entry.key().to_vec();
        let Some((slot, _)) = self.databases[db].keys.get(&key) else { return false };
        let value = self.databases[db].take(slot, &key);
        if value.set.len() >= DISPOSAL_MIN_MEMBERS {
            value.drop_in_background_if_large();
        }
        self.counters.evicted_keys += 1;
        self.recorder.record_event(db, &key, Event::Evicted, ONE_CHANGE);
        self.recorder.record_command(db, &[b"DEL", &key]);
        true
    }

    /// Samples a key from all databases, and returns its database number and its entry. With
    /// `needs_expiry`, only keys that have a TTL are sampled.
    fn random_candidate(
        &self,
        needs_expiry: bool,
        rng: &mut SmallRng,
    ) -> Option<(usize, KeyEntry<'_>)> {
        let size = |database: &Database| {
            if needs_expiry { database.expiry_count() } else { database.len() }
        };
        let total: usize = self.databases.iter().map(size).sum();
        // Pick a position among the candidates of all databases, then find the database that has
        // it. Without candidates, the loop runs past the last database and returns `None`.
        let mut rank = rng.random_range(0..total.max(1));
        let mut db = 0;
        while let Some(rest) = rank.checked_sub(size(self.databases.get(db)?)) {
            rank = rest;
            db += 1;
        }
        let database = &self.databases[db];
        if !needs_expiry {
            return Some((db, database.random_entry(rng)?));
        }
        // The index keeps keys with a TTL in several lists, which `rank` counts through in turn. An
        // item names its key only by a hash, and any key that matches it will do.
        for list in ExpiryList::WITH_EXPIRY {
            let timeline = database.expiry_index.list(list);
            if let Some(item) = timeline.get(rank) {
                return Some((
                    db,
                    database.entry(database.find_indexed_key_where(list, item, |_| true)),
                ));
            }
            rank -= timeline.len();
        }
        None
    }

    /// The database number and entry of the key whose TTL ends first.
    fn nearest_expiry(&self) -> Option<(usize, KeyEntry<'_>)> {
        let firsts = self.databases.iter().enumerate().flat_map(|(db, database)| {
            ExpiryList::WITH_EXPIRY
                .map(|list| Some((db, list, database.expiry_index.list(list).first()?)))
        });
        let (db, list, item) = firsts.flatten().min_by_key(|&(_, _, item)| item)?;
        let database = &self.databases[db];
        Some((db, database.entry(database.find_indexed_key_where(list, item, |_| true))))
    }
}
