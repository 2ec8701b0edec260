//! The expiry index: a database's keys, ordered by when they or their members expire.
//!
//! Active expiry, the `volatile-*` eviction policies and DBSIZE use it. The index has four lists
//! (see [`ExpiryList`]). Each is a [`Timeline`], an order-statistic tree of `(time, handle)` items,
//! so expired keys can be counted without visiting them. A [`Handle`] is 32 bits of a key's hash,
//! which take less memory than its name; `Database::find_indexed_key_where` finds the key again.
//!
//! A key disappears when its own TTL runs out or its last member expires, whichever comes first. A
//! key to which neither will happen is *persistent*.

use crate::engine::counted_tree::Timeline;
use crate::engine::expiry::{PersistentNames, PersistentShare, Span};
use crate::engine::runtime::memory::Movable;
use crate::engine::table::Handle;

/// The expiry times that decide which lists a key is on. The default is a key without any TTL.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct KeyExpiryTimes {
    /// The key's own expiry time.
    pub expiry_time: Option<i64>,
    /// The expiry times of the first and the last member to expire. `first` is `None` if no member
    /// has a TTL, and `last` is `None` if any member has none.
    pub members: Span,
}

/// One list of the index. Every key that is not persistent is on exactly one of the first two
/// lists, so DBSIZE can add up their expired items and subtract the sum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExpiryList {
    /// Keys that disappear through their own TTL, by the last millisecond in which they are live.
    OwnTtl,
    /// Keys that disappear when their last member expires, by that member's expiry time.
    LastMember,
    /// Keys on `LastMember` that also have a TTL of their own, by their own expiry time.
    ShadowedOwnTtl,
    /// Keys in which some members expire before others, by the earliest member's expiry time.
    FirstMember,
}

impl ExpiryList {
    pub const ALL: [Self; 4] =
        [Self::OwnTtl, Self::LastMember, Self::ShadowedOwnTtl, Self::FirstMember];
    /// The lists whose times say when a key disappears.
    pub const KEY_REMOVAL: [Self; 2] = [Self::OwnTtl, Self::LastMember];
    /// The lists that together hold every key with a TTL of its own.
    pub const WITH_EXPIRY: [Self; 2] = [Self::OwnTtl, Self::ShadowedOwnTtl];
    /// The lists whose times say when active expiry has something to delete.
    pub const ACTIVE_EXPIRY: [Self; 3] = [Self::OwnTtl, Self::LastMember, Self::FirstMember];

    /// The milliseconds from an item's time until it counts as expired: 1 for a key's own TTL, and
    /// otherwise 0. As in Redis, a key is still live during the millisecond of its expiry time; a
    /// member is not.
    pub fn expiry_delay_ms(self) -> i64 {
        i64::from(self == Self::OwnTtl)
    }
}

impl KeyExpiryTimes {
    /// The key's time on `list`, or `None` if the key does not belong on it.
    #[inline]
    pub fn on(self, list: ExpiryList) -> Option<i64> {
        let Span { first, last } = self.members;
        let ends_with_last_member =
            last.is_some_and(|last| self.expiry_time.is_none_or(|at| last <= at));
        let (is_listed, time) = match list {
            ExpiryList::OwnTtl => (!ends_with_last_member, self.expiry_time),
            ExpiryList::LastMember => (ends_with_last_member, last),
            ExpiryList::ShadowedOwnTtl => (ends_with_last_member, self.expiry_time),
            ExpiryList::FirstMember => (first != last, first),
        };
        if is_listed { time } else { None }
    }

    /// Whether the key stays until a command or eviction removes it.
    #[inline]
    pub fn is_persistent(self) -> bool {
        self.expiry_time.is_none() && self.members.last.is_none()
    }
}

/// The expiry index of one database.
#[derive(Debug, Default)]
pub struct KeyExpiryIndex {
    /// One tree for each [`ExpiryList`].
    lists: [Timeline; 4],
    /// The names of the persistent keys, kept only while those are rare. SCAN and RANDOMKEY then
    /// find them without searching among expired keys.
    pub persistent: PersistentNames,
    /// The sum of the keys' own expiry times, for [`Self::mean_expiry`].
    sum: i128,
}

impl KeyExpiryIndex {
    #[inline]
    pub fn list(&self, list: ExpiryList) -> &Timeline {
        &self.lists[list as usize]
    }

    pub fn heap_size(&self) -> usize {
        self.lists.iter().map(Timeline::heap_size).sum()
    }

    /// Moves a key's items on all lists, after its expiry times changed from `from` to `to`.
    pub fn update(&mut self, handle: Handle, from: KeyExpiryTimes, to: KeyExpiryTimes) {
        for list in ExpiryList::ALL {
            self.lists[list as usize].reschedule(handle.0.into(), from.on(list), to.on(list));
        }
        self.sum +=
            i128::from(to.expiry_time.unwrap_or(0)) - i128::from(from.expiry_time.unwrap_or(0));
    }

    /// The number of keys that are not persistent, including those that have expired already.
    #[inline]
    pub fn non_persistent_count(&self) -> usize {
        ExpiryList::KEY_REMOVAL.into_iter().map(|list| self.list(list).len()).sum()
    }

    /// How many keys are persistent, out of the `key_count` that the database has.
    #[inline]
    pub fn persistent_share(&self, key_count: usize) -> PersistentShare {
        PersistentShare { persistent: key_count - self.non_persistent_count(), total: key_count }
    }

    /// The number of expired keys on `list`, which is one of [`ExpiryList::KEY_REMOVAL`].
    pub fn count_expired_keys(&self, list: ExpiryList, now: i64) -> usize {
        self.list(list).count_expired(now.saturating_sub(list.expiry_delay_ms()))
    }

    /// The number of keys that have a TTL of their own.
    pub fn expiry_count(&self) -> usize {
        ExpiryList::WITH_EXPIRY.into_iter().map(|list| self.list(list).len()).sum()
    }

    /// The mean of the keys' own expiry times, or `None` if no key has one.
    pub fn mean_expiry(&self) -> Option<i64> {
        self.sum.checked_div(self.expiry_count() as i128).map(|mean| mean as i64)
    }

    /// Appends the structures that defragmentation has to move.
    pub fn list_movables<'a>(&'a mut self, movables: &mut Vec<&'a mut dyn Movable>) {
        movables.extend(self.lists.iter_mut().map(Timeline::movable));
        movables.push(self.persistent.movable());
    }
}
