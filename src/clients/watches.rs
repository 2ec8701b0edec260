//! WATCH: which clients must hear of a change to which key.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use bytes::Bytes;

use super::ClientId;

#[derive(Default)]
pub struct Watches {
    by_key: BTreeMap<usize, BTreeMap<Bytes, BTreeMap<ClientId, Seen>>>,
    by_client: BTreeMap<ClientId, Watcher>,
}

#[derive(Default)]
pub struct Watcher {
    pub keys: Vec<Watched>,
    pub tripped: bool,
}

#[derive(Clone)]
pub struct Watched {
    pub db: usize,
    pub key: Bytes,
    pub seen: Seen,
}

/// What a key was like at its WATCH.
#[derive(Clone, Copy)]
pub struct Seen {
    pub existed: bool,
    /// The first deadline among its live members.
    pub next_expiry: Option<i64>,
}

impl Seen {
    pub fn has_lost_member(self, now: i64) -> bool {
        self.next_expiry.is_some_and(|at| at <= now)
    }
}

impl Watches {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.by_client.is_empty()
    }

    pub fn client_count(&self) -> usize {
        self.by_client.len()
    }

    /// A key that several clients watch counts once.
    pub fn key_count(&self) -> usize {
        self.by_key.values().map(BTreeMap::len).sum()
    }

    pub fn of(&self, id: ClientId) -> Option<&Watcher> {
        self.by_client.get(&id)
    }

    pub fn add(&mut self, id: ClientId, db: usize, key: &[u8], seen: Seen) {
        let key = Bytes::copy_from_slice(key);
        let watchers = self.by_key.entry(db).or_default().entry(key.clone()).or_default();
        if let Entry::Vacant(place) = watchers.entry(id) {
            place.insert(seen);
            self.by_client.entry(id).or_default().keys.push(Watched { db, key, seen });
        }
    }

    pub fn remove_all(&mut self, id: ClientId) {
        for Watched { db, key, .. } in self.by_client.remove(&id).unwrap_or_default().keys {
            let keys = self.by_key.entry(db).or_default();
            let Some(clients) = keys.get_mut(&key) else { continue };
            clients.remove(&id);
            if clients.is_empty() {
                keys.remove(&key);
            }
        }
    }

    pub fn trip_key(&mut self, db: usize, key: &[u8], is_affected: impl Fn(Seen) -> bool) {
        let watchers = self.by_key.get(&db).and_then(|keys| keys.get(key));
        for (id, &seen) in watchers.into_iter().flatten() {
            if is_affected(seen) {
                self.by_client.entry(*id).and_modify(|watcher| watcher.tripped = true);
            }
        }
    }

    pub fn trip_where(&mut self, is_affected: impl Fn(&Watched) -> bool) {
        for watcher in self.by_client.values_mut() {
            watcher.tripped |= watcher.keys.iter().any(&is_affected);
        }
    }
}
