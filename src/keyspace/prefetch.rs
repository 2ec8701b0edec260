//! Warms the cache for a batch of requests, so that their misses overlap instead of queueing.

use super::Keyspace;
use crate::engine::set::{Aim, BATCH, Member};
use crate::engine::table::{Hash, Stage, same_bytes};

/// What a request is likely to look up.
#[derive(Clone, Copy, Default)]
pub struct Lookup<'a> {
    pub key: &'a [u8],
    pub member: Option<&'a [u8]>,
}

impl Keyspace {
    /// `for_expiries` says that the requests deal with their members' deadlines too.
    #[inline]
    pub fn prefetch(&self, db: usize, lookups: &[Lookup<'_>], aim: Aim, for_expiries: bool) {
        let database = &self.databases[db];
        if database.keys.outgrows_cache() {
            let mut hashes = [Hash::default(); BATCH];
            for (hash, lookup) in hashes.iter_mut().zip(lookups) {
                *hash = Hash::of(lookup.key);
            }
            for stage in Stage::ALL {
                for &hash in hashes.iter().take(lookups.len()) {
                    database.keys.prefetch(hash, stage);
                }
            }
            if aim == Aim::Add {
                database.keys.prefetch_growth(&hashes[..lookups.len()]);
            }
        }
        // Only runs of one key: for scattered keys a second lookup costs more than it saves.
        for run in lookups.chunk_by(|a, b| same_bytes(a.key, b.key)).filter(|run| run.len() > 1) {
            let Some(live_view) = database.live_view_of(run[0].key, 0) else { continue };
            let members = run.iter().filter_map(|lookup| lookup.member);
            live_view.stored().prefetch(members.clone(), aim);
            if for_expiries {
                live_view.prefetch_expiries(members.map(Member::parse));
            }
        }
    }
}
