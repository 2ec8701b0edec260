//! Questions about all keys of a database. None of the answers includes an expired key.

use rand::rngs::SmallRng;

use super::entry::Entry;
use super::{Expiry, Keyspace, Scope};

impl Keyspace {
    pub fn count_keys(&mut self, db: usize) -> usize {
        self.settle_sets_with_due_members(db);
        let (database, now) = (&self.databases[db], self.expiry_time());
        let mut count = database.len();
        database.deadlines.for_each_due(now.saturating_sub(1), |_| count -= 1);
        database.members_due.for_each_due(now, |key| {
            let entry = database.keys.get(key).map(|(_, entry)| Entry(entry));
            count -= usize::from(entry.is_some_and(|entry| {
                !database.is_past_deadline(entry, now) && !database.is_live(entry, now)
            }));
        });
        count
    }

    /// Visits about `count` keys from `cursor` on. Cursor 0 starts and ends a scan.
    pub fn scan<'a>(
        &'a self,
        db: usize,
        cursor: u64,
        count: usize,
        mut visit: impl FnMut(&'a [u8]),
    ) -> u64 {
        let database = &self.databases[db];
        database.keys.scan(cursor, count, |entry| {
            if database.is_live(Entry(entry), self.expiry_time()) {
                visit(Entry(entry).key());
            }
        })
    }

    pub fn random_key(&mut self, db: usize, rng: &mut SmallRng) -> Option<Vec<u8>> {
        /// After this many expired picks, the first live key will do.
        const DRAWS: usize = 100;
        let database = &self.databases[db];
        let drawn = (0..DRAWS).map_while(|_| database.random_entry(rng));
        self.first_live(db, drawn).or_else(|| {
            self.settle_sets_with_due_members(db);
            self.first_live(db, self.databases[db].keys.iter().map(Entry))
        })
    }

    fn first_live<'a>(
        &self,
        db: usize,
        mut entries: impl Iterator<Item = Entry<'a>>,
    ) -> Option<Vec<u8>> {
        let live = entries.find(|&entry| self.databases[db].is_live(entry, self.expiry_time()));
        live.map(|entry| entry.key().to_vec())
    }

    /// Telling whether such a set still exists costs about as much as deleting it, which needs
    /// doing only once.
    fn settle_sets_with_due_members(&mut self, db: usize) {
        let mut keys = Vec::new();
        if self.expiry == Expiry::Delete {
            self.databases[db].members_due.for_each_due(self.now, |key| keys.push(key.to_vec()));
        }
        keys.iter().for_each(|key| _ = self.exists(db, key, Scope::Key));
    }
}
