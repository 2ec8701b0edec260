//! Expiry times (TTLs) of the members of a set. A member is *live* before its expiry time, and
//! *expired* from that time on. Times are Unix milliseconds.
//!
//! An expired member stays in the *stored* set until the keyspace deletes it, which a replica never
//! does by itself. So every read goes through a [`LiveView`], which skips expired members at a cost
//! that is bounded by the number of live ones.
//!
//! | File | Job |
//! |---|---|
//! | `parallel` | The expiry times of a small set, in an array beside it |
//! | `index`, `collisions`, `persistent` | The expiry times of a large set, indexed by member and by time |
//! | `live_view` | A set as of one moment |
//! | `iteration`, `random` | Iterates over, copies and samples the live members |
//! | `snapshot` | A live view that a job can keep |
//!
//! This folder may use `set` and the folders below that. Algebra on live views is in `planner`. A
//! *job* is a long command's work on a worker thread.

mod collisions;
mod index;
mod iteration;
mod live_view;
mod parallel;
mod persistent;
mod random;
mod snapshot;

#[cfg(test)]
mod tests;

use index::ExpiryIndex;
pub use iteration::are_few;
pub use live_view::{LiveView, Span};
pub use parallel::PackedTime;
pub use persistent::{PersistentNames, PersistentShare};
pub use snapshot::LiveSnapshot;

use crate::engine::runtime::copy_on_write::CowBox;
use crate::engine::runtime::memory::{self, Movable};
use crate::engine::set::{BATCH, Member, Moves, Policy, Set, View};

/// The latest expiry time that a member can have. It lies in the year 4199, as for Redis's hash
/// fields.
pub const MAX_MEMBER_EXPIRY: i64 = (1 << 46) - 1;

/// The time for a [`LiveView`] where no result depends on it.
const ANY_TIME: i64 = 0;

/// The expiry times of one set's members. They refer to members by their position in a small set,
/// or by the part of a large set that stores them. So every insertion and removal must go through
/// this type.
#[derive(Clone, Debug, Default)]
pub enum MemberExpiries {
    /// No member has an expiry time. The other variants always hold at least one.
    #[default]
    None,
    /// For a small set: one time for each member, in the set's order.
    Parallel(Vec<PackedTime>),
    /// For any other set. Jobs can share the index, as they share the set.
    Indexed(CowBox<ExpiryIndex>),
}

/// Read access to expiry times, whether a [`MemberExpiries`] or a key's entry holds them.
#[derive(Clone, Copy, Debug)]
pub enum ExpiriesView<'a> {
    None,
    Parallel(&'a [PackedTime]),
    Indexed(&'a ExpiryIndex),
}

impl ExpiriesView<'_> {
    pub fn to_owned(self) -> MemberExpiries {
        match self {
            Self::None => MemberExpiries::None,
            Self::Parallel(times) => MemberExpiries::Parallel(times.to_vec()),
            Self::Indexed(indexed) => MemberExpiries::Indexed(CowBox::new(indexed.clone())),
        }
    }

    /// Panics unless these expiry times meet their invariants, and fit `set`. For tests.
    pub fn check(self, set: View<'_>) {
        match self {
            Self::None => return,
            Self::Parallel(times) => assert!(parallel::suits(set) && times.len() == set.len()),
            Self::Indexed(indexed) => indexed.check(set),
        }
        assert!(LiveView::new(set, self, ANY_TIME).expiry_count() > 0);
    }
}

