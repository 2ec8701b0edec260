//! Group prefetching: looks up many members of a large set with their cache misses overlapped.
//!
//! A lookup in a set that is larger than the CPU's cache follows a few pointers, and waits for
//! memory at each. Commands with many members, and pipelines of requests, therefore take members in
//! batches, and prefetch each level for the whole batch before the real lookups run. A prefetch
//! only reads, and is skipped for a set that fits the cache.

use super::large::Compression;
use super::ordered::Ordered;
use super::{Member, Moves, Policy, Set, View};
use crate::engine::table::{Handle, Hash, PrefetchStage};

/// The number of members in a batch: about as many loads as a processor can have in flight.
pub const BATCH: usize = 32;

/// The purpose of the lookups that follow a prefetch. An insertion touches more memory than a
/// search.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LookupIntent {
    Find,
    Add,
}

impl View<'_> {
    /// Prefetches the memory that lookups of the first [`BATCH`] `members` will need.
    #[inline]
    pub fn prefetch<'m>(
        self,
        members: impl Iterator<Item = &'m [u8]> + Clone,
        intent: LookupIntent,
    ) {
        let Self::Large(large) = self else { return };
        if large.numbers_outgrow_cache() {
            let lookups =
                members.clone().take(BATCH).filter_map(|text| large.first_ordered_lookup(text));
            Ordered::prefetch_all(lookups, intent);
        }
        self.prefetch_each(
            members,
            intent,
            #[inline(always)]
            |compression, text: &[u8]| compression.hash_of(text),
        );
    }

    /// Prefetches the hash table buckets for `members`, which come from another set.
    #[inline]
    pub(super) fn prefetch_members(self, members: &[Member<'_>]) {
        let strings = members.iter().filter(|member| member.as_integer().is_none());
        self.prefetch_each(strings, LookupIntent::Find, |compression, member| {
            member.with_bytes(|text| compression.hash_of(text))
        });
    }

    /// Prefetches the buckets that [`Self::find_hashed`] will read for these handles. A handle is
    /// 32 bits of a member's hash, which the expiry index stores in place of the member.
    pub fn prefetch_handles(self, handles: impl Iterator<Item = Handle>) {
        self.prefetch_each(handles, LookupIntent::Find, |_, handle| handle.known_bits());
    }

    /// Prefetches the hash table for the first [`BATCH`] items of `wanted`, one level at a time.
    /// `hash_of` gets the set's compression settings, because the table hashes a member in the form
    /// in which it stores it.
    #[inline(always)]
    fn prefetch_each<T>(
        self,
        wanted: impl Iterator<Item = T>,
        intent: LookupIntent,
        hash_of: impl Fn(Compression, T) -> Hash,
    ) {
        let Self::Large(large) = self else { return };
        if !large.table.outgrows_cache() {
            return;
        }
        let mut hashes = [Hash::default(); BATCH];
        let mut count = 0;
        for (hash, item) in hashes.iter_mut().zip(wanted) {
            *hash = hash_of(large.compression, item);
            count += 1;
        }
        for stage in PrefetchStage::ALL {
            for &hash in &hashes[..count] {
                large.table.prefetch(hash, stage);
            }
        }
        if intent == LookupIntent::Add {
            large.table.prefetch_growth(&hashes[..count]);
        }
    }
}

impl Set {
    /// Adds `members`, and returns how many were new. Calls `added` with the set and each new
    /// member, right after inserting it. `moves` says whether the set may meanwhile move existing
    /// members between its parts.
    #[inline]
    pub fn insert_all(
        &mut self,
        members: &[&[u8]],
        policy: &Policy,
        moves: Moves,
        mut added: impl FnMut(&Self, Member<'_>),
    ) -> usize {
        if policy.max_listpack_entries > 0
            && let Some(first) = members.first()
        {
            self.convert_for_batch(Member::parse(first), members.len(), policy);
        }
        self.apply_batched(members, LookupIntent::Add, |set, member| {
            let is_new = set.insert_with(member, policy, moves);
            if is_new {
                added(set, member);
            }
            is_new
        })
    }

    /// Calls `apply` for each of `members`, prefetching batch by batch. Returns how many calls
    /// returned true.
    #[inline(always)]
    pub fn apply_batched(
        &mut self,
        members: &[impl AsRef<[u8]>],
        intent: LookupIntent,
        mut apply: impl FnMut(&mut Self, Member<'_>) -> bool,
    ) -> usize {
        let mut count = 0;
        for batch in members.chunks(BATCH) {
            if batch.len() > 1 {
                self.view().prefetch(batch.iter().map(AsRef::as_ref), intent);
            }
            for member in batch {
                count += usize::from(apply(self, Member::parse(member.as_ref())));
            }
        }
        count
    }
}
