//! Deferred expiry: expired members that stay stored because their set is shared.
//!
//! A set is *shared* while a job (work on a worker thread) or a streamed reply reads a snapshot of
//! it. Deleting a member would then first copy the whole set (copy-on-write), so active expiry
//! skips such keys. This file does the skipping.
//!
//! Overlapping readers could keep a set shared for ever. So `instance` asks here for a key that has
//! been skipped too long, and enters the wait queue of `jobs` as a writer of that key. New readers
//! then wait behind it, the key gets a private set, and expiry goes on.

use super::access::Access;
use super::database::Database;
use super::entry::KeyEntry;
use super::expiry_index::ExpiryList;
use super::rules::ExpiryMode;
use super::sharing::DbKey;
use crate::engine::expiry::LiveView;
use crate::engine::runtime::copy_on_write;

/// A search of one list of the expiry index skips at most this many shared sets.
const MAX_SKIPPED: usize = 64;

impl Access<'_> {
    /// Finds a key whose set is shared, and holds members that had expired by `time`.
    pub fn find_deferred_key(&self, time: i64) -> Option<DbKey> {
        let (db, entry) = self.deferred_keys(time).next()?;
        Some(DbKey { db, name: entry.key().to_vec() })
    }

    /// Estimates the bytes of the expired members that cannot be deleted because their sets are
    /// shared.
    pub fn expired_memory_in_shared_sets(&self) -> usize {
        let entries = self.deferred_keys(self.now);
        entries
            .map(|(db, entry)| self.databases[db].live_view(entry, self.now).expired_memory())
            .sum()
    }

    /// The database number and entry of each key whose expiry is deferred, and that holds members
    /// that had expired by `time`. No key appears twice.
    fn deferred_keys(&self, time: i64) -> impl Iterator<Item = (usize, KeyEntry<'_>)> {
        let may_be_any = self.expiry_mode == ExpiryMode::Delete && copy_on_write::has_shared_refs();
        let databases = if may_be_any { &self.databases[..] } else { &[] };
        databases.iter().enumerate().flat_map(move |(db, database)| {
            let entries = move |list| {
                let items = database.expiry_index.list(list).expired(time).take(MAX_SKIPPED);
                items.map(move |item| {
                    database.entry(database.find_indexed_key_where(list, item, |_| true))
                })
            };
            // `FirstMember` lists a key by its earliest member, unless all members expire together.
            // Such a key is only on `LastMember`, where the others must not count twice.
            let is_on_first_member =
                |entry| database.stores.expiry_times(entry).on(ExpiryList::FirstMember).is_some();
            let last_member_only =
                entries(ExpiryList::LastMember).filter(move |&entry| !is_on_first_member(entry));
            let expired = entries(ExpiryList::FirstMember).chain(last_member_only);
            expired
                .filter(|&entry| self.is_expiry_deferred(database, entry))
                .map(move |entry| (db, entry))
        })
    }

    /// Whether the key holds members that had expired by `time`, and the rules allow deleting them.
    pub fn has_members_expired_by(&self, key: &DbKey, time: i64) -> bool {
        let live_view = self.databases[key.db].live_view_of(&key.name, time);
        self.expiry_mode == ExpiryMode::Delete
            && live_view.is_some_and(LiveView::has_expired_members)
    }

    /// The earliest `(time, handle)` on a list of the expiry index, skipping the keys whose expiry
    /// is deferred. The time may be in the future.
    #[inline]
    pub(super) fn first_not_deferred(
        &self,
        database: &Database,
        list: ExpiryList,
    ) -> Option<(i64, u64)> {
        let timeline = database.expiry_index.list(list);
        let first = timeline.first()?;
        if first.0 > self.now || !copy_on_write::has_shared_refs() {
            return Some(first);
        }
        timeline.iter_from(0).take(MAX_SKIPPED).find(|&item| {
            let entry = || database.entry(database.find_indexed_key_where(list, item, |_| true));
            item.0 > self.now || !self.is_expiry_deferred(database, entry())
        })
    }

    /// Whether deleting the key's expired members would have to copy a shared set. Deleting a key
    /// whole never needs a copy. That happens if its own TTL has run out, or if all its members
    /// have expired, unless they are too many to name in one notification and so go in steps.
    fn is_expiry_deferred(&self, database: &Database, entry: KeyEntry<'_>) -> bool {
        if !database.stores.is_shared(entry) || entry.has_expired(self.now) {
            return false;
        }
        let live_view = database.live_view(entry, self.now);
        live_view.has_expired_members()
            && (live_view.count() > 0 || self.is_notified_in_steps(live_view.stored().len()))
    }
}
