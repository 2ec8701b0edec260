//! Exactly uniform picks over all parts of a large set.

use rand::RngExt;
use rand::rngs::SmallRng;

use super::Large;
use crate::engine::set::Member;
use crate::engine::table::Slot;

/// The part that a draw fell on, with a random rank in it.
enum Pick {
    Integer(usize),
    Series(usize),
    Table,
}

impl Large {
    pub(in crate::engine::set) fn random(&self, rng: &mut SmallRng) -> Option<Member<'_>> {
        match self.pick(rng) {
            Pick::Integer(rank) => Some(Member::Integer(self.integers.draw(rank, rng))),
            Pick::Series(rank) => Some(self.catalog.as_deref()?.draw(rank, rng)),
            Pick::Table => Some(self.member(self.table.entry(self.random_slot(rng)?))),
        }
    }

    pub(in crate::engine::set) fn pop(
        &mut self,
        rng: &mut SmallRng,
        visit: impl FnOnce(Member<'_>),
    ) {
        match (self.pick(rng), self.catalog.as_deref_mut()) {
            (Pick::Integer(rank), _) => visit(Member::Integer(self.integers.take(rank, rng))),
            (Pick::Series(rank), Some(catalog)) => visit(catalog.take(rank, rng)),
            _ => {
                let Some(slot) = self.random_slot(rng) else { return };
                visit(self.member(self.table.entry(slot)));
                self.table.remove_at(slot);
            }
        }
    }

    /// For a [`Pick::Table`].
    #[inline]
    fn random_slot(&self, rng: &mut SmallRng) -> Option<Slot> {
        self.table.random_among_draws(rng, usize::from(self.len() > self.table.len()))
    }

    /// Draws among all members. The table makes a draw of its own.
    #[inline]
    fn pick(&self, rng: &mut SmallRng) -> Pick {
        let len = self.len();
        if len == self.table.len() {
            return Pick::Table;
        }
        let rank = rng.random_range(0..len);
        match rank.checked_sub(self.integers.len()) {
            None => Pick::Integer(rank),
            Some(rank) if rank < self.series_len() => Pick::Series(rank),
            Some(_) => Pick::Table,
        }
    }
}
