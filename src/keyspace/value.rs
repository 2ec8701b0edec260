//! Everything that a key holds.

use crate::engine::expiry::{LiveView, MemberExpiries};
use crate::engine::set::{Policy, Set};

/// A set with fewer members is freed faster than it is handed over.
const DISPOSAL_MIN_MEMBERS: usize = 4096;

#[derive(Clone, Debug, Default)]
pub struct Value {
    pub set: Set,
    pub expiry_time: Option<i64>,
    pub member_expiries: MemberExpiries,
}

impl From<Set> for Value {
    fn from(set: Set) -> Self {
        Self { set, ..Self::default() }
    }
}

impl Value {
    /// A copy of the live members and their deadlines.
    pub fn of_live(live_view: LiveView<'_>, policy: &Policy) -> Self {
        let (set, member_expiries) = live_view.to_live(policy);
        Self { set, expiry_time: None, member_expiries }
    }

    /// A copy of all members, due or not, and their deadlines.
    pub fn of_stored(live_view: LiveView<'_>) -> Self {
        let member_expiries = live_view.expiries().to_owned();
        Self { set: live_view.stored().to_set(), expiry_time: None, member_expiries }
    }

    /// With all its members, due or not.
    pub fn live_view(&self) -> LiveView<'_> {
        LiveView::new(self.set.view(), self.member_expiries.view(), i64::MIN)
    }

    /// Its members' deadlines and its own.
    pub fn expiry_count(&self) -> usize {
        self.live_view().expiry_count() + usize::from(self.expiry_time.is_some())
    }

    /// Frees a large set on another thread.
    pub fn discard(self) {
        if self.set.len() >= DISPOSAL_MIN_MEMBERS {
            crate::engine::runtime::disposal::dispose(self);
        }
    }
}
