//! One numbered database (as chosen by SELECT): its keys, their sets and their TTLs.
//!
//! This file has the struct and its read-only methods; `writing.rs` has the changes. A database has
//! no clock, so callers pass `now`, in milliseconds since 1970. A key is *live* unless its own TTL,
//! or that of all its members, has run out. A set is returned as a [`LiveView`], which hides the
//! members that have expired by `now`; its `stored` method gives them all.

use rand::rngs::SmallRng;

use super::entry::{KeyEntries, KeyEntry};
use super::expiry_index::{ExpiryList, KeyExpiryIndex};
use super::sizes::SizeClasses;
use super::store::Stores;
use crate::engine::expiry::LiveView;
use crate::engine::table::{Handle, Slot, Table};

/// A value for `now` at which nothing counts as expired.
pub(super) const BEFORE_ALL_EXPIRY: i64 = i64::MIN;
/// A value for `now` where it does not matter, because the caller reads only what is stored and
/// never asks what has expired.
pub(super) const ANY_TIME: i64 = 0;

/// The keys of one database. No key holds an empty set, and all other fields agree with `keys`;
/// [`Self::check`] verifies both.
#[derive(Debug, Default)]
pub struct Database {
    /// The hash table of keys. A small set lies in its key's entry.
    pub(super) keys: Table<KeyEntries>,
    /// The sets that are too large for their key's entry.
    pub(super) stores: Stores,
    /// The keys, ordered by when they or their members expire.
    pub(super) expiry_index: KeyExpiryIndex,
    /// A histogram of the sizes of the sets.
    pub(super) sizes: SizeClasses,
    /// The number of sets in which at least one member has a TTL.
    pub(super) sets_with_ttls: usize,
}

/// A key with all that it holds, as an RDB file records it.
pub struct KeyRecord<'a> {
    pub key: &'a [u8],
    pub expiry_time: Option<i64>,
    pub live_view: LiveView<'a>,
}

impl Database {
    /// The number of keys, including those that have expired and are not yet deleted.
    pub fn len(&self) -> usize {
        self.keys.len()
    }

    pub fn is_empty(&self) -> bool {
        self.keys.is_empty()
    }

    /// The number of keys that have a TTL of their own.
    pub fn expiry_count(&self) -> usize {
        self.expiry_index.expiry_count()
    }

    pub fn sizes(&self) -> &SizeClasses {
        &self.sizes
    }

    /// The mean expiry time of the keys that have a TTL of their own, in milliseconds since 1970.
    pub fn mean_expiry(&self) -> Option<i64> {
        self.expiry_index.mean_expiry()
    }

    /// The number of sets in which at least one member has a TTL.
    pub fn sets_with_member_ttls(&self) -> usize {
        self.sets_with_ttls
    }

    /// Whether any member of any set has a TTL.
    pub fn has_member_expiries(&self) -> bool {
        self.sets_with_ttls > 0
    }

