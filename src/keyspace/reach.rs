//! Which keys expiry can reach. It passes over a lent set, since removing a member would copy that.

use super::access::Access;
use super::database::Database;
use super::entry::Entry;
use super::rules::Expiry;
use super::schedule::List;
use super::sharing::Key;
use crate::engine::expiry::LiveView;
use crate::engine::runtime::copy_on_write;

/// Background work looks behind at most this many lent sets.
const MAX_PASSED_OVER: usize = 64;

impl Access<'_> {
    /// A key that has had members to remove since `time`, and cannot lose them as its set is lent.
    pub fn shared_and_expired_since(&self, time: i64) -> Option<Key> {
        let (db, entry) = self.out_of_reach(time).next()?;
        Some(Key { db, name: entry.key().to_vec() })
    }

    /// About the memory of the members that are due, and cannot be removed as their sets are lent.
    pub fn expired_memory_in_shared_sets(&self) -> usize {
        let entries = self.out_of_reach(self.now);
        entries
            .map(|(db, entry)| self.databases[db].live_view(entry, self.now).expired_memory())
            .sum()
    }

    /// The keys that are [`Self::is_out_of_reach`] and have been due since `time`, each once.
    fn out_of_reach(&self, time: i64) -> impl Iterator<Item = (usize, Entry<'_>)> {
        let may_be_any = self.expiry == Expiry::Delete && copy_on_write::is_any_out();
        let databases = if may_be_any { &self.databases[..] } else { &[] };
        databases.iter().enumerate().flat_map(move |(db, database)| {
            let entries = move |list| {
                let lines = database.schedule.list(list).expired(time).take(MAX_PASSED_OVER);
                lines.map(move |line| database.entry(database.find_listed(list, line, |_| true)))
            };
            let is_thinning = |entry| database.stores.dates(entry).on(List::Thinning).is_some();
            let emptying = entries(List::Emptying).filter(move |&entry| !is_thinning(entry));
            let expired = entries(List::Thinning).chain(emptying);
            expired
                .filter(|&entry| self.is_out_of_reach(database, entry))
                .map(move |entry| (db, entry))
        })
    }

    /// Whether the key has had members to remove since `time`.
    pub fn is_expired_since(&self, key: &Key, time: i64) -> bool {
        let live_view = self.databases[key.db].live_view_of(&key.name, time);
        self.expiry == Expiry::Delete && live_view.is_some_and(LiveView::has_expired)
    }

    /// The first line of a list, but for those of keys that are [`Self::is_out_of_reach`].
    #[inline]
    pub(super) fn first_in_reach(&self, database: &Database, list: List) -> Option<(i64, u64)> {
        let timeline = database.schedule.list(list);
        let first = timeline.first()?;
        if first.0 > self.now || !copy_on_write::is_any_out() {
            return Some(first);
        }
        timeline.iter_from(0).take(MAX_PASSED_OVER).find(|&line| {
            let entry = || database.entry(database.find_listed(list, line, |_| true));
            line.0 > self.now || !self.is_out_of_reach(database, entry())
        })
    }

    /// Whether removing what is due would have to copy a lent set. A key can always go whole.
    fn is_out_of_reach(&self, database: &Database, entry: Entry<'_>) -> bool {
        if !database.stores.is_shared(entry) || entry.has_expired(self.now) {
            return false;
        }
        let live_view = database.live_view(entry, self.now);
        live_view.has_expired()
            && (live_view.count() > 0 || self.is_announced_in_steps(live_view.stored().len()))
    }
}
