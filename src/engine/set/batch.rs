//! Many lookups at once, with their cache misses overlapped.

use super::large::Compression;
use super::ordered::Ordered;
use super::{Member, Moves, Policy, Set, View};
use crate::engine::table::{Handle, Hash, Stage};

/// About as many lookups as a processor can have under way.
pub const BATCH: usize = 32;

/// What the members are looked up for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Aim {
    Find,
    Add,
}

impl View<'_> {
    /// Starts loading what the lookups of the first 32 `members` will need.
    #[inline]
    pub fn prefetch<'m>(self, members: impl Iterator<Item = &'m [u8]> + Clone, aim: Aim) {
        let Self::Large(large) = self else { return };
        if large.numbers_outgrow_cache() {
            let lookups = members.clone().take(BATCH).filter_map(|text| large.ordered_home(text));
            Ordered::prefetch_all(lookups, aim);
        }
        self.prefetch_each(
            members,
            aim,
            #[inline(always)]
            |compression, text: &[u8]| compression.hash_of(text),
        );
    }

    /// The same for members of another set.
    #[inline]
    pub(super) fn prefetch_members(self, members: &[Member<'_>]) {
        let strings = members.iter().filter(|member| member.as_integer().is_none());
        self.prefetch_each(strings, Aim::Find, |compression, member| {
            member.with_bytes(|text| compression.hash_of(text))
        });
    }

    /// The same for [`Self::find_hashed`].
    pub fn prefetch_handles(self, handles: impl Iterator<Item = Handle>) {
        self.prefetch_each(handles, Aim::Find, |_, handle| handle.known_bits());
    }

    #[inline(always)]
    fn prefetch_each<T>(
        self,
        wanted: impl Iterator<Item = T>,
        aim: Aim,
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
        for stage in Stage::ALL {
            for &hash in &hashes[..count] {
                large.table.prefetch(hash, stage);
            }
        }
        if aim == Aim::Add {
            large.table.prefetch_growth(&hashes[..count]);
        }
    }
}

impl Set {
    /// Returns how many were new, and shows each of those to `added` as soon as it is in the set.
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
            self.expect(Member::parse(first), members.len(), policy);
        }
        self.count_batched(members, Aim::Add, |set, member| {
            let is_new = set.insert_with(member, policy, moves);
            if is_new {
                added(set, member);
            }
            is_new
        })
    }

    /// Counts the members for which `apply` is true.
    #[inline(always)]
    pub fn count_batched(
        &mut self,
        members: &[impl AsRef<[u8]>],
        aim: Aim,
        mut apply: impl FnMut(&mut Self, Member<'_>) -> bool,
    ) -> usize {
        let mut count = 0;
        for batch in members.chunks(BATCH) {
            if batch.len() > 1 {
                self.view().prefetch(batch.iter().map(AsRef::as_ref), aim);
            }
            for member in batch {
                count += usize::from(apply(self, Member::parse(member.as_ref())));
            }
        }
        count
    }
}
