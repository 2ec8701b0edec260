//! The databases, their deadlines, and the record of changes to them.

mod compaction;
mod database;
mod editor;
mod entry;
mod eviction;
mod expiry;
mod journal;
mod listing;
mod prefetch;
mod schedule;
mod store;
mod value;
mod writing;

pub use compaction::Compaction;
pub use database::{Census, Database, Item};
pub use editor::Editor;
use editor::Report;
use entry::{Entry, LastUse, Payload};
pub use eviction::Victim;
pub use expiry::Expiry;
pub use journal::{Change, ENVELOPE, Event, Journal, REFERRING_ENVELOPE};
pub use prefetch::Lookup;
pub use value::Value;
use writing::{Edited, Target};

use crate::deadlines::{MemberDeadlines, Reading};
use crate::disposal::dispose;
use crate::set::{Policy, Set};
use crate::table::{Hash, Slot};

/// What must be gone, if it has expired, before a command deals with a key.
#[derive(Clone, Copy)]
pub enum Scope<'a> {
    /// Nothing: a reader passes over it.
    Read,
    Key,
    /// The key, and these members.
    Members(&'a [&'a [u8]]),
}

#[derive(Debug, Default)]
pub struct Counters {
    pub hits: u64,
    pub misses: u64,
    pub expired_keys: u64,
    pub expired_members: u64,
    pub evicted_keys: u64,
}

/// What is known of a key without counting as a use of it.
pub struct Facts<'a> {
    pub reading: Reading<'a>,
    pub deadline: Option<i64>,
    pub idle_seconds: u32,
    entry: Entry<'a>,
}

impl Facts<'_> {
    pub fn memory(&self) -> usize {
        let apart = match self.entry.payload() {
            Payload::Inline { .. } | Payload::InlineDated { .. } => 0,
            Payload::Stored { .. } => size_of::<Set>() + self.reading.heap_size(),
            Payload::StoredDated { .. } => {
                size_of::<(Set, MemberDeadlines)>() + self.reading.heap_size()
            }
        };
        self.entry.0.len() + apart
    }
}

pub struct Keyspace {
    databases: Vec<Database>,
    pub journal: Journal,
    pub counters: Counters,
    pub policy: Policy,
    pub expiry: Expiry,
    now: i64,
    this_second: LastUse,
    reaping: expiry::Turn,
}

impl Keyspace {
    pub fn new(databases: usize, policy: Policy) -> Self {
        Self {
            databases: std::iter::repeat_with(Database::default).take(databases).collect(),
            journal: Journal::default(),
            counters: Counters::default(),
            policy,
            expiry: Expiry::default(),
            now: 0,
            this_second: LastUse::default(),
            reaping: expiry::Turn::default(),
        }
    }

    /// Milliseconds since 1970.
    #[inline]
    pub fn now(&self) -> i64 {
        self.now
    }

    pub fn set_time(&mut self, now: i64) {
        (self.now, self.this_second) = (now, LastUse::at(now));
    }

    pub fn databases(&self) -> &[Database] {
        &self.databases
    }

    pub fn is_empty(&self) -> bool {
        self.databases.iter().all(Database::is_empty)
    }

