//! The keyspace under the rules in force: finding keys, and reading them.

use super::database::Database;
use super::editor::{Editor, Report};
use super::entry::{self, Entry, Payload};
use super::journal::Event;
use super::recorder::Recorder;
use super::rules::Expiry;
use super::usage::{Usage, Use};
use super::writing::{Edited, Target};
use crate::engine::expiry::{LiveView, MemberExpiries};
use crate::engine::set::{Policy, Set};
use crate::engine::table::{Hash, Slot};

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
    pub live_view: LiveView<'a>,
    pub expiry_time: Option<i64>,
    entry: Entry<'a>,
    usage: &'a Usage,
}

impl Facts<'_> {
    pub fn memory(&self) -> usize {
        memory_of(self.entry, self.live_view)
    }

    pub fn usage(&self) -> Use {
        self.usage.read(self.entry.last_use())
    }
}

pub(super) fn memory_of(entry: Entry<'_>, live_view: LiveView<'_>) -> usize {
    let apart = match entry.payload() {
        Payload::Inline { .. } | Payload::InlineDated { .. } => 0,
        Payload::Stored { .. } => size_of::<Set>() + live_view.heap_size(),
        Payload::StoredDated { .. } => size_of::<(Set, MemberExpiries)>() + live_view.heap_size(),
    };
    entry.0.len() + apart
}

/// Even a read can change data, by deleting what has expired.
pub struct Access<'a> {
    pub(super) databases: &'a mut [Database],
    pub(super) recorder: Recorder<'a>,
    pub(super) counters: &'a mut Counters,
    pub(super) policy: Policy,
    pub(super) expiry: Expiry,
    pub(super) now: i64,
    pub(super) usage: &'a mut Usage,
}

