//! Counting, scanning and sampling the keys of a database, for DBSIZE, SCAN, KEYS and RANDOMKEY.
//!
//! No answer includes an expired key, and a backlog of expired keys that are not yet deleted does
//! not slow the answers down. When nearly all keys have expired, the live ones are taken from the
//! expiry index and its table of *persistent* keys (those that never expire), instead of being
//! searched for in the key table.

use rand::RngExt;
use rand::rngs::SmallRng;

use super::access::Access;
use super::entry::KeyEntry;
use super::expiry_index::ExpiryList;
use crate::engine::table::{MemberEntries, Table};

impl Access<'_> {
    /// The number of live keys.
    pub fn count_keys(&self, db: usize) -> usize {
        let database = &self.databases[db];
        let expired = ExpiryList::KEY_REMOVAL
            .map(|list| database.expiry_index.count_expired_keys(list, self.expiry_cutoff()));
        database.len() - expired.iter().sum::<usize>()
    }

    /// Visits about `count` keys from `cursor` on, and returns the next cursor. Cursor 0 starts and
    /// ends a scan.
    pub fn scan<'a>(
        &'a self,
        db: usize,
        cursor: u64,
        count: usize,
        mut visit: impl FnMut(&'a [u8]),
    ) -> u64 {
        // If all live keys fit into one reply, return them and end the scan.
        if let Some(persistent) = self.rare_persistent_keys(db)
            && self.count_keys(db) <= count
        {
            for key in persistent.iter() {
                visit(key);
            }
            self.visit_expiring_keys(db, visit);
            return 0;
        }
        let database = &self.databases[db];
        database.keys.scan(cursor, count, |entry| {
            if database.is_live(KeyEntry(entry), self.expiry_cutoff()) {
                visit(KeyEntry(entry).key());
            }
        })
    }

    /// A random live key, or `None` if there is none.
    pub fn random_key(&self, db: usize, rng: &mut SmallRng) -> Option<&[u8]> {
        let database = &self.databases[db];
        let now = self.expiry_cutoff();
        let live = self.count_keys(db);
        if live == 0 {
            return None;
        }
        let Some(persistent) = self.rare_persistent_keys(db) else {
            let mut draws = std::iter::from_fn(|| database.random_entry(rng));
            return draws.find(|&entry| database.is_live(entry, now)).map(KeyEntry::key);
        };
        // Pick a position among the live keys: first those on each list of the expiry index, where
        // they follow the expired ones, and then the persistent keys.
        let mut rank = rng.random_range(0..live);
        for list in ExpiryList::KEY_REMOVAL {
            let timeline = database.expiry_index.list(list);
            let expired = database.expiry_index.count_expired_keys(list, now);
            if let Some(item) = timeline.get(expired + rank) {
                return Some(
                    database.entry(database.find_indexed_key_where(list, item, |_| true)).key(),
                );
            }
            rank -= timeline.len() - expired;
        }
        persistent.random(rng).map(|slot| persistent.entry(slot))
    }

    /// The table of persistent keys, if live keys are too rare to search the key table for them and
    /// that table is complete.
    fn rare_persistent_keys(&self, db: usize) -> Option<&Table<MemberEntries>> {
        /// Finding a key by its handle costs about as much as iterating over this many.
        const LOOKUP_COST: usize = 8;
        let database = &self.databases[db];
        if self.count_keys(db) * LOOKUP_COST >= database.len() {
            return None;
        }
        database.expiry_index.persistent.all(database.expiry_index.persistent_share(database.len()))
    }

    /// Visits the keys that will expire, by their own TTL or their members', and are still live.
    fn visit_expiring_keys<'a>(&'a self, db: usize, mut visit: impl FnMut(&'a [u8])) {
        let database = &self.databases[db];
        for list in ExpiryList::KEY_REMOVAL {
            let expired = database.expiry_index.count_expired_keys(list, self.expiry_cutoff());
            // An item has only a time and a part of its key's hash, so several keys can have equal
            // items. Those are adjacent, and each must lead to a different key.
            let mut previous = None;
            let mut keys_of_item = Vec::new();
            for item in database.expiry_index.list(list).iter_from(expired) {
                if previous.replace(item) != Some(item) {
                    keys_of_item.clear();
                }
                let is_unvisited = |entry: KeyEntry<'_>| !keys_of_item.contains(&entry.key());
                let key =
                    database.entry(database.find_indexed_key_where(list, item, is_unvisited)).key();
                keys_of_item.push(key);
                visit(key);
            }
        }
    }
}
