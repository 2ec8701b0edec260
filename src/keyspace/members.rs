//! Adding, removing and moving members.

use rand::rngs::SmallRng;

use super::access::{Access, Scope};
use super::entry::Payload;
use super::journal::Event;
use super::writing::Target;
use crate::engine::expiry::LiveView;
use crate::engine::set::{Member, PackedView, RoomForOne, View};
use crate::engine::table::{Hash, Slot};

/// What [`Access::pop_many`] shows: either `All`, or a `Count` and then so many members.
pub enum Popped<'a> {
    All(LiveView<'a>),
    Count(usize),
    Member(&'a [u8]),
}

impl Access<'_> {
    /// Returns how many were new. A member that is present keeps its deadline.
    #[inline(always)]
    pub fn add(&mut self, db: usize, key: &[u8], members: &[&[u8]]) -> usize {
        let hash = Hash::of(key);
        let slot = self.find_for_use(db, key, hash, Scope::Members(members));
        let target = Target { key, hash, slot };
        let added = match (slot, members) {
            (None, &[member]) if self.start_with(db, &target, member) => 1,
            (Some(slot), &[member]) if self.holds_inline(db, slot, member) => 0,
            _ => self.edit_at(db, target, Event::Sadd, |set| set.insert_all(members)),
        };
        if added > 0 {
            self.recorder.replay_joined(db, &[b"SADD", key], members);
        }
        added
    }

    /// Makes a key of one short string without allocating a set. Tells whether `member` is such a one.
    #[inline(always)]
    fn start_with(&mut self, db: usize, target: &Target<'_>, member: &[u8]) -> bool {
        let mut room = [0; size_of::<RoomForOne>()];
        let Some(set) = PackedView::of_one(member, &self.policy, &mut room) else { return false };
        if !self.databases[db].insert_inline(target, View::Packed(set), self.usage.fresh()) {
            return false;
        }
        self.recorder.name_member(Member::Text(member));
        self.recorder.changed(db, target.key, Event::New, 0);
        self.recorder.changed(db, target.key, Event::Sadd, 1);
        true
    }

    /// Editing a set that lies in its key's entry would first copy it.
    #[inline(always)]
    fn holds_inline(&self, db: usize, slot: Slot, member: &[u8]) -> bool {
        let Payload::Inline { form, bytes } = self.databases[db].entry(slot).payload() else {
            return false;
        };
        View::from_flat(form, bytes).contains(Member::parse(member))
    }

    /// As one [`Self::add`] for each member while nobody follows changes. Shows whether each was new.
    #[inline]
    pub fn add_each(
        &mut self,
        db: usize,
        key: &[u8],
        members: &[&[u8]],
        mut show: impl FnMut(bool),
    ) {
        debug_assert!(!self.recorder.audience.changes && !self.recorder.audience.commands);
        self.edit(db, key, Scope::Members(members), Event::Sadd, |set| {
            for &member in members {
                show(set.insert_all(&[member]) > 0);
            }
        });
    }

    /// Returns how many were there.
    #[inline]
    pub fn remove(&mut self, db: usize, key: &[u8], members: &[&[u8]]) -> usize {
        let scope = Scope::Members(members);
        let removed = self.edit(db, key, scope, Event::Srem, |set| set.remove_all(members));
        if removed > 0 {
            self.recorder.replay_members(db, &[b"SREM", key], members);
        }
        removed
    }

    /// The member takes its deadline along. Tells whether it was in the set `from`.
    pub fn move_member(&mut self, db: usize, from: &[u8], to: &[u8], member: &[u8]) -> bool {
        let scope = Scope::Members(&[member]);
        // Whatever expires in the destination must be replayed before the move.
        self.exists(db, to, scope);
        let (found, expiry_time) = self.edit(db, from, scope, Event::Srem, |set| {
            if !set.contains(member) {
                return (false, None);
            }
            let expiry_time = set.expiry_time(member);
            if from != to {
                set.remove_all(&[member]);
            }
            (true, expiry_time)
        });
        if found && from != to {
            self.edit(db, to, scope, Event::Sadd, |set| set.put(member, expiry_time));
            self.recorder.replay(db, &[b"SMOVE", from, to, member]);
        }
        found
    }

    /// Removes a random member and shows it. Tells whether there was one.
    #[inline]
    pub fn pop_one(
        &mut self,
        db: usize,
        key: &[u8],
        rng: &mut SmallRng,
        show: impl FnOnce(&[u8]),
    ) -> bool {
        let is_replayed = self.recorder.audience.commands;
        let mut popped = None;
        let found = self.edit(db, key, Scope::Key, Event::Spop, |set| {
            if set.live_view().count() == 0 {
                return false;
            }
            set.pop(rng, |member| {
                show(member);
                if is_replayed {
                    popped = Some(member.to_vec());
                }
            });
            true
        });
        self.recorder.replay_members(db, &[b"SREM", key], popped.as_slice());
        found
    }

    /// Removes at most `count` random members.
    pub fn pop_many(
        &mut self,
        db: usize,
        key: &[u8],
        count: usize,
        rng: &mut SmallRng,
        mut show: impl FnMut(Popped<'_>),
    ) {
        let is_replayed = self.recorder.audience.commands;
        let mut popped = Vec::new();
        let cleared = self.edit(db, key, Scope::Key, Event::Spop, |set| {
            if count >= set.live_view().stored().len() && !set.live_view().has_expired() {
                show(Popped::All(set.live_view()));
                return set.clear();
            }
            let count = count.min(set.live_view().count());
            show(Popped::Count(count));
            for _ in 0..count {
                set.pop(rng, |member| {
                    show(Popped::Member(member));
                    if is_replayed {
                        popped.push(member.to_vec());
                    }
                });
            }
            false
        });
        if cleared {
            self.recorder.replay(db, &[b"DEL", key]);
        } else {
            self.recorder.replay_members(db, &[b"SREM", key], &popped);
        }
    }
}
