//! Iterates over, scans and copies the live members of a set, which are those that have not
//! expired.
//!
//! If few members are live, they are taken from the expiry index. If the index cannot list them,
//! they are at least a 32nd of all members, so iterating over the stored set and skipping the
//! expired ones is cheap enough.

use std::ops::ControlFlow;

use super::{ExpiriesView, LiveView, MemberExpiries};
use crate::engine::set::{Member, Policy, Set, SetLoader, View};

/// Handling one member by itself costs about as much as iterating past this many.
const SINGLE_COST: usize = 8;

/// Whether so many `members` are quicker handled one by one than by an iteration over a set of
/// `len`.
pub fn are_few(members: usize, len: usize) -> bool {
    members * SINGLE_COST < len
}

impl<'a> LiveView<'a> {
    /// Visits each live member. The members of a small set come in their stored order.
    #[inline]
    pub fn for_each(self, mut visit: impl FnMut(Member<'a>)) {
        if self.has_expired_members() {
            self.for_each_skipping_expired(&mut visit)
        } else {
            self.set.for_each(visit)
        }
    }

    /// Returns the first `count` members that [`Self::for_each`] would visit.
    pub fn first(self, count: usize) -> Vec<Member<'a>> {
        if let Some(live) = self.few_live() {
            return live.take(count).collect();
        }
        let mut members = Vec::new();
        let mut is_expired = self.expired_filter();
        let _ = self.set.try_for_each(|member| {
            if members.len() == count {
                return ControlFlow::Break(());
            } else if !is_expired(member) {
                members.push(member);
            }
            ControlFlow::Continue(())
        });
        members
    }

