//! Giving members deadlines, and taking them away.

use super::access::{Access, Scope};
use super::condition::Condition;
use super::journal::Event;
use crate::engine::set::BATCH;

/// What became of one member's deadline.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExpiryChange {
    NoMember,
    Unchanged,
    Changed,
    /// The new deadline had passed, so the member is gone.
    Removed,
}

#[derive(Clone, Copy)]
pub enum Lifetime {
    /// A member that is present keeps its deadline.
    Keep,
    Forever,
    Until(i64),
}

impl Access<'_> {
    /// `report` is called for each of `members`, in their order.
    pub fn expire_members(
        &mut self,
        db: usize,
        key: &[u8],
        members: &[&[u8]],
        expiry_time: i64,
        condition: Option<Condition>,
        mut report: impl FnMut(ExpiryChange),
    ) {
        let is_past = self.is_past(expiry_time);
        let event = if is_past { Event::Srem } else { Event::Sexpire };
        let mut changed = Vec::new();
        self.edit(db, key, Scope::Members(members), event, |set| {
            for batch in members.chunks(BATCH) {
                set.prefetch(batch);
                for &member in batch {
                    if !set.contains(member) {
                        report(ExpiryChange::NoMember);
                    } else if condition
                        .is_some_and(|it| !it.allows(set.expiry_time(member), expiry_time))
                    {
                        report(ExpiryChange::Unchanged);
                    } else if is_past {
                        set.remove_all(&[member]);
                        changed.push(member);
                        report(ExpiryChange::Removed);
                    } else {
                        set.set_expiry(member, Some(expiry_time));
                        changed.push(member);
                        report(ExpiryChange::Changed);
                    }
                }
            }
        });
        if is_past {
            self.recorder.replay_members(db, &[b"SREM", key], &changed);
        } else {
            self.recorder.replay_expiry(db, key, Some(expiry_time), &changed, false);
        }
    }

    /// `report` is called for each of `members`, in their order.
    pub fn persist_members(
        &mut self,
        db: usize,
        key: &[u8],
        members: &[&[u8]],
        mut report: impl FnMut(ExpiryChange),
    ) {
        let mut changed = Vec::new();
        self.edit(db, key, Scope::Members(members), Event::Spersist, |set| {
            for &member in members {
                if !set.contains(member) {
                    report(ExpiryChange::NoMember);
                } else if set.set_expiry(member, None) {
                    changed.push(member);
                    report(ExpiryChange::Changed);
                } else {
                    report(ExpiryChange::Unchanged);
                }
            }
        });
        self.recorder.replay_expiry(db, key, None, &changed, false);
    }

    /// Adds the members that are absent, and gives all the lifetime. A deadline that has passed
    /// removes them. Tells whether any member was added or removed, or was given or lost a deadline.
    pub fn add_for(
        &mut self,
        db: usize,
        key: &[u8],
        members: &[&[u8]],
        lifetime: Lifetime,
    ) -> bool {
        let (expiry_time, event) = match lifetime {
            Lifetime::Until(at) if self.is_past(at) => return self.remove(db, key, members) > 0,
            Lifetime::Until(at) => (Some(at), Event::Sexpire),
            Lifetime::Keep | Lifetime::Forever => (None, Event::Spersist),
        };
        let (added, changed) = self.edit(db, key, Scope::Members(members), Event::Sadd, |set| {
            let added = set.insert_all(members) > 0;
            if matches!(lifetime, Lifetime::Keep) {
                return (added, 0);
            }
            set.continue_as(event);
            (added, set.set_expiries(members, expiry_time))
        });
        if changed > 0 {
            self.recorder.replay_expiry(db, key, expiry_time, members, added);
        } else if added {
            self.recorder.replay_members(db, &[b"SADD", key], members);
        }
        added || changed > 0
    }
}
