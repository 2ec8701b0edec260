//! [`Value`]: everything that a key holds, owned and outside any database. Loading, RENAME, COPY
//! and RESTORE pass keys around in this form.

use super::database::BEFORE_ALL_EXPIRY;
use crate::engine::expiry::{LiveView, MemberExpiries};
use crate::engine::set::{Policy, Set};

/// Sets from this size on are freed in the background (lazy free). A smaller set is freed faster
/// than it is handed to another thread.
const DISPOSAL_MIN_MEMBERS: usize = 4096;

/// A set with its members' TTLs and its key's TTL.
#[derive(Clone, Debug, Default)]
pub struct Value {
    pub set: Set,
    /// The key's own expiry time, in milliseconds since 1970.
    pub expiry_time: Option<i64>,
    pub member_expiries: MemberExpiries,
}

impl From<Set> for Value {
    fn from(set: Set) -> Self {
        Self { set, ..Self::default() }
    }
}

impl Value {
    /// Copies the live (unexpired) members and their TTLs. `policy` decides the copy's encoding.
    /// The copy has no key TTL.
    pub fn of_live(live_view: LiveView<'_>, policy: &Policy) -> Self {
        let (set, member_expiries) = live_view.to_live_set_with_expiries(policy);
        Self { set, expiry_time: None, member_expiries }
    }

    /// Copies all members, including expired ones, and their TTLs. The copy has no key TTL.
    pub fn of_stored(live_view: LiveView<'_>) -> Self {
        let member_expiries = live_view.expiries().to_owned();
        Self { set: live_view.stored().to_set(), expiry_time: None, member_expiries }
    }

    /// A view of the set in which no member counts as expired.
    pub fn live_view(&self) -> LiveView<'_> {
        LiveView::new(self.set.view(), self.member_expiries.view(), BEFORE_ALL_EXPIRY)
    }

    /// The number of TTLs in the value: those of the members, and that of the key.
    pub fn expiry_count(&self) -> usize {
        self.live_view().expiry_count() + usize::from(self.expiry_time.is_some())
    }

    /// Drops the value. A large set is freed on a background thread (lazy free), so that the caller
    /// does not stall; a small one is freed here.
    pub fn drop_in_background_if_large(self) {
        if self.set.len() >= DISPOSAL_MIN_MEMBERS {
            crate::engine::runtime::disposal::dispose(self);
        }
    }
}
