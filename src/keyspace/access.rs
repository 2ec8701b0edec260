//! [`Access`], the handle through which commands use the keyspace, and its key lookups.
//!
//! Sibling files add the writes. A lookup can have three side effects: lazy expiry (deleting what
//! has expired), *touching* the key (recording a use for LRU or LFU), and counting a keyspace hit
//! or miss. The lookups differ in which of these they have:
//!
//! | Methods | Lazy expiry | Touch | Hit or miss |
//! |---|---|---|---|
//! | `read`, `read_if_accepted`, `read_all_if_accepted`, `inspect_and_touch` | yes | yes | yes |
//! | `inspect` | yes | no | yes |
//! | `exists`, `peek_after_expiry` | yes | no | no |
//! | `peek`, `peek_set` | no | no | no |
//!
//! A set is returned as a [`LiveView`], which hides the members that have expired.

use super::database::Database;
use super::editor::{Editor, PendingChanges};
use super::entry::{self, EntryPayload, KeyEntry};
use super::journal::Event;
use super::recorder::{Recorder, UNCOUNTED};
use super::rules::ExpiryMode;
use super::usage::{DecodedUsage, UsageTracker};
use super::writing::{Edited, Target};
use crate::engine::expiry::{LiveView, MemberExpiries};
use crate::engine::set::{Policy, Set};
use crate::engine::table::{Hash, Slot};

/// What lazy expiry must delete, if it has expired, before a command goes on with a key. Lazy
/// expiry may always delete more than this where that is cheap.
#[derive(Clone, Copy)]
pub enum LazyExpiryScope<'a> {
    /// Nothing has to be deleted, because a reader skips what has expired.
    Read,
    /// The key must be deleted if its own TTL, or that of all its members, has run out.
    Key,
    /// As `Key`, and each of these members must be deleted if it has expired.
    Members(&'a [&'a [u8]]),
}

/// Running totals for INFO's `stats` section.
#[derive(Debug, Default)]
pub struct Counters {
    pub hits: u64,
    pub misses: u64,
    pub expired_keys: u64,
    pub expired_members: u64,
    pub evicted_keys: u64,
}

/// A key's set, expiry time and statistics, as TTL, OBJECT and MEMORY USAGE report them.
pub struct KeyInfo<'a> {
    pub live_view: LiveView<'a>,
    /// The key's own expiry time, in milliseconds since 1970.
    pub expiry_time: Option<i64>,
    entry: KeyEntry<'a>,
    usage: &'a UsageTracker,
}

impl KeyInfo<'_> {
    /// The bytes that the key and its set take.
    pub fn memory(&self) -> usize {
        memory_of(self.entry, self.live_view)
    }

    /// The key's idle time or LFU counter.
    pub fn usage(&self) -> DecodedUsage {
        self.usage.decode(self.entry.last_use())
    }
}

/// The bytes of a key's entry, plus those of its set if that is stored outside the entry.
pub(super) fn memory_of(entry: KeyEntry<'_>, live_view: LiveView<'_>) -> usize {
    let outside_entry = match entry.payload() {
        EntryPayload::Inline { .. } | EntryPayload::InlineWithTtls { .. } => 0,
        EntryPayload::Stored { .. } => size_of::<Set>() + live_view.heap_size(),
        EntryPayload::StoredWithTtls { .. } => {
            size_of::<(Set, MemberExpiries)>() + live_view.heap_size()
        }
    };
    entry.0.len() + outside_entry
}

/// The keyspace, borrowed together with the rules in force for one command or background step.
///
/// Even a read takes `&mut self`, because it may delete what has expired.
pub struct Access<'a> {
    pub(super) databases: &'a mut [Database],
    /// Writes to the change journal, the per-request record of changes.
    pub(super) recorder: Recorder<'a>,
    pub(super) counters: &'a mut Counters,
    /// The settings that decide a set's encoding.
    pub(super) policy: Policy,
    pub(super) expiry_mode: ExpiryMode,
    /// The wall clock, in milliseconds since 1970.
    pub(super) now: i64,
    pub(super) usage: &'a mut UsageTracker,
}

