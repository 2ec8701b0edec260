//! Expiry of keys and members, on access and in the background.

use super::{Event, Keyspace, Scope};
use crate::table::{Hash, Slot};

/// What one access, or one background step, removes of a set's expired members at most. Readers
/// skip the rest, so a million that expire at once stall nobody.
const MEMBERS_PER_STEP: usize = 256;

/// What becomes of keys and members past their deadline.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Expiry {
    #[default]
    Delete,
    /// For a replica's clients, since only the primary deletes, and while writes are paused.
    Hide,
    /// For replaying a log or a primary, which say themselves when something expired.
    Ignore,
}

impl Keyspace {
    /// The time that deadlines are compared with.
    #[inline]
    pub(super) fn expiry_time(&self) -> i64 {
        if self.expiry == Expiry::Ignore { i64::MIN } else { self.now }
    }

    /// Whether setting this deadline deletes at once.
    pub fn is_past(&self, deadline: i64) -> bool {
        deadline <= self.expiry_time()
    }

    /// Applies the deadlines of a key that has some, and returns its slot if it lives on.
    #[inline(never)]
    pub(super) fn settle(
        &mut self,
        db: usize,
        key: &[u8],
        mut slot: Slot,
        scope: Scope<'_>,
    ) -> Option<Slot> {
        let (database, now) = (&self.databases[db], self.expiry_time());
        if self.expiry != Expiry::Delete {
            return database.is_live(database.entry(slot), now).then_some(slot);
        }
        if database.is_past_deadline(database.entry(slot), now) {
            self.counters.expired_keys += 1;
            self.drop_key(db, key, slot, Event::Expired);
            return None;
        }
        let reading = database.reading(database.entry(slot), now);
        if reading.is_all_expired() {
            let count = reading.set.len();
            self.counters.expired_members += count as u64;
            self.journal.changed(db, key, Event::Sexpired, count);
            self.drop_key(db, key, slot, Event::Del);
            return None;
        }
        if reading.may_hold_expired() {
            let enough = if matches!(scope, Scope::Whole) { usize::MAX } else { MEMBERS_PER_STEP };
            let hash = Hash::of(key);
            let expired = self.edit_at(db, (key, hash, Some(slot)), Event::Sexpired, |editor| {
                let mut expired = editor.take_expired(now, enough);
                for &member in if let Scope::Members(named) = scope { named } else { &[] } {
                    if editor.deadline(member).is_some_and(|at| at <= now)
                        && editor.remove_all(&[member]) > 0
                    {
                        expired.push(member.to_vec());
                    }
                }
                expired
            });
            self.counters.expired_members += expired.len() as u64;
            self.journal.replay_members(db, &[b"SREM", key], &expired);
            slot = self.databases[db].keys.find(hash, key)?.0;
        }
        Some(slot)
    }

    /// Deletes a key that no command asked to delete, and replays that.
    fn drop_key(&mut self, db: usize, key: &[u8], slot: Slot, event: Event) {
        self.databases[db].take(slot, key).discard();
        self.journal.changed(db, key, event, 1);
        self.journal.replay(db, &[b"DEL", key]);
    }

    /// Removes a little of what has expired, and tells whether there was anything to do.
    pub fn reap(&mut self) -> bool {
        if self.expiry != Expiry::Delete {
            return false;
        }
        for _ in 0..self.databases.len() {
            // Turns go round, so that a flood in one database does not starve the others.
            self.last_reaped = (self.last_reaped + 1) % self.databases.len();
            if self.reap_database(self.last_reaped) {
                return true;
            }
        }
        false
    }

    fn reap_database(&mut self, db: usize) -> bool {
        let (database, mut keys) = (&mut self.databases[db], Vec::new());
        let members_due = database.members_due.earliest_bound() <= self.now;
        let with_members = members_due.then(|| database.members_due.first()).flatten();
        let with_members =
            with_members.filter(|&(_, at)| at <= self.now).map(|(key, _)| key.to_vec());
        let keys_due = database.deadlines.take_due(self.now - 1, &mut keys);
        for key in keys {
            if let Some((slot, _)) = self.databases[db].keys.get(&key) {
                self.counters.expired_keys += 1;
                self.drop_key(db, &key, slot, Event::Expired);
            }
        }
        if let Some(key) = with_members {
            self.find(db, &key, Hash::of(&key), Scope::Key);
        }
        keys_due || members_due
    }
}
