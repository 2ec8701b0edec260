//! Chooses and deletes a key when memory is short.

use rand::RngExt;
use rand::rngs::SmallRng;

use super::database::Database;
use super::entry::Entry;
use super::{Event, Keyspace};

#[derive(Clone, Copy, Debug)]
pub enum Victim {
    /// The longest unused of a random sample. A sample of one is a random key.
    Sampled {
        samples: usize,
        needs_deadline: bool,
    },
    NearestDeadline,
}

impl Keyspace {
    /// Tells whether there was a key to evict.
    pub fn evict(&mut self, victim: Victim, rng: &mut SmallRng) -> bool {
        let chosen = match victim {
            Victim::Sampled { samples, needs_deadline } => (0..samples.max(1))
                .filter_map(|_| self.random_candidate(needs_deadline, rng))
                .max_by_key(|(_, entry)| entry.last_use().idle_seconds(self.now))
                .map(|(db, entry)| (db, entry.key().to_vec())),
            Victim::NearestDeadline => (self.databases.iter_mut().enumerate())
                .filter_map(|(db, database)| Some((db, database.deadlines.first()?)))
                .min_by_key(|(_, (_, at))| *at)
                .map(|(db, (key, _))| (db, key.to_vec())),
        };
        let Some((db, key)) = chosen else { return false };
        let Some((slot, _)) = self.databases[db].keys.get(&key) else { return false };
        // Freed here and now: the caller goes by the memory in use.
        self.databases[db].take(slot, &key);
        self.counters.evicted_keys += 1;
        self.journal.changed(db, &key, Event::Evicted, 1);
        self.journal.replay(db, &[b"DEL", &key]);
        true
    }

    fn random_candidate(
        &self,
        needs_deadline: bool,
        rng: &mut SmallRng,
    ) -> Option<(usize, Entry<'_>)> {
        let size = |database: &Database| {
            if needs_deadline { database.deadlines.len() } else { database.len() }
        };
        let total: usize = self.databases.iter().map(size).sum();
        let mut rank = rng.random_range(0..total.max(1));
        let (db, database) = self.databases.iter().enumerate().find(|(_, database)| {
            rank.checked_sub(size(database)).map(|rest| rank = rest).is_none()
        })?;
        let entry = match needs_deadline {
            true => Entry(database.keys.get(database.deadlines.random(rng)?)?.1),
            false => database.random_entry(rng)?,
        };
        Some((db, entry))
    }
}
