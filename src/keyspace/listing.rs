//! Questions about all keys of a database. None of the answers includes an expired key, or takes
//! longer for their number.

use rand::RngExt;
use rand::rngs::SmallRng;

use super::access::Access;
use super::entry::Entry;
use super::schedule::List;
use crate::engine::table::{Members, Table};

impl Access<'_> {
    pub fn count_keys(&self, db: usize) -> usize {
        let database = &self.databases[db];
        let ended =
            List::ENDING.map(|list| database.schedule.count_ended(list, self.expiry_time()));
        database.len() - ended.iter().sum::<usize>()
    }

    /// Visits about `count` keys from `cursor` on. Cursor 0 starts and ends a scan.
    pub fn scan<'a>(
        &'a self,
        db: usize,
        cursor: u64,
        count: usize,
        mut visit: impl FnMut(&'a [u8]),
    ) -> u64 {
        if let Some(lasting) = self.lasting_among_expired(db)
            && self.count_keys(db) <= count
        {
            for key in lasting.iter() {
                visit(key);
            }
            self.visit_pending(db, visit);
            return 0;
        }
        let database = &self.databases[db];
        database.keys.scan(cursor, count, |entry| {
            if database.is_live(Entry(entry), self.expiry_time()) {
                visit(Entry(entry).key());
            }
        })
    }

    pub fn random_key(&self, db: usize, rng: &mut SmallRng) -> Option<&[u8]> {
        let database = &self.databases[db];
        let now = self.expiry_time();
        let live = self.count_keys(db);
        if live == 0 {
            return None;
        }
        let Some(lasting) = self.lasting_among_expired(db) else {
            let mut draws = std::iter::from_fn(|| database.random_entry(rng));
            return draws.find(|&entry| database.is_live(entry, now)).map(Entry::key);
        };
        let mut rank = rng.random_range(0..live);
        for list in List::ENDING {
            let timeline = database.schedule.list(list);
            let ended = database.schedule.count_ended(list, now);
            if let Some(line) = timeline.get(ended + rank) {
                return Some(database.entry(database.find_listed(list, line, |_| true)).key());
            }
            rank -= timeline.len() - ended;
        }
        lasting.random(rng).map(|slot| lasting.entry(slot))
    }

    /// The keys that last, if they are listed and the live keys are too few to be found by a walk.
    fn lasting_among_expired(&self, db: usize) -> Option<&Table<Members>> {
        /// Finding a key by its handle costs about as much as walking past this many.
        const LOOKUP_COST: usize = 8;
        let database = &self.databases[db];
        if self.count_keys(db) * LOOKUP_COST >= database.len() {
            return None;
        }
        database.schedule.lasting.all(database.schedule.share(database.len()))
    }

    /// Visits the keys that will end, and have not yet.
    fn visit_pending<'a>(&'a self, db: usize, mut visit: impl FnMut(&'a [u8])) {
        let database = &self.databases[db];
        for list in List::ENDING {
            let ended = database.schedule.count_ended(list, self.expiry_time());
            let mut previous = None;
            let mut keys_of_line = Vec::new();
            for line in database.schedule.list(list).iter_from(ended) {
                if previous.replace(line) != Some(line) {
                    keys_of_line.clear();
                }
                let is_unvisited = |entry: Entry<'_>| !keys_of_line.contains(&entry.key());
                let key = database.entry(database.find_listed(list, line, is_unvisited)).key();
                keys_of_line.push(key);
                visit(key);
            }
        }
    }
}
