//! A large set: its integers in the ordered layout, everything else in the hash table.
//!
//! Keeping the two side by side means that a first string does not convert millions of integers,
//! and that algebra only ever pairs like with like.

use std::ops::ControlFlow;

use rand::RngExt;
use rand::rngs::SmallRng;

use super::ordered::{Ascending, Ordered};
use super::{Member, View};
use crate::lending::Asset;
use crate::memory::block_size;
use crate::table::{Members, Table};

#[derive(Clone, Debug)]
pub struct Large {
    pub(super) integers: Ordered,
    pub(super) table: Table<Members>,
    /// If not, integers go into the table as text.
    pub(super) compressed: bool,
}

impl Asset for Large {
    fn heap_size(&self) -> usize {
        block_size(size_of::<Self>()) + self.integers.heap_size() + self.table.heap_size()
    }
}

impl Large {
    pub(super) fn new(compressed: bool) -> Self {
        Self { integers: Ordered::default(), table: Table::default(), compressed }
    }

    pub(super) fn of(view: View<'_>, compressed: bool) -> Self {
        let mut large = Self::new(compressed);
        match view {
            View::Intset(intset) if compressed => {
                let mut ascending = Ascending::default();
                for value in intset.iter() {
                    ascending.push(value);
                }
                large.integers = ascending.finish();
            }
            _ => view.for_each(|member| _ = large.insert(member)),
        }
        large
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.integers.len() + self.table.len()
    }

    #[inline]
    pub(super) fn contains(&self, member: Member<'_>) -> bool {
        match member {
            Member::Integer(value) if self.compressed => self.integers.contains(value),
            _ => member.with_bytes(|bytes| self.table.get(bytes).is_some()),
        }
    }

    #[inline]
    pub(super) fn insert(&mut self, member: Member<'_>) -> bool {
        match member {
            Member::Integer(value) if self.compressed => self.integers.insert(value),
            _ => member.with_bytes(|bytes| self.table.insert(bytes)),
        }
    }

    pub(super) fn remove(&mut self, member: Member<'_>) -> bool {
        match member {
            Member::Integer(value) if self.compressed => self.integers.remove(value),
            _ => member.with_bytes(|bytes| self.table.remove(bytes)),
        }
    }

    pub(super) fn random(&self, rng: &mut SmallRng) -> Option<Member<'_>> {
        match self.random_integer(rng) {
            Some(value) => Some(Member::Integer(value)),
            None => Some(self.member(self.table.entry(self.table.random(rng)?))),
        }
    }

    pub(super) fn pop(&mut self, rng: &mut SmallRng, visit: impl FnOnce(Member<'_>)) {
        if let Some(value) = self.random_integer(rng) {
            visit(Member::Integer(value));
            self.integers.remove(value);
        } else if let Some(slot) = self.table.random(rng) {
            visit(self.member(self.table.entry(slot)));
            self.table.remove_at(slot);
        }
    }

    #[inline]
    pub(super) fn try_for_each<'a, B>(
        &'a self,
        mut visit: impl FnMut(Member<'a>) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        self.integers.visit_from(i64::MIN, |value| visit(Member::Integer(value)))?;
        self.table.iter().try_for_each(|entry| visit(self.member(entry)))
    }

    #[inline(always)]
    pub(super) fn member<'a>(&self, entry: &'a [u8]) -> Member<'a> {
        if self.compressed { Member::Text(entry) } else { Member::parse(entry) }
    }

    /// Panics unless both parts are sound, and each member is in the part that it belongs in.
    pub(super) fn check(&self) {
        self.integers.check();
        self.table.check();
        if self.compressed {
            assert!(self.table.iter().all(|entry| Member::parse(entry).as_integer().is_none()));
        } else {
            assert!(self.integers.is_empty());
        }
    }

    /// Draws among all members, and answers only if that fell on an integer.
    #[inline]
    fn random_integer(&self, rng: &mut SmallRng) -> Option<i64> {
        if self.integers.is_empty() {
            return None;
        }
        let rank = rng.random_range(0..self.len());
        (rank < self.integers.len()).then(|| self.integers.select(rank))
    }
}
