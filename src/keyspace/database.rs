//! One numbered database: its keys, their sets and their deadlines. It does not know the time.

use rand::rngs::SmallRng;

use super::entry::{self, Entry, Keys, LastUse, Payload, Stamps};
use super::schedule::{Dates, List, Schedule};
use super::store::Stores;
use super::value::Value;
use crate::deadlines::{MemberDeadlines, Reading};
use crate::set::Set;
use crate::table::{Handle, Hash, Slot, Table};

#[derive(Debug, Default)]
pub struct Database {
    pub(super) keys: Table<Keys>,
    pub(super) stores: Stores,
    pub(super) schedule: Schedule,
    /// How many sets have members with deadlines.
    dated_sets: usize,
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
        let sizes =
            databases.iter().flat_map(Database::items).map(|item| item.reading.stored().len());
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

/// A key, and its entry if it has one.
#[derive(Clone, Copy)]
pub(super) struct Target<'a> {
    pub key: &'a [u8],
    pub hash: Hash,
    pub slot: Option<Slot>,
}

impl<'a> Target<'a> {
    pub fn at(key: &'a [u8], slot: Slot) -> Self {
        Self { key, hash: Hash::of(key), slot: Some(slot) }
    }
}

impl Database {
    /// Counts keys that have expired and are not removed yet.
    pub fn len(&self) -> usize {
        self.keys.len()
    }

    pub fn is_empty(&self) -> bool {
        self.keys.is_empty()
    }

    /// How many keys have a deadline of their own.
    pub fn deadline_count(&self) -> usize {
        self.schedule.deadline_count()
    }

    pub fn mean_deadline(&self) -> Option<i64> {
        self.schedule.mean_deadline()
    }

    /// Whether the members of any set have deadlines.
    pub fn has_member_deadlines(&self) -> bool {
        self.dated_sets > 0
    }

