//! [`LiveView`]: read access to a set as of one moment, without the members that have expired by
//! then. Commands read every set through it, because expired members stay in the *stored* set until
//! they are deleted. The other members are *live*.

use super::{ANY_TIME, ExpiriesView, parallel};
use crate::engine::runtime::copy_on_write::Shareable;
use crate::engine::runtime::cost::Cost;
use crate::engine::runtime::memory::block_size;
use crate::engine::set::{Member, View};

/// The approximate bytes that an index takes for each expiry time, in its two trees together.
const INDEX_BYTES: usize = 14;

/// A stored set, its members' expiry times, and the time `now` (in Unix milliseconds) against which
/// those are judged.
#[derive(Clone, Copy, Debug)]
pub struct LiveView<'a> {
    pub(super) set: View<'a>,
    pub(super) expiries: ExpiriesView<'a>,
    pub(super) now: i64,
}

/// The earliest and the latest expiry time among a set's members.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Span {
    /// `None` if no member has an expiry time.
    pub first: Option<i64>,
    /// `None` if any member has no expiry time, since the set then never empties.
    pub last: Option<i64>,
}

impl<'a> From<View<'a>> for LiveView<'a> {
    #[inline]
    fn from(set: View<'a>) -> Self {
        Self::new(set, ExpiriesView::None, ANY_TIME)
    }
}

impl<'a> LiveView<'a> {
    /// The empty set, which a missing key counts as.
    pub const MISSING: Self = Self::new(View::EMPTY, ExpiriesView::None, ANY_TIME);

    #[inline(always)]
    pub const fn new(set: View<'a>, expiries: ExpiriesView<'a>, now: i64) -> Self {
        Self { set, expiries, now }
    }

    /// Returns the same set as of another moment.
    pub fn at(self, now: i64) -> Self {
        Self { now, ..self }
    }

