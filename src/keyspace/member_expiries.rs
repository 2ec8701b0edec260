//! Setting and removing the TTLs of members: the keyspace's side of SEXPIRE, SPERSIST and SADDEX.

use super::access::{Access, LazyExpiryScope};
use super::condition::ExpiryCondition;
use super::journal::Event;
use crate::engine::set::BATCH;

/// The outcome of setting or removing one member's TTL.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExpiryChange {
    /// The member is not in the set.
    NoMember,
    /// The condition failed, or there was no TTL to remove.
    Unchanged,
    Changed,
    /// The new expiry time had passed already, so the member was removed.
    Removed,
}

/// The TTL that SADDEX gives its members.
#[derive(Clone, Copy)]
pub enum Lifetime {
    /// A member that is present keeps its TTL, and a new one gets none.
    Keep,
    /// The members get no TTL, and lose any that they had.
    Forever,
    /// The members expire at this time, in milliseconds since 1970.
    Until(i64),
}

impl Access<'_> {
    /// Gives the members an expiry time where `condition` allows, or removes them if that time has
    /// passed. Calls `report` with the outcome for each member, in order.
    pub fn expire_members(
        &mut self,
        db: usize,
        key: &[u8],
        members: &[&[u8]],
        expiry_time: i64,
        condition: Option<ExpiryCondition>,
        mut report: impl FnMut(ExpiryChange),
    ) {
        // SEXPIRE with a time in the past acts as SREM.
        let is_past = self.is_past(expiry_time);
        let event = if is_past { Event::Srem } else { Event::Sexpire };
        let mut changed = Vec::new();
        self.edit(db, key, LazyExpiryScope::Members(members), event, |editor| {
            for batch in members.chunks(BATCH) {
                editor.prefetch(batch);
                for &member in batch {
                    if !editor.contains(member) {
                        report(ExpiryChange::NoMember);
                    } else if condition
                        .is_some_and(|it| !it.allows(editor.expiry_time(member), expiry_time))
                    {
                        report(ExpiryChange::Unchanged);
                    } else if is_past {
                        editor.remove_all(&[member]);
                        changed.push(member);
                        report(ExpiryChange::Removed);
                    } else {
                        editor.set_expiry(member, Some(expiry_time));
                        changed.push(member);
                        report(ExpiryChange::Changed);
                    }
                }
            }
        });
        if is_past {
            self.recorder.record_member_commands(db, &[b"SREM", key], &changed);
        } else {
            let any_added = false;
            self.recorder.record_expiry_commands(db, key, Some(expiry_time), &changed, any_added);
        }
    }

    /// Removes the members' TTLs. Calls `report` with the outcome for each member, in order.
    pub fn persist_members(
        &mut self,
        db: usize,
        key: &[u8],
        members: &[&[u8]],
        mut report: impl FnMut(ExpiryChange),
    ) {
        let mut changed = Vec::new();
        self.edit(db, key, LazyExpiryScope::Members(members), Event::Spersist, |editor| {
            for &member in members {
                if !editor.contains(member) {
                    report(ExpiryChange::NoMember);
                } else if editor.set_expiry(member, None) {
                    changed.push(member);
                    report(ExpiryChange::Changed);
                } else {
                    report(ExpiryChange::Unchanged);
                }
            }
        });
        let any_added = false;
        self.recorder.record_expiry_commands(db, key, None, &changed, any_added);
    }

    /// Adds the members that are absent, and applies `lifetime` to all of them. An expiry time that
    /// has passed removes them instead. Returns whether any member was added or removed, or was
    /// given or lost a TTL.
    pub fn add_with_ttl(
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
        let (added, changed) =
            self.edit(db, key, LazyExpiryScope::Members(members), Event::Sadd, |editor| {
                let added = editor.insert_all(members) > 0;
                if matches!(lifetime, Lifetime::Keep) {
                    return (added, 0);
                }
                editor.switch_event(event);
                (added, editor.set_expiries(members, expiry_time))
            });
        if changed > 0 {
            self.recorder.record_expiry_commands(db, key, expiry_time, members, added);
        } else if added {
            self.recorder.record_member_commands(db, &[b"SADD", key], members);
        }
        added || changed > 0
    }
}
