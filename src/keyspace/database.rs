//! One numbered database: its keys, their sets and their deadlines. It does not know the time.

use rand::rngs::SmallRng;

use super::entry::{Entry, Keys};
use super::schedule::{List, Schedule};
use super::sizes::SizeClasses;
use super::store::Stores;
use crate::engine::expiry::LiveView;
use crate::engine::table::{Handle, Slot, Table};

#[derive(Debug, Default)]
pub struct Database {
    pub(super) keys: Table<Keys>,
    pub(super) stores: Stores,
    pub(super) schedule: Schedule,
    pub(super) sizes: SizeClasses,
    /// How many sets have members with deadlines.
    pub(super) dated_sets: usize,
}

/// A key as a snapshot records it.
pub struct Item<'a> {
    pub key: &'a [u8],
    pub expiry_time: Option<i64>,
    pub live_view: LiveView<'a>,
}

impl Database {
    /// Counts keys that have expired and are not removed yet.
    pub fn len(&self) -> usize {
        self.keys.len()
    }

    pub fn is_empty(&self) -> bool {
        self.keys.is_empty()
    }

    /// How many keys have a deadline of their own.
    pub fn expiry_count(&self) -> usize {
        self.schedule.expiry_count()
    }

    pub fn sizes(&self) -> &SizeClasses {
        &self.sizes
    }

    pub fn mean_expiry(&self) -> Option<i64> {
        self.schedule.mean_expiry()
    }

    /// How many sets have members with deadlines.
    pub fn dated_set_count(&self) -> usize {
        self.dated_sets
    }

    /// Whether the members of any set have deadlines.
    pub fn has_member_expiries(&self) -> bool {
        self.dated_sets > 0
    }

    /// Allocates nothing.
    pub fn items(&self) -> impl Iterator<Item = Item<'_>> {
        self.keys.iter().map(Entry).map(|entry| Item {
            key: entry.key(),
            expiry_time: entry.expiry_time(),
            live_view: self.live_view(entry, i64::MIN),
        })
    }

    #[inline(always)]
    pub(super) fn entry(&self, slot: Slot) -> Entry<'_> {
        Entry(self.keys.entry(slot))
    }

    #[inline(always)]
    pub(super) fn live_view<'a>(&'a self, entry: Entry<'a>, now: i64) -> LiveView<'a> {
        self.stores.live_view(entry, now)
    }

    /// No slot is an empty set.
    #[inline(always)]
    pub(super) fn live_view_at(&self, slot: Option<Slot>, now: i64) -> LiveView<'_> {
        let Some(slot) = slot else { return LiveView::MISSING };
        self.live_view(self.entry(slot), now)
    }

    /// A key that is missing or has ended is an empty set.
    #[inline]
    pub(super) fn live_reading(&self, key: &[u8], now: i64) -> LiveView<'_> {
        match self.keys.get(key) {
            Some((_, entry)) if self.is_live(Entry(entry), now) => {
                self.live_view(Entry(entry), now)
            }
            _ => LiveView::MISSING,
        }
    }

    /// The key's set, whether or not the key has ended.
    #[inline]
    pub(super) fn live_view_of(&self, key: &[u8], now: i64) -> Option<LiveView<'_>> {
        self.keys.get(key).map(|(_, entry)| self.live_view(Entry(entry), now))
    }

    /// Whether the key, or one of its members, has expired and is not removed yet.
    pub fn holds_expired(&self, key: &[u8], now: i64) -> bool {
        let entry = self.keys.get(key).map(|(_, entry)| Entry(entry));
        entry
            .is_some_and(|entry| entry.has_expired(now) || self.live_view(entry, now).has_expired())
    }

    pub(super) fn is_live(&self, entry: Entry<'_>, now: i64) -> bool {
        !entry.is_mortal() || !(entry.has_expired(now) || self.live_view(entry, now).count() == 0)
    }

    pub(super) fn random_entry(&self, rng: &mut SmallRng) -> Option<Entry<'_>> {
        self.keys.random(rng).map(|slot| self.entry(slot))
    }

    /// The key of a line in the schedule. Two keys can have equal lines, hence `is_wanted`.
    pub(super) fn find_listed(
        &self,
        list: List,
        (time, handle): (i64, u64),
        is_wanted: impl Fn(Entry<'_>) -> bool,
    ) -> Slot {
        let found = self.keys.find_by_handle(Handle(handle as u32), |entry| {
            self.stores.dates(Entry(entry)).on(list) == Some(time) && is_wanted(Entry(entry))
        });
        found.expect("every line of the schedule belongs to a key").0
    }

    /// Panics unless the table of keys, each set and all deadlines keep their rules.
    pub fn check(&self) {
        self.keys.check();
        for list in List::ALL {
            let is_listed = |entry: &&[u8]| self.stores.dates(Entry(entry)).on(list).is_some();
            let timeline = self.schedule.list(list);
            timeline.check();
            assert_eq!(timeline.len(), self.keys.iter().filter(is_listed).count(), "{list:?}");
            for line in timeline.iter_from(0) {
                self.find_listed(list, line, |_| true);
            }
        }
        let mut sizes = SizeClasses::default();
        for item in self.items() {
            sizes.resize(0, item.live_view.stored().len());
            assert!(!item.live_view.stored().is_empty());
            item.live_view.stored().check();
            item.live_view.expiries().check(item.live_view.stored());
        }
        assert!(sizes.iter().eq(self.sizes.iter()));
        let dated = self.items().filter(|item| item.live_view.expiry_count() > 0);
        assert_eq!(dated.count(), self.dated_sets);
        self.schedule.lasting.check(self.schedule.share(self.len()), |key| {
            self.keys.get(key).is_some_and(|(_, entry)| self.stores.dates(Entry(entry)).lasts())
        });
    }
}
