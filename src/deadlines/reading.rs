//! A set as it is at one moment: without the members that are due.

use std::ops::ControlFlow;

use rand::RngExt;
use rand::rngs::SmallRng;

use super::{DeadlinesView, MemberDeadlines, parallel};
use crate::memory::block_size;
use crate::set::{Member, Policy, Population, Set, View};

#[derive(Clone, Copy, Debug)]
pub struct Reading<'a> {
    set: View<'a>,
    deadlines: DeadlinesView<'a>,
    now: i64,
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
            DeadlinesView::Indexed(indexed) => indexed.get(member),
        }
    }

    /// Starts loading what a look at these members' deadlines will need.
    pub fn prefetch_deadlines<'m>(self, members: impl Iterator<Item = Member<'m>>) {
        if let DeadlinesView::Indexed(indexed) = self.deadlines {
            for member in members {
                indexed.prefetch(member);
            }
        }
    }

    /// The members that have a deadline, due or not. Allocates nothing.
    pub fn all_deadlines(self) -> impl Iterator<Item = (Member<'a>, i64)> + Clone {
        let (parallel, indexed) = match self.deadlines {
            DeadlinesView::None => (None, None),
            DeadlinesView::Parallel(times) => (Some(parallel::entries(times, self.set)), None),
            DeadlinesView::Indexed(indexed) => (None, Some(indexed.iter(self.set))),
        };
        parallel.into_iter().flatten().chain(indexed.into_iter().flatten())
    }

    pub fn due_members(self) -> impl Iterator<Item = Member<'a>> {
        let (parallel, indexed) = match self.deadlines {
            DeadlinesView::None => (None, None),
            DeadlinesView::Parallel(times) => (Some(parallel::entries(times, self.set)), None),
            DeadlinesView::Indexed(indexed) => (None, Some(indexed.due(self.set, self.now))),
        };
        let due = parallel.into_iter().flatten().filter(move |&(_, at)| at <= self.now);
        due.map(|(member, _)| member).chain(indexed.into_iter().flatten())
    }

    /// A small set keeps its order.
    #[inline]
    pub fn for_each(self, mut visit: impl FnMut(Member<'a>)) {
        if self.has_due() { self.for_each_beside_due(&mut visit) } else { self.set.for_each(visit) }
    }

    /// The first `count` that [`Self::for_each`] visits.
    pub fn first(self, count: usize) -> Vec<Member<'a>> {
        let mut members = Vec::new();
        if self.is_mostly_due() {
            self.for_each(|member| members.extend((members.len() < count).then_some(member)));
            return members;
        }
        let _ = self.set.try_for_each(|member| {
            if members.len() == count {
                return ControlFlow::Break(());
            } else if !self.is_due(member) {
                members.push(member);
            }
            ControlFlow::Continue(())
        });
        members
    }

    /// Visits all strings, and at least the `count` lowest integers, or the highest.
    pub fn for_each_near_end(self, count: usize, highest: bool, mut visit: impl FnMut(Member<'a>)) {
        let integers = self.set.ordered_len();
        if count >= integers || self.is_mostly_due() {
            return self.for_each(visit);
        }
        let (mut walked, mut found) = (0, 0);
        while found < count && walked < integers {
            let next = (walked + count).min(integers);
            let ranks = if highest { integers - next..integers - walked } else { walked..next };
            self.set.for_each_ranked(ranks, |member| {
                if !self.is_due(member) {
                    visit(member);
                    found += 1;
                }
            });
            walked = next;
        }
        self.set.for_each_unordered(|member| {
            if !self.is_due(member) {
                visit(member);
            }
        });
    }

    /// Visits about `count` members from `cursor` on. Cursor 0 starts and ends a scan.
    pub fn scan(self, cursor: u64, count: usize, mut visit: impl FnMut(Member<'a>)) -> u64 {
        if self.has_due() && self.count() <= count {
            self.for_each(visit);
            return 0;
        }
        self.set.scan(cursor, count, |member| {
            if !self.is_due(member) {
                visit(member);
            }
        })
    }

    pub fn is_mostly_due(self) -> bool {
        self.count_due() * 2 > self.set.len()
    }

    /// A set of the live members, in any encoding.
    pub fn to_live_set(self, policy: &Policy) -> Set {
        if self.is_mostly_due() {
            let mut members = Vec::with_capacity(self.count());
            self.for_each(|member| members.push(member));
            return Set::of_distinct(&members, policy);
        }
        let mut set = self.set.to_set();
        for member in self.due_members() {
            set.remove(member);
        }
        set
    }

    /// The live members with their deadlines.
    pub fn to_live(self, policy: &Policy) -> (Set, MemberDeadlines) {
        if self.is_mostly_due() {
            let (set, mut deadlines) = (self.to_live_set(policy), MemberDeadlines::None);
            set.view().for_each(|member| {
                deadlines.set(set.view(), member, self.deadline(member));
            });
            return (set, deadlines);
        }
        let (mut set, mut deadlines) = (self.set.to_set(), self.deadlines.to_owned());
        for member in self.due_members() {
            deadlines.remove(&mut set, member);
        }
        (set, deadlines)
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

    /// Costs a lookup for each live member or each due one, whichever are fewer. Where the live
    /// ones are not listed they are at least a 32nd of all.
    fn for_each_beside_due(self, visit: &mut dyn FnMut(Member<'a>)) {
        if let (View::Large(_), DeadlinesView::Indexed(indexed)) = (self.set, self.deadlines)
            && self.is_mostly_due()
            && let Some(live) = indexed.live(self.set, self.now)
        {
            return live.for_each(visit);
        }
        let due: ahash::HashSet<_> = self.due_members().collect();
        self.set.for_each(|member| {
            if !due.contains(&member) {
                visit(member);
            }
        });
    }

    #[inline(never)]
    fn draw_beside_due(self, rng: &mut SmallRng) -> Option<Member<'a>> {
        let live = self.count();
        match self.deadlines {
            _ if live == 0 => return None,
            DeadlinesView::Parallel(times) => {
                let is_live = |&time| parallel::decode(time).is_none_or(|at| at > self.now);
                let mut members = self.set.small_members().zip(times).filter(|it| is_live(it.1));
                return members.nth(rng.random_range(0..live)).map(|(member, _)| member);
            }
            DeadlinesView::Indexed(indexed) if live * 2 < self.set.len() => {
                if let Some(member) = indexed.pick_live(self.set, self.now, rng) {
                    return Some(member);
                }
            }
            _ => {}
        }
        loop {
            let member = self.set.random(rng)?;
            if !self.is_due(member) {
                return Some(member);
            }
        }
    }
}

impl<'a> Population<'a> for Reading<'a> {
    #[inline]
    fn size(self) -> usize {
        self.count()
    }

    #[inline]
    fn walk(self, visit: impl FnMut(Member<'a>)) {
        self.for_each(visit);
    }

    #[inline]
    fn draw(self, rng: &mut SmallRng) -> Option<Member<'a>> {
        if self.has_due() { self.draw_beside_due(rng) } else { self.set.random(rng) }
    }

    fn draws_by_walking(self) -> bool {
        self.set.draws_by_walking()
    }
}
