//! The expiry index: the expiry times of a set's members, ordered both by member and by time.
//!
//! Every set with member TTLs has one, unless it is small enough for a [parallel
//! array](super::parallel). The index stores no member's text. It refers to a member by a 64-bit id
//! that follows from its [`MemberLocation`], and each *id space* has its own pair of
//! order-statistic B-trees:
//!
//! ```text
//! id space             id                           trees
//! 0    integers        the value + 2^63             (id, time) and (time, id)
//! 1    hashed strings  see `HashCollisions`         (id, time) and (time, id)
//! 2..  each series     the N of `user:N`            (id, time) and (time, id)
//! ```
//!
//! Invariants: both trees of a space hold the same pairs, and each id in them leads to exactly one
//! member of the set. The owner must therefore report every insertion and removal, and must not let
//! members move within the set. A method's `set` argument is always the set that the index belongs
//! to.
//!
//! Times are Unix milliseconds. A member is *expired* from its expiry time on, and *live* before
//! then or if it has none. A member without an expiry time is *persistent*. A *series* is the
//! members of a large set that share the text around a number, as in `user:N`.

use rand::RngExt;
use rand::rngs::SmallRng;

use super::collisions::{self, HashCollisions};
use super::persistent::{PersistentNames, PersistentShare};
use crate::engine::counted_tree::{CountedTree, Pair, Timeline};
use crate::engine::runtime::copy_on_write::Shareable;
use crate::engine::runtime::memory::{self, Movable, block_size};
use crate::engine::set::{BATCH, ExactCursor, Member, MemberLocation, View};

/// The expiry times of one set's members.
#[derive(Clone, Debug, Default)]
pub struct ExpiryIndex {
    /// The trees of each [`IdSpace`]. The spaces are kept apart because similar ids compress well
    /// only among themselves.
    indexes: Vec<IdSpaceIndex>,
    collisions: HashCollisions,
    /// The persistent members, listed while they are rare.
    persistent: PersistentNames<ExactCursor>,
}

/// The number of an id space: [`INTEGERS`], [`HASHED`], or [`FIRST_SERIES`] plus the slot of a
/// series.
type IdSpace = usize;
const INTEGERS: IdSpace = 0;
const HASHED: IdSpace = 1;
const FIRST_SERIES: IdSpace = 2;

/// Identifies a member in the index.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MemberId {
    space: IdSpace,
    id: u64,
}

/// The offset from an integer to its id, which keeps small integers of both signs close together.
const INTEGER_BIAS: u64 = 1 << 63;

/// The expiry times in one id space, in both orders.
#[derive(Clone, Debug, Default)]
struct IdSpaceIndex {
    by_id: CountedTree,
    by_time: Timeline,
}

impl IdSpaceIndex {
    #[inline]
    fn get(&self, id: u64) -> Option<i64> {
        self.by_id.value_of(id).map(|time| time as i64)
    }

    /// Changes the expiry time of `id` in both trees. `from` must be its current one, and `None`
    /// means no expiry time.
    fn change(&mut self, id: u64, from: Option<i64>, to: Option<i64>) {
        let pair = |time: i64| Pair { key: id, value: time as u64 };
        match (from, to) {
            (Some(_), Some(time)) => self.by_id.set_value(pair(time)),
            (Some(time), None) => _ = self.by_id.remove(pair(time)),
            (None, Some(time)) => self.by_id.insert(pair(time)),
            (None, None) => {}
        }
        self.by_time.reschedule(id, from, to);
    }
}

impl Shareable for ExpiryIndex {
    fn heap_size(&self) -> usize {
        let of_index = |index: &IdSpaceIndex| index.by_id.heap_size() + index.by_time.heap_size();
        block_size(size_of::<Self>())
            + memory::heap_size(&self.indexes)
            + self.indexes.iter().map(of_index).sum::<usize>()
            + self.collisions.heap_size()
            + self.persistent.heap_size()
    }
}

impl ExpiryIndex {
    /// The number of members that have an expiry time, expired or not.
    #[inline]
    pub fn len(&self) -> usize {
        self.indexes.iter().map(|index| index.by_id.len()).sum()
    }

    /// The earliest expiry time, which may have passed.
    #[inline]
    pub fn earliest(&self) -> Option<i64> {
        self.timelines().filter_map(|timeline| Some(timeline.first()?.0)).min()
    }

    /// The earliest expiry time that is later than `now`.
    pub fn first_after(&self, now: i64) -> Option<i64> {
        self.timelines().filter_map(|timeline| Some(timeline.live(now).next()?.0)).min()
    }

    /// The latest expiry time.
    pub fn latest(&self) -> Option<i64> {
        self.timelines().filter_map(Timeline::last_time).max()
    }

    pub fn count_expired(&self, now: i64) -> usize {
        self.timelines().map(|timeline| timeline.count_expired(now)).sum()
    }

