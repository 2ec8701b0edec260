//! Estimates of the work on a whole set.

use super::large::{Large, MAX_SERIES, Series};
use super::{Policy, View};
use crate::engine::runtime::cost::Cost;

/// An integer is taken to have this many digits.
pub(super) const DIGITS: usize = 10;

impl View<'_> {
    /// About the length of all members as text.
    #[inline]
    pub fn text_len(self) -> usize {
        match self {
            Self::Intset(intset) => intset.len() * DIGITS,
            Self::Packed(packed) => packed.text_len(),
            Self::Large(large) => large.integers.len() * DIGITS + self.least_text_len(),
        }
    }

    /// The members are about this long, or longer.
    #[inline]
    pub fn least_text_len(self) -> usize {
        let Self::Large(large) = self else { return self.string_bytes() };
        large.table.byte_len() + large.series().iter().map(Series::least_text_len).sum::<usize>()
    }

    /// About the bytes of the members that are not kept as numbers.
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
        // A result is rid of its strays.
        let each = if large.has_strays() { Cost::LOOKUP } else { Cost::VISIT.half() };
        large.numbers_merge_cost()
            + each * large.table.len()
            + Cost::of_bytes(large.table.byte_len())
    }

    /// What algebra with `other` adds for members that one has in a series, and the other in its table.
    #[inline]
    pub fn crossing_cost(self, other: Self) -> Cost {
        let (Self::Large(ours), Self::Large(theirs)) = (self, other) else { return Cost::ZERO };
        Cost::PICK * (ours.most_crossing(theirs) + theirs.most_crossing(ours))
    }

    /// Whether it is a large set that is compressed otherwise than `policy` says.
    pub fn predates(self, policy: &Policy) -> bool {
        matches!(self, Self::Large(large) if large.compression != policy.compression())
    }

    /// Whether both are large sets with the same compression.
    pub fn is_compressed_like(self, other: Self) -> bool {
        matches!((self, other), (Self::Large(a), Self::Large(b)) if a.compression == b.compression)
    }

    /// Whether both are large sets with series of the same forms, and no strays.
    pub fn has_forms_of(self, other: Self) -> bool {
        let (Self::Large(ours), Self::Large(theirs)) = (self, other) else { return false };
        !(ours.has_strays() || theirs.has_strays())
            && ours.series().len() == theirs.series().len()
            && ours.series().iter().all(|series| theirs.series_of(&series.form).is_some())
    }

    /// Whether its numbers mostly have fewer than about 512 to a window.
    pub fn has_sparse_numbers(self) -> bool {
        let Self::Large(large) = self else { return false };
        large.numbers_merge_cost() > (Cost::nanoseconds(3) * self.numbers_len()).half()
    }

    pub fn copy_cost(self) -> Cost {
        let Self::Large(large) = self else { return Cost::of_bytes(self.heap_size()) };
        /// What a table takes for each entry, beside its bytes.
        const OVERHEAD: usize = 8;
        let strings = large.table.byte_len() + OVERHEAD * large.table.len();
        large.numbers_merge_cost().half() + Cost::of_bytes(strings)
    }
}

impl Large {
    /// A bound on the members of our series that the table of `other` has.
    #[inline]
    fn most_crossing(&self, other: &Self) -> usize {
        let is_paired = |ours: &Series| other.series_of(&ours.form).is_some();
        let unpaired = self.series().iter().filter(|ours| other.has_strays() || !is_paired(ours));
        unpaired.map(|series| series.keys.len()).sum::<usize>().min(other.table.len())
    }

    #[inline]
    fn numbers_merge_cost(&self) -> Cost {
        self.integers.merge_cost() + self.series().iter().map(|it| it.keys.merge_cost()).sum()
    }
}

/// What a union of `sets` costs if they have more forms than its result can keep in series.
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