impl Access<'_> {
    /// Milliseconds since 1970.
    #[inline]
    pub fn now(&self) -> i64 {
        self.now
    }

    pub fn policy(&self) -> Policy {
        self.policy
    }

    pub fn database_count(&self) -> usize {
        self.databases.len()
    }

    /// A missing key is an empty set.
    #[inline(always)]
    pub fn read(&mut self, db: usize, key: &[u8]) -> LiveView<'_> {
        let slot = self.look_up(db, key);
        self.databases[db].live_view_at(slot, self.expiry_time())
    }

    /// Counts as so many hits or misses, but as one use, and tells nobody of a miss.
    #[inline(always)]
    pub fn read_repeatedly(&mut self, db: usize, key: &[u8], times: usize) -> LiveView<'_> {
        let slot = self.find_for_use(db, key, Hash::of(key), Scope::Read);
        let counter =
            if slot.is_some() { &mut self.counters.hits } else { &mut self.counters.misses };
        *counter += times as u64;
        self.databases[db].live_view_at(slot, self.expiry_time())
    }

    /// As [`Self::read`], but a set that is not wanted counts as neither a hit nor a miss.
    #[inline(always)]
    pub fn read_if(
        &mut self,
        db: usize,
        key: &[u8],
        is_wanted: impl FnOnce(LiveView<'_>) -> bool,
    ) -> Option<LiveView<'_>> {
        if self.usage.is_counting() {
            return self.count_only_if(db, &[key], |sets| is_wanted(sets[0]))?.pop();
        }
        let slot = self.find_for_use(db, key, Hash::of(key), Scope::Read);
        let live_view = self.databases[db].live_view_at(slot, self.expiry_time());
        if !is_wanted(live_view) {
            return None;
        }
        count_lookup(self.counters, &mut self.recorder, db, key, slot.is_some());
        Some(live_view)
    }

    /// As [`Self::read_if`], for all of the keys or none.
    #[inline]
    pub fn read_all_if(
        &mut self,
        db: usize,
        keys: &[&[u8]],
        are_wanted: impl FnOnce(&[LiveView<'_>]) -> bool,
    ) -> Option<Vec<LiveView<'_>>> {
        if self.usage.is_counting() {
            return self.count_only_if(db, keys, are_wanted);
        }
        // The first few keys are not looked up again, unless expiry has changed the table.
        let mut slots = [None; 4];
        let changes = self.recorder.journal.dirty();
        for (position, key) in keys.iter().enumerate() {
            let slot = self.find_for_use(db, key, Hash::of(key), Scope::Read);
            if let Some(kept) = slots.get_mut(position) {
                *kept = slot;
            }
        }
        let slots = if changes == self.recorder.journal.dirty() { &slots[..] } else { &[] };
        let database = &self.databases[db];
        let now = self.expiry_time();
        let live_view = |(position, key): (usize, &&[u8])| match slots.get(position) {
            Some(&slot) => database.live_view_at(slot, now),
            None => database.live_reading(key, now),
        };
        let live_views: Vec<_> = keys.iter().enumerate().map(live_view).collect();
        if !are_wanted(&live_views) {
            return None;
        }
        for (key, live_view) in keys.iter().zip(&live_views) {
            count_lookup(
                self.counters,
                &mut self.recorder,
                db,
                key,
                !live_view.stored().is_empty(),
            );
        }
        Some(live_views)
    }

    /// [`Self::read_all_if`] for LFU, under which a command that asks again would count as two uses.
    #[inline(never)]
    fn count_only_if(
        &mut self,
        db: usize,
        keys: &[&[u8]],
        are_wanted: impl FnOnce(&[LiveView<'_>]) -> bool,
    ) -> Option<Vec<LiveView<'_>>> {
        for key in keys {
            self.exists(db, key, Scope::Read);
        }
        if !are_wanted(&self.peek_sets(db, keys)) {
            return None;
        }
        self.count_reads(db, keys);
        Some(self.peek_sets(db, keys))
    }

    fn peek_sets(&self, db: usize, keys: &[&[u8]]) -> Vec<LiveView<'_>> {
        keys.iter().map(|key| self.peek_set(db, key)).collect()
    }

    /// Counts the hits and misses of a command that has read these keys by other means.
    pub fn count_reads(&mut self, db: usize, keys: &[&[u8]]) {
        for key in keys {
            self.look_up(db, key);
        }
    }

    /// Counts as a use even for a client whose other commands do not. Tells whether the key exists.
    pub fn mark_as_used(&mut self, db: usize, key: &[u8]) -> bool {
        let was_muted = std::mem::replace(&mut self.usage.is_muted, false);
        let exists = self.look_up(db, key).is_some();
        self.usage.is_muted = was_muted;
        exists
    }

    /// As [`Self::peek`]. A missing key is an empty set.
    pub fn peek_set(&self, db: usize, key: &[u8]) -> LiveView<'_> {
        self.databases[db].live_reading(key, self.expiry_time())
    }

    /// Looks at a key, and deletes nothing.
    pub fn peek(&self, db: usize, key: &[u8]) -> Option<Facts<'_>> {
        let database = &self.databases[db];
        let now = self.expiry_time();
        let entry = Entry(database.keys.get(key)?.1);
        database.is_live(entry, now).then(|| Facts {
            live_view: database.live_view(entry, now),
            expiry_time: entry.expiry_time(),
            entry,
            usage: self.usage,
        })
    }

    /// Looks at a key on a client's behalf, which counts as a hit or a miss.
    pub fn inspect(&mut self, db: usize, key: &[u8]) -> Option<Facts<'_>> {
        let found = self.exists(db, key, Scope::Read);
        count_lookup(self.counters, &mut self.recorder, db, key, found);
        self.peek(db, key)
    }

    /// As [`Self::inspect`], and counts as a use of the key.
    pub fn consult(&mut self, db: usize, key: &[u8]) -> Option<Facts<'_>> {
        self.look_up(db, key);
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
    pub(super) fn edit<R>(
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

    #[inline(always)]
    pub(super) fn find(
        &mut self,
        db: usize,
        key: &[u8],
        hash: Hash,
        scope: Scope<'_>,
    ) -> Option<Slot> {
        let (slot, entry) = self.databases[db].keys.find(hash, key)?;
        if Entry(entry).is_mortal() { self.settle(db, key, slot, scope) } else { Some(slot) }
    }

    /// As [`Self::find`], and counts as a use of the key.
    #[inline(always)]
    pub(super) fn find_for_use(
        &mut self,
        db: usize,
        key: &[u8],
        hash: Hash,
        scope: Scope<'_>,
    ) -> Option<Slot> {
        let (slot, entry) = self.databases[db].keys.find(hash, key)?;
        let entry = Entry(entry);
        if !entry.is_mortal() && self.usage.is_settled(entry.last_use()) {
            return Some(slot);
        }
        let slot = if entry.is_mortal() { self.settle(db, key, slot, scope)? } else { slot };
        self.touch(db, slot);
        Some(slot)
    }

    #[inline(always)]
    fn look_up(&mut self, db: usize, key: &[u8]) -> Option<Slot> {
        let slot = self.find_for_use(db, key, Hash::of(key), Scope::Read);
        count_lookup(self.counters, &mut self.recorder, db, key, slot.is_some());
        slot
    }

    #[inline(always)]
    pub(super) fn touch(&mut self, db: usize, slot: Slot) {
        let entry = self.databases[db].keys.entry_mut(slot);
        let stamp = self.usage.touched(Entry(entry).last_use());
        entry::set_last_use(entry, stamp);
    }

    #[inline(always)]
    pub(super) fn edit_at<R>(
        &mut self,
        db: usize,
        target: Target<'_>,
        event: Event,
        change: impl FnOnce(&mut Editor<'_>) -> R,
    ) -> R {
        let key = target.key;
        let now = self.expiry_time();
        let edited = self.databases[db].edit(&target, self.usage.fresh(), |set, expiries| {
            let recorder = self.recorder.reborrow();
            let is_new = target.slot.is_none();
            let report = Report { recorder, db, key, event, is_new, changes: 0, has_told: false };
            let mut editor = Editor::new((set, expiries), &self.policy, now, report);
            Edited { result: change(&mut editor), has_changed: editor.finish(), emptied: false }
        });
        if edited.emptied {
            self.recorder.changed(db, key, Event::Del, 0);
        }
        edited.result
    }
}

#[inline(always)]
fn count_lookup(
    counters: &mut Counters,
    recorder: &mut Recorder<'_>,
    db: usize,
    key: &[u8],
    found: bool,
) {
    if found {
        counters.hits += 1;
    } else {
        counters.misses += 1;
        recorder.missed(db, key);
    }
}
