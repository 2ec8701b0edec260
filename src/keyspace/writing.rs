//! The low-level writes to a [`Database`]: inserting, editing and removing a key.
//!
//! A small set lies *inline* in its key's entry in the key table, and a larger one in a *store*, to
//! which the entry has an index. Each write keeps the key table, the stores of large sets, the
//! expiry index and the size histogram consistent, and moves a set into or out of its key's entry
//! as needed. Nothing here writes to the journal; the callers in `Access` do that.

use super::database::Database;
use super::entry::{self, EntryPayload, EntryTimes, KeyEntry};
use super::expiry_index::KeyExpiryTimes;
use super::usage::UsageStamp;
use super::value::Value;
use crate::engine::expiry::{ExpiriesView, MemberExpiries};
use crate::engine::set::{Set, View};
use crate::engine::table::{Hash, Slot};

/// A key that has been looked up, and is about to be written.
#[derive(Clone, Copy)]
pub(super) struct Target<'a> {
    pub key: &'a [u8],
    pub hash: Hash,
    /// The position of the key's entry in the table. `None` if the key does not exist.
    pub slot: Option<Slot>,
}

impl<'a> Target<'a> {
    /// The target for a key that exists in `slot`.
    pub fn at(key: &'a [u8], slot: Slot) -> Self {
        Self { key, hash: Hash::of(key), slot: Some(slot) }
    }
}

/// The outcome of [`Database::edit`].
pub(super) struct Edited<R> {
    /// What the caller's closure returned.
    pub result: R,
    pub has_changed: bool,
    /// The set was left empty, so its key was deleted.
    pub emptied: bool,
}

impl Database {
    /// Adds a new key. If the key exists, changes nothing and returns the value as the error.
    pub fn insert(&mut self, key: &[u8], value: Value, last_use: UsageStamp) -> Result<(), Value> {
        let hash = Hash::of(key);
        if self.keys.find(hash, key).is_some() {
            return Err(value);
        }
        self.sizes.resize(0, value.set.len());
        self.write(&Target { key, hash, slot: None }, None, value, last_use);
        Ok(())
    }

    /// Adds a new key with `set` inline in its entry, without allocating a `Set`. Returns false,
    /// and changes nothing, if the set does not fit.
    #[inline(always)]
    pub(super) fn insert_inline(
        &mut self,
        target: &Target<'_>,
        set: View<'_>,
        new_key_stamp: UsageStamp,
    ) -> bool {
        let has_expiry = false;
        let Some(payload) = EntryPayload::inline(set, ExpiriesView::None, has_expiry) else {
            return false;
        };
        let entry_times = EntryTimes { last_use: new_key_stamp, expiry_time: None };
        payload.encode(entry_times, |bytes| self.keys.add(target.hash, target.key, bytes));
        self.sizes.resize(0, set.len());
        if self.has_any_ttls() {
            self.update_expiry_index(target, None, Some(KeyExpiryTimes::default()));
        }
        true
    }

    /// Sets or removes the expiry time of the key in `slot`. Adding or removing one changes the
    /// entry's length, so the entry is then written anew.
    pub(super) fn set_expiry(&mut self, slot: Slot, key: &[u8], expiry_time: Option<i64>) {
        let target = Target::at(key, slot);
        let entry = KeyEntry(self.keys.entry(slot));
        let before = self.stores.expiry_times(entry);
        if let (Some(_), Some(at)) = (before.expiry_time, expiry_time) {
            entry::change_expiry(self.keys.entry_mut(slot), at);
            return self.update_expiry_index(
                &target,
                Some(before),
                Some(KeyExpiryTimes { expiry_time, ..before }),
            );
        }
        let last_use = entry.last_use();
        let (set, member_expiries) = self.stores.take(entry);
        self.write(&target, Some(before), Value { set, expiry_time, member_expiries }, last_use);
    }

    /// Removes the key in `slot`, and returns what it held.
    pub(super) fn take(&mut self, slot: Slot, key: &[u8]) -> Value {
        let entry = KeyEntry(self.keys.entry(slot));
        let before = self.stores.expiry_times(entry);
        let (set, member_expiries) = self.stores.take(entry);
        self.keys.remove_at(slot);
        self.sizes.resize(set.len(), 0);
        if self.has_any_ttls() {
            self.update_expiry_index(&Target::at(key, slot), Some(before), None);
        }
        Value { set, expiry_time: before.expiry_time, member_expiries }
    }

