//! A set as it is at one moment: without the members that are due.

use super::{DeadlinesView, parallel};
use crate::engine::runtime::copy_on_write::Asset;
use crate::engine::runtime::cost::Cost;
use crate::engine::runtime::memory::block_size;
use crate::engine::set::{Member, View};

/// About what the two orders of an index take for each deadline.
const INDEX_BYTES: usize = 14;

#[derive(Clone, Copy, Debug)]
pub struct Reading<'a> {
    pub(super) set: View<'a>,
    pub(super) deadlines: DeadlinesView<'a>,
    pub(super) now: i64,
}

/// When the members of a set are due.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Span {
    pub first: Option<i64>,
    /// `None` if any member has no deadline.
    pub last: Option<i64>,
}

impl<'a> From<View<'a>> for Reading<'a> {
    #[inline]
    fn from(set: View<'a>) -> Self {
        Self::new(set, DeadlinesView::None, 0)
    }
}

impl<'a> Reading<'a> {
    pub const MISSING: Self = Self::new(View::EMPTY, DeadlinesView::None, 0);

    #[inline(always)]
    pub const fn new(set: View<'a>, deadlines: DeadlinesView<'a>, now: i64) -> Self {
        Self { set, deadlines, now }
    }

    /// The same set at another moment.
    pub fn at(self, now: i64) -> Self {
        Self { now, ..self }
    }

    /// The set with the members that are due still in it.
    #[inline(always)]
    pub fn stored(self) -> View<'a> {
        self.set
    }

    #[inline]
    pub fn deadlines(self) -> DeadlinesView<'a> {
        self.deadlines
    }

    #[inline]
    pub fn count(self) -> usize {
        self.set.len() - self.count_due()
    }

    #[inline]
    pub fn count_due(self) -> usize {
        match self.deadlines {
            DeadlinesView::None => 0,
            DeadlinesView::Parallel(times) => parallel::count_due(times, self.now),
            DeadlinesView::Indexed(_) if !self.has_due() => 0,
            DeadlinesView::Indexed(indexed) => indexed.count_due(self.now),
        }
    }

    #[inline]
    pub fn has_due(self) -> bool {
        match self.deadlines {
            DeadlinesView::None => false,
            DeadlinesView::Parallel(times) => parallel::count_due(times, self.now) > 0,
            DeadlinesView::Indexed(indexed) => indexed.earliest().is_some_and(|at| at <= self.now),
        }
    }

    /// How many members have a deadline, due or not.
    pub fn deadline_count(self) -> usize {
        match self.deadlines {
            DeadlinesView::None => 0,
            DeadlinesView::Parallel(times) => parallel::deadlines(times).count(),
            DeadlinesView::Indexed(indexed) => indexed.len(),
        }
    }

    /// The first deadline that is still to come.
    pub fn next_deadline(self) -> Option<i64> {
        match self.deadlines {
            DeadlinesView::None => None,
            DeadlinesView::Parallel(times) => {
                parallel::deadlines(times).filter(|&at| at > self.now).min()
            }
            DeadlinesView::Indexed(indexed) => indexed.first_after(self.now),
        }
    }

    #[inline]
    pub fn span(self) -> Span {
        match self.deadlines {
            DeadlinesView::None => Span::default(),
            DeadlinesView::Parallel(times) => parallel::span(times),
            DeadlinesView::Indexed(indexed) => {
                let all_have_one = indexed.len() == self.set.len();
                let last = if all_have_one { indexed.latest() } else { None };
                Span { first: indexed.earliest(), last }
            }
        }
    }

    #[inline(always)]
    pub fn contains(self, member: Member<'_>) -> bool {
        self.set.contains(member) && !self.is_due(member)
    }

    /// `member` is in the stored set.
    #[inline(always)]
    pub fn is_due(self, member: Member<'_>) -> bool {
        !matches!(self.deadlines, DeadlinesView::None) && self.look_up_due(member)
    }

    /// `member` is in the stored set.
    pub fn deadline(self, member: Member<'_>) -> Option<i64> {
        match self.deadlines {
            DeadlinesView::None => None,
            DeadlinesView::Parallel(times) => parallel::decode(times[self.set.position(member)?]),
            DeadlinesView::Indexed(indexed) => indexed.get(self.set, member),
        }
    }

    /// Starts loading what a look at these members' deadlines will need.
    pub fn prefetch_deadlines<'m>(self, members: impl Iterator<Item = Member<'m>>) {
        if let DeadlinesView::Indexed(indexed) = self.deadlines {
            for member in members {
                indexed.prefetch(self.set, member);
            }
        }
    }

    /// The members that have a deadline, due or not. Allocates nothing.
    pub fn all_deadlines(self) -> impl Iterator<Item = (Member<'a>, i64)> {
        let (parallel, indexed) = match self.deadlines {
            DeadlinesView::None => (None, None),
            DeadlinesView::Parallel(times) => (Some(parallel::entries(times, self.set)), None),
            DeadlinesView::Indexed(indexed) => (None, Some(indexed.iter(self.set))),
        };
        parallel.into_iter().flatten().chain(indexed.into_iter().flatten())
    }

    pub fn due_members(self) -> impl Iterator<Item = Member<'a>> {
        self.due_since(None)
    }

    /// The members that are due, and were not at `since`.
    pub fn due_since(self, since: Option<i64>) -> impl Iterator<Item = Member<'a>> {
        let (parallel, indexed) = match self.deadlines {
            DeadlinesView::None => (None, None),
            DeadlinesView::Parallel(times) => (Some(parallel::entries(times, self.set)), None),
            DeadlinesView::Indexed(indexed) => (None, Some(indexed.due(self.set, since, self.now))),
        };
        let due = parallel
            .into_iter()
            .flatten()
            .filter(move |&(_, at)| since < Some(at) && at <= self.now);
        due.map(|(member, _)| member).chain(indexed.into_iter().flatten())
    }

    /// What the members that are due add to a pass through the set.
    #[inline]
    pub fn due_cost(self) -> Cost {
        Cost::PICK * self.count_due()
    }

    /// Of the set and its deadlines.
    pub fn copy_cost(self) -> Cost {
        self.set.copy_cost() + Cost::of_bytes(INDEX_BYTES * self.deadline_count())
    }

    /// About the memory that removing the members that are due would free.
    pub fn memory_due(self) -> usize {
        self.count_due() * (INDEX_BYTES + self.set.string_bytes() / self.set.len().max(1))
    }

    pub fn heap_size(self) -> usize {
        self.set.heap_size()
            + match self.deadlines {
                DeadlinesView::None => 0,
                DeadlinesView::Parallel(times) => block_size(size_of_val(times)),
                DeadlinesView::Indexed(indexed) => indexed.heap_size(),
            }
    }

    #[inline(never)]
    fn look_up_due(self, member: Member<'_>) -> bool {
        self.has_due() && self.deadline(member).is_some_and(|at| at <= self.now)
    }
}
