//! One numbered database: its keys, their sets and their deadlines. It does not know the time.

use rand::rngs::SmallRng;

use super::entry::{Entry, Keys};
use super::schedule::{List, Schedule};
use super::sizes::SizeClasses;
use super::store::Stores;
use crate::engine::expiry::Reading;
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
    pub deadline: Option<i64>,
    pub reading: Reading<'a>,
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
    pub fn deadline_count(&self) -> usize {
        self.schedule.deadline_count()
    }

    pub fn sizes(&self) -> &SizeClasses {
        &self.sizes
    }

    pub fn mean_deadline(&self) -> Option<i64> {
        self.schedule.mean_deadline()
    }

    /// How many sets have members with deadlines.
    pub fn dated_set_count(&self) -> usize {
        self.dated_sets
    }

    /// Whether the members of any set have deadlines.
    pub fn has_member_deadlines(&self) -> bool {
        self.dated_sets > 0
    }

    /// Allocates nothing.
    pub fn items(&self) -> impl Iterator<Item = Item<'_>> {
        self.keys.iter().map(Entry).map(|entry| Item {
            key: entry.key(),
            deadline: entry.deadline(),
            reading: self.reading(entry, i64::MIN),
        })
    }

    #[inline(always)]
    pub(super) fn entry(&self, slot: Slot) -> Entry<'_> {
        Entry(self.keys.entry(slot))
    }

    #[inline(always)]
    pub(super) fn reading<'a>(&'a self, entry: Entry<'a>, now: i64) -> Reading<'a> {
        self.stores.reading(entry, now)
    }

    /// No slot is an empty set.
    #[inline(always)]
    pub(super) fn reading_at(&self, slot: Option<Slot>, now: i64) -> Reading<'_> {
        let Some(slot) = slot else { return Reading::MISSING };
        self.reading(self.entry(slot), now)
    }

    /// A key that is missing or has ended is an empty set.
    #[inline]
    pub(super) fn live_reading(&self, key: &[u8], now: i64) -> Reading<'_> {
        match self.keys.get(key) {
            Some((_, entry)) if self.is_live(Entry(entry), now) => self.reading(Entry(entry), now),
            _ => Reading::MISSING,
        }
    }

    /// The key's set, whether or not the key has ended.
    #[inline]
    pub(super) fn reading_of(&self, key: &[u8], now: i64) -> Option<Reading<'_>> {
        self.keys.get(key).map(|(_, entry)| self.reading(Entry(entry), now))
    }

    /// Whether the key, or one of its members, has expired and is not removed yet.
    pub fn holds_expired(&self, key: &[u8], now: i64) -> bool {
        let entry = self.keys.get(key).map(|(_, entry)| Entry(entry));
        entry.is_some_and(|entry| entry.has_expired(now) || self.reading(entry, now).has_due())
    }

    pub(super) fn is_live(&self, entry: Entry<'_>, now: i64) -> bool {
        !entry.is_mortal() || !(entry.has_expired(now) || self.reading(entry, now).count() == 0)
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
            sizes.resize(0, item.reading.stored().len());
            assert!(!item.reading.stored().is_empty());
            item.reading.stored().check();
            item.reading.deadlines().check(item.reading.stored());
        }
        assert!(sizes.iter().eq(self.sizes.iter()));
        let dated = self.items().filter(|item| item.reading.deadline_count() > 0);
        assert_eq!(dated.count(), self.dated_sets);
        self.schedule.lasting.check(self.schedule.share(self.len()), |key| {
            self.keys.get(key).is_some_and(|(_, entry)| self.stores.dates(Entry(entry)).lasts())
        });
    }
}