    /// The expiry time of `member`, which must be in the set.
    #[inline]
    pub fn get(&self, set: View<'_>, member: Member<'_>) -> Option<i64> {
        expiry_of(&self.indexes, self.id_of(set, member))
    }

    /// Returns a function that looks up the expiry time of an integer member. It is quickest when
    /// called in ascending order.
    pub fn integer_expiries(&self) -> impl FnMut(i64) -> Option<i64> {
        let mut cursor = self.indexes.get(INTEGERS).map(|index| index.by_id.cursor());
        move |value| cursor.as_mut()?.value_of(integer_id(value)).map(|time| time as i64)
    }

    /// Iterates over the members that have an expiry time, each with that time. Allocates nothing.
    pub fn iter<'a>(&'a self, set: View<'a>) -> impl Iterator<Item = (Member<'a>, i64)> {
        self.indexes.iter().enumerate().flat_map(move |(space, index)| {
            let pairs = index.by_id.iter_from(0);
            pairs.map(move |pair| (self.member(space, pair.key, set), pair.value as i64))
        })
    }

    /// Iterates over the members that are expired at `now`. With `since`, it leaves out those that
    /// were already expired then.
    pub fn expired<'a>(
        &'a self,
        set: View<'a>,
        since: Option<i64>,
        now: i64,
    ) -> impl Iterator<Item = Member<'a>> {
        let timelines = self.timelines().enumerate();
        timelines
            .flat_map(move |(space, it)| self.members(space, it.expired_since(since, now), set))
    }

    /// Iterates over the live members. Returns `None` if the persistent members are not all listed,
    /// in which case the caller has to filter the set itself.
    pub fn live<'a>(&'a self, set: View<'a>, now: i64) -> Option<impl Iterator<Item = Member<'a>>> {
        let persistent = self.persistent.all(self.persistent_share(set))?.iter().map(Member::parse);
        let timelines = self.timelines().enumerate();
        let expiring =
            timelines.flat_map(move |(space, it)| self.members(space, it.live(now), set));
        Some(persistent.chain(expiring))
    }

    /// Returns a uniformly random live member. Returns `None` if there is none, or if
    /// [`Self::live`] would.
    pub fn pick_live<'a>(
        &'a self,
        set: View<'a>,
        now: i64,
        rng: &mut SmallRng,
    ) -> Option<Member<'a>> {
        let persistent = self.persistent.all(self.persistent_share(set))?;
        let live = set.len() - self.count_expired(now);
        // The live members are ranked by id space and time, with the persistent ones last.
        let mut rank = rng.random_range(0..live.max(1));
        for (space, timeline) in self.timelines().enumerate() {
            let expired = timeline.count_expired(now);
            if let Some((_, id)) = timeline.get(expired + rank) {
                return Some(self.member(space, id, set));
            }
            rank -= timeline.len() - expired;
        }
        persistent.random(rng).map(|slot| Member::parse(persistent.entry(slot)))
    }

    /// Sets or clears the expiry time of `member`, which must be in the set. Returns its previous
    /// one.
    pub fn set(&mut self, set: View<'_>, member: Member<'_>, to: Option<i64>) -> Option<i64> {
        let MemberId { space, mut id } = self.id_of(set, member);
        let from = expiry_of(&self.indexes, MemberId { space, id });
        if from == to {
            return from;
        }
        if space == HASHED && from.is_none() && self.collisions.is_ambiguous(id, member, set) {
            id = self.collisions.add(id, member);
        }
        if self.indexes.len() <= space {
            self.indexes.reserve_exact(space + 1 - self.indexes.len());
            self.indexes.resize_with(space + 1, IdSpaceIndex::default);
        }
        self.indexes[space].change(id, from, to);
        if from.is_none() {
            member.with_bytes(|name| self.persistent.remove(name));
        } else if to.is_none() {
            self.list_as_persistent(set, member);
        }
        self.maintain_persistent(set);
        from
    }

    /// Updates the index after `member` has been added to the set. If its hash collides with that
    /// of a member with an expiry time, it gets an id of its own.
    pub fn note_added(&mut self, set: View<'_>, member: Member<'_>) {
        if self.indexes.get(HASHED).is_some_and(|index| !index.by_id.is_empty())
            && let hashed @ MemberId { space: HASHED, id } = self.id_of(set, member)
            && self.collisions.is_ambiguous(id, member, set)
            && expiry_of(&self.indexes, hashed).is_some()
        {
            self.collisions.add(id, member);
        }
        self.list_as_persistent(set, member);
        self.maintain_persistent(set);
    }

    /// Updates the index after `member` has been removed from the set. `was` is the id that it had
    /// before the removal.
    pub fn note_removed(&mut self, set: View<'_>, member: Member<'_>, was: MemberId) {
        match expiry_of(&self.indexes, was) {
            None => member.with_bytes(|name| self.persistent.remove(name)),
            expiry_time => self.indexes[was.space].change(was.id, expiry_time, None),
        }
        if was.space == HASHED {
            self.collisions.forget(was.id);
        }
        self.maintain_persistent(set);
    }

    /// Prefetches the memory that a lookup of the expiry time of `member` will need.
    pub fn prefetch(&self, set: View<'_>, member: Member<'_>) {
        let MemberId { space, id } = self.id_of(set, member);
        if let Some(index) = self.indexes.get(space) {
            index.by_id.prefetch(id);
        }
    }

    /// Lists the index's allocations for defragmentation.
    pub fn list_movables<'a>(&'a mut self, movables: &mut Vec<&'a mut dyn Movable>) {
        for IdSpaceIndex { by_id, by_time } in &mut self.indexes {
            movables.extend([by_id, by_time.movable()]);
        }
        movables.push(self.persistent.movable());
    }

    /// Panics unless both orders agree, and every id leads to the member that has it.
    pub fn check(&self, set: View<'_>) {
        for (space, IdSpaceIndex { by_id, by_time }) in self.indexes.iter().enumerate() {
            by_id.check();
            by_time.check();
            assert_eq!(by_id.len(), by_time.len());
            for (time, id) in by_time.iter_from(0) {
                let member = self.member(space, id, set);
                assert!(set.contains(member));
                assert_eq!(self.id_of(set, member), MemberId { space, id });
                assert_eq!(self.get(set, member), Some(time));
                assert!(space != HASHED || !self.collisions.is_ambiguous(id, member, set));
            }
        }
        assert!(self.collisions.names().all(|name| set.contains(Member::Text(name))));
        self.persistent.check(self.persistent_share(set), |name| {
            set.contains(Member::parse(name)) && self.get(set, Member::parse(name)).is_none()
        });
    }

    #[inline]
    fn timelines(&self) -> impl Iterator<Item = &Timeline> {
        self.indexes.iter().map(|index| &index.by_time)
    }

    /// The id of `member`, which must be in the set.
    #[inline]
    pub fn id_of(&self, set: View<'_>, member: Member<'_>) -> MemberId {
        id_of(set, member, &self.collisions)
    }

    /// The member with an id that has an expiry time.
    fn member<'a>(&'a self, space: IdSpace, id: u64, set: View<'a>) -> Member<'a> {
        let member = match space {
            INTEGERS => Some(Member::Integer(id.wrapping_sub(INTEGER_BIAS) as i64)),
            HASHED => self.collisions.member(id, set),
            _ => set.series_member(space - FIRST_SERIES, id),
        };
        member.expect("every deadline belongs to a member")
    }

    /// Turns `(time, id)` pairs of one id space into members. Hashed strings are scattered over the
    /// set's memory, so they are prefetched in batches.
    fn members<'a>(
        &'a self,
        space: IdSpace,
        pairs: impl Iterator<Item = (i64, u64)> + Clone,
        set: View<'a>,
    ) -> impl Iterator<Item = Member<'a>> {
        let mut ahead = pairs.clone().map(|(_, id)| collisions::handle_of(id));
        pairs.enumerate().map(move |(index, (_, id))| {
            if space == HASHED && index % BATCH == 0 {
                set.prefetch_handles(ahead.by_ref().take(BATCH));
            }
            self.member(space, id, set)
        })
    }

    /// Counts the set's persistent members, and all its members.
    fn persistent_share(&self, set: View<'_>) -> PersistentShare {
        PersistentShare { persistent: set.len() - self.len(), total: set.len() }
    }

    /// Reports a member that has just become persistent to the list of such members.
    fn list_as_persistent(&mut self, set: View<'_>, member: Member<'_>) {
        let share = self.persistent_share(set);
        member.with_bytes(|name| self.persistent.add(name, share));
    }

    /// Builds a little more of the list of persistent members, or drops it, as their share
    /// requires. Every change ends with this.
    fn maintain_persistent(&mut self, set: View<'_>) {
        let share = self.persistent_share(set);
        let Self { indexes, collisions, persistent } = self;
        persistent.maintain(share, |cursor, count, list| {
            set.scan_exactly(cursor, count, |member| {
                if expiry_of(indexes, id_of(set, member, collisions)).is_none() {
                    member.with_bytes(&mut *list);
                }
            })
        });
    }
}

#[inline]
fn id_of(set: View<'_>, member: Member<'_>, collisions: &HashCollisions) -> MemberId {
    match set.location_of(member) {
        MemberLocation::Integer(value) => MemberId { space: INTEGERS, id: integer_id(value) },
        MemberLocation::Series { slot, number } => {
            MemberId { space: FIRST_SERIES + slot, id: number }
        }
        MemberLocation::Hashed(handle) => {
            MemberId { space: HASHED, id: collisions.id_of(handle, member) }
        }
    }
}

#[inline]
fn expiry_of(indexes: &[IdSpaceIndex], MemberId { space, id }: MemberId) -> Option<i64> {
    indexes.get(space)?.get(id)
}

#[inline]
fn integer_id(value: i64) -> u64 {
    (value as u64).wrapping_add(INTEGER_BIAS)
}
