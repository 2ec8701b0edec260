//! Warms the cache for a batch of requests, so that their misses overlap instead of queueing.

use super::Keyspace;
use super::entry::Entry;
use crate::set::{BATCH, View};
use crate::table::{Hash, Stage, same_bytes};

impl Keyspace {
    /// Takes each request's key, and the member that it will look up, if any.
    #[inline]
    pub fn prefetch(&self, db: usize, lookups: &[(&[u8], Option<&[u8]>)]) {
        let database = &self.databases[db];
        if database.keys.outgrows_cache() {
            let mut hashes = [Hash::default(); BATCH];
            hashes.iter_mut().zip(lookups).for_each(|(hash, (key, _))| *hash = Hash::of(key));
            for stage in Stage::ALL {
                hashes
                    .iter()
                    .take(lookups.len())
                    .for_each(|&hash| database.keys.prefetch(hash, stage));
            }
        }
        // Only runs of one key: for scattered keys a second lookup costs more than it saves.
        for run in lookups.chunk_by(|a, b| same_bytes(a.0, b.0)).filter(|run| run.len() > 1) {
            let entry = database.keys.get(run[0].0).map(|(_, entry)| Entry(entry));
            let set = entry.map_or(View::EMPTY, |entry| database.reading(entry, 0).stored());
            set.prefetch(run.iter().filter_map(|&(_, member)| member));
        }
    }
}
