//! One numbered database: its keys, their sets and their deadlines. It does not know the time.

use std::collections::BTreeMap;

use rand::rngs::SmallRng;

use super::entry::{self, Entry, Keys, LastUse, Payload};
use super::store::Store;
use super::value::{Editor, Reading, Value};
use crate::set::{Policy, Set, View};
use crate::table::{Deadlines, Hash, Slot, Table};

#[derive(Debug, Default)]
pub struct Database {
    pub(super) keys: Table<Keys>,
    store: Store,
    pub(super) deadlines: Deadlines,
    /// By place in the store, so that other sets do not pay for a pointer.
    member_deadlines: BTreeMap<u32, Option<Box<Deadlines>>>,
    /// For each key whose members have deadlines, a time before which none is due.
    pub(super) members_due: Deadlines,
}

/// A key as a snapshot records it.
pub struct Item<'a> {
    pub key: &'a [u8],
    pub deadline: Option<i64>,
    pub reading: Reading<'a>,
}

/// How much some databases hold.
#[derive(Debug, Default)]
pub struct Census {
    sets: usize,
    members: usize,
}

impl Census {
    pub fn of(databases: &[Database]) -> Self {
        let sizes = databases.iter().flat_map(Database::items).map(|item| item.reading.set.len());
        sizes.fold(Self::default(), |sum, size| Self {
            sets: sum.sets + 1,
            members: sum.members + size,
        })
    }
}

impl std::fmt::Display for Census {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { sets, members } = *self;
        let plural = |count| if count == 1 { "" } else { "s" };
        write!(out, "{sets} set{} with {members} member{}", plural(sets), plural(members))
    }
}

/// What an edit did to its key.
pub(super) struct Edited<R> {
    pub result: R,
    pub changes: usize,
    pub emptied: bool,
}

impl Database {
    /// Counts keys that have expired and are not removed yet.
    pub fn len(&self) -> usize {
        self.keys.len()
    }

    pub fn is_empty(&self) -> bool {
        self.keys.is_empty()
    }

    pub fn deadlines(&self) -> &Deadlines {
        &self.deadlines
    }

    pub fn has_member_deadlines(&self) -> bool {
        !self.member_deadlines.is_empty()
    }