impl MemberExpiries {
    #[inline]
    pub fn view(&self) -> ExpiriesView<'_> {
        match self {
            Self::None => ExpiriesView::None,
            Self::Parallel(times) => ExpiriesView::Parallel(times),
            Self::Indexed(indexed) => ExpiriesView::Indexed(indexed),
        }
    }

    #[inline]
    pub fn is_none(&self) -> bool {
        matches!(self, Self::None)
    }

    /// Adds members to `set`, without an expiry time. Calls `added` for each that is new, and
    /// returns how many were.
    #[inline(always)]
    pub fn insert_all(
        &mut self,
        set: &mut Set,
        members: &[&[u8]],
        policy: &Policy,
        mut added: impl FnMut(Member<'_>),
    ) -> usize {
        match self {
            Self::None => {
                set.insert_all(members, policy, Moves::Allowed, |_, member| added(member))
            }
            _ => self.insert_among_expiries(set, members, policy, added),
        }
    }

    /// Removes a member and its expiry time from `set`, and returns whether the member was there.
    #[inline]
    pub fn remove(&mut self, set: &mut Set, member: Member<'_>) -> bool {
        match self {
            Self::None => set.remove(member),
            _ => self.remove_among_expiries(set, member),
        }
    }

    /// Sets or clears the expiry time of a member of `set`, and returns the time that it had.
    pub fn set(&mut self, set: View<'_>, member: Member<'_>, to: Option<i64>) -> Option<i64> {
        if self.is_none() && to.is_some() {
            *self = if parallel::suits(set) {
                Self::Parallel(vec![parallel::encode(None); set.len()])
            } else {
                Self::Indexed(CowBox::new(ExpiryIndex::default()))
            };
        }
        let from = match self {
            Self::None => None,
            Self::Parallel(times) => {
                let time = &mut times[set.position(member)?];
                parallel::decode(std::mem::replace(time, parallel::encode(to)))
            }
            Self::Indexed(indexed) => indexed.make_mut().set(set, member, to),
        };
        if to.is_none() {
            self.drop_if_empty();
        }
        from
    }

    /// Removes up to `limit` members that have expired by `now` from `set`, and returns them.
    pub fn take_expired(&mut self, set: &mut Set, now: i64, limit: usize) -> Vec<Vec<u8>> {
        let mut names = Vec::new();
        while names.len() < limit {
            let earlier = names.len();
            let batch = BATCH.min(limit - names.len());
            let live_view = LiveView::new(set.view(), self.view(), now);
            names.extend(live_view.expired_members().take(batch).map(Member::to_vec));
            live_view.prefetch_expiries(names[earlier..].iter().map(|name| Member::parse(name)));
            for name in &names[earlier..] {
                self.remove(set, Member::parse(name));
            }
            if names.len() - earlier < batch {
                break;
            }
        }
        names
    }

    /// Lists the allocations of an index for defragmentation, unless a snapshot shares the index.
    pub fn list_movables<'a>(&'a mut self, movables: &mut Vec<&'a mut dyn Movable>) {
        if let Self::Indexed(indexed) = self
            && let Some(indexed) = indexed.get_mut()
        {
            indexed.list_movables(movables);
        }
    }

    /// Does the work of [`Self::insert_all`] for a set that has expiry times.
    #[inline(never)]
    fn insert_among_expiries(
        &mut self,
        set: &mut Set,
        members: &[&[u8]],
        policy: &Policy,
        mut added: impl FnMut(Member<'_>),
    ) -> usize {
        // If a small set grows into a large one, its members lose their order, and strings their
        // locations. The set as it was is kept, to match the times to the members again.
        let may_need_rebuild =
            matches!(self, Self::Parallel(_)) || matches!(set.view(), View::Packed(_));
        let before = may_need_rebuild.then(|| set.clone());
        // An insertion may move other members between the parts of a large set. The index
        // identifies members by their part, so that is allowed only if the index is then rebuilt.
        let moves = if may_need_rebuild { Moves::Allowed } else { Moves::Forbidden };
        let needs_rebuild = |set: View<'_>| may_need_rebuild && matches!(set, View::Large(_));
        let count = set.insert_all(members, policy, moves, |set, member| {
            if let Self::Indexed(indexed) = self
                && !needs_rebuild(set.view())
            {
                indexed.make_mut().note_added(set.view(), member);
            }
            added(member);
        });
        let Some(before) = before else { return count };
        match self {
            Self::Parallel(times) if parallel::suits(set.view()) => {
                parallel::realign(times, before.view(), set.view());
            }
            // The set is still small, and the index has noted each new member above.
            Self::Indexed(_) if !needs_rebuild(set.view()) => {}
            _ => self.index_anew(before.view(), set.view()),
        }
        count
    }

    /// Builds an index for the set `after`, from the expiry times of the small set `before` that it
    /// has grown from.
    fn index_anew(&mut self, before: View<'_>, after: View<'_>) {
        let mut indexed = ExpiryIndex::default();
        for (member, expiry_time) in LiveView::new(before, self.view(), ANY_TIME).all_expiries() {
            indexed.set(after, member, Some(expiry_time));
        }
        *self = Self::Indexed(CowBox::new(indexed));
    }

    /// Does the work of [`Self::remove`] for a set that has expiry times.
    #[inline(never)]
    fn remove_among_expiries(&mut self, set: &mut Set, member: Member<'_>) -> bool {
        match self {
            Self::None => return set.remove(member),
            Self::Parallel(times) => {
                let Some(position) = set.view().position(member) else { return false };
                set.remove(member);
                times.remove(position);
                memory::trim(times);
            }
            Self::Indexed(indexed) => {
                // The id depends on where the set stores the member, so it is taken before the
                // removal.
                let id = indexed.id_of(set.view(), member);
                if !set.remove(member) {
                    return false;
                }
                indexed.make_mut().note_removed(set.view(), member, id);
            }
        }
        self.drop_if_empty();
        true
    }

    fn drop_if_empty(&mut self) {
        let is_empty = match self {
            Self::None => false,
            Self::Parallel(times) => parallel::expiries(times).next().is_none(),
            Self::Indexed(indexed) => indexed.len() == 0,
        };
        if is_empty {
            *self = Self::None;
        }
    }
}
