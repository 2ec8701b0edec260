//! The scheduling of active expiry, which deletes expired keys and members in the background.
//!
//! Active expiry runs in short slices between the clients' turns, so on an idle server it has all
//! the time. Three mechanisms cover the other cases:
//!
//! - *Backpressure.* If expiry falls behind, a client that sets TTLs waits until expiry has deleted
//!   twice as many members on its behalf. No rate of writes can outrun that, and no other client
//!   waits longer for it.
//! - *Pacing.* Expiry slows down for its *receivers*, the subscribers and replicas whose output
//!   buffers its messages would otherwise overflow.
//! - *Shared sets.* A set is *shared*, and cannot be changed in place, while a job (a command on a
//!   worker thread) or a streamed reply is reading it. Expiry skips such a set. If that lasts too
//!   long, it queues for the set in the jobs' wait queue, like any writer.

use std::time::{Duration, Instant};

use crate::clients::{ClientId, Clients, Wait};
use crate::config::Config;
use crate::keyspace::jobs::{Jobs, KeyWriteKind, LockOwner};
use crate::keyspace::{Access, ActiveExpiryCursor, DbKey};
use crate::system::clock::Monotonic;

/// The smallest time budget of one slice.
pub const MIN_SLICE: Duration = Duration::from_micros(250);
const MAX_SLICE: Duration = Duration::from_millis(25);
/// A slice's budget is the time since the last slice divided by this, so that long turns cannot
/// starve expiry.
const SLICE_DIVISOR: u32 = 4;
/// Expiry is behind if something that expired longer ago than this is not deleted yet.
const MAX_LAG_MS: i64 = 50;
/// While expiry is behind, a client waits for this many deletions for each TTL that it sets.
const DELETIONS_PER_TTL: u64 = 2;
/// With nothing expired, the next slice waits at least this long, to have more to do at once.
const MIN_IDLE_MS: i64 = 10;
/// How often paced expiry checks whether its receivers have read enough.
const PACING_INTERVAL: Duration = Duration::from_millis(2);
/// A period of pacing is over once expiry has not waited for any receiver for this long.
const PACING_ENDS_AFTER_MS: u64 = 1000;
/// After so long a period of pacing, expiry waits no more. Otherwise a receiver that reads more
/// slowly than keys expire would keep ever more of them in memory.
const MAX_PACING_MS: u64 = 300_000;
/// Expiry skips a shared set until something in it has been expired for this long.
const MAX_SKIP_MS: i64 = 1000;

/// The progress of active expiry, and the accounts of the clients that wait for it.
#[derive(Default)]
pub struct ActiveExpiry {
    /// Where the keyspace continues to look for expired data.
    cursor: ActiveExpiryCursor,
    /// The key of a shared set for which expiry is in the wait queue, and the time at which it
    /// queued, in milliseconds since 1970.
    awaited: Option<(DbKey, i64)>,
    /// When the last slice ended, if it ran out of time.
    interrupted: Option<Instant>,
    is_behind: bool,
    /// The first and the last time that expiry waited for a receiver, in this period of pacing.
    pacing: Option<(Monotonic, Monotonic)>,
    /// The last time at which a step found nothing to delete, in milliseconds since 1970.
    last_empty_step: i64,
    /// The number of members that have been deleted so far.
    deleted: u64,
    /// The deletions that would have been credited to a client that had waited all along. Deletions
    /// are credited in equal shares to the waiting clients, so that a small debt does not queue
    /// behind a large one.
    credit: u64,
    /// How much of `deleted` has been credited, or was deleted while nobody waited.
    distributed: u64,
}

impl ActiveExpiry {
    /// Whether the running total of deleted members has reached `count`, or the last slice left
    /// nothing that expiry can delete or is queued for.
    pub fn has_deleted(&self, count: u64) -> bool {
        (self.interrupted.is_none() && self.awaited.is_none()) || self.deleted >= count
    }

    /// Whether a client under backpressure may go on: the running credit has reached the `credit`
    /// that it waits for, or expiry has caught up.
    pub fn has_credited(&self, credit: u64) -> bool {
        !self.is_behind || self.credit >= credit
    }

    /// False if a step has found nothing to delete in the millisecond `now`.
    pub fn may_have_expired(&self, now: i64) -> bool {
        self.last_empty_step != now
    }

    /// Whether expiry is in the wait queue for a shared set.
    pub fn is_awaiting_set(&self) -> bool {
        self.awaited.is_some()
    }

    /// Whether background expiry must wait for a receiver of its messages. It never does while a
    /// client waits for those messages to be sent. Expiry under `maxmemory` ignores pacing.
    pub fn is_paced(&self, clients: &Clients, config: &Config, now: Monotonic) -> bool {
        let is_awaited = |(_, wait): &(ClientId, Wait)| matches!(wait, Wait::MemberDeletion { .. });
        clients.is_expiry_window_full(config, now)
            && self.pacing.is_none_or(|(first, _)| now.since(first) < MAX_PACING_MS)
            && !clients.waiting().iter().any(is_awaited)
    }