    /// Allocates nothing.
    pub fn items(&self) -> impl Iterator<Item = Item<'_>> {
        self.keys.iter().map(Entry).map(|entry| Item {
            key: entry.key(),
            deadline: entry.deadline(),
            reading: self.reading(entry, i64::MIN),
        })
    }

    /// Refuses, and returns the value, if the key exists.
    pub fn insert(&mut self, key: &[u8], value: Value, last_used_ms: i64) -> Result<(), Value> {
        let hash = Hash::of(key);
        if self.keys.find(hash, key).is_some() {
            return Err(value);
        }
        self.write(Target { key, hash, slot: None }, None, value, LastUse::at(last_used_ms));
        Ok(())
    }

    #[inline(always)]
    pub(super) fn entry(&self, slot: Slot) -> Entry<'_> {
        Entry(self.keys.entry(slot))
    }

    #[inline(always)]
    pub(super) fn reading<'a>(&'a self, entry: Entry<'a>, now: i64) -> Reading<'a> {
        self.stores.reading(entry, now)
    }

    pub(super) fn is_live(&self, entry: Entry<'_>, now: i64) -> bool {
        !entry.is_mortal() || !(entry.has_expired(now) || self.reading(entry, now).count() == 0)
    }

    pub(super) fn random_entry(&self, rng: &mut SmallRng) -> Option<Entry<'_>> {
        self.keys.random(rng).map(|slot| self.entry(slot))
    }

    /// The key of a line in the schedule. Two keys can have equal lines, hence `is_wanted`.
    pub(super) fn find_listed(
        &self,
        list: List,
        (time, handle): (i64, u64),
        is_wanted: impl Fn(Entry<'_>) -> bool,
    ) -> Slot {
        let found = self.keys.find_by_handle(Handle(handle as u32), |entry| {
            self.stores.dates(Entry(entry)).on(list) == Some(time) && is_wanted(Entry(entry))
        });
        found.expect("every line of the schedule belongs to a key").0
    }

    pub(super) fn set_deadline(&mut self, slot: Slot, key: &[u8], deadline: Option<i64>) {
        let (target, entry) = (Target::at(key, slot), Entry(self.keys.entry(slot)));
        let before = self.stores.dates(entry);
        if let (Some(_), Some(at)) = (before.deadline, deadline) {
            entry::change_deadline(self.keys.entry_mut(slot), at);
            return self.record(target, Some(before), Some(Dates { deadline, ..before }));
        }
        let last_use = entry.last_use();
        let (set, member_deadlines) = self.stores.take(entry);
        self.write(target, Some(before), Value { set, deadline, member_deadlines }, last_use);
    }

    pub(super) fn take(&mut self, slot: Slot, key: &[u8]) -> Value {
        let entry = Entry(self.keys.entry(slot));
        let before = self.stores.dates(entry);
        let (set, member_deadlines) = self.stores.take(entry);
        self.erase(Target::at(key, slot), slot, before);
        Value { set, deadline: before.deadline, member_deadlines }
    }

    /// Runs `change` on the key's set, or on a new one. It returns its result, and whether it
    /// changed anything. A set that is left empty is removed, which the flag here tells.
    #[inline(always)]
    pub(super) fn edit<R>(
        &mut self,
        target: Target<'_>,
        last_use: LastUse,
        change: impl FnOnce(&mut Set, &mut MemberDeadlines) -> (R, bool),
    ) -> (R, bool) {
        let entry = target.slot.map(|slot| Entry(self.keys.entry(slot)));
        let before = entry.map(|entry| self.stores.dates(entry));
        let payload = entry.map(Entry::payload);
        let mut loose = Value::default();
        let (set, member_deadlines) = match (payload, entry) {
            (Some(Payload::Stored { place }), _) => {
                (&mut self.stores.plain[place], &mut loose.member_deadlines)
            }
            (Some(Payload::StoredDated { place }), _) => {
                let (set, member_deadlines) = &mut self.stores.dated[place];
                (set, member_deadlines)
            }
            (_, Some(entry)) => {
                (loose.set, loose.member_deadlines) = self.stores.take(entry);
                (&mut loose.set, &mut loose.member_deadlines)
            }
            (_, None) => (&mut loose.set, &mut loose.member_deadlines),
        };
        let (result, has_changed) = change(set, member_deadlines);
        let (is_empty, is_dated) = (set.is_empty(), !member_deadlines.is_none());
        match payload {
            _ if !has_changed => return (result, false),
            Some(Payload::Stored { .. }) if !is_empty && !is_dated => return (result, false),
            Some(Payload::StoredDated { .. }) if is_dated => {
                let after = entry.map(|entry| self.stores.dates(entry));
                self.record(target, before, after);
                return (result, false);
            }
            Some(Payload::Stored { place }) => loose.set = self.stores.plain.remove(place),
            Some(Payload::StoredDated { place }) => loose.set = self.stores.dated.remove(place).0,
            _ => {}
        }
        loose.deadline = before.and_then(|before| before.deadline);
        if !is_empty {
            self.write(target, before, loose, last_use);
        } else if let (Some(slot), Some(before)) = (target.slot, before) {
            self.erase(target, slot, before);
            return (result, true);
        }
        (result, false)
    }

    /// Panics unless the deadlines of keys and members are all in order.
    pub fn check(&self) {
        for list in List::ALL {
            let is_listed = |entry: &&[u8]| self.stores.dates(Entry(entry)).on(list).is_some();
            let timeline = self.schedule.list(list);
            timeline.check();
            assert_eq!(timeline.len(), self.keys.iter().filter(is_listed).count(), "{list:?}");
            for line in timeline.iter_from(0) {
                self.find_listed(list, line, |_| true);
            }
        }
        for item in self.items() {
            assert!(!item.reading.stored().is_empty());
            item.reading.deadlines().check(item.reading.stored());
        }
        let dated = self.items().filter(|item| item.reading.deadline_count() > 0);
        assert_eq!(dated.count(), self.dated_sets);
        self.schedule.lasting.check(self.schedule.share(self.len()), |key| {
            self.keys.get(key).is_some_and(|(_, entry)| self.stores.dates(Entry(entry)).lasts())
        });
    }

    /// Writes the entry of a set that is in no store, in place of any that had the dates `before`.
    #[inline]
    fn write(
        &mut self,
        target: Target<'_>,
        before: Option<Dates>,
        value: Value,
        last_use: LastUse,
    ) {
        let Target { key, hash, slot } = target;
        let (set, deadlines, deadline) =
            (value.set.view(), value.member_deadlines.view(), value.deadline);
        let after = Dates { deadline, members: Reading::new(set, deadlines, 0).span() };
        let payload = match Payload::inline(set, deadlines, deadline.is_some()) {
            Some(inline) => inline,
            None => self.stores.insert(value.set, value.member_deadlines),
        };
        payload.encode(Stamps { last_use, deadline }, |bytes| match slot {
            Some(slot) => self.keys.replace(slot, hash, key, bytes),
            None => self.keys.add(hash, key, bytes),
        });
        self.record(target, before, Some(after));
    }

    /// Removes the entry of a set that is in no store.
    fn erase(&mut self, target: Target<'_>, slot: Slot, before: Dates) {
        self.keys.remove_at(slot);
        self.record(target, Some(before), None);
    }

    /// Tells the schedule of a change to the table. `None` stands for a key that is not there.
    #[inline(always)]
    fn record(&mut self, target: Target<'_>, before: Option<Dates>, after: Option<Dates>) {
        let is_plain = |dates: Option<Dates>| {
            dates.is_none_or(|dates| dates.deadline.is_none() && dates.members.first.is_none())
        };
        if !is_plain(before) || !is_plain(after) || self.schedule.ending() > 0 {
            self.reschedule(target, before, after);
        }
    }

    #[inline(never)]
    fn reschedule(&mut self, target: Target<'_>, before: Option<Dates>, after: Option<Dates>) {
        if before == after {
            return;
        }
        let Self { keys, stores, schedule, dated_sets } = self;
        let (from, to) = (before.unwrap_or_default(), after.unwrap_or_default());
        schedule.shift(target.hash.handle(), from, to);
        *dated_sets += usize::from(to.members.first.is_some());
        *dated_sets -= usize::from(from.members.first.is_some());

        let share = schedule.share(keys.len());
        match (before.is_some_and(Dates::lasts), after.is_some_and(Dates::lasts)) {
            (false, true) => schedule.lasting.add(target.key, share),
            (true, false) => schedule.lasting.remove(target.key),
            _ => {}
        }
        schedule.lasting.follow(share, |cursor, count, list| {
            keys.scan(cursor, count, |entry| {
                if stores.dates(Entry(entry)).lasts() {
                    list(Entry(entry).key());
                }
            })
        });
    }
}