impl Access<'_> {
    /// The wall clock, in milliseconds since 1970.
    #[inline]
    pub fn now(&self) -> i64 {
        self.now
    }

    /// The settings that decide a set's encoding.
    pub fn policy(&self) -> Policy {
        self.policy
    }

    pub fn database_count(&self) -> usize {
        self.databases.len()
    }

    /// Looks up the key's set for a read command. A missing key reads as an empty set.
    #[inline(always)]
    pub fn read(&mut self, db: usize, key: &[u8]) -> LiveView<'_> {
        let slot = self.look_up(db, key);
        self.databases[db].live_view_at(slot, self.expiry_cutoff())
    }

    /// As [`Self::read`], but first shows the set to `accept`. If that returns false, this returns
    /// `None` and counts neither a hit nor a miss.
    ///
    /// A handler accepts a set if it can answer quickly. Otherwise it hands the work to a job on a
    /// worker thread, or streams the reply, and the read is counted then.
    #[inline(always)]
    pub fn read_if_accepted(
        &mut self,
        db: usize,
        key: &[u8],
        accept: impl FnOnce(LiveView<'_>) -> bool,
    ) -> Option<LiveView<'_>> {
        if self.usage.is_lfu() {
            return self.read_all_under_lfu(db, &[key], |sets| accept(sets[0]))?.pop();
        }
        let slot = self.find_for_use(db, key, Hash::of(key), LazyExpiryScope::Read);
        let live_view = self.databases[db].live_view_at(slot, self.expiry_cutoff());
        if !accept(live_view) {
            return None;
        }
        count_lookup(self.counters, &mut self.recorder, db, key, slot.is_some());
        Some(live_view)
    }

    /// Looks up the sets of all `keys`, and shows them to `accept` together. If that returns true,
    /// counts a hit or a miss for each key and returns the sets. Otherwise counts nothing and
    /// returns `None`. See [`Self::read_if_accepted`] for the purpose.
    #[inline]
    pub fn read_all_if_accepted(
        &mut self,
        db: usize,
        keys: &[&[u8]],
        accept: impl FnOnce(&[LiveView<'_>]) -> bool,
    ) -> Option<Vec<LiveView<'_>>> {
        if self.usage.is_lfu() {
            return self.read_all_under_lfu(db, keys, accept);
        }
        // Lazy expiry needs `&mut self`, so it runs for all keys before any set is borrowed. The
        // slots of the first few keys are kept, to save a second lookup. A deletion can move
        // entries, so they are valid only if the journal's count of changes has stayed the same.
        let mut slots = [None; 4];
        let changes_before = self.recorder.journal.change_count();
        for (position, key) in keys.iter().enumerate() {
            let slot = self.find_for_use(db, key, Hash::of(key), LazyExpiryScope::Read);
            if let Some(kept) = slots.get_mut(position) {
                *kept = slot;
            }
        }
        let slots =
            if changes_before == self.recorder.journal.change_count() { &slots[..] } else { &[] };
        let database = &self.databases[db];
        let now = self.expiry_cutoff();
        let live_view = |(position, key): (usize, &&[u8])| match slots.get(position) {
            Some(&slot) => database.live_view_at(slot, now),
            None => database.live_view_or_empty(key, now),
        };
        let live_views: Vec<_> = keys.iter().enumerate().map(live_view).collect();
        if !accept(&live_views) {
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

    /// [`Self::read_all_if_accepted`] under LFU. Touches the keys only once they are accepted. A
    /// command whose sets are rejected reads them again later, and LFU would count that as a second
    /// use.
    #[inline(never)]
    fn read_all_under_lfu(
        &mut self,
        db: usize,
        keys: &[&[u8]],
        accept: impl FnOnce(&[LiveView<'_>]) -> bool,
    ) -> Option<Vec<LiveView<'_>>> {
        for key in keys {
            // Called only for its lazy expiry.
            self.exists(db, key, LazyExpiryScope::Read);
        }
        if !accept(&self.peek_sets(db, keys)) {
            return None;
        }
        self.count_reads(db, keys);
        Some(self.peek_sets(db, keys))
    }

    fn peek_sets(&self, db: usize, keys: &[&[u8]]) -> Vec<LiveView<'_>> {
        keys.iter().map(|key| self.peek_set(db, key)).collect()
    }

    /// Touches the keys and counts hits and misses, for a command that has read them by other
    /// means, such as a job.
    pub fn count_reads(&mut self, db: usize, keys: &[&[u8]]) {
        for key in keys {
            self.look_up(db, key);
        }
    }

    /// TOUCH: records a use of the key, even for a client under CLIENT NO-TOUCH. Returns whether
    /// the key exists.
    pub fn mark_as_used(&mut self, db: usize, key: &[u8]) -> bool {
        let was_no_touch = std::mem::replace(&mut self.usage.is_no_touch, false);
        let exists = self.look_up(db, key).is_some();
        self.usage.is_no_touch = was_no_touch;
        exists
    }

    /// Returns the key's set without any side effect. A missing or expired key is an empty set.
    pub fn peek_set(&self, db: usize, key: &[u8]) -> LiveView<'_> {
        self.databases[db].live_view_or_empty(key, self.expiry_cutoff())
    }

    /// Looks at a key without any side effect. Returns `None` if it is missing or has expired.
    pub fn peek(&self, db: usize, key: &[u8]) -> Option<KeyInfo<'_>> {
        let database = &self.databases[db];
        let now = self.expiry_cutoff();
        let entry = KeyEntry(database.keys.get(key)?.1);
        database.is_live(entry, now).then(|| KeyInfo {
            live_view: database.live_view(entry, now),
            expiry_time: entry.expiry_time(),
            entry,
            usage: self.usage,
        })
    }

    /// Looks at a key for a client: applies lazy expiry and counts a hit or a miss, but does not
    /// touch the key.
    pub fn inspect(&mut self, db: usize, key: &[u8]) -> Option<KeyInfo<'_>> {
        let found = self.exists(db, key, LazyExpiryScope::Read);
        count_lookup(self.counters, &mut self.recorder, db, key, found);
        self.peek(db, key)
    }

    /// As [`Self::inspect`], and also touches the key.
    pub fn inspect_and_touch(&mut self, db: usize, key: &[u8]) -> Option<KeyInfo<'_>> {
        self.look_up(db, key);
        self.peek(db, key)
    }

    /// Applies lazy expiry within `scope`, then looks at the key. Counts neither a hit nor a miss.
    pub fn peek_after_expiry(
        &mut self,
        db: usize,
        key: &[u8],
        scope: LazyExpiryScope<'_>,
    ) -> Option<KeyInfo<'_>> {
        self.exists(db, key, scope);
        self.peek(db, key)
    }

    /// Applies lazy expiry within `scope`, then returns whether the key exists.
    pub fn exists(&mut self, db: usize, key: &[u8], scope: LazyExpiryScope<'_>) -> bool {
        self.find(db, key, Hash::of(key), scope).is_some()
    }

    /// Runs `change` on the key's set, and records `event` in the journal if anything changed.
    /// Creates the key if it gains its first member, and deletes it if it loses its last. The
    /// caller must record the commands that replay the change.
    #[inline]
    pub(super) fn edit<R>(
        &mut self,
        db: usize,
        key: &[u8],
        scope: LazyExpiryScope<'_>,
        event: Event,
        change: impl FnOnce(&mut Editor<'_>) -> R,
    ) -> R {
        let hash = Hash::of(key);
        let slot = self.find_for_use(db, key, hash, scope);
        self.edit_at(db, Target { key, hash, slot }, event, change)
    }

    /// Applies lazy expiry within `scope`, and returns the key's slot if the key is live. `hash` is
    /// the hash of `key`.
    #[inline(always)]
    pub(super) fn find(
        &mut self,
        db: usize,
        key: &[u8],
        hash: Hash,
        scope: LazyExpiryScope<'_>,
    ) -> Option<Slot> {
        let (slot, entry) = self.databases[db].keys.find(hash, key)?;
        if KeyEntry(entry).has_any_ttl() {
            self.expire_lazily(db, key, slot, scope)
        } else {
            Some(slot)
        }
    }

    /// As [`Self::find`], and also touches the key.
    #[inline(always)]
    pub(super) fn find_for_use(
        &mut self,
        db: usize,
        key: &[u8],
        hash: Hash,
        scope: LazyExpiryScope<'_>,
    ) -> Option<Slot> {
        let (slot, entry) = self.databases[db].keys.find(hash, key)?;
        let entry = KeyEntry(entry);
        if !entry.has_any_ttl() && self.usage.is_up_to_date(entry.last_use()) {
            return Some(slot);
        }
        let slot =
            if entry.has_any_ttl() { self.expire_lazily(db, key, slot, scope)? } else { slot };
        self.touch(db, slot);
        Some(slot)
    }

    /// The lookup of a read command: finds the key, touches it, and counts a hit or a miss.
    #[inline(always)]
    fn look_up(&mut self, db: usize, key: &[u8]) -> Option<Slot> {
        let slot = self.find_for_use(db, key, Hash::of(key), LazyExpiryScope::Read);
        count_lookup(self.counters, &mut self.recorder, db, key, slot.is_some());
        slot
    }

    /// Records one use of the key in `slot`, for LRU or LFU.
    #[inline(always)]
    pub(super) fn touch(&mut self, db: usize, slot: Slot) {
        let entry = self.databases[db].keys.entry_mut(slot);
        let stamp = self.usage.touched(KeyEntry(entry).last_use());
        entry::set_last_use(entry, stamp);
    }

    /// As [`Self::edit`], for a key that has been looked up already.
    #[inline(always)]
    pub(super) fn edit_at<R>(
        &mut self,
        db: usize,
        target: Target<'_>,
        event: Event,
        change: impl FnOnce(&mut Editor<'_>) -> R,
    ) -> R {
        let key = target.key;
        let now = self.expiry_cutoff();
        let edited =
            self.databases[db].edit(&target, self.usage.new_key_stamp(), |set, expiries| {
                let recorder = self.recorder.reborrow();
                let is_new = target.slot.is_none();
                let pending = PendingChanges {
                    recorder,
                    db,
                    key,
                    event,
                    is_new,
                    changes: 0,
                    has_flushed: false,
                };
                let mut editor = Editor::new((set, expiries), &self.policy, now, pending);
                // `Database::edit` sets `emptied` afterwards.
                Edited { result: change(&mut editor), has_changed: editor.finish(), emptied: false }
            });
        if edited.emptied {
            self.recorder.record_event(db, key, Event::Del, UNCOUNTED);
        }
        edited.result
    }
}

/// Counts a hit or a miss, and records a miss in the journal.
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
        recorder.record_miss(db, key);
    }
}
