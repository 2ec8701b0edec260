//! How much time goes to removing what has expired.
//!
//! It runs in short slices between the clients' turns, so with nobody else to serve it has all the
//! time. If it still falls behind, the clients that set deadlines wait until it has made up for
//! them. No rate of writes can outrun that, and no other client waits longer for it.
//!
//! It slows down for subscribers and replicas that its messages would otherwise cut off.

use std::time::{Duration, Instant};

use super::Instance;
use crate::clients::{ClientId, Wait};
use crate::keyspace::{Key, Rota};
use crate::system::clock::Monotonic;

/// The least that one slice may take.
pub(super) const SLICE: Duration = Duration::from_micros(250);
/// A slice lasts at least 1/`SHARE` of the time since the last one, so long turns cannot starve it.
const SHARE: u32 = 4;
const LONGEST_SLICE: Duration = Duration::from_millis(25);
/// With something held for longer than this after it has expired, reaping is behind.
const MAX_LAG_MS: i64 = 50;
/// While it is behind, this many members are removed for each new deadline.
const REPAYMENT: u64 = 2;
/// With nothing due, the next slice waits at least this long, to have more to do at once.
const SHORTEST_REST_MS: i64 = 10;
/// How often expiry looks whether the receivers that it waits for have made room.
const PACING_INTERVAL: Duration = Duration::from_millis(2);
/// A stretch of pacing is over once expiry has not waited for any receiver for this long.
const PACING_ENDS_AFTER_MS: u64 = 1000;
/// After so long a stretch, expiry waits no more. Otherwise a receiver that is slower than keys
/// expire would keep ever more of them in memory.
const LONGEST_PACING_MS: u64 = 300_000;

#[derive(Default)]
pub(super) struct ActiveExpiry {
    rota: Rota,
    /// A lent set for which it has a place in the line, and since when.
    pub awaited: Option<(Key, i64)>,
    /// When the last slice ended, if it left something undone.
    interrupted: Option<Instant>,
    is_behind: bool,
    /// The first and the last time that expiry has waited for a receiver, in this stretch of pacing.
    pacing: Option<(Monotonic, Monotonic)>,
    /// The last time at which nothing was due.
    pub clear_at: i64,
    /// Members removed so far.
    removed: u64,
    /// Removals are credited in equal shares to the waiting clients, so that a small debt is not
    /// queued behind a large one. This is what a client would have got by waiting all along.
    share: u64,
    shared_out: u64,
}

impl ActiveExpiry {
    /// Whether so many members have been removed in all, or nothing is left to remove.
    pub fn has_removed(&self, count: u64) -> bool {
        (self.interrupted.is_none() && self.awaited.is_none()) || self.removed >= count
    }

    /// Whether a waiting client's shares have added up to `share`, or no longer need to.
    pub fn has_repaid(&self, share: u64) -> bool {
        !self.is_behind || self.share >= share
    }
}

impl Instance {
    /// Runs one slice, and returns how long the next can wait.
    pub(super) fn delete_expired_in_background(&mut self) -> Duration {
        let away = self.active_expiry.interrupted.map_or(Duration::ZERO, |since| since.elapsed());
        let began = Instant::now();
        let slice = (away / SHARE).clamp(SLICE, LONGEST_SLICE);
        let now = self.monotonic_now();
        self.active_expiry.pacing.take_if(|&mut (_, last)| now.since(last) > PACING_ENDS_AFTER_MS);
        while !self.is_expiry_paced() && self.active_expiry_step() && began.elapsed() < slice {}

        let lag =
            self.access().next_expiry().map_or(i64::MIN, |due| self.now().saturating_sub(due));
        let is_paced = lag >= 0 && self.is_expiry_paced();
        if is_paced {
            self.active_expiry.pacing =
                Some((self.active_expiry.pacing.map_or(now, |(first, _)| first), now));
            self.invalidate_ahead_of_expiry();
        }
        // Writers must not be slowed down to the pace of a subscriber.
        self.active_expiry.is_behind = lag > MAX_LAG_MS && self.active_expiry.pacing.is_none();
        self.active_expiry.interrupted = (lag >= 0 && !is_paced).then(Instant::now);
        if is_paced {
            return PACING_INTERVAL;
        } else if lag >= 0 {
            return Duration::ZERO;
        }
        Duration::from_millis(lag.saturating_neg().max(SHORTEST_REST_MS) as u64)
    }

