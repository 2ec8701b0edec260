//! The keyspace operations behind SADD, SREM, SMOVE and SPOP, and behind batches of pipelined SADD
//! or SISMEMBER requests. Each records its changes in the change journal: events for WATCH and
//! notifications, and commands that the AOF and the replicas replay. A request's commands form a
//! *unit*, which is replayed whole or not at all.

use rand::rngs::SmallRng;

use super::access::{Access, LazyExpiryScope};
use super::entry::EntryPayload;
use super::journal::Event;
use super::recorder::{ONE_CHANGE, UNCOUNTED};
use super::rules::WantedRecords;
use super::writing::Target;
use crate::engine::expiry::LiveView;
use crate::engine::set::{BATCH, Member, PackedView, SingleMemberBuffer, View};
use crate::engine::table::{Hash, Slot};

/// What [`Access::pop_many`] passes to its callback: either `All`, or a `Count` followed by that
/// many `Member`s.
pub enum Popped<'a> {
    /// The whole set is popped.
    All(LiveView<'a>),
    Count(usize),
    Member(&'a [u8]),
}

impl Access<'_> {
    /// Adds members, and returns how many were new. A member that is present keeps its expiry time.
    #[inline(always)]
    pub fn add(&mut self, db: usize, key: &[u8], members: &[&[u8]]) -> usize {
        let hash = Hash::of(key);
        let slot = self.find_for_use(db, key, hash, LazyExpiryScope::Members(members));
        let target = Target { key, hash, slot };
        let added = match (slot, members) {
            (None, &[member]) if self.create_inline(db, &target, member) => 1,
            (Some(slot), &[member]) if self.holds_inline(db, slot, member) => 0,
            _ => self.edit_at(db, target, Event::Sadd, |editor| editor.insert_all(members)),
        };
        if added > 0 {
            self.recorder.record_joined_command(db, &[b"SADD", key], members);
        }
        added
    }

    /// Creates a key whose only member is a short string, without allocating a set. Returns false,
    /// and does nothing, if `member` does not qualify.
    #[inline(always)]
    fn create_inline(&mut self, db: usize, target: &Target<'_>, member: &[u8]) -> bool {
        let mut buffer = [0; size_of::<SingleMemberBuffer>()];
        let Some(set) = PackedView::of_one(member, &self.policy, &mut buffer) else { return false };
        if !self.databases[db].insert_inline(target, View::Packed(set), self.usage.new_key_stamp())
        {
            return false;
        }
        self.recorder.name_member(Member::Text(member));
        self.recorder.record_event(db, target.key, Event::New, UNCOUNTED);
        self.recorder.record_event(db, target.key, Event::Sadd, ONE_CHANGE);
        true
    }

    /// Whether the key's set is stored inside its entry and contains `member`. Editing such a set
    /// first copies it, which this check avoids.
    #[inline(always)]
    fn holds_inline(&self, db: usize, slot: Slot, member: &[u8]) -> bool {
        let EntryPayload::Inline { tag, bytes } = self.databases[db].entry(slot).payload() else {
            return false;
        };
        View::from_flat(tag, bytes).contains(Member::parse(member))
    }

    /// Runs the requests `SADD key member` of a batch, one for each of at most [`BATCH`] members,
    /// and tells `report` whether each member was new. Returns how many requests have run: at least
    /// one, and as many as can share one lookup of the key and one event. The caller calls again
    /// for the rest.
    #[inline(always)]
    pub fn add_batched(
        &mut self,
        db: usize,
        key: &[u8],
        members: &[&[u8]],
        mut report: impl FnMut(bool),
    ) -> usize {
        if members.len() == 1 {
            report(self.add(db, key, members) > 0);
            return 1;
        }
        let hash = Hash::of(key);
        let slot = self.find_for_use(db, key, hash, LazyExpiryScope::Members(&members[..1]));
        // The lookup has deleted only the first member, if that had expired. While the set holds
        // other expired members, each later request needs a lookup of its own to delete its member.
        let database = &self.databases[db];
        let has_expired = slot.is_some_and(|slot| database.entry(slot).has_any_ttl())
            && database.live_view_at(slot, self.expiry_cutoff()).has_expired_members();
        let members =
            if self.is_lookup_reusable() && !has_expired { members } else { &members[..1] };

        let (is_journaled, has_events) = (self.is_journaled(), self.recorder.wanted.key_events);
        let mut is_new = [false; BATCH];
        let count = self.edit_at(db, Target { key, hash, slot }, Event::Sadd, |editor| {
            if !is_journaled {
                for &member in members {
                    report(editor.insert_all(&[member]) > 0);
                }
                return members.len();
            }
            for (position, (&member, is_new)) in members.iter().zip(&mut is_new).enumerate() {
                *is_new = editor.insert_all(&[member]) > 0;
                report(*is_new);
                // An edit records one event, and each request that adds a member needs its own.
                if has_events && *is_new {
                    return position + 1;
                }
            }
            members.len()
        });
        if self.recorder.wanted.replay_commands {
            for (&member, _) in members[..count].iter().zip(is_new).filter(|&(_, is_new)| is_new) {
                self.recorder.record_joined_command(db, &[b"SADD", key], &[member]);
                self.recorder.journal.close_unit();
            }
        }
        count
    }

    /// Looks a key up for `requests` consecutive reads of a batch. Returns its set, and for how
    /// many of the reads, at least one, this lookup stands. Each of those counts as a hit or a
    /// miss.
    #[inline(always)]
    pub fn read_batched(
        &mut self,
        db: usize,
        key: &[u8],
        requests: usize,
    ) -> (LiveView<'_>, usize) {
        let slot = self.find_for_use(db, key, Hash::of(key), LazyExpiryScope::Read);
        if slot.is_none() {
            self.recorder.record_miss(db, key);
        }
        let count = if requests > 1 && self.is_lookup_reusable() { requests } else { 1 };
        let counter =
            if slot.is_some() { &mut self.counters.hits } else { &mut self.counters.misses };
        *counter += count as u64;
        (self.databases[db].live_view_at(slot, self.expiry_cutoff()), count)
    }

    /// Whether the lookup that was just made can stand for the next requests' lookups too. It
    /// cannot if it has written to the journal, or if each use of a key counts, as under LFU.
    #[inline(always)]
    fn is_lookup_reusable(&self) -> bool {
        !self.recorder.journal.has_open_records() && !self.usage.is_lfu()
    }

    /// Whether any part of the journal has a consumer.
    #[inline(always)]
    pub fn is_journaled(&self) -> bool {
        // Every field is named, so that a new kind of record cannot be overlooked here.
        let WantedRecords { key_events, member_names, key_misses, replay_commands } =
            self.recorder.wanted;
        key_events | member_names | key_misses | replay_commands
    }

    /// Ends a request of a batch in the journal. Returns whether the next request may run before
    /// the journal is handed to its consumers. It may not after an event, because a notification or
    /// invalidation for the same client belongs between the two replies.
    #[inline]
    pub fn end_batched_request(&mut self) -> bool {
        self.recorder.journal.close_unit();
        !self.recorder.journal.has_changes()
    }

    /// Removes members, and returns how many of them were in the set.
    #[inline]
    pub fn remove(&mut self, db: usize, key: &[u8], members: &[&[u8]]) -> usize {
        let scope = LazyExpiryScope::Members(members);
        let removed = self.edit(db, key, scope, Event::Srem, |editor| editor.remove_all(members));
        if removed > 0 {
            self.recorder.record_member_commands(db, &[b"SREM", key], members);
        }
        removed
    }

    /// Moves a member to another set, with its expiry time. Returns whether it was in `from`.
    pub fn move_member(&mut self, db: usize, from: &[u8], to: &[u8], member: &[u8]) -> bool {
        let scope = LazyExpiryScope::Members(&[member]);
        // Called only for its lazy expiry. A replica expires nothing by itself, so the deletions in
        // the destination must be recorded before the SMOVE.
        self.exists(db, to, scope);
        let (found, expiry_time) = self.edit(db, from, scope, Event::Srem, |editor| {
            if !editor.contains(member) {
                return (false, None);
            }
            let expiry_time = editor.expiry_time(member);
            if from != to {
                editor.remove_all(&[member]);
            }
            (true, expiry_time)
        });
        if found && from != to {
            self.edit(db, to, scope, Event::Sadd, |editor| editor.put(member, expiry_time));
            self.recorder.record_command(db, &[b"SMOVE", from, to, member]);
        }
        found
    }

    /// Removes a random member and passes it to `report`. Returns whether there was one.
    #[inline]
    pub fn pop_one(
        &mut self,
        db: usize,
        key: &[u8],
        rng: &mut SmallRng,
        report: impl FnOnce(&[u8]),
    ) -> bool {
        let is_replayed = self.recorder.wanted.replay_commands;
        let mut popped = None;
        let found = self.edit(db, key, LazyExpiryScope::Key, Event::Spop, |editor| {
            if editor.live_view().count() == 0 {
                return false;
            }
            editor.pop(rng, |member| {
                report(member);
                if is_replayed {
                    popped = Some(member.to_vec());
                }
            });
            true
        });
        self.recorder.record_member_commands(db, &[b"SREM", key], popped.as_slice());
        found
    }

    /// Removes at most `count` random members, and passes them to `report`.
    pub fn pop_many(
        &mut self,
        db: usize,
        key: &[u8],
        count: usize,
        rng: &mut SmallRng,
        mut report: impl FnMut(Popped<'_>),
    ) {
        let is_replayed = self.recorder.wanted.replay_commands;
        let mut popped = Vec::new();
        let cleared = self.edit(db, key, LazyExpiryScope::Key, Event::Spop, |editor| {
            if count >= editor.live_view().stored().len()
                && !editor.live_view().has_expired_members()
            {
                report(Popped::All(editor.live_view()));
                return editor.clear();
            }
            let count = count.min(editor.live_view().count());
            report(Popped::Count(count));
            for _ in 0..count {
                editor.pop(rng, |member| {
                    report(Popped::Member(member));
                    if is_replayed {
                        popped.push(member.to_vec());
                    }
                });
            }
            false
        });
        if cleared {
            self.recorder.record_command(db, &[b"DEL", key]);
        } else {
            self.recorder.record_member_commands(db, &[b"SREM", key], &popped);
        }
    }
}
