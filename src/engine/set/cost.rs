//! Estimates of a set's size as text, and of the time that passes over the whole set take, by its
//! layout. Each takes constant time. The planner's cost model and the commands use them to decide
//! what runs as a job.
//!
//! A small set is an *intset* (sorted integers) or *packed* (strings in one buffer). A large set
//! has integers, a hash table, and *series*: the numbers of members that share a *form*, such as
//! `user:N`. It is *migrating* while members of such a form may still lie in its hash table.

use super::large::{Large, MAX_SERIES, Series};
use super::{Policy, View};
use crate::engine::runtime::cost::Cost;

/// The number of digits that an integer is assumed to have.
pub(super) const DIGITS: usize = 10;

impl View<'_> {
    /// The approximate length in bytes of all members as text.
    #[inline]
    pub fn text_len(self) -> usize {
        match self {
            Self::Intset(intset) => intset.len() * DIGITS,
            Self::Packed(packed) => packed.text_len(),
            Self::Large(large) => large.integers.len() * DIGITS + self.min_text_len(),
        }
    }

    /// An approximate lower bound on the length in bytes of all members as text. Integers count as
    /// nothing.
    #[inline]
    pub fn min_text_len(self) -> usize {
        let Self::Large(large) = self else { return self.string_bytes() };
        large.table.byte_len() + large.series().iter().map(Series::min_text_len).sum::<usize>()
    }

    /// The approximate length in bytes of the members that are not stored as numbers.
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

    /// The cost of visiting each member as text.
    #[inline]
    pub fn walk_cost(self) -> Cost {
        Cost::VISIT * self.len() + Cost::of_bytes(self.text_len())
    }

    /// This set's share of the cost of an intersection, union or difference with a set of the same
    /// size.
    #[inline]
    pub fn merge_cost(self) -> Cost {
        let large = match self {
            Self::Intset(intset) => return Cost::VISIT * intset.len(),
            // A packed set is first converted into a hash table, a member at a time.
            Self::Packed(packed) => return Cost::PICK * 2 * packed.len,
            Self::Large(large) => large,
        };
        // Members that wait in the table for migration to a series are moved when a result is
        // built.
        let each = if large.is_migrating() { Cost::LOOKUP } else { Cost::VISIT.half() };
        large.numbers_merge_cost()
            + each * large.table.len()
            + Cost::of_bytes(large.table.byte_len())
    }

    /// The further cost of algebra with `other`, for members that one set has in a series and the
    /// other may have in its hash table.
    #[inline]
    pub fn crossing_cost(self, other: Self) -> Cost {
        let (Self::Large(ours), Self::Large(theirs)) = (self, other) else { return Cost::ZERO };
        Cost::PICK * (ours.max_crossing(theirs) + theirs.max_crossing(ours))
    }

    /// Whether this is a large set that was compressed under other settings than those of `policy`.
    pub fn has_outdated_compression(self, policy: &Policy) -> bool {
        matches!(self, Self::Large(large) if large.compression != policy.compression())
    }

    /// Whether both are large sets with the same compression.
    pub fn is_compressed_like(self, other: Self) -> bool {
        matches!((self, other), (Self::Large(a), Self::Large(b)) if a.compression == b.compression)
    }

    /// Whether both are large sets with series of the same forms, and with no members that wait for
    /// migration to one.
    pub fn has_forms_of(self, other: Self) -> bool {
        let (Self::Large(ours), Self::Large(theirs)) = (self, other) else { return false };
        !(ours.is_migrating() || theirs.is_migrating())
            && ours.series().len() == theirs.series().len()
            && ours.series().iter().all(|series| theirs.series_of(&series.form).is_some())
    }

    /// Whether most of the set's numbers lie fewer than about 512 to a range of 2^16. It tells by
    /// the cost of a merge, which exceeds 1.5 ns for each number only then.
    pub fn has_sparse_numbers(self) -> bool {
        let Self::Large(large) = self else { return false };
        large.numbers_merge_cost() > (Cost::nanoseconds(3) * self.numbers_len()).half()
    }

    /// The cost of copying the set.
    pub fn copy_cost(self) -> Cost {
        let Self::Large(large) = self else { return Cost::of_bytes(self.heap_size()) };
        /// The bytes that a hash table takes for each entry, beside the entry itself.
        const OVERHEAD: usize = 8;
        let strings = large.table.byte_len() + OVERHEAD * large.table.len();
        large.numbers_merge_cost().half() + Cost::of_bytes(strings)
    }
}

impl Large {
    /// An upper bound on how many members of this set's series `other` has in its hash table.
    #[inline]
    fn max_crossing(&self, other: &Self) -> usize {
        let is_paired = |ours: &Series| other.series_of(&ours.form).is_some();
        let unpaired = self.series().iter().filter(|ours| other.is_migrating() || !is_paired(ours));
        unpaired.map(|series| series.keys.len()).sum::<usize>().min(other.table.len())
    }

    #[inline]
    fn numbers_merge_cost(&self) -> Cost {
        self.integers.merge_cost() + self.series().iter().map(|it| it.keys.merge_cost()).sum()
    }
}

/// The further cost of uniting `sets` if they have more forms than a set can keep in series. The
/// surplus members then move into the hash table one by one.
pub fn surplus_forms_cost<'a>(sets: impl Iterator<Item = View<'a>>) -> Cost {
    let mut forms = Vec::new();
    let mut members = 0;
    for set in sets {
        let View::Large(large) = set else { continue };
        members += large.series_len();
        for series in large.series() {
            if forms.len() <= MAX_SERIES && !forms.contains(&&series.form) {
                forms.push(&series.form);
            }
        }
    }
    if forms.len() > MAX_SERIES { Cost::PICK * members } else { Cost::ZERO }
}
