//! The deadlines of a large set, by member and by time.
//!
//! Neither order holds a name. An id follows from the member's [`Place`]: it is the integer, the number
//! in a series, or one from [`Twins`]. Every method takes the set that the deadlines belong to.

use rand::RngExt;
use rand::rngs::SmallRng;

use super::lasting::{Lasting, Share};
use super::twins::{self, Twins};
use crate::engine::counted_tree::{Pair, Pairs, Timeline};
use crate::engine::runtime::copy_on_write::Asset;
use crate::engine::runtime::memory::{self, Movable, block_size};
use crate::engine::set::{BATCH, ExactCursor, Member, Place, View};

#[derive(Clone, Debug, Default)]
pub struct Indexed {
    /// By [`Kind`]. Each packs well only by itself.
    indexes: Vec<Index>,
    twins: Twins,
    lasting: Lasting<ExactCursor>,
}

/// The ids of integers, those of hashed strings, and then those of each series.
type Kind = usize;
const INTEGERS: Kind = 0;
const HASHED: Kind = 1;
const FIRST_SERIES: Kind = 2;

/// Names a member in the index.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Id {
    kind: Kind,
    id: u64,
}

/// Added to an integer, so that small ones of both signs lie close together.
const INTEGER_BIAS: u64 = 1 << 63;

#[derive(Clone, Debug, Default)]
struct Index {
    by_id: Pairs,
    by_time: Timeline,
}

impl Index {
    #[inline]
    fn get(&self, id: u64) -> Option<i64> {
        self.by_id.minor_of(id).map(|time| time as i64)
    }

    fn change(&mut self, id: u64, from: Option<i64>, to: Option<i64>) {
        let pair = |time: i64| Pair { major: id, minor: time as u64 };
        match (from, to) {
            (Some(_), Some(time)) => self.by_id.set_minor(pair(time)),
            (Some(time), None) => _ = self.by_id.remove(pair(time)),
            (None, Some(time)) => self.by_id.insert(pair(time)),
            (None, None) => {}
        }
        self.by_time.shift(id, from, to);
    }
}

impl Asset for Indexed {
    fn heap_size(&self) -> usize {
        let of_index = |index: &Index| index.by_id.heap_size() + index.by_time.heap_size();
        block_size(size_of::<Self>())
            + memory::heap_size(&self.indexes)
            + self.indexes.iter().map(of_index).sum::<usize>()
            + self.twins.heap_size()
            + self.lasting.heap_size()
    }
}

impl Indexed {
    #[inline]
    pub fn len(&self) -> usize {
        self.indexes.iter().map(|index| index.by_id.len()).sum()
    }

    #[inline]
    pub fn earliest(&self) -> Option<i64> {
        self.timelines().filter_map(|timeline| Some(timeline.first()?.0)).min()
    }

    pub fn first_after(&self, now: i64) -> Option<i64> {
        self.timelines().filter_map(|timeline| Some(timeline.pending(now).next()?.0)).min()
    }

    pub fn latest(&self) -> Option<i64> {
        self.timelines().filter_map(Timeline::last_time).max()
    }

    pub fn count_expired(&self, now: i64) -> usize {
        self.timelines().map(|timeline| timeline.count_expired(now)).sum()
    }

    /// `member` is in the set.
    #[inline]
    pub fn get(&self, set: View<'_>, member: Member<'_>) -> Option<i64> {
        expiry_of(&self.indexes, self.id_of(set, member))
    }

    /// Looks up integers of the set, quickest in ascending order.
    pub fn integer_expiries(&self) -> impl FnMut(i64) -> Option<i64> {
        let mut finder = self.indexes.get(INTEGERS).map(|index| index.by_id.finder());
        move |value| finder.as_mut()?.minor_of(integer_id(value)).map(|time| time as i64)
    }

