//! The deadlines of a large set, by member and by time.
//!
//! Neither order holds a name: an integer is its own id, and a string has one from [`Twins`].
//! Every method takes the set that the deadlines belong to.

use rand::RngExt;
use rand::rngs::SmallRng;

use super::lasting::{Lasting, Share};
use super::twins::{self, Twins};
use crate::lending::Asset;
use crate::memory::{Movable, block_size};
use crate::pairs::{Pair, Pairs, Timeline};
use crate::set::{BATCH, Member, View};

#[derive(Clone, Debug, Default)]
pub struct Indexed {
    /// By [`Kind`]. Integers and handles are kept apart because each packs well only by itself.
    indexes: [Index; 2],
    twins: Twins,
    lasting: Lasting,
}

#[derive(Clone, Copy)]
enum Kind {
    Integer,
    Text,
}

const KINDS: [Kind; 2] = [Kind::Integer, Kind::Text];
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

    pub fn count_due(&self, now: i64) -> usize {
        self.timelines().map(|timeline| timeline.count_due(now)).sum()
    }

    /// `member` is in the set.
    #[inline]
    pub fn get(&self, member: Member<'_>) -> Option<i64> {
        let (kind, id) = self.id_of(member);
        self.index(kind).get(id)
    }

    /// Looks up integers of the set, quickest in ascending order.
    pub fn integer_deadlines(&self) -> impl FnMut(i64) -> Option<i64> {
        let mut finder = self.index(Kind::Integer).by_id.finder();
        move |value| finder.minor_of(integer_id(value)).map(|time| time as i64)
    }

    /// Allocates nothing.
    pub fn iter<'a>(&'a self, set: View<'a>) -> impl Iterator<Item = (Member<'a>, i64)> {
        KINDS.into_iter().flat_map(move |kind| {
            let pairs = self.index(kind).by_id.iter_from(0);
            pairs.map(move |pair| (self.member(kind, pair.major, set), pair.minor as i64))
        })
    }

    /// The members that are due at `now`, and were not at `since`.
    pub fn due<'a>(
        &'a self,
        set: View<'a>,
        since: Option<i64>,
        now: i64,
    ) -> impl Iterator<Item = Member<'a>> {
        KINDS.into_iter().flat_map(move |kind| {
            self.members(kind, self.index(kind).by_time.due_since(since, now), set)
        })
    }

    /// The members that are not due, if they can be found without a walk through the set.
    pub fn live<'a>(&'a self, set: View<'a>, now: i64) -> Option<impl Iterator<Item = Member<'a>>> {
        let lasting = self.lasting.all(self.share(set))?.iter().map(Member::parse);
        let pending = KINDS
            .into_iter()
            .flat_map(move |kind| self.members(kind, self.index(kind).by_time.pending(now), set));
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
        let due = self.indexes.each_ref().map(|index| index.by_time.count_due(now));
        let live = set.len() - due.iter().sum::<usize>();
        let mut rank = rng.random_range(0..live.max(1));
        for (kind, due) in KINDS.into_iter().zip(due) {
            let timeline = &self.index(kind).by_time;
            if let Some((_, id)) = timeline.get(due + rank) {
                return Some(self.member(kind, id, set));
            }
            rank -= timeline.len() - due;
        }
        lasting.random(rng).map(|slot| Member::parse(lasting.entry(slot)))
    }

    /// Returns the deadline that `member`, which is in the set, had before.
    pub fn set(&mut self, set: View<'_>, member: Member<'_>, to: Option<i64>) -> Option<i64> {
        let (kind, mut id) = self.id_of(member);
        let from = self.index(kind).get(id);
        if from == to {
            return from;
        }
        if let (Member::Text(name), None) = (member, from)
            && self.twins.is_ambiguous(id, name, set)
        {
            id = self.twins.add(id, name);
        }
        self.indexes[kind as usize].change(id, from, to);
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
        if let Member::Text(name) = member {
            let id = self.twins.id_of(name);
            if self.twins.is_ambiguous(id, name, set) && self.index(Kind::Text).get(id).is_some() {
                self.twins.add(id, name);
            }
        }
        self.list_as_lasting(set, member);
        self.follow(set);
    }

    /// For a member that has just left the set.
    pub fn note_removed(&mut self, set: View<'_>, member: Member<'_>) {
        let (kind, id) = self.id_of(member);
        let index = &mut self.indexes[kind as usize];
        match index.get(id) {
            None => member.with_bytes(|name| self.lasting.remove(name)),
            deadline => index.change(id, deadline, None),
        }
        if let Kind::Text = kind {
            self.twins.forget(id);
        }
        self.follow(set);
    }

    pub fn prefetch(&self, member: Member<'_>) {
        let (kind, id) = self.id_of(member);
        self.index(kind).by_id.prefetch(id);
    }

    pub fn list_movables<'a>(&'a mut self, movables: &mut Vec<&'a mut dyn Movable>) {
        for Index { by_id, by_time } in &mut self.indexes {
            movables.extend([by_id, by_time.movable()]);
        }
        movables.push(self.lasting.movable());
    }

    /// Panics unless both orders agree, and every id leads to the member that has it.
    pub fn check(&self, set: View<'_>) {
        for kind in KINDS {
            let Index { by_id, by_time } = self.index(kind);
            by_id.check();
            by_time.check();
            assert_eq!(by_id.len(), by_time.len());
            for (time, id) in by_time.iter_from(0) {
                let member = self.member(kind, id, set);
                assert!(set.contains(member));
                assert_eq!((self.id_of(member).1, self.get(member)), (id, Some(time)));
                assert!(
                    !member.as_text().is_some_and(|name| self.twins.is_ambiguous(id, name, set))
                );
            }
        }
        assert!(self.twins.names().all(|name| set.contains(Member::Text(name))));
        self.lasting.check(self.share(set), |name| {
            set.contains(Member::parse(name)) && self.get(Member::parse(name)).is_none()
        });
    }

    #[inline]
    fn index(&self, kind: Kind) -> &Index {
        &self.indexes[kind as usize]
    }

    #[inline]
    fn timelines(&self) -> impl Iterator<Item = &Timeline> {
        self.indexes.iter().map(|index| &index.by_time)
    }

    #[inline]
    fn id_of(&self, member: Member<'_>) -> (Kind, u64) {
        id_of(member, &self.twins)
    }

    fn member<'a>(&'a self, kind: Kind, id: u64, set: View<'a>) -> Member<'a> {
        match kind {
            Kind::Integer => Member::Integer(id.wrapping_sub(INTEGER_BIAS) as i64),
            Kind::Text => Member::Text(self.twins.name_of(id, set)),
        }
    }

    /// The members of a stretch of a timeline. Strings lie anywhere in the set, so the next few are
    /// loaded together.
    fn members<'a>(
        &'a self,
        kind: Kind,
        stretch: impl Iterator<Item = (i64, u64)> + Clone,
        set: View<'a>,
    ) -> impl Iterator<Item = Member<'a>> {
        let mut ahead = stretch.clone().map(|(_, id)| twins::handle_of(id));
        stretch.enumerate().map(move |(index, (_, id))| {
            if matches!(kind, Kind::Text) && index % BATCH == 0 {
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
            set.scan(cursor, count, |member| {
                let (kind, id) = id_of(member, twins);
                if indexes[kind as usize].get(id).is_none() {
                    member.with_bytes(&mut *list);
                }
            })
        });
    }
}

#[inline]
fn id_of(member: Member<'_>, twins: &Twins) -> (Kind, u64) {
    match member {
        Member::Integer(value) => (Kind::Integer, integer_id(value)),
        Member::Text(name) => (Kind::Text, twins.id_of(name)),
    }
}

#[inline]
fn integer_id(value: i64) -> u64 {
    (value as u64).wrapping_add(INTEGER_BIAS)
}
