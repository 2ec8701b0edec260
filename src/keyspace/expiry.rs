//! Deleting expired keys and members: lazy expiry (on access) and active expiry (in the
//! background).
//!
//! Both work in bounded steps, so a set can go on storing expired members, which readers skip. Each
//! deletion is recorded in the journal as a DEL or SREM, for the AOF and the replicas.

use super::access::{Access, LazyExpiryScope};
use super::database::BEFORE_ALL_EXPIRY;
use super::expiry_index::ExpiryList;
use super::journal::Event;
use super::recorder::ONE_CHANGE;
use super::rules::ExpiryMode;
use super::writing::Target;
use crate::engine::set::Member;
use crate::engine::table::Slot;

/// Lazy expiry deletes all expired members of a set only if there are at most this many.
const MEMBERS_PER_ACCESS: usize = 16;
/// The most members that active expiry deletes one by one from a set in one step.
const MEMBERS_PER_STEP: usize = 64;
/// A step of active expiry stops taking keys from one list of the expiry index (the keys in order
/// of expiry time) once it has deleted this many members.
const WORK_PER_STEP: usize = 64;

impl Access<'_> {
    /// The time against which expiry times are judged, in milliseconds since 1970. This is the wall
    /// clock, except while replaying, when it is so early that nothing counts as expired.
    #[inline]
    pub fn expiry_cutoff(&self) -> i64 {
        if self.expiry_mode == ExpiryMode::Ignore { BEFORE_ALL_EXPIRY } else { self.now }
    }

    /// Whether `expiry_time` has passed already, so that setting it deletes the key or member.
    pub(super) fn is_past(&self, expiry_time: i64) -> bool {
        expiry_time <= self.expiry_cutoff()
    }

    /// The earliest time, possibly past, at which active expiry has something to delete. `None` if
    /// there is no such time, or if the rules in force forbid deleting.
    pub fn next_expiry(&self) -> Option<i64> {
        if self.expiry_mode != ExpiryMode::Delete {
            return None;
        }
        let mut next = None;
        for database in self.databases.iter() {
            for list in ExpiryList::ACTIVE_EXPIRY {
                if let Some((time, _)) = self.first_not_deferred(database, list) {
                    let expires_at = time.saturating_add(list.expiry_delay_ms());
                    next = Some(next.map_or(expires_at, |next: i64| next.min(expires_at)));
                }
            }
        }
        next
    }

    /// Takes one step of active expiry. Returns the number of members deleted, counting those of
    /// deleted keys; 0 means that there is nothing to do.
    pub fn delete_expired(&mut self, cursor: &mut ActiveExpiryCursor) -> usize {
        if self.expiry_mode != ExpiryMode::Delete {
            return 0;
        }
        // Databases are served round-robin, so that mass expiry in one does not starve the others.
        // Each gets as many steps in a row as there are databases, which pays for looking through
        // them all.
        for _ in 0..=self.databases.len() {
            if cursor.steps < self.databases.len() {
                let work = self.delete_expired_in_database(cursor.db);
                if work > 0 {
                    cursor.steps += 1;
                    return work;
                }
            }
            *cursor = ActiveExpiryCursor { db: (cursor.db + 1) % self.databases.len(), steps: 0 };
        }
        0
    }

    /// The size of the key's set, if all its members have expired and it has to be deleted in steps
    /// so that subscribers are notified of each member. Otherwise 0.
    ///
    /// A write to such a key would delete the set at once, and stall the server while it names
    /// every member. So the caller makes the write wait until active expiry has done that work.
    pub fn pending_expiry_notifications(&self, db: usize, key: &[u8]) -> usize {
        let Some(live_view) = self.databases[db].live_view_of(key, self.now) else { return 0 };
        let members = live_view.stored().len();
        let is_fully_expired = self.expiry_mode == ExpiryMode::Delete && live_view.count() == 0;
        if is_fully_expired && self.is_notified_in_steps(members) { members } else { 0 }
    }

    /// Lazy expiry, for a key that has a TTL or members with TTLs. Deletes what `scope` requires
    /// and what is cheap to delete. Returns the key's slot, which may have changed, if the key is
    /// live.
    #[inline(never)]
    pub(super) fn expire_lazily(
        &mut self,
        db: usize,
        key: &[u8],
        slot: Slot,
        scope: LazyExpiryScope<'_>,
    ) -> Option<Slot> {
        let database = &self.databases[db];
        let now = self.expiry_cutoff();
        let entry = database.entry(slot);
        if self.expiry_mode != ExpiryMode::Delete {
            return database.is_live(entry, now).then_some(slot);
        }
        if entry.has_expired(now) {
            self.drop_expired_key(db, key, slot);
            return None;
        }
        let live_view = database.live_view(entry, now);
        let expired = live_view.count_expired();
        if expired == 0 {
            return Some(slot);
        }
        if expired == live_view.stored().len() {
            // A write needs the key gone. A read only has to treat it as missing, so it leaves a
            // slow deletion to active expiry.
            if !matches!(scope, LazyExpiryScope::Read) || !self.is_notified_in_steps(expired) {
                self.drop_key_of_expired_members(db, key, slot);
            }
            return None;
        }
        // Deleting from a set that is shared with a snapshot would first copy the whole set. From a
        // shared set, or among many expired members, only those that the command names are deleted.
        if expired <= MEMBERS_PER_ACCESS && !database.stores.is_shared(entry) {
            self.remove_expired(db, Target::at(key, slot), expired, &[]);
        } else if let LazyExpiryScope::Members(named) = scope {
            let other_members = 0;
            self.remove_expired(db, Target::at(key, slot), other_members, named);
        } else {
            return Some(slot);
        }
        // The edit may have moved the key's entry.
        self.databases[db].keys.get(key).map(|(slot, _)| slot)
    }

    /// Whether a set of this many members, all expired, takes too long to delete at once, because
    /// the notifications have to name each member.
    pub(super) fn is_notified_in_steps(&self, members: usize) -> bool {
        self.recorder.wanted.member_names && members > MEMBERS_PER_STEP
    }

    /// Deletes at most `limit` expired members, and also any expired ones among `named`. Returns
    /// how many were deleted.
    fn remove_expired(
        &mut self,
        db: usize,
        target: Target<'_>,
        limit: usize,
        named: &[&[u8]],
    ) -> usize {
        let expired = self.edit_at(db, target, Event::Sexpired, |editor| {
            let mut expired = editor.take_expired(limit);
            for &name in named {
                if editor.contains(name) && editor.live_view().is_expired(Member::parse(name)) {
                    editor.remove_all(&[name]);
                    expired.push(name.to_vec());
                }
            }
            expired
        });
        self.counters.expired_members += expired.len() as u64;
        self.recorder.record_member_commands(db, &[b"SREM", target.key], &expired);
        expired.len()
    }

    /// Deletes a key whose own TTL has run out, and returns the size of its set.
    fn drop_expired_key(&mut self, db: usize, key: &[u8], slot: Slot) -> usize {
        self.counters.expired_keys += 1;
        self.drop_key(db, key, slot, Event::Expired)
    }

    /// Deletes a key whose members have all expired, and returns the size of its set.
    fn drop_key_of_expired_members(&mut self, db: usize, key: &[u8], slot: Slot) -> usize {
        let database = &self.databases[db];
        let set = database.live_view(database.entry(slot), self.now).stored();
        if self.recorder.wanted.member_names {
            set.for_each(|member| self.recorder.name_member(member));
        }
        self.counters.expired_members += set.len() as u64;
        self.recorder.record_event(db, key, Event::Sexpired, set.len());
        self.drop_key(db, key, slot, Event::Del)
    }

    /// Deletes a key that no command asked to delete, and records `event` and a DEL in the journal.
    /// Returns the size of its set.
    fn drop_key(&mut self, db: usize, key: &[u8], slot: Slot, event: Event) -> usize {
        let value = self.databases[db].take(slot, key);
        let members = value.set.len();
        value.drop_in_background_if_large();
        self.recorder.record_event(db, key, event, ONE_CHANGE);
        self.recorder.record_command(db, &[b"DEL", key]);
        members
    }

    /// Takes a step on each list of the expiry index, so that none starves another. Returns the
    /// number of members deleted.
    fn delete_expired_in_database(&mut self, db: usize) -> usize {
        let mut total = 0;
        let mut key = Vec::new();
        for list in ExpiryList::ACTIVE_EXPIRY {
            let mut work = 0;
            // Each round deletes from the list's first key, which removes that key's `(time,
            // handle)` item or moves it to a later time. Keys whose sets are shared are skipped;
            // see `deferred_expiry`.
            while work < WORK_PER_STEP
                && let database = &self.databases[db]
                && let Some(item) = self.first_not_deferred(database, list)
                && item.0.saturating_add(list.expiry_delay_ms()) <= self.now
            {
                let slot = database.find_indexed_key_where(list, item, |_| true);
                database.entry(slot).key().clone_into(&mut key);
                work += self.delete_expired_in_key(db, &key, slot);
            }
            total += work;
        }
        total
    }

    /// Deletes a key that has expired, or some of its expired members. Returns the number of
    /// members deleted.
    fn delete_expired_in_key(&mut self, db: usize, key: &[u8], slot: Slot) -> usize {
        let database = &self.databases[db];
        let entry = database.entry(slot);
        let live_view = database.live_view(entry, self.now);
        if entry.has_expired(self.now) {
            self.drop_expired_key(db, key, slot)
        } else if live_view.count() == 0 && !self.is_notified_in_steps(live_view.stored().len()) {
            self.drop_key_of_expired_members(db, key, slot)
        } else {
            self.remove_expired(db, Target::at(key, slot), MEMBERS_PER_STEP, &[])
        }
    }
}

/// The round-robin position of active expiry among the databases.
#[derive(Clone, Copy, Debug, Default)]
pub struct ActiveExpiryCursor {
    /// The database that is being served.
    db: usize,
    /// The steps that this database has had in a row.
    steps: usize,
}
