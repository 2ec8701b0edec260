//! Lending the sets of keys, and taking them back. None of this changes what a key holds.

use super::access::Access;
use super::entry::Entry;
use super::value::Value;
use crate::engine::expiry::{LiveSnapshot, LiveView};
use crate::engine::runtime::cost::Cost;

/// A key with its database.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key {
    pub db: usize,
    pub name: Vec<u8>,
}

impl Access<'_> {
    /// The key's set as a reader would see it now. A missing key is an empty set.
    pub fn share(&mut self, db: usize, key: &[u8]) -> LiveSnapshot {
        if self.peek(db, key).is_none() {
            return LiveSnapshot::copy_of(LiveView::MISSING);
        }
        self.share_stored(db, key)
    }

    /// As [`Self::share`], also if the key has ended and is not removed yet.
    pub fn share_stored(&mut self, db: usize, key: &[u8]) -> LiveSnapshot {
        let now = self.expiry_time();
        let database = &mut self.databases[db];
        let Some((_, entry)) = database.keys.get(key) else {
            return LiveSnapshot::copy_of(LiveView::MISSING);
        };
        let entry = Entry(entry);
        let shared = database
            .stores
            .with_stored(entry, |set, expiries| LiveSnapshot::share(set, expiries, now));
        shared.unwrap_or_else(|| LiveSnapshot::copy_of(database.live_view(entry, now)))
    }

    /// Whether nothing but time has passed for the keys since their sets were `shared`.
    pub fn are_unchanged(&self, db: usize, keys: &[&[u8]], shared: &[LiveSnapshot]) -> bool {
        let now = self.expiry_time();
        keys.iter().zip(shared).all(|(key, shared)| shared.is_same_as(self.peek_set(db, key), now))
    }

    /// What the copy would cost that a change to the key's set has to make first, if it is lent.
    pub fn cost_to_take_back(&self, db: usize, key: &[u8]) -> Option<Cost> {
        let database = &self.databases[db];
        let entry = Entry(database.keys.get(key)?.1);
        database.stores.is_shared(entry).then(|| database.live_view(entry, i64::MIN).copy_cost())
    }

    /// Copies the key's set on this thread, if it is lent.
    pub fn take_back_now(&mut self, key: &Key) {
        if self.cost_to_take_back(key.db, &key.name).is_some() {
            let shared = self.share_stored(key.db, &key.name);
            self.take_back(key, &shared, Value::of_stored(shared.live_view()));
        }
    }

    /// Gives the key `copy` in place of the `shared` set, if it still has that.
    pub fn take_back(&mut self, key: &Key, shared: &LiveSnapshot, mut copy: Value) {
        let database = &mut self.databases[key.db];
        if let Some((_, entry)) = database.keys.get(&key.name)
            && shared.is_snapshot_of(database.live_view(Entry(entry), i64::MIN))
        {
            database.stores.with_stored(Entry(entry), |set, expiries| {
                std::mem::swap(set, &mut copy.set);
                std::mem::swap(expiries, &mut copy.member_expiries);
            });
        }
        copy.discard();
    }
}