    /// Allocates nothing.
    pub fn items(&self) -> impl Iterator<Item = Item<'_>> {
        self.keys.iter().map(Entry).map(|entry| Item {
            key: entry.key(),
            deadline: self.deadline(entry),
            reading: self.reading(entry, i64::MIN),
        })
    }

    /// Refuses, and returns the value, if the key exists.
    pub fn insert(&mut self, key: &[u8], value: Value, last_used_ms: i64) -> Result<(), Value> {
        let hash = Hash::of(key);
        if self.keys.find(hash, key).is_some() {
            return Err(value);
        }
        if let Some(at) = value.deadline {
            self.deadlines.set(key, at);
        }
        let (used, has_deadline) = (LastUse::at(last_used_ms), value.deadline.is_some());
        self.write(key, hash, None, value.set, value.member_deadlines, (used, has_deadline));
        Ok(())
    }

    #[inline(always)]
    pub(super) fn entry(&self, slot: Slot) -> Entry<'_> {
        Entry(self.keys.entry(slot))
    }

    #[inline(always)]
    pub(super) fn reading<'a>(&'a self, entry: Entry<'a>, now: i64) -> Reading<'a> {
        let (set, member_deadlines) = match entry.payload() {
            Payload::Inline { form, bytes } => (View::from_flat(form, bytes), None),
            Payload::Stored { place, member_deadlines: false } => (self.store[place].view(), None),
            Payload::Stored { place, .. } => {
                (self.store[place].view(), self.member_deadlines[&place].as_deref())
            }
        };
        Reading { set, member_deadlines, now }
    }

    pub(super) fn deadline(&self, entry: Entry<'_>) -> Option<i64> {
        entry.has_deadline().then(|| self.deadlines.get(entry.key())).flatten()
    }

    /// A key lives through the millisecond of its deadline, as in Redis; a member does not.
    pub(super) fn is_past_deadline(&self, entry: Entry<'_>, now: i64) -> bool {
        self.deadline(entry).is_some_and(|at| at < now)
    }

    pub(super) fn is_live(&self, entry: Entry<'_>, now: i64) -> bool {
        !entry.is_mortal()
            || !(self.is_past_deadline(entry, now) || self.reading(entry, now).is_all_expired())
    }

    pub(super) fn random_entry(&self, rng: &mut SmallRng) -> Option<Entry<'_>> {
        self.keys.random(rng).map(|slot| self.entry(slot))
    }

    pub(super) fn set_deadline(&mut self, slot: Slot, key: &[u8], deadline: Option<i64>) {
        entry::set_has_deadline(self.keys.entry_mut(slot), deadline.is_some());
        match deadline {
            Some(at) => self.deadlines.set(key, at),
            None => _ = self.deadlines.remove(key),
        }
    }

    pub(super) fn take(&mut self, slot: Slot, key: &[u8]) -> Value {
        let entry = Entry(self.keys.entry(slot));
        let deadline = entry.has_deadline().then(|| self.deadlines.remove(key)).flatten();
        let (set, member_deadlines) = match entry.payload() {
            Payload::Inline { form, bytes } => (View::from_flat(form, bytes).to_set(), None),
            Payload::Stored { place, member_deadlines } => {
                if member_deadlines {
                    self.members_due.remove(key);
                }
                (self.store.remove(place), self.member_deadlines.remove(&place).flatten())
            }
        };
        self.keys.remove_at(slot);
        Value { set, deadline, member_deadlines }
    }

    /// Runs `change` on the key's set, or on a new one. A set that is left empty is removed.
    #[inline]
    pub(super) fn edit<R>(
        &mut self,
        (key, hash, slot): (&[u8], Hash, Option<Slot>),
        policy: &Policy,
        used: LastUse,
        change: impl FnOnce(&mut Editor<'_>) -> R,
    ) -> Edited<R> {
        let entry = slot.map(|slot| Entry(self.keys.entry(slot)));
        let has_deadline = entry.is_some_and(Entry::has_deadline);
        let (mut unstored, mut new_deadlines) = (Set::default(), None);
        let (mut place, mut had_deadlines) = (None, false);
        match entry.map(Entry::payload) {
            Some(Payload::Stored { place: at, member_deadlines }) => {
                (place, had_deadlines) = (Some(at), member_deadlines)
            }
            Some(Payload::Inline { form, bytes }) => {
                unstored = View::from_flat(form, bytes).to_set()
            }
            None => {}
        }
        let mut editor = Editor {
            set: place.map_or(&mut unstored, |place| &mut self.store[place]),
            member_deadlines: match place {
                Some(place) if had_deadlines => self.member_deadlines.entry(place).or_default(),
                _ => &mut new_deadlines,
            },
            policy,
            changes: 0,
        };
        let result = change(&mut editor);
        let (changes, is_empty) = (editor.changes, editor.set.is_empty());
        match (slot, place) {
            (Some(slot), _) if is_empty => _ = self.take(slot, key),
            (Some(slot), Some(place)) if had_deadlines || new_deadlines.is_some() => {
                let has_any = self.file_member_deadlines(key, place, new_deadlines);
                entry::set_has_member_deadlines(self.keys.entry_mut(slot), has_any);
            }
            (_, None) if changes > 0 && !is_empty => {
                self.write(key, hash, slot, unstored, new_deadlines, (used, has_deadline));
            }
            _ => {}
        }
        Edited { result, changes, emptied: is_empty && slot.is_some() }
    }

    /// Writes the entry of a set that is not in the store, in place of the one at `slot`.
    fn write(
        &mut self,
        key: &[u8],
        hash: Hash,
        slot: Option<Slot>,
        set: Set,
        member_deadlines: Option<Box<Deadlines>>,
        (used, has_deadline): (LastUse, bool),
    ) {
        let payload = match Payload::inline(set.view()) {
            Some(inline) if member_deadlines.is_none() => inline,
            _ => {
                let place = self.store.insert(set);
                let has_any = member_deadlines.is_some()
                    && self.file_member_deadlines(key, place, member_deadlines);
                Payload::Stored { place, member_deadlines: has_any }
            }
        };
        payload.encode(used, has_deadline, |value| match slot {
            Some(slot) => self.keys.replace(slot, hash, key, value),
            None => self.keys.add(hash, key, value),
        });
    }

    /// Brings the records of a set's member deadlines up to date, and tells whether any are left.
    fn file_member_deadlines(
        &mut self,
        key: &[u8],
        place: u32,
        new: Option<Box<Deadlines>>,
    ) -> bool {
        let filed = self.member_deadlines.entry(place).or_insert(new);
        if let Some(deadlines) = filed.as_ref().filter(|deadlines| !deadlines.is_empty()) {
            self.members_due.set(key, deadlines.earliest_bound());
            return true;
        }
        self.member_deadlines.remove(&place);
        self.members_due.remove(key);
        false
    }
}