    /// Starts a slice, and returns the instant after which it must begin no further step.
    pub fn begin_slice(&mut self, now: Monotonic) -> Instant {
        let since_last_slice = self.interrupted.map_or(Duration::ZERO, |since| since.elapsed());
        self.pacing.take_if(|&mut (_, last)| now.since(last) > PACING_ENDS_AFTER_MS);
        Instant::now() + (since_last_slice / SLICE_DIVISOR).clamp(MIN_SLICE, MAX_SLICE)
    }

    /// Deletes a small batch of expired data, and returns whether there was any. The caller must
    /// send the deletions to the AOF, the replicas and the listening clients.
    pub fn step(&mut self, keyspace: &mut Access<'_>) -> bool {
        let deleted = keyspace.delete_expired(&mut self.cursor);
        self.deleted += deleted as u64;
        if deleted == 0 {
            self.last_empty_step = keyspace.now();
        }
        deleted > 0
    }

    /// Ends a slice, and returns how long the next can wait. `lag_ms` is how long ago the earliest
    /// expiry time passed, and negative if it lies ahead. `is_paced` tells that expired data is
    /// left because of pacing.
    pub fn end_slice(&mut self, lag_ms: i64, is_paced: bool, now: Monotonic) -> Duration {
        if is_paced {
            self.pacing = Some((self.pacing.map_or(now, |(first, _)| first), now));
        }
        // Being behind makes writers wait. So a lag that pacing causes does not count, or one slow
        // subscriber would slow down all writers.
        self.is_behind = lag_ms > MAX_LAG_MS && self.pacing.is_none();
        self.interrupted = (lag_ms >= 0 && !is_paced).then(Instant::now);
        if is_paced {
            PACING_INTERVAL
        } else if lag_ms >= 0 {
            Duration::ZERO
        } else {
            Duration::from_millis(lag_ms.saturating_neg().max(MIN_IDLE_MS) as u64)
        }
    }

    /// Credits the latest deletions in equal shares to the clients that wait for background work.
    /// The remainder of the division is kept for the next call.
    pub fn distribute_credit(&mut self, clients: &Clients) {
        let waiting = clients.waiting().iter().filter(|(_, wait)| wait.is_for_background_work());
        let waiting = waiting.count() as u64;
        match (self.deleted - self.distributed).checked_div(waiting) {
            Some(each) => {
                self.credit += each;
                self.distributed += each * waiting;
            }
            None => self.distributed = self.deleted,
        }
    }

    /// Returns the wait of a client that has just set `new_ttls` TTLs, if expiry is behind.
    #[inline]
    pub fn backpressure(&self, new_ttls: i64) -> Option<Wait> {
        (new_ttls > 0 && self.is_behind).then(|| Wait::ActiveExpiry {
            share: self.credit + DELETIONS_PER_TTL * new_ttls as u64,
        })
    }

    /// Returns the wait of a write to `keys`, if it would delete too many expired members at once
    /// while subscribers are told of each. Background expiry then deletes them and sends their
    /// notifications step by step.
    pub fn wait_for_member_deletion(
        &mut self,
        keyspace: &Access<'_>,
        db: usize,
        keys: &[&[u8]],
    ) -> Option<Wait> {
        let sizes = keys.iter().map(|&key| (keyspace.pending_expiry_notifications(db, key), key));
        let (members, key) = sizes.max_by_key(|&(members, _)| members)?;
        if members == 0 {
            return None;
        }
        // The set is shared, so expiry would skip it for a while. Queue for it at once, because
        // this write is waiting.
        if keyspace.unshare_cost(db, key).is_some() && self.awaited.is_none() {
            self.awaited = Some((DbKey { db, name: key.to_vec() }, keyspace.now()));
        }
        Some(Wait::MemberDeletion { removed: self.deleted + members as u64 })
    }

    /// Enters or leaves the wait queue for a shared set. Expiry stays in the queue until it has
    /// deleted what had expired when it entered. It leaves while it `is_paced`, because readers of
    /// the set queue behind it, and would wait for a slow subscriber too.
    pub fn update_queue(&mut self, jobs: &mut Jobs, keyspace: &Access<'_>, is_paced: bool) {
        if let Some((key, since)) = self.awaited.take() {
            if !is_paced && keyspace.has_members_expired_by(&key, since) {
                self.awaited = Some((key, since));
            } else {
                jobs.dequeue(LockOwner::Expiry);
            }
        }
        if self.awaited.is_none() && !is_paced {
            let now = keyspace.now();
            let key = keyspace.find_deferred_key(now - MAX_SKIP_MS);
            self.awaited = key.map(|key| (key, now));
        }
        if let Some((key, _)) = &self.awaited {
            jobs.wait_to_write(LockOwner::Expiry, vec![(key.clone(), KeyWriteKind::Members)]);
        }
    }

    /// Gives the awaited key a copy of its set that expiry can change, once the wait queue lets
    /// expiry go on. The queue has long copies made in the background first, so any copy that is
    /// still needed here is a short one.
    pub fn unshare_if_granted(&self, jobs: &Jobs, keyspace: &mut Access<'_>) {
        if let Some((key, _)) = &self.awaited
            && jobs.ticket(LockOwner::Expiry).is_some_and(|ticket| jobs.is_granted(ticket))
        {
            keyspace.unshare_now(key);
        }
    }
}
