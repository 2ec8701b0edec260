//! Chooses and deletes a key when memory is short.

use rand::RngExt;
use rand::rngs::SmallRng;

use super::access::Access;
use super::database::Database;
use super::entry::Entry;
use super::journal::Event;
use super::schedule::List;

/// A smaller set is freed in less time than a writer would wait for another thread to do it.
const DISPOSAL_MIN_MEMBERS: usize = 100_000;

#[derive(Clone, Copy, Debug)]
pub enum Victim {
    /// The least used of a random sample. A sample of one is a random key.
    Sampled {
        samples: usize,
        needs_expiry: bool,
    },
    NearestExpiry,
}

impl Access<'_> {
    /// Tells whether there was a key to evict.
    pub fn evict(&mut self, victim: Victim, rng: &mut SmallRng) -> bool {
        let chosen = match victim {
            Victim::Sampled { samples, needs_expiry } => (0..samples.max(1))
                .filter_map(|_| self.random_candidate(needs_expiry, rng))
                .max_by_key(|(_, entry)| self.usage.read(entry.last_use()).coldness()),
            Victim::NearestExpiry => self.nearest_expiry(),
        };
        let Some((db, entry)) = chosen else { return false };
        let key = entry.key().to_vec();
        let Some((slot, _)) = self.databases[db].keys.get(&key) else { return false };
        let value = self.databases[db].take(slot, &key);
        if value.set.len() >= DISPOSAL_MIN_MEMBERS {
            value.discard();
        }
        self.counters.evicted_keys += 1;
        self.recorder.changed(db, &key, Event::Evicted, 1);
        self.recorder.replay(db, &[b"DEL", &key]);
        true
    }

    fn random_candidate(
        &self,
        needs_expiry: bool,
        rng: &mut SmallRng,
    ) -> Option<(usize, Entry<'_>)> {
        let size = |database: &Database| {
            if needs_expiry { database.expiry_count() } else { database.len() }
        };
        let total: usize = self.databases.iter().map(size).sum();
        let mut rank = rng.random_range(0..total.max(1));
        let mut db = 0;
        while let Some(rest) = rank.checked_sub(size(self.databases.get(db)?)) {
            rank = rest;
            db += 1;
        }
        let database = &self.databases[db];
        if !needs_expiry {
            return Some((db, database.random_entry(rng)?));
        }
        for list in List::WITH_EXPIRY {
            let timeline = database.schedule.list(list);
            if let Some(line) = timeline.get(rank) {
                return Some((db, database.entry(database.find_listed(list, line, |_| true))));
            }
            rank -= timeline.len();
        }
        None
    }

    fn nearest_expiry(&self) -> Option<(usize, Entry<'_>)> {
        let firsts = self.databases.iter().enumerate().flat_map(|(db, database)| {
            List::WITH_EXPIRY.map(|list| Some((db, list, database.schedule.list(list).first()?)))
        });
        let (db, list, line) = firsts.flatten().min_by_key(|&(_, _, line)| line)?;
        let database = &self.databases[db];
        Some((db, database.entry(database.find_listed(list, line, |_| true))))
    }
}
