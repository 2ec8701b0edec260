//! Random members of a large set, for SRANDMEMBER and SPOP.
//!
//! A large set has three parts: its integers, its series (members such as `user:N`, stored as
//! numbers) and its hash table. A part is chosen in proportion to its size, and then a member
//! within it, so every member is exactly as likely as any other.

use rand::RngExt;
use rand::rngs::SmallRng;

use super::Large;
use crate::engine::set::Member;
use crate::engine::table::Slot;

/// The part of the set that was chosen, with a uniformly random rank in that part. The hash table
/// has no ranks.
enum RandomPart {
    Integer(usize),
    Series(usize),
    Table,
}

impl Large {
    /// Returns a random member, or `None` if the set is empty.
    pub(in crate::engine::set) fn random(&self, rng: &mut SmallRng) -> Option<Member<'_>> {
        match self.choose_part(rng) {
            RandomPart::Integer(rank) => Some(Member::Integer(self.integers.sample(rank, rng))),
            RandomPart::Series(rank) => Some(self.catalog.as_deref()?.draw(rank, rng)),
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
            (RandomPart::Series(rank), Some(catalog)) => visit(catalog.take(rank, rng)),
            _ => {
                let Some(slot) = self.random_slot(rng) else { return };
                visit(self.member(self.table.entry(slot)));
                self.table.remove_at(slot);
            }
        }
    }

    /// Chooses a random entry of the hash table, after a [`RandomPart::Table`]. The table is told
    /// whether [`Self::choose_part`] uses up a random number before each such choice.
    #[inline]
    fn random_slot(&self, rng: &mut SmallRng) -> Option<Slot> {
        self.table.random_among_draws(rng, usize::from(self.len() > self.table.len()))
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
            Some(rank) if rank < self.series_len() => RandomPart::Series(rank),
            Some(_) => RandomPart::Table,
        }
    }
}
