//! A set together with its deadlines: owned, borrowed, and being changed.

use rand::rngs::SmallRng;

use crate::set::{Member, Policy, Set, View};
use crate::table::Deadlines;

/// Everything that a key holds.
#[derive(Clone, Debug, Default)]
pub struct Value {
    pub set: Set,
    pub deadline: Option<i64>,
    pub member_deadlines: Option<Box<Deadlines>>,
}

impl From<Set> for Value {
    fn from(set: Set) -> Self {
        Self { set, deadline: None, member_deadlines: None }
    }
}

impl Value {
    /// Frees a large set on another thread.
    pub fn discard(self) {
        /// A set with fewer members is freed faster than it is handed over.
        const DISPOSAL_MIN_MEMBERS: usize = 4096;
        if self.set.len() >= DISPOSAL_MIN_MEMBERS {
            crate::disposal::dispose(self);
        }
    }
}

/// A stored set, from which members that are past their deadline may not have been removed yet.
#[derive(Clone, Copy)]
pub struct Reading<'a> {
    pub(super) set: View<'a>,
    pub(super) member_deadlines: Option<&'a Deadlines>,
    pub(super) now: i64,
}

impl<'a> Reading<'a> {
    pub(super) const MISSING: Self = Self { set: View::EMPTY, member_deadlines: None, now: 0 };

    /// The set with any expired members still in it.
    pub fn stored(self) -> View<'a> {
        self.set
    }

    pub fn member_deadlines(self) -> Option<&'a Deadlines> {
        self.member_deadlines
    }

    pub fn count(self) -> usize {
        let mut count = self.set.len();
        self.for_each_expired(|_| count -= 1);
        count
    }

    #[inline]
    pub fn contains(self, member: &[u8]) -> bool {
        self.set.contains(Member::parse(member)) && !self.has_expired(member)
    }

    #[inline]
    pub fn has_expired(self, member: &[u8]) -> bool {
        self.may_hold_expired() && self.deadline(member).is_some_and(|at| at <= self.now)
    }

    #[inline]
    pub fn deadline(self, member: &[u8]) -> Option<i64> {
        self.member_deadlines?.get(member)
    }

    pub fn heap_size(self) -> usize {
        self.set.heap_size() + self.member_deadlines.map_or(0, Deadlines::heap_size)
    }

    pub(super) fn may_hold_expired(self) -> bool {
        self.member_deadlines.is_some_and(|deadlines| deadlines.earliest_bound() <= self.now)
    }

    pub(super) fn is_all_expired(self) -> bool {
        self.may_hold_expired()
            && self
                .member_deadlines
                .is_some_and(|all| all.len() == self.set.len() && all.all_due(self.now))
    }

    pub(super) fn for_each_expired(self, visit: impl FnMut(&[u8])) {
        if let Some(deadlines) = self.member_deadlines {
            deadlines.for_each_due(self.now, visit);
        }
    }
}

/// Write access that keeps a set and its members' deadlines in step, and counts the changes.
pub struct Editor<'a> {
    pub(super) set: &'a mut Set,
    pub(super) member_deadlines: &'a mut Option<Box<Deadlines>>,
    pub(super) policy: &'a Policy,
    pub(super) changes: usize,
}

impl Editor<'_> {
    /// Returns how many were new. A member that is present keeps its deadline.
    #[inline]
    pub fn insert_all(&mut self, members: &[&[u8]]) -> usize {
        let added = self.set.insert_all(members, self.policy);
        self.changes += added;
        added
    }

    /// Returns how many were there.
    #[inline]
    pub fn remove_all(&mut self, members: &[&[u8]]) -> usize {
        let removed = self.set.remove_all(members);
        if let Some(deadlines) = self.member_deadlines {
            members.iter().for_each(|member| _ = deadlines.remove(member));
        }
        self.changes += removed;
        removed
    }

    /// Tells whether there was anything.
    pub fn clear(&mut self) -> bool {
        let (set, member_deadlines) = (std::mem::take(self.set), self.member_deadlines.take());
        let removed = set.len();
        Value { set, deadline: None, member_deadlines }.discard();
        self.changes += removed;
        removed > 0
    }

    #[inline]
    pub fn view(&self) -> View<'_> {
        self.set.view()
    }

    #[inline]
    pub fn pop(&mut self, rng: &mut SmallRng, visit: impl FnOnce(&[u8])) {
        self.set.pop(rng, |member| {
            member.with_bytes(|bytes| {
                if let Some(deadlines) = self.member_deadlines {
                    deadlines.remove(bytes);
                }
                visit(bytes);
            });
            self.changes += 1;
        });
    }

    pub fn contains(&self, member: &[u8]) -> bool {
        self.set.view().contains(Member::parse(member))
    }

    pub fn deadline(&self, member: &[u8]) -> Option<i64> {
        self.member_deadlines.as_ref()?.get(member)
    }

    /// Tells whether there is or was a deadline. A member that gets one must be in the set.
    pub fn set_deadline(&mut self, member: &[u8], deadline: Option<i64>) -> bool {
        match (deadline, &mut self.member_deadlines) {
            (Some(at), deadlines) => deadlines.get_or_insert_default().set(member, at),
            (None, Some(deadlines)) if deadlines.get(member).is_some() => {
                _ = deadlines.remove(member)
            }
            (None, _) => return false,
        }
        self.changes += 1;
        true
    }

    /// Removes members that are due, until there are at least `enough` or none is left.
    pub(super) fn take_expired(&mut self, now: i64, enough: usize) -> Vec<Vec<u8>> {
        let mut expired = Vec::new();
        if let Some(deadlines) = self.member_deadlines {
            for _ in 0..enough {
                if expired.len() >= enough || !deadlines.take_due(now, &mut expired) {
                    break;
                }
            }
        }
        self.changes += self.set.remove_all(&expired);
        expired
    }
}