    /// A missing key is an empty set.
    #[inline(always)]
    pub fn read(&mut self, db: usize, key: &[u8]) -> Reading<'_> {
        let Some(slot) = self.look_up(db, key) else { return Reading::MISSING };
        let database = &self.databases[db];
        database.reading(database.entry(slot), self.expiry_time())
    }

    pub fn read_all(&mut self, db: usize, keys: &[&[u8]]) -> Vec<Reading<'_>> {
        for key in keys {
            self.look_up(db, key);
        }
        let reading = |key| self.peek(db, key).map_or(Reading::MISSING, |facts| facts.reading);
        keys.iter().copied().map(reading).collect()
    }

    /// Looks at a key, and deletes nothing.
    pub fn peek(&self, db: usize, key: &[u8]) -> Option<Facts<'_>> {
        let (database, now) = (&self.databases[db], self.expiry_time());
        let entry = Entry(database.keys.get(key)?.1);
        database.is_live(entry, now).then(|| Facts {
            reading: database.reading(entry, now),
            deadline: entry.deadline(),
            idle_seconds: entry.last_use().idle_seconds(self.now),
            entry,
        })
    }

    /// Looks at a key on a client's behalf, which counts as a hit or a miss.
    pub fn inspect(&mut self, db: usize, key: &[u8]) -> Option<Facts<'_>> {
        let found = self.exists(db, key, Scope::Read);
        self.count_lookup(db, key, found);
        self.peek(db, key)
    }

    /// Looks at a key, which counts as neither a hit nor a miss.
    pub fn settled(&mut self, db: usize, key: &[u8], scope: Scope<'_>) -> Option<Facts<'_>> {
        self.exists(db, key, scope);
        self.peek(db, key)
    }

    /// Deletes what has expired within `scope` first.
    pub fn exists(&mut self, db: usize, key: &[u8], scope: Scope<'_>) -> bool {
        self.find(db, key, Hash::of(key), scope).is_some()
    }

    /// Runs `change` on the key's set, which is created or deleted as needed, and reports `event`
    /// if anything changed. The caller records how to replay it.
    #[inline]
    pub fn edit<R>(
        &mut self,
        db: usize,
        key: &[u8],
        scope: Scope<'_>,
        event: Event,
        change: impl FnOnce(&mut Editor<'_>) -> R,
    ) -> R {
        let hash = Hash::of(key);
        let slot = self.find_for_use(db, key, hash, scope);
        self.edit_at(db, Target { key, hash, slot }, event, change)
    }

    /// Removes a key without an event, to put its value elsewhere.
    pub fn take(&mut self, db: usize, key: &[u8]) -> Option<Value> {
        let slot = self.find(db, key, Hash::of(key), Scope::Key)?;
        let value = self.databases[db].take(slot, key);
        self.journal.new_deadlines -= value.deadline_count() as i64;
        Some(value)
    }

    pub fn delete(&mut self, db: usize, key: &[u8]) -> bool {
        let existed = self.take(db, key).map(Value::discard).is_some();
        if existed {
            self.journal.changed(db, key, Event::Del, 1);
        }
        existed
    }

    /// Replaces whatever the key holds, and tells whether it held anything. The caller reports it.
    pub fn put(&mut self, db: usize, key: &[u8], value: Value, idle_seconds: i64) -> bool {
        let existed = self.take(db, key).map(Value::discard).is_some();
        let last_used = self.now.saturating_sub(idle_seconds.saturating_mul(1000));
        self.journal.new_deadlines += value.deadline_count() as i64;
        // Only a replica's hidden key could still be in the way, and its clients cannot write.
        let _ = self.databases[db].insert(key, value, last_used);
        existed
    }

    /// The key must exist.
    pub fn set_deadline(&mut self, db: usize, key: &[u8], deadline: Option<i64>) {
        if let Some((slot, entry)) = self.databases[db].keys.get(key) {
            self.journal.new_deadlines += i64::from(Entry(entry).deadline().is_none());
            self.touch(db, slot);
            self.databases[db].set_deadline(slot, key, deadline);
            self.journal.changed(
                db,
                key,
                if deadline.is_some() { Event::Expire } else { Event::Persist },
                1,
            );
        }
    }

    /// Empties one database, or all.
    pub fn flush(&mut self, db: Option<usize>) {
        let range = db.map_or(0..self.databases.len(), |db| db..db + 1);
        let filled = self.databases[range].iter_mut().filter(|database| !database.is_empty());
        let emptied: Vec<_> = filled.map(std::mem::take).collect();
        self.journal
            .changed_databases(Change::Flushed(db), emptied.iter().map(Database::len).sum());
        if !emptied.is_empty() {
            dispose(emptied);
        }
    }

    pub fn swap(&mut self, first: usize, second: usize) {
        if first != second {
            self.databases.swap(first, second);
            self.journal.changed_databases(Change::Swapped(first, second), 1);
        }
    }

    /// Puts loaded databases, as many as there are, in place of the present ones.
    pub fn replace_all(&mut self, databases: Vec<Database>) {
        self.journal
            .changed_databases(Change::Flushed(None), databases.iter().map(Database::len).sum());
        dispose(std::mem::replace(&mut self.databases, databases));
    }

    #[inline(always)]
    fn find(&mut self, db: usize, key: &[u8], hash: Hash, scope: Scope<'_>) -> Option<Slot> {
        let (slot, entry) = self.databases[db].keys.find(hash, key)?;
        if Entry(entry).is_mortal() { self.settle(db, key, slot, scope) } else { Some(slot) }
    }

    /// As [`Self::find`], and counts as a use of the key.
    #[inline(always)]
    fn find_for_use(
        &mut self,
        db: usize,
        key: &[u8],
        hash: Hash,
        scope: Scope<'_>,
    ) -> Option<Slot> {
        let (slot, entry) = self.databases[db].keys.find(hash, key)?;
        let (entry, used) = (Entry(entry), self.this_second);
        if !entry.is_mortal() && entry.last_use() == used {
            return Some(slot);
        }
        let slot = if entry.is_mortal() { self.settle(db, key, slot, scope)? } else { slot };
        self.touch(db, slot);
        Some(slot)
    }

    #[inline(always)]
    fn look_up(&mut self, db: usize, key: &[u8]) -> Option<Slot> {
        let slot = self.find_for_use(db, key, Hash::of(key), Scope::Read);
        self.count_lookup(db, key, slot.is_some());
        slot
    }

    #[inline(always)]
    fn count_lookup(&mut self, db: usize, key: &[u8], found: bool) {
        *(if found { &mut self.counters.hits } else { &mut self.counters.misses }) += 1;
        if !found && self.journal.misses_observed {
            self.journal.changed(db, key, Event::Keymiss, 0);
        }
    }

    #[inline(always)]
    fn touch(&mut self, db: usize, slot: Slot) {
        entry::set_last_use(self.databases[db].keys.entry_mut(slot), self.this_second);
    }

    #[inline(always)]
    fn edit_at<R>(
        &mut self,
        db: usize,
        target: Target<'_>,
        event: Event,
        change: impl FnOnce(&mut Editor<'_>) -> R,
    ) -> R {
        let (key, now) = (target.key, self.expiry_time());
        let edited = self.databases[db].edit(&target, self.this_second, |set, deadlines| {
            let (journal, is_new) = (&mut self.journal, target.slot.is_none());
            let report = Report { journal, db, key, event, is_new, changes: 0, has_told: false };
            let mut editor = Editor::new((set, deadlines), &self.policy, now, report);
            Edited { result: change(&mut editor), has_changed: editor.finish(), emptied: false }
        });
        if edited.emptied {
            self.journal.changed(db, key, Event::Del, 0);
        }
        edited.result
    }
}
