//! The registry for WATCH, Redis's optimistic locking: which clients watch which keys.
//!
//! A change to a watched key marks its watchers as *dirty*, and a dirty client's EXEC fails. A key
//! or member can also expire without being deleted yet, which marks nobody. So each watch records
//! the key's state at the time of the WATCH, and EXEC compares that with the present.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use bytes::Bytes;

use super::ClientId;

/// The watched keys of all clients, indexed in both directions.
#[derive(Default)]
pub struct Watches {
    /// The watchers of each key, by database number and then by key.
    by_key: BTreeMap<usize, BTreeMap<Bytes, BTreeMap<ClientId, StateAtWatch>>>,
    by_client: BTreeMap<ClientId, Watcher>,
}

/// The watches of one client.
#[derive(Default)]
pub struct Watcher {
    pub keys: Vec<Watched>,
    /// Whether a watched key has changed, so that EXEC must fail.
    pub is_dirty: bool,
}

/// One key that a client watches.
#[derive(Clone)]
pub struct Watched {
    pub db: usize,
    pub key: Bytes,
    pub state_at_watch: StateAtWatch,
}

/// The state of a key at the time of its WATCH.
#[derive(Clone, Copy)]
pub struct StateAtWatch {
    pub existed: bool,
    /// The earliest expiry time among the members that had not expired yet, in Unix milliseconds.
    /// `None` if none of them had a TTL.
    pub next_expiry: Option<i64>,
}

impl StateAtWatch {
    /// Returns true if a member that was live at the WATCH has expired by `now`.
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

    /// Returns the number of watched keys. A key that several clients watch counts once.
    pub fn key_count(&self) -> usize {
        self.by_key.values().map(BTreeMap::len).sum()
    }

    /// Returns the client's watches, or `None` if it has none.
    pub fn of(&self, id: ClientId) -> Option<&Watcher> {
        self.by_client.get(&id)
    }

    /// Starts a watch. If the client already watches the key, the earlier state is kept.
    pub fn add(&mut self, id: ClientId, db: usize, key: &[u8], seen: StateAtWatch) {
        let key = Bytes::copy_from_slice(key);
        let watchers = self.by_key.entry(db).or_default().entry(key.clone()).or_default();
        if let Entry::Vacant(slot) = watchers.entry(id) {
            slot.insert(seen);
            self.by_client.entry(id).or_default().keys.push(Watched {
                db,
                key,
                state_at_watch: seen,
            });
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

    /// Marks as dirty each watcher of `key` for whose recorded state `is_affected` returns true.
    pub fn mark_key_dirty(
        &mut self,
        db: usize,
        key: &[u8],
        is_affected: impl Fn(StateAtWatch) -> bool,
    ) {
        let watchers = self.by_key.get(&db).and_then(|keys| keys.get(key));
        for (id, &seen) in watchers.into_iter().flatten() {
            if is_affected(seen) {
                self.by_client.entry(*id).and_modify(|watcher| watcher.is_dirty = true);
            }
        }
    }

    /// Marks as dirty each client with a watch for which `is_affected` returns true.
    pub fn mark_dirty_where(&mut self, is_affected: impl Fn(&Watched) -> bool) {
        for watcher in self.by_client.values_mut() {
            watcher.is_dirty |= watcher.keys.iter().any(&is_affected);
        }
    }
}
