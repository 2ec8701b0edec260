//! Write access to one set, which keeps its members' deadlines in step and reports each change.

use rand::rngs::SmallRng;

use super::journal::Event;
use super::recorder::Recorder;
use super::value::Value;
use crate::engine::expiry::{LiveView, MemberExpiries};
use crate::engine::set::{Aim, BATCH, Member, Policy, Set};

/// Members that a method names must not be due: [`super::Scope::Members`] sees to that.
pub struct Editor<'a> {
    set: &'a mut Set,
    expiries: &'a mut MemberExpiries,
    policy: &'a Policy,
    now: i64,
    report: Report<'a>,
}

/// The changes that are still to be told to the journal.
pub(super) struct Report<'a> {
    pub recorder: Recorder<'a>,
    pub db: usize,
    pub key: &'a [u8],
    pub event: Event,
    /// The key did not exist, and that has not been told yet.
    pub is_new: bool,
    pub changes: usize,
    pub has_told: bool,
}

impl Report<'_> {
    #[inline(always)]
    fn count(&mut self, member: Member<'_>) {
        self.changes += 1;
        self.recorder.name_member(member);
    }

    #[inline(always)]
    fn tell(&mut self) {
        if self.changes == 0 {
            return;
        }
        if std::mem::take(&mut self.is_new) {
            self.recorder.changed(self.db, self.key, Event::New, 0);
        }
        let changes = std::mem::take(&mut self.changes);
        self.recorder.changed(self.db, self.key, self.event, changes);
        self.has_told = true;
    }
}

impl<'a> Editor<'a> {
    #[inline(always)]
    pub(super) fn new(
        (set, expiries): (&'a mut Set, &'a mut MemberExpiries),
        policy: &'a Policy,
        now: i64,
        report: Report<'a>,
    ) -> Self {
        Self { set, expiries, policy, now, report }
    }

    /// Tells whether anything has changed.
    #[inline(always)]
    pub(super) fn finish(mut self) -> bool {
        self.report.tell();
        self.report.has_told
    }

    /// Reports the changes so far, and those from here on as `event`.
    pub fn continue_as(&mut self, event: Event) {
        self.report.tell();
        self.report.event = event;
    }

    #[inline]
    pub fn live_view(&self) -> LiveView<'_> {
        LiveView::new(self.set.view(), self.expiries.view(), self.now)
    }

    pub fn contains(&self, member: &[u8]) -> bool {
        self.set.view().contains(Member::parse(member))
    }

    /// `member` is in the set.
    pub fn expiry_time(&self, member: &[u8]) -> Option<i64> {
        self.live_view().expiry_time(Member::parse(member))
    }

    /// Returns how many were new. A member that is present keeps its deadline.
    #[inline(always)]
    pub fn insert_all(&mut self, members: &[&[u8]]) -> usize {
        let report = &mut self.report;
        self.expiries.insert_all(self.set, members, self.policy, |member| report.count(member))
    }

    /// Adds a member or replaces its deadline, as one change.
    pub fn put(&mut self, member: &[u8], expiry_time: Option<i64>) {
        let is_new = self.expiries.insert_all(self.set, &[member], self.policy, |_| {}) > 0;
        if !self.set_expiry(member, expiry_time) && is_new {
            self.report.count(Member::parse(member));
        }
    }

    /// Returns how many were there.
    #[inline]
    pub fn remove_all(&mut self, members: &[impl AsRef<[u8]>]) -> usize {
        self.set.count_batched(members, Aim::Find, |set, member| {
            let was_there = self.expiries.remove(set, member);
            if was_there {
                self.report.count(member);
            }
            was_there
        })
    }

    /// For a set in which no member is due. Tells whether there was anything.
    pub fn clear(&mut self) -> bool {
        let set = std::mem::take(self.set);
        let removed = set.len();
        if self.report.recorder.audience.members {
            set.view().for_each(|member| self.report.recorder.name_member(member));
        }
        self.report.changes += removed;
        Value { set, expiry_time: None, member_expiries: std::mem::take(self.expiries) }.discard();
        removed > 0
    }

    /// Removes a random live member, if there is one, and shows it to `visit`.
    #[inline]
    pub fn pop(&mut self, rng: &mut SmallRng, visit: impl FnOnce(&[u8])) {
        if self.expiries.is_none() {
            self.set.pop(rng, |member| {
                member.with_bytes(visit);
                self.report.count(member);
            });
        } else if let Some(name) = self.live_view().draw(rng).map(Member::to_vec) {
            visit(&name);
            self.remove_all(&[name]);
        }
    }

    /// Tells whether there is or was a deadline. `member` is in the set.
    pub fn set_expiry(&mut self, member: &[u8], expiry_time: Option<i64>) -> bool {
        let member = Member::parse(member);
        let earlier = self.expiries.set(self.set.view(), member, expiry_time);
        if earlier.is_none() && expiry_time.is_none() {
            return false;
        }
        self.report.recorder.gained_expiries(earlier.is_none().into());
        self.report.count(member);
        true
    }

    /// As [`Self::set_expiry`] for each, and counts those for which that is true.
    pub fn set_expiries(&mut self, members: &[&[u8]], expiry_time: Option<i64>) -> usize {
        let mut count = 0;
        for batch in members.chunks(BATCH) {
            self.prefetch(batch);
            count += batch.iter().filter(|member| self.set_expiry(member, expiry_time)).count();
        }
        count
    }

    /// Starts loading what changes to the deadlines of up to 32 members will touch.
    pub fn prefetch(&self, members: &[&[u8]]) {
        if members.len() > 1 {
            self.set.view().prefetch(members.iter().copied(), Aim::Find);
            self.live_view().prefetch_expiries(members.iter().map(|name| Member::parse(name)));
        }
    }

    /// Removes at most `most` members that are due, and returns their names.
    pub(super) fn take_expired(&mut self, most: usize) -> Vec<Vec<u8>> {
        let names = self.expiries.take_expired(self.set, self.now, most);
        for name in &names {
            self.report.count(Member::parse(name));
        }
        names
    }
}
