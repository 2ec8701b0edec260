//! Software prefetching for a batch of pipelined requests.
//!
//! Before the executor runs a batch, it prefetches the keys and members that the requests will look
//! up, so that their CPU cache misses overlap instead of following one another.

use super::Keyspace;
use super::database::ANY_TIME;
use crate::engine::set::{BATCH, LookupIntent, Member};
use crate::engine::table::{Hash, PrefetchStage, same_bytes};

/// The key, and perhaps the member, that a request is likely to look up.
#[derive(Clone, Copy, Default)]
pub struct Lookup<'a> {
    pub key: &'a [u8],
    pub member: Option<&'a [u8]>,
}

impl Keyspace {
    /// Prefetches the memory that `lookups` will read. There must be at most [`BATCH`] of them.
    ///
    /// `intent` says whether the requests find or add members. `uses_member_ttls` is true if they
    /// read or set the TTLs of members, as SEXPIRE does. Those TTLs lie apart from the members, and
    /// are then prefetched too.
    #[inline]
    pub fn prefetch(
        &self,
        db: usize,
        lookups: &[Lookup<'_>],
        intent: LookupIntent,
        uses_member_ttls: bool,
    ) {
        let database = &self.databases[db];
        if database.keys.outgrows_cache() {
            let mut hashes = [Hash::default(); BATCH];
            for (hash, lookup) in hashes.iter_mut().zip(lookups) {
                *hash = Hash::of(lookup.key);
            }
            // A lookup follows a chain of pointers. Each stage prefetches one link for all keys, so
            // that it has arrived when the next stage reads it.
            for stage in PrefetchStage::ALL {
                for &hash in hashes.iter().take(lookups.len()) {
                    database.keys.prefetch(hash, stage);
                }
            }
            if intent == LookupIntent::Add {
                database.keys.prefetch_growth(&hashes[..lookups.len()]);
            }
        }
        // Members are prefetched only for consecutive requests on one key. For scattered keys,
        // looking up each key twice costs more than it saves.
        for run in lookups.chunk_by(|a, b| same_bytes(a.key, b.key)).filter(|run| run.len() > 1) {
            let Some(live_view) = database.live_view_of(run[0].key, ANY_TIME) else { continue };
            let members = run.iter().filter_map(|lookup| lookup.member);
            live_view.stored().prefetch(members.clone(), intent);
            if uses_member_ttls {
                live_view.prefetch_expiries(members.map(Member::parse));
            }
        }
    }
}