    /// The stored set, which still includes the expired members.
    #[inline(always)]
    pub fn stored(self) -> View<'a> {
        self.set
    }

    #[inline]
    pub fn expiries(self) -> ExpiriesView<'a> {
        self.expiries
    }

    /// The number of live members.
    #[inline]
    pub fn count(self) -> usize {
        self.set.len() - self.count_expired()
    }

    /// The number of members that have expired, but are still stored.
    #[inline]
    pub fn count_expired(self) -> usize {
        match self.expiries {
            ExpiriesView::None => 0,
            ExpiriesView::Parallel(times) => parallel::count_expired(times, self.now),
            ExpiriesView::Indexed(_) if !self.has_expired_members() => 0,
            ExpiriesView::Indexed(indexed) => indexed.count_expired(self.now),
        }
    }

    /// Whether the stored set has any expired member.
    #[inline]
    pub fn has_expired_members(self) -> bool {
        match self.expiries {
            ExpiriesView::None => false,
            ExpiriesView::Parallel(times) => parallel::count_expired(times, self.now) > 0,
            ExpiriesView::Indexed(indexed) => indexed.earliest().is_some_and(|at| at <= self.now),
        }
    }

    /// The number of members that have an expiry time, whether it has passed or not.
    pub fn expiry_count(self) -> usize {
        match self.expiries {
            ExpiriesView::None => 0,
            ExpiriesView::Parallel(times) => parallel::expiries(times).count(),
            ExpiriesView::Indexed(indexed) => indexed.len(),
        }
    }

    /// The earliest expiry time that has not passed yet.
    pub fn next_expiry(self) -> Option<i64> {
        match self.expiries {
            ExpiriesView::None => None,
            ExpiriesView::Parallel(times) => {
                parallel::expiries(times).filter(|&at| at > self.now).min()
            }
            ExpiriesView::Indexed(indexed) => indexed.first_after(self.now),
        }
    }

    #[inline]
    pub fn span(self) -> Span {
        match self.expiries {
            ExpiriesView::None => Span::default(),
            ExpiriesView::Parallel(times) => parallel::span(times),
            ExpiriesView::Indexed(indexed) => {
                let all_have_one = indexed.len() == self.set.len();
                let last = if all_have_one { indexed.latest() } else { None };
                Span { first: indexed.earliest(), last }
            }
        }
    }

    #[inline(always)]
    pub fn contains(self, member: Member<'_>) -> bool {
        self.set.contains(member) && !self.is_expired(member)
    }

    /// Whether a member has expired. The member must be in the stored set.
    #[inline(always)]
    pub fn is_expired(self, member: Member<'_>) -> bool {
        !matches!(self.expiries, ExpiriesView::None) && self.look_up_expired(member)
    }

    /// Returns a member's expiry time, if it has one. The member must be in the stored set.
    pub fn expiry_time(self, member: Member<'_>) -> Option<i64> {
        match self.expiries {
            ExpiriesView::None => None,
            ExpiriesView::Parallel(times) => parallel::decode(times[self.set.position(member)?]),
            ExpiriesView::Indexed(indexed) => indexed.get(self.set, member),
        }
    }

    /// Prefetches the memory that looking up these members' expiry times will read.
    pub fn prefetch_expiries<'m>(self, members: impl Iterator<Item = Member<'m>>) {
        if let ExpiriesView::Indexed(indexed) = self.expiries {
            for member in members {
                indexed.prefetch(self.set, member);
            }
        }
    }

    /// Iterates over the members that have an expiry time, passed or not, with that time. It
    /// allocates nothing, so a forked process may call it.
    pub fn all_expiries(self) -> impl Iterator<Item = (Member<'a>, i64)> {
        // At most one of the two is `Some`. Chaining them gives one type of iterator without a box.
        let (parallel, indexed) = match self.expiries {
            ExpiriesView::None => (None, None),
            ExpiriesView::Parallel(times) => (Some(parallel::entries(times, self.set)), None),
            ExpiriesView::Indexed(indexed) => (None, Some(indexed.iter(self.set))),
        };
        parallel.into_iter().flatten().chain(indexed.into_iter().flatten())
    }

    pub fn expired_members(self) -> impl Iterator<Item = Member<'a>> {
        self.expired_since(None)
    }

    /// Iterates over the members that have expired, but had not at the time `since`. `None` gives
    /// all expired members.
    pub fn expired_since(self, since: Option<i64>) -> impl Iterator<Item = Member<'a>> {
        let (parallel, indexed) = match self.expiries {
            ExpiriesView::None => (None, None),
            ExpiriesView::Parallel(times) => (Some(parallel::entries(times, self.set)), None),
            ExpiriesView::Indexed(indexed) => {
                (None, Some(indexed.expired(self.set, since, self.now)))
            }
        };
        let expired = parallel
            .into_iter()
            .flatten()
            .filter(move |&(_, at)| since < Some(at) && at <= self.now);
        expired.map(|(member, _)| member).chain(indexed.into_iter().flatten())
    }

    /// The cost that the expired members add to a pass over the set.
    #[inline]
    pub fn expired_cost(self) -> Cost {
        Cost::PICK * self.count_expired()
    }

    /// The cost of copying the set and its expiry times.
    pub fn copy_cost(self) -> Cost {
        self.set.copy_cost() + Cost::of_bytes(INDEX_BYTES * self.expiry_count())
    }

    /// The approximate bytes that deleting the expired members would free.
    pub fn expired_memory(self) -> usize {
        self.count_expired() * (INDEX_BYTES + self.set.string_bytes() / self.set.len().max(1))
    }

    pub fn heap_size(self) -> usize {
        self.set.heap_size()
            + match self.expiries {
                ExpiriesView::None => 0,
                ExpiriesView::Parallel(times) => block_size(size_of_val(times)),
                ExpiriesView::Indexed(indexed) => indexed.heap_size(),
            }
    }

    #[inline(never)]
    fn look_up_expired(self, member: Member<'_>) -> bool {
        self.has_expired_members() && self.expiry_time(member).is_some_and(|at| at <= self.now)
    }
}
