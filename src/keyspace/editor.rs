//! [`Editor`]: write access to the members of one set.
//!
//! `Access::edit` hands an editor to each operation that changes members. The editor keeps the
//! members' TTLs consistent with the set, and records each change in the journal.

use rand::rngs::SmallRng;

use super::journal::Event;
use super::recorder::{Recorder, UNCOUNTED};
use super::value::Value;
use crate::engine::expiry::{LiveView, MemberExpiries};
use crate::engine::set::{BATCH, LookupIntent, Member, Policy, Set};

/// One set that is being changed.
///
/// Members passed to its methods must not be expired ones that are still stored. Callers ensure
/// that by looking up the key with `LazyExpiryScope::Members`, which deletes those first.
pub struct Editor<'a> {
    set: &'a mut Set,
    expiries: &'a mut MemberExpiries,
    policy: &'a Policy,
    /// The cutoff against which the members' expiry times are judged.
    now: i64,
    pending: PendingChanges<'a>,
}

/// The changes to one key that have not been written to the journal yet.
pub(super) struct PendingChanges<'a> {
    pub recorder: Recorder<'a>,
    pub db: usize,
    pub key: &'a [u8],
    pub event: Event,
    /// The key did not exist, and its `New` event has not been recorded yet.
    pub is_new: bool,
    /// The number of members changed since the last event was written to the journal.
    pub changes: usize,
    /// Whether any change has been written to the journal.
    pub has_flushed: bool,
}

impl PendingChanges<'_> {
    /// Counts one changed member, and passes its name to the journal.
    #[inline(always)]
    fn add_member(&mut self, member: Member<'_>) {
        self.changes += 1;
        self.recorder.name_member(member);
    }

    /// Writes the pending changes, if there are any, to the journal as one event.
    #[inline(always)]
    fn flush(&mut self) {
        if self.changes == 0 {
            return;
        }
        if std::mem::take(&mut self.is_new) {
            self.recorder.record_event(self.db, self.key, Event::New, UNCOUNTED);
        }
        let changes = std::mem::take(&mut self.changes);
        self.recorder.record_event(self.db, self.key, self.event, changes);
        self.has_flushed = true;
    }
}

impl<'a> Editor<'a> {
    #[inline(always)]
    pub(super) fn new(
        (set, expiries): (&'a mut Set, &'a mut MemberExpiries),
        policy: &'a Policy,
        now: i64,
        pending: PendingChanges<'a>,
    ) -> Self {
        Self { set, expiries, policy, now, pending }
    }

    /// Records the remaining changes in the journal. Returns whether the set changed at all.
    #[inline(always)]
    pub(super) fn finish(mut self) -> bool {
        self.pending.flush();
        self.pending.has_flushed
    }

    /// Records the changes so far under the present event, and uses `event` for later ones.
    pub fn switch_event(&mut self, event: Event) {
        self.pending.flush();
        self.pending.event = event;
    }

    #[inline]
    pub fn live_view(&self) -> LiveView<'_> {
        LiveView::new(self.set.view(), self.expiries.view(), self.now)
    }

    pub fn contains(&self, member: &[u8]) -> bool {
        self.set.view().contains(Member::parse(member))
    }

    /// The expiry time of `member`, which must be in the set. `None` if it has no TTL.
    pub fn expiry_time(&self, member: &[u8]) -> Option<i64> {
        self.live_view().expiry_time(Member::parse(member))
    }

    /// Adds the members, and returns how many were new. A member that is present keeps its TTL.
    #[inline(always)]
    pub fn insert_all(&mut self, members: &[&[u8]]) -> usize {
        let pending = &mut self.pending;
        self.expiries
            .insert_all(self.set, members, self.policy, |member| pending.add_member(member))
    }

    /// Adds a member with this expiry time, or replaces its expiry time. Counts as one change.
    pub fn put(&mut self, member: &[u8], expiry_time: Option<i64>) {
        let is_new = self.expiries.insert_all(self.set, &[member], self.policy, |_| {}) > 0;
        // `set_expiry` has counted the member already if it returns true.
        if !self.set_expiry(member, expiry_time) && is_new {
            self.pending.add_member(Member::parse(member));
        }
    }

    /// Removes the members, and returns how many were in the set.
    #[inline]
    pub fn remove_all(&mut self, members: &[impl AsRef<[u8]>]) -> usize {
        self.set.apply_batched(members, LookupIntent::Find, |set, member| {
            let was_there = self.expiries.remove(set, member);
            if was_there {
                self.pending.add_member(member);
            }
            was_there
        })
    }

    /// Removes all members, none of which may have expired. Returns whether there were any.
    pub fn clear(&mut self) -> bool {
        let set = std::mem::take(self.set);
        let removed = set.len();
        if self.pending.recorder.wanted.member_names {
            set.view().for_each(|member| self.pending.recorder.name_member(member));
        }
        self.pending.changes += removed;
        Value { set, expiry_time: None, member_expiries: std::mem::take(self.expiries) }
            .drop_in_background_if_large();
        removed > 0
    }

    /// Removes a random live member, if there is one, and passes it to `visit`.
    #[inline]
    pub fn pop(&mut self, rng: &mut SmallRng, visit: impl FnOnce(&[u8])) {
        if self.expiries.is_none() {
            self.set.pop(rng, |member| {
                member.with_bytes(visit);
                self.pending.add_member(member);
            });
        } else if let Some(name) = self.live_view().draw(rng).map(Member::to_vec) {
            visit(&name);
            self.remove_all(&[name]);
        }
    }

    /// Sets or removes the expiry time of `member`, which must be in the set. Returns false if the
    /// member had no TTL and gets none.
    pub fn set_expiry(&mut self, member: &[u8], expiry_time: Option<i64>) -> bool {
        let member = Member::parse(member);
        let earlier = self.expiries.set(self.set.view(), member, expiry_time);
        if earlier.is_none() && expiry_time.is_none() {
            return false;
        }
        // Replacing an expiry time does not count as setting a new one.
        self.pending.recorder.count_new_expiries(earlier.is_none().into());
        self.pending.add_member(member);
        true
    }

    /// Calls [`Self::set_expiry`] for each member, and returns how many calls returned true.
    pub fn set_expiries(&mut self, members: &[&[u8]], expiry_time: Option<i64>) -> usize {
        let mut count = 0;
        for batch in members.chunks(BATCH) {
            self.prefetch(batch);
            count += batch.iter().filter(|member| self.set_expiry(member, expiry_time)).count();
        }
        count
    }

    /// Prefetches the memory that changing the TTLs of up to [`BATCH`] members will touch.
    pub fn prefetch(&self, members: &[&[u8]]) {
        if members.len() > 1 {
            self.set.view().prefetch(members.iter().copied(), LookupIntent::Find);
            self.live_view().prefetch_expiries(members.iter().map(|name| Member::parse(name)));
        }
    }

    /// Removes at most `limit` expired members, and returns their names.
    pub(super) fn take_expired(&mut self, limit: usize) -> Vec<Vec<u8>> {
        let names = self.expiries.take_expired(self.set, self.now, limit);
        for name in &names {
            self.pending.add_member(Member::parse(name));
        }
        names
    }
}
