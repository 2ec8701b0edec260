//! Runs active expiry, the background deletion of expired keys and members. Its deletions are
//! *committed* like those of a command: sent to the AOF, the replicas and listening clients.
//!
//! `parts/active_expiry.rs` decides how long it runs and which clients wait for it. Expiry is
//! *paced* while it holds back for a subscriber or replica that has not read its earlier messages.

use std::time::{Duration, Instant};

use super::Instance;
use crate::clients::{ClientId, Clients, Tracking, Wait};
use crate::config::Config;
use crate::keyspace::Keyspace;

/// About how many lookups of keys one call of [`invalidate_expired_keys`] makes.
const INVALIDATION_LOOKUPS: usize = 512;

impl Instance {
    /// Runs active expiry for one short slice of time, and returns how long the next can wait.
    pub(super) fn run_expiry_slice(&mut self) -> Duration {
        let now = self.monotonic_now();
        let is_paced = |it: &Self| it.active_expiry.is_paced(&it.clients, &it.config, now);
        let deadline = self.active_expiry.begin_slice(now);
        while !is_paced(self) && self.run_expiry_step() && Instant::now() < deadline {}

        // `lag_ms` is negative unless expired data is left.
        let earliest = self.access().next_expiry();
        let lag_ms = earliest.map_or(i64::MIN, |time| self.now().saturating_sub(time));
        let is_paced = lag_ms >= 0 && is_paced(self);
        if is_paced {
            let Self { listeners, clients, keyspace, config, .. } = self;
            invalidate_expired_keys(&mut listeners.tracking, clients, keyspace, config);
        }
        self.active_expiry.end_slice(lag_ms, is_paced, now)
    }

    /// Deletes and commits a small batch of expired data. Returns whether there was any.
    pub(super) fn run_expiry_step(&mut self) -> bool {
        let rules = self.rules();
        let has_deleted = self.active_expiry.step(&mut self.keyspace.access(rules));
        // Count the messages of this commit as expiry's, because pacing goes by how many of those
        // are unread.
        self.clients.set_expiry_sending(Some(self.monotonic_now()));
        self.commit();
        self.clients.set_expiry_sending(None);
        has_deleted
    }

    /// Returns the wait of a write to `keys`, if it would first have to delete so many expired
    /// members that their notifications would flood the subscribers. Active expiry deletes them in
    /// steps meanwhile, and the write is retried afterwards.
    pub fn wait_for_member_deletion(&mut self, db: usize, keys: &[&[u8]]) -> Option<Wait> {
        let rules = self.rules();
        self.active_expiry.wait_for_member_deletion(&self.keyspace.access(rules), db, keys)
    }

    /// Suspends a client after its turn if it has set TTLs while active expiry is behind.
    #[inline]
    pub fn charge_for_expiries(&mut self, id: ClientId) {
        let new_ttls = self.keyspace.journal.take_new_expiries();
        if let Some(wait) = self.active_expiry.backpressure(new_ttls)
            && !self.clients[id].is_waiting()
        {
            self.suspend(id, wait);
        }
    }
}

/// Invalidates some tracked keys whose expired data is not deleted yet. Normally the deletion tells
/// the clients that have cached such a key. Pacing delays the deletion, and their caches must not
/// stay stale for that long.
fn invalidate_expired_keys(
    tracking: &mut Tracking,
    clients: &mut Clients,
    keyspace: &Keyspace,
    config: &Config,
) {
    if tracking.key_count() == 0 {
        return;
    }
    let databases: Vec<_> = keyspace.databases().iter().filter(|it| !it.is_empty()).collect();
    let keys_to_check = INVALIDATION_LOOKUPS.div_ceil(databases.len().max(1));
    tracking.sweep(clients, config, keys_to_check, |key| {
        databases.iter().any(|database| database.holds_expired(key, keyspace.now()))
    });
}