    /// Runs `change` on the key's set and its members' TTLs. A missing key starts as an empty set,
    /// and gets the usage stamp `new_key_stamp`. A key whose set ends up empty is deleted.
    #[inline(always)]
    pub(super) fn edit<R>(
        &mut self,
        target: &Target<'_>,
        new_key_stamp: UsageStamp,
        change: impl FnOnce(&mut Set, &mut MemberExpiries) -> Edited<R>,
    ) -> Edited<R> {
        let entry = target.slot.map(|slot| KeyEntry(self.keys.entry(slot)));
        // `None` for a new key, and for one without any TTL.
        let before =
            entry.filter(|entry| entry.has_any_ttl()).map(|entry| self.stores.expiry_times(entry));
        // Stand-ins for the parts that no store holds, since an inline set cannot be edited in
        // place.
        let mut scratch = Set::default();
        let mut scratch_expiries = MemberExpiries::None;
        let (set, expiries, location) = match entry.map(KeyEntry::payload) {
            Some(EntryPayload::Stored { index }) => (
                &mut self.stores.plain[index],
                &mut scratch_expiries,
                EditedSetLocation::Plain(index),
            ),
            Some(EntryPayload::StoredWithTtls { index }) => {
                let (set, expiries) = &mut self.stores.with_ttls[index];
                (set, expiries, EditedSetLocation::WithTtls(index))
            }
            Some(EntryPayload::Inline { tag, bytes }) => {
                scratch = View::from_flat(tag, bytes).to_set();
                (&mut scratch, &mut scratch_expiries, EditedSetLocation::Inline)
            }
            Some(EntryPayload::InlineWithTtls { tag, bytes, times }) => {
                scratch = View::from_flat(tag, bytes).to_set();
                scratch_expiries = MemberExpiries::Parallel(times.to_vec());
                (&mut scratch, &mut scratch_expiries, EditedSetLocation::Inline)
            }
            None => (&mut scratch, &mut scratch_expiries, EditedSetLocation::Inline),
        };
        let earlier_len = set.len();
        let mut edited = change(set, expiries);
        if !edited.has_changed {
            return edited;
        }
        let len = set.len();
        self.sizes.resize(earlier_len, len);
        edited.emptied = len == 0;
        let is_plain = !edited.emptied && expiries.is_none();
        match location {
            // The set was edited in its store, and its entry is still right.
            EditedSetLocation::Plain(_) if is_plain => {}
            // No TTL is involved, so only the entry has to be written.
            EditedSetLocation::Inline if is_plain && before.is_none() => {
                let last_use = entry.map_or(new_key_stamp, KeyEntry::last_use);
                self.write_entry(
                    target,
                    scratch,
                    scratch_expiries,
                    EntryTimes { last_use, expiry_time: None },
                );
                // The index also tracks the keys that never expire.
                if target.slot.is_none() && self.has_any_ttls() {
                    self.update_expiry_index(target, None, Some(KeyExpiryTimes::default()));
                }
            }
            _ => {
                let last_use = entry.map_or(new_key_stamp, KeyEntry::last_use);
                let expiry_time = before.and_then(|before| before.expiry_time);
                let scratch =
                    Value { set: scratch, expiry_time, member_expiries: scratch_expiries };
                self.finish_edit(target, before.unwrap_or_default(), location, scratch, last_use);
            }
        }
        edited
    }

    /// The slow path of [`Self::edit`], for a changed set that is empty, or where TTLs are or were
    /// involved. `scratch` has the parts of the value that no store holds.
    #[inline(never)]
    fn finish_edit(
        &mut self,
        target: &Target<'_>,
        before: KeyExpiryTimes,
        location: EditedSetLocation,
        mut scratch: Value,
        last_use: UsageStamp,
    ) {
        match location {
            EditedSetLocation::Inline => {}
            EditedSetLocation::Plain(index) => scratch.set = self.stores.plain.remove(index),
            // The last member TTL is gone, so the set leaves this store.
            EditedSetLocation::WithTtls(index) if self.stores.with_ttls[index].1.is_none() => {
                scratch.set = self.stores.with_ttls.remove(index).0;
            }
            // The set still has member TTLs, so it is not empty and stays where it is.
            EditedSetLocation::WithTtls(_) => {
                let after = target.slot.map(|slot| self.stores.expiry_times(self.entry(slot)));
                return self.update_expiry_index(target, Some(before), after);
            }
        }
        if !scratch.set.is_empty() {
            self.write(target, target.slot.map(|_| before), scratch, last_use);
        } else if let Some(slot) = target.slot {
            self.keys.remove_at(slot);
            self.update_expiry_index(target, Some(before), None);
        }
    }

