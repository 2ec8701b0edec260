//! [`LiveSnapshot`]: a set and its members' expiry times as they were at one moment. A job on a
//! worker thread, or a streamed reply, reads one while the key goes on changing.

use super::index::ExpiryIndex;
use super::{ExpiriesView, LiveView, MemberExpiries};
use crate::engine::runtime::copy_on_write::SharedRef;
use crate::engine::set::{Member, Set, SetSnapshot, View};

/// An owned counterpart of [`LiveView`]. A large set is shared with its key, which copies it on
/// write.
#[derive(Clone, Debug)]
pub struct LiveSnapshot {
    set: SetSnapshot,
    expiries: ExpiriesSnapshot,
    /// When the snapshot was taken, in Unix milliseconds.
    now: i64,
}

#[derive(Clone, Debug)]
enum ExpiriesSnapshot {
    Copied(MemberExpiries),
    Shared(SharedRef<ExpiryIndex>),
}

impl LiveSnapshot {
    /// Takes a snapshot, which shares a large set and its index, and copies a small set.
    pub fn share(set: &mut Set, expiries: &mut MemberExpiries, now: i64) -> Self {
        let set = set.take_snapshot();
        let expiries = match (&set, expiries) {
            (SetSnapshot::Shared(_), MemberExpiries::Indexed(indexed)) => {
                ExpiriesSnapshot::Shared(indexed.share(ExpiryIndex::default))
            }
            (_, expiries) => ExpiriesSnapshot::Copied(expiries.clone()),
        };
        Self { set, expiries, now }
    }

    /// Takes a snapshot by copying the set, whatever its size.
    pub fn copy_of(live_view: LiveView<'_>) -> Self {
        Self {
            set: SetSnapshot::Copied(live_view.set.to_set()),
            expiries: ExpiriesSnapshot::Copied(live_view.expiries.to_owned()),
            now: live_view.now,
        }
    }

    pub fn live_view(&self) -> LiveView<'_> {
        let expiries = match &self.expiries {
            ExpiriesSnapshot::Copied(expiries) => expiries.view(),
            ExpiriesSnapshot::Shared(indexed) => ExpiriesView::Indexed(indexed),
        };
        LiveView::new(self.set.view(), expiries, self.now)
    }

    pub fn live_views(sets: &[Self]) -> Vec<LiveView<'_>> {
        sets.iter().map(Self::live_view).collect()
    }

    /// The stored set, which still includes the expired members.
    pub fn stored(&self) -> &SetSnapshot {
        &self.set
    }

    /// Whether a member that was live when the snapshot was taken has expired by `now`.
    pub fn has_lost_member(&self, now: i64) -> bool {
        self.live_view().next_expiry().is_some_and(|expiry_time| expiry_time <= now)
    }

    /// Whether nothing but the passing of time tells this snapshot from `present`, which is the
    /// key's set at `now`. If so, a job's result from the snapshot can be brought up to date, by
    /// looking at only the members that have expired since. Otherwise a write has made it useless.
    pub fn is_same_as(&self, present: LiveView<'_>, now: i64) -> bool {
        if now < self.now {
            // The wall clock was put back, so members that a job has left out may be live again.
            return false;
        }
        let earlier = self.live_view().at(now);
        // A set whose members have all expired is the same as a missing key.
        if present.count() == 0 || earlier.count() == 0 {
            return present.count() == earlier.count();
        }
        // A large set is shared, so its address tells. A small one was copied, and is compared.
        match (earlier.set, present.set) {
            (View::Large(_), _) | (_, View::Large(_)) => self.is_snapshot_of(present),
            _ => earlier.has_members_of(present),
        }
    }

    /// Whether `owner`, a key's present set, is still the very set that this snapshot shares.
    /// Comparing addresses is enough, because a write to a shared set first copies it, and the copy
    /// has another address.
    pub fn is_snapshot_of(&self, owner: LiveView<'_>) -> bool {
        let has_same_expiries = match (self.live_view().expiries, owner.expiries) {
            (ExpiriesView::None, ExpiriesView::None) => true,
            (ExpiriesView::Indexed(ours), ExpiriesView::Indexed(theirs)) => {
                std::ptr::eq(ours, theirs)
            }
            _ => false,
        };
        has_same_expiries && self.set.view().identity() == owner.set.identity()
    }
}

impl LiveView<'_> {
    /// Whether two small sets have the same live members, in the same order and with the same
    /// expiry times.
    fn has_members_of(self, other: Self) -> bool {
        fn live(set: LiveView<'_>) -> impl Iterator<Item = (Member<'_>, Option<i64>)> {
            let members =
                set.set.small_members().map(move |member| (member, set.expiry_time(member)));
            members.filter(move |(_, expiry_time)| expiry_time.is_none_or(|at| at > set.now))
        }
        let has_no_expiries =
            matches!((self.expiries, other.expiries), (ExpiriesView::None, ExpiriesView::None));
        if has_no_expiries && self.set.has_bytes_of(other.set) {
            return true;
        }
        self.set.encoding() == other.set.encoding() && live(self).eq(live(other))
    }
}
