//! Estimates of the work on a whole set.

use super::{Policy, View};
use crate::cost::Cost;

/// An integer is taken to have this many digits.
const DIGITS: usize = 10;

impl View<'_> {
    /// About the length of all members as text.
    #[inline]
    pub fn text_len(self) -> usize {
        let integers =
            if let Self::Intset(intset) = self { intset.len() } else { self.ordered_len() };
        integers * DIGITS + self.string_bytes()
    }

    /// About the length of the members that are not kept as numbers.
    #[inline]
    pub fn string_bytes(self) -> usize {
        match self {
            Self::Intset(_) => 0,
            Self::Packed(packed) => packed.bytes.len(),
            Self::Large(large) => large.table.byte_len(),
        }
    }

    #[inline]
    pub fn mean_text_len(self) -> usize {
        self.text_len() / self.len().max(1)
    }

    /// Of passing each member as text.
    #[inline]
    pub fn walk_cost(self) -> Cost {
        Cost::VISIT * self.len() + Cost::of_bytes(self.text_len())
    }

    /// Of its part in algebra with a set of its own size.
    #[inline]
    pub fn merge_cost(self) -> Cost {
        let large = match self {
            Self::Intset(intset) => return Cost::VISIT * intset.len(),
            // Each member goes into a table by itself.
            Self::Packed(packed) => return Cost::PICK * 2 * packed.len,
            Self::Large(large) => large,
        };
        let strings =
            Cost::VISIT.half() * large.table.len() + Cost::of_bytes(large.table.byte_len());
        large.integers.merge_cost() + strings
    }

    /// Whether it is a large set that keeps its integers otherwise than `policy` says.
    pub fn predates(self, policy: &Policy) -> bool {
        matches!(self, Self::Large(large) if large.compressed != policy.compress_integers)
    }

    pub fn copy_cost(self) -> Cost {
        let Self::Large(large) = self else { return Cost::of_bytes(self.heap_size()) };
        /// What a table takes for each entry, beside its bytes.
        const OVERHEAD: usize = 8;
        let strings = large.table.byte_len() + OVERHEAD * large.table.len();
        large.integers.merge_cost().half() + Cost::of_bytes(strings)
    }
}