    /// Iterates over all keys, and hides nothing that has expired. Allocates nothing, so a forked
    /// child process may call it.
    pub fn key_records(&self) -> impl Iterator<Item = KeyRecord<'_>> {
        self.keys.iter().map(KeyEntry).map(|entry| KeyRecord {
            key: entry.key(),
            expiry_time: entry.expiry_time(),
            live_view: self.live_view(entry, BEFORE_ALL_EXPIRY),
        })
    }

    #[inline(always)]
    pub(super) fn entry(&self, slot: Slot) -> KeyEntry<'_> {
        KeyEntry(self.keys.entry(slot))
    }

    #[inline(always)]
    pub(super) fn live_view<'a>(&'a self, entry: KeyEntry<'a>, now: i64) -> LiveView<'a> {
        self.stores.live_view(entry, now)
    }

    /// The set of the key in `slot`, or an empty set for `None`.
    #[inline(always)]
    pub(super) fn live_view_at(&self, slot: Option<Slot>, now: i64) -> LiveView<'_> {
        let Some(slot) = slot else { return LiveView::MISSING };
        self.live_view(self.entry(slot), now)
    }

    /// The key's set, or an empty set if the key is missing or not live.
    #[inline]
    pub(super) fn live_view_or_empty(&self, key: &[u8], now: i64) -> LiveView<'_> {
        match self.keys.get(key) {
            Some((_, entry)) if self.is_live(KeyEntry(entry), now) => {
                self.live_view(KeyEntry(entry), now)
            }
            _ => LiveView::MISSING,
        }
    }

    /// The key's set, whether or not the key is live. `None` if the key is not in the table.
    #[inline]
    pub(super) fn live_view_of(&self, key: &[u8], now: i64) -> Option<LiveView<'_>> {
        self.keys.get(key).map(|(_, entry)| self.live_view(KeyEntry(entry), now))
    }

    /// Whether the key, or one of its members, has expired and is not yet deleted.
    pub fn holds_expired(&self, key: &[u8], now: i64) -> bool {
        let entry = self.keys.get(key).map(|(_, entry)| KeyEntry(entry));
        entry.is_some_and(|entry| {
            entry.has_expired(now) || self.live_view(entry, now).has_expired_members()
        })
    }

    /// Whether the key has not expired, and has a member that has not expired.
    pub(super) fn is_live(&self, entry: KeyEntry<'_>, now: i64) -> bool {
        !entry.has_any_ttl() || !(entry.has_expired(now) || self.live_view(entry, now).count() == 0)
    }

    pub(super) fn random_entry(&self, rng: &mut SmallRng) -> Option<KeyEntry<'_>> {
        self.keys.random(rng).map(|slot| self.entry(slot))
    }

    /// Finds the key that an item on `list` of the expiry index stands for. An item has no key
    /// name, only a time and a *handle* (32 bits of the key's hash). Two keys can have the same
    /// time and handle; `is_wanted` chooses among them. Panics if it accepts none.
    pub(super) fn find_indexed_key_where(
        &self,
        list: ExpiryList,
        (time, handle): (i64, u64),
        is_wanted: impl Fn(KeyEntry<'_>) -> bool,
    ) -> Slot {
        let found = self.keys.find_by_handle(Handle(handle as u32), |entry| {
            self.stores.expiry_times(KeyEntry(entry)).on(list) == Some(time)
                && is_wanted(KeyEntry(entry))
        });
        found.expect("every line of the schedule belongs to a key").0
    }

    /// Panics unless the invariants of the key table, the expiry index and every set hold.
    pub fn check(&self) {
        self.keys.check();
        for list in ExpiryList::ALL {
            let is_listed =
                |entry: &&[u8]| self.stores.expiry_times(KeyEntry(entry)).on(list).is_some();
            let timeline = self.expiry_index.list(list);
            timeline.check();
            assert_eq!(timeline.len(), self.keys.iter().filter(is_listed).count(), "{list:?}");
            for item in timeline.iter_from(0) {
                self.find_indexed_key_where(list, item, |_| true);
            }
        }
        let mut sizes = SizeClasses::default();
        for item in self.key_records() {
            sizes.resize(0, item.live_view.stored().len());
            assert!(!item.live_view.stored().is_empty());
            item.live_view.stored().check();
            item.live_view.expiries().check(item.live_view.stored());
        }
        assert!(sizes.iter().eq(self.sizes.iter()));
        let with_ttls = self.key_records().filter(|item| item.live_view.expiry_count() > 0);
        assert_eq!(with_ttls.count(), self.sets_with_ttls);
        self.expiry_index.persistent.check(self.expiry_index.persistent_share(self.len()), |key| {
            self.keys
                .get(key)
                .is_some_and(|(_, entry)| self.stores.expiry_times(KeyEntry(entry)).is_persistent())
        });
    }
}
