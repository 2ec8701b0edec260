//! Copy-on-write snapshots of the sets that keys hold.
//!
//! A job (work on a worker thread) or a streamed reply (one written as the socket takes it) reads a
//! snapshot, which shares its memory with the key's set. Before the key's set can change, it has to
//! be *unshared*: replaced by a private copy. Neither sharing nor unsharing changes the members of
//! a key, so nothing here is recorded in the journal.

use super::access::Access;
use super::database::BEFORE_ALL_EXPIRY;
use super::entry::KeyEntry;
use super::value::Value;
use crate::engine::expiry::{LiveSnapshot, LiveView};
use crate::engine::runtime::cost::Cost;

/// A key's name together with the number of its database.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct DbKey {
    pub db: usize,
    pub name: Vec<u8>,
}

impl Access<'_> {
    /// Takes a snapshot of the key's set as a reader would see it now. A missing or expired key
    /// gives an empty set.
    pub fn share(&mut self, db: usize, key: &[u8]) -> LiveSnapshot {
        if self.peek(db, key).is_none() {
            return LiveSnapshot::copy_of(LiveView::MISSING);
        }
        self.share_stored(db, key)
    }

    /// As [`Self::share`], but also returns the set of a key that has expired and is not yet
    /// deleted. A set that lies inline in its key's entry is copied instead of shared.
    pub fn share_stored(&mut self, db: usize, key: &[u8]) -> LiveSnapshot {
        let now = self.expiry_cutoff();
        let database = &mut self.databases[db];
        let Some((_, entry)) = database.keys.get(key) else {
            return LiveSnapshot::copy_of(LiveView::MISSING);
        };
        let entry = KeyEntry(entry);
        let shared = database
            .stores
            .with_stored(entry, |set, expiries| LiveSnapshot::share(set, expiries, now));
        shared.unwrap_or_else(|| LiveSnapshot::copy_of(database.live_view(entry, now)))
    }

    /// Whether each key still holds the set of its snapshot in `shared`, with no write since.
    pub fn are_unchanged(&self, db: usize, keys: &[&[u8]], shared: &[LiveSnapshot]) -> bool {
        let now = self.expiry_cutoff();
        keys.iter().zip(shared).all(|(key, shared)| shared.is_same_as(self.peek_set(db, key), now))
    }

    /// The cost of the copy that a write to the key's set would have to make first. `None` if the
    /// set is not shared.
    pub fn unshare_cost(&self, db: usize, key: &[u8]) -> Option<Cost> {
        let database = &self.databases[db];
        let entry = KeyEntry(database.keys.get(key)?.1);
        database
            .stores
            .is_shared(entry)
            .then(|| database.live_view(entry, BEFORE_ALL_EXPIRY).copy_cost())
    }

    /// Unshares the key's set, if it is shared, by copying it on this thread.
    pub fn unshare_now(&mut self, key: &DbKey) {
        if self.unshare_cost(key.db, &key.name).is_some() {
            let shared = self.share_stored(key.db, &key.name);
            self.unshare_with(key, &shared, Value::of_stored(shared.live_view()));
        }
    }

    /// Replaces the key's set with `copy`, a copy of the snapshot `shared`. If the key no longer
    /// holds that set, the copy is dropped instead.
    pub fn unshare_with(&mut self, key: &DbKey, shared: &LiveSnapshot, mut copy: Value) {
        let database = &mut self.databases[key.db];
        if let Some((_, entry)) = database.keys.get(&key.name)
            && shared.is_snapshot_of(database.live_view(KeyEntry(entry), BEFORE_ALL_EXPIRY))
        {
            database.stores.with_stored(KeyEntry(entry), |set, expiries| {
                std::mem::swap(set, &mut copy.set);
                std::mem::swap(expiries, &mut copy.member_expiries);
            });
        }
        // After the swap, `copy` holds the key's old reference to the shared set.
        copy.drop_in_background_if_large();
    }
}
