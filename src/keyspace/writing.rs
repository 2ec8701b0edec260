//! The changes to a database. Each keeps its entries, its stores and its schedule in step.

use super::database::Database;
use super::entry::{self, Entry, Payload, Stamps};
use super::schedule::Dates;
use super::usage::LastUse;
use super::value::Value;
use crate::engine::expiry::{ExpiriesView, MemberExpiries};
use crate::engine::set::{Set, View};
use crate::engine::table::{Hash, Slot};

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

pub(super) struct Edited<R> {
    pub result: R,
    pub has_changed: bool,
    /// The set was left empty, and its key is gone.
    pub emptied: bool,
}

impl Database {
    /// Refuses, and returns the value, if the key exists.
    pub fn insert(&mut self, key: &[u8], value: Value, last_use: LastUse) -> Result<(), Value> {
        let hash = Hash::of(key);
        if self.keys.find(hash, key).is_some() {
            return Err(value);
        }
        self.sizes.resize(0, value.set.len());
        self.write(&Target { key, hash, slot: None }, None, value, last_use);
        Ok(())
    }

    /// Files a new key without a set of its own. Tells whether `set` fits into the entry.
    #[inline(always)]
    pub(super) fn insert_inline(
        &mut self,
        target: &Target<'_>,
        set: View<'_>,
        fresh: LastUse,
    ) -> bool {
        let Some(payload) = Payload::inline(set, ExpiriesView::None, false) else { return false };
        let stamps = Stamps { last_use: fresh, expiry_time: None };
        payload.encode(stamps, |bytes| self.keys.add(target.hash, target.key, bytes));
        self.sizes.resize(0, set.len());
        if self.is_scheduling() {
            self.reschedule(target, None, Some(Dates::default()));
        }
        true
    }

    pub(super) fn set_expiry(&mut self, slot: Slot, key: &[u8], expiry_time: Option<i64>) {
        let target = Target::at(key, slot);
        let entry = Entry(self.keys.entry(slot));
        let before = self.stores.dates(entry);
        if let (Some(_), Some(at)) = (before.expiry_time, expiry_time) {
            entry::change_expiry(self.keys.entry_mut(slot), at);
            return self.reschedule(&target, Some(before), Some(Dates { expiry_time, ..before }));
        }
        let last_use = entry.last_use();
        let (set, member_expiries) = self.stores.take(entry);
        self.write(&target, Some(before), Value { set, expiry_time, member_expiries }, last_use);
    }

    pub(super) fn take(&mut self, slot: Slot, key: &[u8]) -> Value {
        let entry = Entry(self.keys.entry(slot));
        let before = self.stores.dates(entry);
        let (set, member_expiries) = self.stores.take(entry);
        self.keys.remove_at(slot);
        self.sizes.resize(set.len(), 0);
        if self.is_scheduling() {
            self.reschedule(&Target::at(key, slot), Some(before), None);
        }
        Value { set, expiry_time: before.expiry_time, member_expiries }
    }

