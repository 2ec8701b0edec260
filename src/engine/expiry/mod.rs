//! Sets whose members have deadlines. A member is *due* from its deadline on, and *live* before.
//!
//! Members that are due stay in the set until someone removes them. A [`LiveView`] passes over them
//! at a cost that is bounded by the live members.

mod indexed;
mod lasting;
mod live_view;
mod parallel;
mod picks;
mod snapshot;
mod twins;
mod walks;

use indexed::Indexed;
pub use lasting::{Lasting, Share};
pub use live_view::{LiveView, Span};
pub use parallel::Time;
pub use snapshot::LiveSnapshot;
pub use walks::are_few;

use crate::engine::runtime::copy_on_write::CowBox;
use crate::engine::runtime::memory::{self, Movable};
use crate::engine::set::{BATCH, Member, Moves, Policy, Set, View};

/// The latest deadline that a member can have, in the year 4199, as for Redis's hash fields.
pub const MAX_MEMBER_EXPIRY: i64 = (1 << 46) - 1;

/// The deadlines of one set's members. Every change to the set must go through them.
#[derive(Clone, Debug, Default)]
pub enum MemberExpiries {
    /// The only form without a deadline.
    #[default]
    None,
    Parallel(Vec<Time>),
    Indexed(CowBox<Indexed>),
}

#[derive(Clone, Copy, Debug)]
pub enum ExpiriesView<'a> {
    None,
    Parallel(&'a [Time]),
    Indexed(&'a Indexed),
}

impl ExpiriesView<'_> {
    pub fn to_owned(self) -> MemberExpiries {
        match self {
            Self::None => MemberExpiries::None,
            Self::Parallel(times) => MemberExpiries::Parallel(times.to_vec()),
            Self::Indexed(indexed) => MemberExpiries::Indexed(CowBox::new(indexed.clone())),
        }
    }

    /// Panics unless these are sound deadlines for `set`.
    pub fn check(self, set: View<'_>) {
        match self {
            Self::None => return,
            Self::Parallel(times) => assert!(parallel::suits(set) && times.len() == set.len()),
            Self::Indexed(indexed) => indexed.check(set),
        }
        assert!(LiveView::new(set, self, 0).expiry_count() > 0);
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

    /// Adds members to `set`, without a deadline. Shows the new ones to `added`, and counts them.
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

    /// Removes a member from `set`, and tells whether it was there.
    #[inline]
    pub fn remove(&mut self, set: &mut Set, member: Member<'_>) -> bool {
        match self {
            Self::None => set.remove(member),
            _ => self.remove_among_expiries(set, member),
        }
    }

    /// Gives a member of `set` a deadline or none, and returns the one that it had.
    pub fn set(&mut self, set: View<'_>, member: Member<'_>, to: Option<i64>) -> Option<i64> {
        if self.is_none() && to.is_some() {
            *self = if parallel::suits(set) {
                Self::Parallel(vec![parallel::encode(None); set.len()])
            } else {
                Self::Indexed(CowBox::new(Indexed::default()))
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

    /// Removes at most `most` members that are due from `set`, and returns their names.
    pub fn take_expired(&mut self, set: &mut Set, now: i64, most: usize) -> Vec<Vec<u8>> {
        let mut names = Vec::new();
        while names.len() < most {
            let earlier = names.len();
            let batch = BATCH.min(most - names.len());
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

    #[inline(never)]
    fn insert_among_expiries(
        &mut self,
        set: &mut Set,
        members: &[&[u8]],
        policy: &Policy,
        mut added: impl FnMut(Member<'_>),
    ) -> usize {
        // A small set's members lose their order, and strings their places, if it becomes a large one.
        let may_lose_track =
            matches!(self, Self::Parallel(_)) || matches!(set.view(), View::Packed(_));
        let before = may_lose_track.then(|| set.clone());
        // Ids name places, so members may move only where the index is then built anew.
        let moves = if may_lose_track { Moves::Allowed } else { Moves::Forbidden };
        let has_lost_track = |set: View<'_>| may_lose_track && matches!(set, View::Large(_));
        let count = set.insert_all(members, policy, moves, |set, member| {
            if let Self::Indexed(indexed) = self
                && !has_lost_track(set.view())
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
            Self::Indexed(_) if !has_lost_track(set.view()) => {}
            _ => self.index_anew(before.view(), set.view()),
        }
        count
    }

    /// Carries the deadlines of a small set over to what it has grown into.
    fn index_anew(&mut self, before: View<'_>, after: View<'_>) {
        let mut indexed = Indexed::default();
        for (member, expiry_time) in LiveView::new(before, self.view(), 0).all_expiries() {
            indexed.set(after, member, Some(expiry_time));
        }
        *self = Self::Indexed(CowBox::new(indexed));
    }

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
