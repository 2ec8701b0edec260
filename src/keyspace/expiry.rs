//! Expiry of keys and members, on access and in the background.

use super::access::{Access, Scope};
use super::journal::Event;
use super::rules::Expiry;
use super::schedule::List;
use super::writing::Target;
use crate::engine::set::Member;
use crate::engine::table::Slot;

/// A command removes the due members of a set that it touches only if they are this few.
const MEMBERS_PER_ACCESS: usize = 16;
/// What one background step removes of a set.
const MEMBERS_PER_STEP: usize = 64;
/// A background step ends with the key that takes it past this many members.
const WORK_PER_STEP: usize = 64;

impl Access<'_> {
    /// The time that deadlines are compared with.
    #[inline]
    pub fn expiry_time(&self) -> i64 {
        if self.expiry == Expiry::Ignore { i64::MIN } else { self.now }
    }

    /// Whether setting this deadline deletes at once.
    pub(super) fn is_past(&self, expiry_time: i64) -> bool {
        expiry_time <= self.expiry_time()
    }

    /// From when on there is something to remove, if it may be removed.
    pub fn next_expiry(&self) -> Option<i64> {
        if self.expiry != Expiry::Delete {
            return None;
        }
        let mut next = None;
        for database in self.databases.iter() {
            for list in List::DELETED_EXPIRED {
                if let Some((time, _)) = self.first_in_reach(database, list) {
                    let expired = time.saturating_add(list.grace());
                    next = Some(next.map_or(expired, |next: i64| next.min(expired)));
                }
            }
        }
        next
    }

    /// Removes a little of what has expired, and returns how many members that were.
    pub fn delete_expired(&mut self, rota: &mut Rota) -> usize {
        if self.expiry != Expiry::Delete {
            return 0;
        }
        // Turns go round, so that a flood in one database does not starve the others. A turn is
        // long enough to pay for looking through them all.
        for _ in 0..=self.databases.len() {
            if rota.steps < self.databases.len() {
                let work = self.delete_expired_in_database(rota.db);
                if work > 0 {
                    rota.steps += 1;
                    return work;
                }
            }
            *rota = Rota { db: (rota.db + 1) % self.databases.len(), steps: 0 };
        }
        0
    }

    /// The size of a set whose members have all expired, and are announced step by step. Else 0.
    pub fn unannounced(&self, db: usize, key: &[u8]) -> usize {
        let Some(live_view) = self.databases[db].live_view_of(key, self.now) else { return 0 };
        let members = live_view.stored().len();
        let has_ended = self.expiry == Expiry::Delete && live_view.count() == 0;
        if has_ended && self.is_announced_in_steps(members) { members } else { 0 }
    }

    /// Applies the deadlines of a key that has some, and returns its slot if it lives on.
    #[inline(never)]
    pub(super) fn settle(
        &mut self,
        db: usize,
        key: &[u8],
        slot: Slot,
        scope: Scope<'_>,
    ) -> Option<Slot> {
        let database = &self.databases[db];
        let now = self.expiry_time();
        let entry = database.entry(slot);
        if self.expiry != Expiry::Delete {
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
            if !matches!(scope, Scope::Read) || !self.is_announced_in_steps(expired) {
                self.drop_expired_members(db, key, slot);
            }
            return None;
        }
        if expired <= MEMBERS_PER_ACCESS && !database.stores.is_shared(entry) {
            self.remove_expired(db, Target::at(key, slot), expired, &[]);
        } else if let Scope::Members(named) = scope {
            self.remove_expired(db, Target::at(key, slot), 0, named);
        } else {
            return Some(slot);
        }
        self.databases[db].keys.get(key).map(|(slot, _)| slot)
    }

    /// Whether a set whose members have all expired takes too long to drop at once, because each
    /// of them has to be named to subscribers.
    pub(super) fn is_announced_in_steps(&self, members: usize) -> bool {
        self.recorder.audience.members && members > MEMBERS_PER_STEP
    }

    /// Removes at most `most` members that are due, and any due ones among `named`. Counts them.
    fn remove_expired(
        &mut self,
        db: usize,
        target: Target<'_>,
        most: usize,
        named: &[&[u8]],
    ) -> usize {
        let expired = self.edit_at(db, target, Event::Sexpired, |editor| {
            let mut expired = editor.take_expired(most);
            for &name in named {
                if editor.contains(name) && editor.live_view().is_expired(Member::parse(name)) {
                    editor.remove_all(&[name]);
                    expired.push(name.to_vec());
                }
            }
            expired
        });
        self.counters.expired_members += expired.len() as u64;
        self.recorder.replay_members(db, &[b"SREM", target.key], &expired);
        expired.len()
    }

    fn drop_expired_key(&mut self, db: usize, key: &[u8], slot: Slot) -> usize {
        self.counters.expired_keys += 1;
        self.drop_key(db, key, slot, Event::Expired)
    }

    /// For a set whose members have all expired.
    fn drop_expired_members(&mut self, db: usize, key: &[u8], slot: Slot) -> usize {
        let database = &self.databases[db];
        let set = database.live_view(database.entry(slot), self.now).stored();
        if self.recorder.audience.members {
            set.for_each(|member| self.recorder.name_member(member));
        }
        self.counters.expired_members += set.len() as u64;
        self.recorder.changed(db, key, Event::Sexpired, set.len());
        self.drop_key(db, key, slot, Event::Del)
    }

    /// Deletes a key that no command asked to delete, and replays that. Counts its members.
    fn drop_key(&mut self, db: usize, key: &[u8], slot: Slot, event: Event) -> usize {
        let value = self.databases[db].take(slot, key);
        let members = value.set.len();
        value.discard();
        self.recorder.changed(db, key, event, 1);
        self.recorder.replay(db, &[b"DEL", key]);
        members
    }

    /// Takes a step on each list, so that none waits for another.
    fn delete_expired_in_database(&mut self, db: usize) -> usize {
        let mut total = 0;
        let mut key = Vec::new();
        for list in List::DELETED_EXPIRED {
            let mut work = 0;
            while work < WORK_PER_STEP
                && let database = &self.databases[db]
                && let Some(line) = self.first_in_reach(database, list)
                && line.0.saturating_add(list.grace()) <= self.now
            {
                let slot = database.find_listed(list, line, |_| true);
                database.entry(slot).key().clone_into(&mut key);
                work += self.delete_expired_in_key(db, &key, slot);
            }
            total += work;
        }
        total
    }

    /// The key has something that is due.
    fn delete_expired_in_key(&mut self, db: usize, key: &[u8], slot: Slot) -> usize {
        let database = &self.databases[db];
        let entry = database.entry(slot);
        let live_view = database.live_view(entry, self.now);
        if entry.has_expired(self.now) {
            self.drop_expired_key(db, key, slot)
        } else if live_view.count() == 0 && !self.is_announced_in_steps(live_view.stored().len()) {
            self.drop_expired_members(db, key, slot)
        } else {
            self.remove_expired(db, Target::at(key, slot), MEMBERS_PER_STEP, &[])
        }
    }
}

/// Whose turn it is to be reaped, and how many steps it has had.
#[derive(Clone, Copy, Debug, Default)]
pub struct Rota {
    db: usize,
    steps: usize,
}
