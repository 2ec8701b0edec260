//! A set and its deadlines as they were at one moment, for a job.

use super::indexed::Indexed;
use super::{DeadlinesView, MemberDeadlines, Reading};
use crate::engine::runtime::copy_on_write::Loan;
use crate::engine::set::{FrozenSet, Member, Set, View};

#[derive(Clone, Debug)]
pub struct Frozen {
    set: FrozenSet,
    deadlines: FrozenDeadlines,
    now: i64,
}

#[derive(Clone, Debug)]
enum FrozenDeadlines {
    Copied(MemberDeadlines),
    Lent(Loan<Indexed>),
}

impl Frozen {
    /// Lends a large set and its deadlines, and copies a small one.
    pub fn lend(set: &mut Set, deadlines: &mut MemberDeadlines, now: i64) -> Self {
        let set = set.freeze();
        let deadlines = match (&set, deadlines) {
            (FrozenSet::Lent(_), MemberDeadlines::Indexed(indexed)) => {
                FrozenDeadlines::Lent(indexed.lend(Indexed::default))
            }
            (_, deadlines) => FrozenDeadlines::Copied(deadlines.clone()),
        };
        Self { set, deadlines, now }
    }

    pub fn copy_of(reading: Reading<'_>) -> Self {
        Self {
            set: FrozenSet::Copied(reading.set.to_set()),
            deadlines: FrozenDeadlines::Copied(reading.deadlines.to_owned()),
            now: reading.now,
        }
    }

    pub fn reading(&self) -> Reading<'_> {
        let deadlines = match &self.deadlines {
            FrozenDeadlines::Copied(deadlines) => deadlines.view(),
            FrozenDeadlines::Lent(indexed) => DeadlinesView::Indexed(indexed),
        };
        Reading::new(self.set.view(), deadlines, self.now)
    }

    pub fn readings(sets: &[Self]) -> Vec<Reading<'_>> {
        sets.iter().map(Self::reading).collect()
    }

    /// With the members that are due.
    pub fn stored(&self) -> &FrozenSet {
        &self.set
    }

    /// Whether a member that was live when the set was frozen has expired by `now`.
    pub fn has_lost_member(&self, now: i64) -> bool {
        self.reading().next_deadline().is_some_and(|deadline| deadline <= now)
    }

    /// Whether nothing but time has passed between this and `present`, which is the set at `now`.
    pub fn is_same_as(&self, present: Reading<'_>, now: i64) -> bool {
        if now < self.now {
            // The wall clock was put back, so members that a job has left out may be live again.
            return false;
        }
        let earlier = self.reading().at(now);
        if present.count() == 0 || earlier.count() == 0 {
            return present.count() == earlier.count();
        }
        match (earlier.set, present.set) {
            (View::Large(_), _) | (_, View::Large(_)) => self.is_lent_from(present),
            _ => earlier.has_members_of(present),
        }
    }

    /// The owner of a lent set cannot change it without moving to a copy.
    pub fn is_lent_from(&self, owner: Reading<'_>) -> bool {
        let has_same_deadlines = match (self.reading().deadlines, owner.deadlines) {
            (DeadlinesView::None, DeadlinesView::None) => true,
            (DeadlinesView::Indexed(ours), DeadlinesView::Indexed(theirs)) => {
                std::ptr::eq(ours, theirs)
            }
            _ => false,
        };
        has_same_deadlines && self.set.view().identity() == owner.set.identity()
    }
}

impl Reading<'_> {
    /// For small sets: whether they have the same live members, in order, with the same deadlines.
    fn has_members_of(self, other: Self) -> bool {
        fn live(set: Reading<'_>) -> impl Iterator<Item = (Member<'_>, Option<i64>)> {
            let members = set.set.small_members().map(move |member| (member, set.deadline(member)));
            members.filter(move |(_, deadline)| deadline.is_none_or(|at| at > set.now))
        }
        let has_no_deadlines =
            matches!((self.deadlines, other.deadlines), (DeadlinesView::None, DeadlinesView::None));
        if has_no_deadlines && self.set.has_bytes_of(other.set) {
            return true;
        }
        self.set.encoding() == other.set.encoding() && live(self).eq(live(other))
    }
}