    /// Runs `change` on the key's set, or on a new one, whose key then gets the stamp `fresh`.
    #[inline(always)]
    pub(super) fn edit<R>(
        &mut self,
        target: &Target<'_>,
        fresh: LastUse,
        change: impl FnOnce(&mut Set, &mut MemberExpiries) -> Edited<R>,
    ) -> Edited<R> {
        let entry = target.slot.map(|slot| Entry(self.keys.entry(slot)));
        let before = entry.filter(|entry| entry.is_mortal()).map(|entry| self.stores.dates(entry));
        let mut loose = Set::default();
        let mut loose_expiries = MemberExpiries::None;
        let (set, expiries, home) = match entry.map(Entry::payload) {
            Some(Payload::Stored { place }) => {
                (&mut self.stores.plain[place], &mut loose_expiries, Home::Plain(place))
            }
            Some(Payload::StoredDated { place }) => {
                let (set, expiries) = &mut self.stores.dated[place];
                (set, expiries, Home::Dated(place))
            }
            Some(Payload::Inline { form, bytes }) => {
                loose = View::from_flat(form, bytes).to_set();
                (&mut loose, &mut loose_expiries, Home::Entry)
            }
            Some(Payload::InlineDated { form, bytes, times }) => {
                loose = View::from_flat(form, bytes).to_set();
                loose_expiries = MemberExpiries::Parallel(times.to_vec());
                (&mut loose, &mut loose_expiries, Home::Entry)
            }
            None => (&mut loose, &mut loose_expiries, Home::Entry),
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
        match home {
            Home::Plain(_) if is_plain => {}
            Home::Entry if is_plain && before.is_none() => {
                let last_use = entry.map_or(fresh, Entry::last_use);
                self.write_entry(
                    target,
                    loose,
                    loose_expiries,
                    Stamps { last_use, expiry_time: None },
                );
                if target.slot.is_none() && self.is_scheduling() {
                    self.reschedule(target, None, Some(Dates::default()));
                }
            }
            _ => {
                let last_use = entry.map_or(fresh, Entry::last_use);
                let expiry_time = before.and_then(|before| before.expiry_time);
                let loose = Value { set: loose, expiry_time, member_expiries: loose_expiries };
                self.finish_edit(target, before.unwrap_or_default(), home, loose, last_use);
            }
        }
        edited
    }

    /// Files a changed set that has or had deadlines, or is empty. `loose` is what no store holds.
    #[inline(never)]
    fn finish_edit(
        &mut self,
        target: &Target<'_>,
        before: Dates,
        home: Home,
        mut loose: Value,
        last_use: LastUse,
    ) {
        match home {
            Home::Entry => {}
            Home::Plain(place) => loose.set = self.stores.plain.remove(place),
            Home::Dated(place) if self.stores.dated[place].1.is_none() => {
                loose.set = self.stores.dated.remove(place).0;
            }
            Home::Dated(_) => {
                let after = target.slot.map(|slot| self.stores.dates(self.entry(slot)));
                return self.reschedule(target, Some(before), after);
            }
        }
        if !loose.set.is_empty() {
            self.write(target, target.slot.map(|_| before), loose, last_use);
        } else if let Some(slot) = target.slot {
            self.keys.remove_at(slot);
            self.reschedule(target, Some(before), None);
        }
    }

    /// Files a set that is in no store, in place of any that had the dates `before`.
    fn write(&mut self, target: &Target<'_>, before: Option<Dates>, value: Value, used: LastUse) {
        let after = Dates { expiry_time: value.expiry_time, members: value.live_view().span() };
        let stamps = Stamps { last_use: used, expiry_time: value.expiry_time };
        self.write_entry(target, value.set, value.member_expiries, stamps);
        if after != Dates::default() || self.is_scheduling() {
            self.reschedule(target, before, Some(after));
        }
    }

    #[inline(always)]
    fn write_entry(
        &mut self,
        &Target { key, hash, slot }: &Target<'_>,
        set: Set,
        expiries: MemberExpiries,
        stamps: Stamps,
    ) {
        let payload =
            match Payload::inline(set.view(), expiries.view(), stamps.expiry_time.is_some()) {
                Some(inline) => inline,
                None => self.stores.insert(set, expiries),
            };
        payload.encode(stamps, |bytes| match slot {
            Some(slot) => self.keys.replace(slot, hash, key, bytes),
            None => self.keys.add(hash, key, bytes),
        });
    }

    /// Whether any key has a deadline. If none has, a key without one is nothing to the schedule.
    #[inline(always)]
    fn is_scheduling(&self) -> bool {
        self.schedule.ending() + self.dated_sets > 0
    }

    /// Tells the schedule of a change to the table. `None` stands for a key that is not there.
    #[inline(never)]
    fn reschedule(&mut self, target: &Target<'_>, before: Option<Dates>, after: Option<Dates>) {
        if before == after {
            return;
        }
        let Self { keys, stores, schedule, dated_sets, .. } = self;
        let from = before.unwrap_or_default();
        let to = after.unwrap_or_default();
        schedule.shift(target.hash.handle(), from, to);
        *dated_sets += usize::from(to.members.first.is_some());
        *dated_sets -= usize::from(from.members.first.is_some());

        let share = schedule.share(keys.len());
        let lasted = before.is_some_and(Dates::lasts);
        let lasts = after.is_some_and(Dates::lasts);
        if lasts && !lasted {
            schedule.lasting.add(target.key, share);
        } else if lasted && !lasts {
            schedule.lasting.remove(target.key);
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

/// Where a set lies while it is being changed.
#[derive(Clone, Copy)]
enum Home {
    /// In its entry or nowhere, so a copy is changed.
    Entry,
    Plain(u32),
    Dated(u32),
}
