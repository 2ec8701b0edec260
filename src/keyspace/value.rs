//! Everything that a key holds.

use crate::engine::expiry::{MemberDeadlines, Reading};
use crate::engine::set::{Policy, Set};

/// A set with fewer members is freed faster than it is handed over.
const DISPOSAL_MIN_MEMBERS: usize = 4096;

#[derive(Clone, Debug, Default)]
pub struct Value {
    pub set: Set,
    pub deadline: Option<i64>,
    pub member_deadlines: MemberDeadlines,
}

impl From<Set> for Value {
    fn from(set: Set) -> Self {
        Self { set, ..Self::default() }
    }
}

impl Value {
    /// A copy of the live members and their deadlines.
    pub fn of_live(reading: Reading<'_>, policy: &Policy) -> Self {
        let (set, member_deadlines) = reading.to_live(policy);
        Self { set, deadline: None, member_deadlines }
    }

    /// A copy of all members, due or not, and their deadlines.
    pub fn of_stored(reading: Reading<'_>) -> Self {
        let member_deadlines = reading.deadlines().to_owned();
        Self { set: reading.stored().to_set(), deadline: None, member_deadlines }
    }

    /// With all its members, due or not.
    pub fn reading(&self) -> Reading<'_> {
        Reading::new(self.set.view(), self.member_deadlines.view(), i64::MIN)
    }

    /// Its members' deadlines and its own.
    pub fn deadline_count(&self) -> usize {
        self.reading().deadline_count() + usize::from(self.deadline.is_some())
    }

    /// Frees a large set on another thread.
    pub fn discard(self) {
        if self.set.len() >= DISPOSAL_MIN_MEMBERS {
            crate::engine::runtime::disposal::dispose(self);
        }
    }
}
