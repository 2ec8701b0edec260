//! Lending the sets of keys, and taking them back. None of this changes what a key holds.

use super::access::Access;
use super::entry::Entry;
use super::value::Value;
use crate::engine::expiry::{Frozen, Reading};
use crate::engine::runtime::cost::Cost;

/// A key with its database.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key {
    pub db: usize,
    pub name: Vec<u8>,
}

impl Access<'_> {
    /// The key's set as a reader would see it now. A missing key is an empty set.
    pub fn lend(&mut self, db: usize, key: &[u8]) -> Frozen {
        if self.peek(db, key).is_none() {
            return Frozen::copy_of(Reading::MISSING);
        }
        self.lend_stored(db, key)
    }

    /// As [`Self::lend`], also if the key has ended and is not removed yet.
    pub fn lend_stored(&mut self, db: usize, key: &[u8]) -> Frozen {
        let now = self.expiry_time();
        let database = &mut self.databases[db];
        let Some((_, entry)) = database.keys.get(key) else {
            return Frozen::copy_of(Reading::MISSING);
        };
        let entry = Entry(entry);
        let lent =
            database.stores.with_stored(entry, |set, deadlines| Frozen::lend(set, deadlines, now));
        lent.unwrap_or_else(|| Frozen::copy_of(database.reading(entry, now)))
    }

    /// Whether nothing but time has passed for the keys since their sets were `lent`.
    pub fn are_unchanged(&self, db: usize, keys: &[&[u8]], lent: &[Frozen]) -> bool {
        let now = self.expiry_time();
        keys.iter().zip(lent).all(|(key, lent)| lent.is_same_as(self.peek_set(db, key), now))
    }

    /// What the copy would cost that a change to the key's set has to make first, if it is lent.
    pub fn cost_to_take_back(&self, db: usize, key: &[u8]) -> Option<Cost> {
        let database = &self.databases[db];
        let entry = Entry(database.keys.get(key)?.1);
        database.stores.is_lent(entry).then(|| database.reading(entry, i64::MIN).copy_cost())
    }

    /// Copies the key's set on this thread, if it is lent.
    pub fn take_back_now(&mut self, key: &Key) {
        if self.cost_to_take_back(key.db, &key.name).is_some() {
            let lent = self.lend_stored(key.db, &key.name);
            self.take_back(key, &lent, Value::of_stored(lent.reading()));
        }
    }

    /// Gives the key `copy` in place of the `lent` set, if it still has that.
    pub fn take_back(&mut self, key: &Key, lent: &Frozen, mut copy: Value) {
        let database = &mut self.databases[key.db];
        if let Some((_, entry)) = database.keys.get(&key.name)
            && lent.is_lent_from(database.reading(Entry(entry), i64::MIN))
        {
            database.stores.with_stored(Entry(entry), |set, deadlines| {
                std::mem::swap(set, &mut copy.set);
                std::mem::swap(deadlines, &mut copy.member_deadlines);
            });
        }
        copy.discard();
    }
}