    /// Visits enough live members for `SORT ... LIMIT`: all strings, at least the `count` lowest
    /// integers (or the `highest`), and every integer that is within `margin` of those. The margin
    /// covers integers that `SORT`, which compares them as floats, takes for equal.
    pub fn for_each_near_end(
        self,
        count: usize,
        margin: u64,
        highest: bool,
        mut visit: impl FnMut(Member<'a>),
    ) {
        let integers = self.set.ordered_len();
        if count >= integers || self.few_live().is_some() {
            return self.for_each(visit);
        }
        let mut walked = 0;
        let mut found = 0;
        let mut is_expired = self.expired_filter();
        // Set once `count` live integers are found: the integer furthest from the end among those
        // visited by then.
        let mut edge = None;
        while walked < integers {
            // How many of the next integers have expired is not known, so each round takes more
            // than all rounds before it.
            let next = (2 * walked + count + 1).min(integers);
            let ranks = if highest { integers - next..integers - walked } else { walked..next };
            // The integer of this round that is furthest from the wanted end. A round ascends.
            let mut innermost = None;
            self.set.for_each_ranked(ranks, |value| {
                innermost = if highest { innermost.or(Some(value)) } else { Some(value) };
                if !is_expired(Member::Integer(value)) {
                    visit(Member::Integer(value));
                    found += 1;
                }
            });
            walked = next;
            if found >= count {
                edge = edge.or(innermost);
            }
            if edge.zip(innermost).is_some_and(|(edge, value)| edge.abs_diff(value) >= margin) {
                break;
            }
        }
        // These are the members that the set does not keep as sorted integers.
        self.set.for_each_unordered(|member| {
            if !is_expired(member) {
                visit(member);
            }
        });
    }

    /// One step of `SSCAN`: visits about `count` live members from `cursor` on, and returns the
    /// next cursor. Cursor 0 starts and ends a scan.
    pub fn scan(self, cursor: u64, count: usize, mut visit: impl FnMut(Member<'a>)) -> u64 {
        if !self.has_expired_members() {
            return self.set.scan(cursor, count, visit);
        } else if self.count() <= count || self.has_parallel_expiries() {
            self.for_each(visit);
            return 0;
        }
        let mut is_expired = self.expired_filter();
        self.set.scan(cursor, count, |member| {
            if !is_expired(member) {
                visit(member);
            }
        })
    }

    pub fn is_mostly_expired(self) -> bool {
        self.count_expired() * 2 > self.set.len()
    }

    /// Returns the live members from the expiry index, if that is quicker than iterating over the
    /// stored set.
    pub fn few_live(self) -> Option<impl Iterator<Item = Member<'a>>> {
        match (self.set, self.expiries) {
            (View::Large(_), ExpiriesView::Indexed(indexed))
                if are_few(self.count(), self.set.len()) =>
            {
                indexed.live(self.set, self.now)
            }
            _ => None,
        }
    }

    /// Copies the live members into a new set, whose encoding need not be the one that Redis would
    /// choose.
    pub fn to_live_set(self, policy: &Policy) -> Set {
        if are_few(self.count_expired(), self.set.len()) {
            return self.without_expired(self.set.to_set(), policy);
        }
        let mut loader = SetLoader::new(self.count() as u64, *policy);
        self.for_each(|member| loader.push(member));
        loader.finish().expect("a walk meets each member once")
    }

    /// Removes the expired members from `subset`, which must be a subset of the stored set. The
    /// result's encoding need not be the one that Redis would choose.
    pub fn without_expired(self, mut subset: Set, policy: &Policy) -> Set {
        if !self.has_expired_members()
            || self.has_parallel_expiries()
            || are_few(self.count_expired(), subset.len())
        {
            for member in self.expired_members() {
                subset.remove(member);
            }
            return subset;
        }
        let mut loader = SetLoader::new(subset.len() as u64, *policy);
        let mut is_expired = self.expired_filter();
        subset.view().for_each(|member| {
            if !is_expired(member) {
                loader.push(member);
            }
        });
        loader.finish().expect("a walk meets each member once")
    }

    /// Copies the live members together with their expiry times.
    pub fn to_live_set_with_expiries(self, policy: &Policy) -> (Set, MemberExpiries) {
        if self.is_mostly_expired() {
            let set = self.to_live_set(policy);
            let mut expiries = MemberExpiries::None;
            set.view().for_each(|member| {
                expiries.set(set.view(), member, self.expiry_time(member));
            });
            return (set, expiries);
        }
        let mut set = self.set.to_set();
        let mut expiries = self.expiries.to_owned();
        for member in self.expired_members() {
            expiries.remove(&mut set, member);
        }
        (set, expiries)
    }

    /// Whether the expiry times are in a parallel array, where looking up one costs as much as
    /// listing them all.
    pub fn has_parallel_expiries(self) -> bool {
        matches!(self.expiries, ExpiriesView::Parallel(_))
    }

    /// Returns a function that does what [`Self::is_expired`] does, and is far quicker for integers
    /// that come in ascending order.
    fn expired_filter(self) -> impl FnMut(Member<'_>) -> bool {
        let mut integers = match self.expiries {
            ExpiriesView::Indexed(indexed) if self.has_expired_members() => {
                Some(indexed.integer_expiries())
            }
            _ => None,
        };
        move |member| match (member, &mut integers) {
            (Member::Integer(value), Some(expiry_of)) => {
                expiry_of(value).is_some_and(|at| at <= self.now)
            }
            _ => self.is_expired(member),
        }
    }

    /// Does the work of [`Self::for_each`] for a set that has expired members.
    fn for_each_skipping_expired(self, visit: &mut dyn FnMut(Member<'a>)) {
        if let Some(live) = self.few_live() {
            return live.for_each(visit);
        }
        if self.has_parallel_expiries() || are_few(self.count_expired(), self.set.len()) {
            let expired: ahash::HashSet<_> = self.expired_members().collect();
            return self.visit_unless(|member| expired.contains(&member), visit);
        }
        self.visit_unless(self.expired_filter(), visit);
    }

    #[inline]
    fn visit_unless(
        self,
        mut is_expired: impl FnMut(Member<'a>) -> bool,
        visit: &mut dyn FnMut(Member<'a>),
    ) {
        self.set.for_each(|member| {
            if !is_expired(member) {
                visit(member);
            }
        });
    }
}
