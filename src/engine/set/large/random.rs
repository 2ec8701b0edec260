//! Random members of a large set, for SRANDMEMBER and SPOP.
//!
//! A large set has three parts: its integers, its *catalog* and its hash table. The catalog is the
//! list of all its *series*, each of which stores the members of one form, such as `user:N`, as
//! numbers. A part is chosen in proportion to its size, and then a member within it, so every
//! member is exactly as likely as any other.

use rand::RngExt;
use rand::rngs::SmallRng;

use super::Large;
use crate::engine::set::Member;
use crate::engine::table::Slot;

/// The part of the set that was chosen, with a uniformly random rank (index) among that part's
/// members. The hash table cannot find a member by rank, and draws its own.
///
/// The other two parts need `rng` as well as the rank. The rank leads them to a container of
/// numbers. If that is a bitmap, trying random bits is faster than counting bits up to the rank.
enum RandomPart {
    Integer(usize),
    Catalog(usize),
    Table,
}

impl Large {
    /// Returns a random member, or `None` if the set is empty.
    pub(in crate::engine::set) fn random(&self, rng: &mut SmallRng) -> Option<Member<'_>> {
        match self.choose_part(rng) {
            RandomPart::Integer(rank) => Some(Member::Integer(self.integers.sample(rank, rng))),
            RandomPart::Catalog(rank) => Some(self.catalog.as_deref()?.sample(rank, rng)),
            RandomPart::Table => Some(self.member(self.table.entry(self.random_slot(rng)?))),
        }
    }

    /// Removes a random member, if there is one, and passes it to `visit`.
    pub(in crate::engine::set) fn pop(
        &mut self,
        rng: &mut SmallRng,
        visit: impl FnOnce(Member<'_>),
    ) {
        match (self.choose_part(rng), self.catalog.as_deref_mut()) {
            (RandomPart::Integer(rank), _) => {
                visit(Member::Integer(self.integers.remove_sample(rank, rng)))
            }
            (RandomPart::Catalog(rank), Some(catalog)) => visit(catalog.remove_sample(rank, rng)),
            _ => {
                let Some(slot) = self.random_slot(rng) else { return };
                visit(self.member(self.table.entry(slot)));
                self.table.remove_at(slot);
            }
        }
    }

    /// Chooses a random entry of the hash table, after a [`RandomPart::Table`].
    ///
    /// A big table runs a copy of `rng` ahead to predict its next sample, and prefetches that
    /// bucket. To keep the copy in step, it must know how many numbers [`Self::choose_part`] will
    /// take from `rng` first. A wrong count only wastes the prefetch.
    #[inline]
    fn random_slot(&self, rng: &mut SmallRng) -> Option<Slot> {
        let used_by_choose_part = usize::from(self.len() > self.table.len());
        self.table.random_interleaved(rng, used_by_choose_part)
    }

    /// Chooses a part in proportion to its size. Uses no random number if all members are in the
    /// hash table.
    #[inline]
    fn choose_part(&self, rng: &mut SmallRng) -> RandomPart {
        let len = self.len();
        if len == self.table.len() {
            return RandomPart::Table;
        }
        let rank = rng.random_range(0..len);
        match rank.checked_sub(self.integers.len()) {
            None => RandomPart::Integer(rank),
            Some(rank) if rank < self.series_len() => RandomPart::Catalog(rank),
            Some(_) => RandomPart::Table,
        }
    }
}
