//! WATCH: which clients must hear of a change to which key.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;

use super::ClientId;

#[derive(Default)]
pub struct Watches {
    by_key: BTreeMap<usize, BTreeMap<Bytes, BTreeSet<ClientId>>>,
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
    pub existed: bool,
}

impl Watches {
    pub fn is_empty(&self) -> bool {
        self.by_client.is_empty()
    }

    pub fn of(&self, id: ClientId) -> Option<&Watcher> {
        self.by_client.get(&id)
    }

    pub fn add(&mut self, id: ClientId, db: usize, key: &[u8], existed: bool) {
        let key = Bytes::copy_from_slice(key);
        if self.by_key.entry(db).or_default().entry(key.clone()).or_default().insert(id) {
            self.by_client.entry(id).or_default().keys.push(Watched { db, key, existed });
        }
    }

    pub fn remove_all(&mut self, id: ClientId) {
        for Watched { db, key, .. } in self.by_client.remove(&id).unwrap_or_default().keys {
            let keys = self.by_key.entry(db).or_default();
            if keys.get_mut(&key).is_some_and(|clients| clients.remove(&id) && clients.is_empty()) {
                keys.remove(&key);
            }
        }
    }

    pub fn trip_key(&mut self, db: usize, key: &[u8]) {
        for id in self.by_key.get(&db).and_then(|keys| keys.get(key)).into_iter().flatten() {
            self.by_client.entry(*id).and_modify(|watcher| watcher.tripped = true);
        }
    }

    pub fn trip_where(&mut self, is_affected: impl Fn(&Watched) -> bool) {
        for watcher in self.by_client.values_mut() {
            watcher.tripped |= watcher.keys.iter().any(&is_affected);
        }
    }
}