    /// Allocates nothing.
    pub fn iter<'a>(&'a self, set: View<'a>) -> impl Iterator<Item = (Member<'a>, i64)> {
        self.indexes.iter().enumerate().flat_map(move |(kind, index)| {
            let pairs = index.by_id.iter_from(0);
            pairs.map(move |pair| (self.member(kind, pair.major, set), pair.minor as i64))
        })
    }

    /// The members that are due at `now`, and were not at `since`.
    pub fn expired<'a>(
        &'a self,
        set: View<'a>,
        since: Option<i64>,
        now: i64,
    ) -> impl Iterator<Item = Member<'a>> {
        let timelines = self.timelines().enumerate();
        timelines.flat_map(move |(kind, it)| self.members(kind, it.expired_since(since, now), set))
    }

    /// The members that are not due, if they can be found without a walk through the set.
    pub fn live<'a>(&'a self, set: View<'a>, now: i64) -> Option<impl Iterator<Item = Member<'a>>> {
        let lasting = self.lasting.all(self.share(set))?.iter().map(Member::parse);
        let timelines = self.timelines().enumerate();
        let pending =
            timelines.flat_map(move |(kind, it)| self.members(kind, it.pending(now), set));
        Some(lasting.chain(pending))
    }

    /// One of [`Self::live`], each as likely as any other.
    pub fn pick_live<'a>(
        &'a self,
        set: View<'a>,
        now: i64,
        rng: &mut SmallRng,
    ) -> Option<Member<'a>> {
        let lasting = self.lasting.all(self.share(set))?;
        let live = set.len() - self.count_expired(now);
        let mut rank = rng.random_range(0..live.max(1));
        for (kind, timeline) in self.timelines().enumerate() {
            let expired = timeline.count_expired(now);
            if let Some((_, id)) = timeline.get(expired + rank) {
                return Some(self.member(kind, id, set));
            }
            rank -= timeline.len() - expired;
        }
        lasting.random(rng).map(|slot| Member::parse(lasting.entry(slot)))
    }

    /// Returns the deadline that `member`, which is in the set, had before.
    pub fn set(&mut self, set: View<'_>, member: Member<'_>, to: Option<i64>) -> Option<i64> {
        let Id { kind, mut id } = self.id_of(set, member);
        let from = expiry_of(&self.indexes, Id { kind, id });
        if from == to {
            return from;
        }
        if kind == HASHED && from.is_none() && self.twins.is_ambiguous(id, member, set) {
            id = self.twins.add(id, member);
        }
        if self.indexes.len() <= kind {
            self.indexes.reserve_exact(kind + 1 - self.indexes.len());
            self.indexes.resize_with(kind + 1, Index::default);
        }
        self.indexes[kind].change(id, from, to);
        if from.is_none() {
            member.with_bytes(|name| self.lasting.remove(name));
        } else if to.is_none() {
            self.list_as_lasting(set, member);
        }
        self.follow(set);
        from
    }

    /// For a member that has just joined the set.
    pub fn note_added(&mut self, set: View<'_>, member: Member<'_>) {
        if self.indexes.get(HASHED).is_some_and(|index| !index.by_id.is_empty())
            && let hashed @ Id { kind: HASHED, id } = self.id_of(set, member)
            && self.twins.is_ambiguous(id, member, set)
            && expiry_of(&self.indexes, hashed).is_some()
        {
            self.twins.add(id, member);
        }
        self.list_as_lasting(set, member);
        self.follow(set);
    }

    /// For a member that has just left the set, where it had the id `was`.
    pub fn note_removed(&mut self, set: View<'_>, member: Member<'_>, was: Id) {
        match expiry_of(&self.indexes, was) {
            None => member.with_bytes(|name| self.lasting.remove(name)),
            expiry_time => self.indexes[was.kind].change(was.id, expiry_time, None),
        }
        if was.kind == HASHED {
            self.twins.forget(was.id);
        }
        self.follow(set);
    }

    pub fn prefetch(&self, set: View<'_>, member: Member<'_>) {
        let Id { kind, id } = self.id_of(set, member);
        if let Some(index) = self.indexes.get(kind) {
            index.by_id.prefetch(id);
        }
    }

    pub fn list_movables<'a>(&'a mut self, movables: &mut Vec<&'a mut dyn Movable>) {
        for Index { by_id, by_time } in &mut self.indexes {
            movables.extend([by_id, by_time.movable()]);
        }
        movables.push(self.lasting.movable());
    }

    /// Panics unless both orders agree, and every id leads to the member that has it.
    pub fn check(&self, set: View<'_>) {
        for (kind, Index { by_id, by_time }) in self.indexes.iter().enumerate() {
            by_id.check();
            by_time.check();
            assert_eq!(by_id.len(), by_time.len());
            for (time, id) in by_time.iter_from(0) {
                let member = self.member(kind, id, set);
                assert!(set.contains(member));
                assert_eq!(self.id_of(set, member), Id { kind, id });
                assert_eq!(self.get(set, member), Some(time));
                assert!(kind != HASHED || !self.twins.is_ambiguous(id, member, set));
            }
        }
        assert!(self.twins.names().all(|name| set.contains(Member::Text(name))));
        self.lasting.check(self.share(set), |name| {
            set.contains(Member::parse(name)) && self.get(set, Member::parse(name)).is_none()
        });
    }

    #[inline]
    fn timelines(&self) -> impl Iterator<Item = &Timeline> {
        self.indexes.iter().map(|index| &index.by_time)
    }

    /// Of a member of the set.
    #[inline]
    pub fn id_of(&self, set: View<'_>, member: Member<'_>) -> Id {
        id_of(set, member, &self.twins)
    }

    fn member<'a>(&'a self, kind: Kind, id: u64, set: View<'a>) -> Member<'a> {
        let member = match kind {
            INTEGERS => Some(Member::Integer(id.wrapping_sub(INTEGER_BIAS) as i64)),
            HASHED => self.twins.member(id, set),
            _ => set.series_member(kind - FIRST_SERIES, id),
        };
        member.expect("every deadline belongs to a member")
    }

    /// The members of a stretch of a timeline. Hashed strings lie anywhere in the set, so the next
    /// few are loaded together.
    fn members<'a>(
        &'a self,
        kind: Kind,
        stretch: impl Iterator<Item = (i64, u64)> + Clone,
        set: View<'a>,
    ) -> impl Iterator<Item = Member<'a>> {
        let mut ahead = stretch.clone().map(|(_, id)| twins::handle_of(id));
        stretch.enumerate().map(move |(index, (_, id))| {
            if kind == HASHED && index % BATCH == 0 {
                set.prefetch_handles(ahead.by_ref().take(BATCH));
            }
            self.member(kind, id, set)
        })
    }

    fn share(&self, set: View<'_>) -> Share {
        Share { lasting: set.len() - self.len(), total: set.len() }
    }

    fn list_as_lasting(&mut self, set: View<'_>, member: Member<'_>) {
        let share = self.share(set);
        member.with_bytes(|name| self.lasting.add(name, share));
    }

    fn follow(&mut self, set: View<'_>) {
        let share = self.share(set);
        let Self { indexes, twins, lasting } = self;
        lasting.follow(share, |cursor, count, list| {
            set.scan_exactly(cursor, count, |member| {
                if expiry_of(indexes, id_of(set, member, twins)).is_none() {
                    member.with_bytes(&mut *list);
                }
            })
        });
    }
}

#[inline]
fn id_of(set: View<'_>, member: Member<'_>, twins: &Twins) -> Id {
    match set.place_of(member) {
        Place::Integer(value) => Id { kind: INTEGERS, id: integer_id(value) },
        Place::Series { slot, number } => Id { kind: FIRST_SERIES + slot, id: number },
        Place::Hashed(handle) => Id { kind: HASHED, id: twins.id_of(handle, member) },
    }
}

#[inline]
fn expiry_of(indexes: &[Index], Id { kind, id }: Id) -> Option<i64> {
    indexes.get(kind)?.get(id)
}

#[inline]
fn integer_id(value: i64) -> u64 {
    (value as u64).wrapping_add(INTEGER_BIAS)
}