    /// Writes the entry for a value that is in no store, and updates the expiry index. `before` has
    /// the expiry times of the entry that is replaced, if there is one.
    fn write(
        &mut self,
        target: &Target<'_>,
        before: Option<KeyExpiryTimes>,
        value: Value,
        last_use: UsageStamp,
    ) {
        let after =
            KeyExpiryTimes { expiry_time: value.expiry_time, members: value.live_view().span() };
        let entry_times = EntryTimes { last_use, expiry_time: value.expiry_time };
        self.write_entry(target, value.set, value.member_expiries, entry_times);
        if after != KeyExpiryTimes::default() || self.has_any_ttls() {
            self.update_expiry_index(target, before, Some(after));
        }
    }

    /// Adds or replaces the target's entry. The set goes inline if it fits, and else into a store.
    #[inline(always)]
    fn write_entry(
        &mut self,
        &Target { key, hash, slot }: &Target<'_>,
        set: Set,
        expiries: MemberExpiries,
        entry_times: EntryTimes,
    ) {
        let payload = match EntryPayload::inline(
            set.view(),
            expiries.view(),
            entry_times.expiry_time.is_some(),
        ) {
            Some(inline) => inline,
            None => self.stores.insert(set, expiries),
        };
        payload.encode(entry_times, |bytes| match slot {
            Some(slot) => self.keys.replace(slot, hash, key, bytes),
            None => self.keys.add(hash, key, bytes),
        });
    }

    /// Whether any key or member has a TTL. If none has, writes to keys without TTLs can skip the
    /// expiry index.
    #[inline(always)]
    fn has_any_ttls(&self) -> bool {
        self.expiry_index.non_persistent_count() + self.sets_with_ttls > 0
    }

    /// Updates the expiry index after a change to the key table. `before` or `after` is `None` if
    /// the key did not exist at that point.
    #[inline(never)]
    fn update_expiry_index(
        &mut self,
        target: &Target<'_>,
        before: Option<KeyExpiryTimes>,
        after: Option<KeyExpiryTimes>,
    ) {
        if before == after {
            return;
        }
        let Self { keys, stores, expiry_index, sets_with_ttls, .. } = self;
        let from = before.unwrap_or_default();
        let to = after.unwrap_or_default();
        expiry_index.update(target.hash.handle(), from, to);
        *sets_with_ttls += usize::from(to.members.first.is_some());
        *sets_with_ttls -= usize::from(from.members.first.is_some());

        // While *persistent* keys (those that never expire) are rare, the index lists their names.
        // `maintain` builds that list in steps, with the scan that it is given.
        let share = expiry_index.persistent_share(keys.len());
        let was_persistent = before.is_some_and(KeyExpiryTimes::is_persistent);
        let is_persistent = after.is_some_and(KeyExpiryTimes::is_persistent);
        if is_persistent && !was_persistent {
            expiry_index.persistent.add(target.key, share);
        } else if was_persistent && !is_persistent {
            expiry_index.persistent.remove(target.key);
        }
        expiry_index.persistent.maintain(share, |cursor, count, add_name| {
            keys.scan(cursor, count, |entry| {
                if stores.expiry_times(KeyEntry(entry)).is_persistent() {
                    add_name(KeyEntry(entry).key());
                }
            })
        });
    }
}

/// Where a set is stored while it is being edited.
#[derive(Clone, Copy)]
enum EditedSetLocation {
    /// Inline in its key's entry, or nowhere for a new key, so the edit works on a scratch copy.
    Inline,
    /// At this index of the store for sets without member TTLs.
    Plain(u32),
    /// At this index of the store for sets with member TTLs.
    WithTtls(u32),
}