    /// Whether background expiry is to wait for a receiver of its messages. It never does while a
    /// client waits for it in turn, and making room under `maxmemory` does not ask.
    pub(super) fn is_expiry_paced(&self) -> bool {
        let now = self.monotonic_now();
        let is_awaited = |(_, wait): &(ClientId, Wait)| matches!(wait, Wait::Announcements { .. });
        self.clients.is_expiry_window_full(&self.config, now)
            && self
                .active_expiry
                .pacing
                .is_none_or(|(first, _)| now.since(first) < LONGEST_PACING_MS)
            && !self.clients.waiting().iter().any(is_awaited)
    }

    /// Clients that have cached an expired key must not wait for a slow subscriber to hear of that.
    fn invalidate_ahead_of_expiry(&mut self) {
        /// The lookups of keys in one call.
        const LOOKUPS: usize = 512;
        if self.listeners.tracking.key_count() == 0 {
            return;
        }
        let now = self.now();
        let databases: Vec<_> =
            self.keyspace.databases().iter().filter(|it| !it.is_empty()).collect();
        let keys = LOOKUPS.div_ceil(databases.len().max(1));
        self.listeners.tracking.sweep(&mut self.clients, &self.config, keys, |key| {
            databases.iter().any(|database| database.holds_expired(key, now))
        });
    }

    /// Tells whether there was anything to remove.
    pub(super) fn active_expiry_step(&mut self) -> bool {
        let rules = self.rules();
        let removed = self.keyspace.access(rules).delete_expired(&mut self.active_expiry.rota);
        self.active_expiry.removed += removed as u64;
        if removed == 0 {
            self.active_expiry.clear_at = self.now();
        }
        self.clients.set_expiry_sending(Some(self.monotonic_now()));
        self.commit();
        self.clients.set_expiry_sending(None);
        removed > 0
    }

    /// Credits what has been removed to the clients that wait for background work.
    pub(super) fn share_out_deleted(&mut self) {
        let waiting =
            self.clients.waiting().iter().filter(|(_, wait)| wait.is_for_background()).count()
                as u64;
        let active_expiry = &mut self.active_expiry;
        match (active_expiry.removed - active_expiry.shared_out).checked_div(waiting) {
            Some(each) => {
                active_expiry.share += each;
                active_expiry.shared_out += each * waiting;
            }
            None => active_expiry.shared_out = active_expiry.removed,
        }
    }

    /// Whether anyone is told which members expire.
    #[inline]
    pub fn announces_members(&self) -> bool {
        self.audience().members
    }

    /// What a write to these keys must wait for, since it would announce too many members at once.
    pub fn wait_for_announcements(&mut self, db: usize, keys: &[&[u8]]) -> Option<Wait> {
        let keyspace = self.access();
        let sizes = keys.iter().map(|&key| (keyspace.unannounced(db, key), key));
        let (members, key) = sizes.max_by_key(|&(members, _)| members)?;
        if members == 0 {
            return None;
        }
        if keyspace.cost_to_take_back(db, key).is_some() && self.active_expiry.awaited.is_none() {
            self.active_expiry.awaited = Some((Key { db, name: key.to_vec() }, self.now()));
        }
        Some(Wait::Announcements { removed: self.active_expiry.removed + members as u64 })
    }

    /// After a client's turn: makes it wait if it has set deadlines while reaping is behind.
    #[inline]
    pub fn charge_for_expiries(&mut self, id: ClientId) {
        let new = self.keyspace.journal.take_new_expiries();
        if new > 0 && self.active_expiry.is_behind && !self.clients[id].is_waiting() {
            let share = self.active_expiry.share + REPAYMENT * new as u64;
            self.suspend(id, Wait::ActiveExpiry { share });
        }
    }
}
