//! A query's result, prepared for being intersected with many other sets: the *facets* of
//! `SQUERYFACETS`.
//!
//! Sparse numbers are converted into bitmaps, against which each facet is counted quicker.

use super::budget::{Budget, Exhausted};
use crate::engine::set::View;
use crate::engine::set::large::Large;

/// A large set whose numbers may be in bitmaps that waste memory. It serves only for counting, and
/// must not be stored in a key.
pub struct FacetBase(pub(super) Large);

impl FacetBase {
    /// Returns a prepared copy of `set`, or `None` if counting against all `others` would not repay
    /// the copy.
    pub fn if_quicker<'o>(
        set: View<'_>,
        others: impl Iterator<Item = View<'o>>,
        budget: &mut Budget,
    ) -> Result<Option<Self>, Exhausted> {
        // The copy includes the hash table, which gains nothing, so that must be a small part of
        // the set.
        match set {
            View::Large(large)
                if large.table.len() * 8 <= set.numbers_len()
                    && is_worth_converting(set, others) =>
            {
                budget.charge(set.copy_cost() + set.merge_cost())?;
                Ok(Some(Self(large.clone()).with_bitmaps()))
            }
            _ => Ok(None),
        }
    }

    /// Prepares this set in place, if counting against all `others` repays that.
    pub fn prepared_for<'o>(
        self,
        others: impl Iterator<Item = View<'o>>,
        budget: &mut Budget,
    ) -> Result<Self, Exhausted> {
        if !is_worth_converting(self.view(), others) {
            return Ok(self);
        }
        budget.charge(self.view().merge_cost())?;
        Ok(self.with_bitmaps())
    }

    pub fn view(&self) -> View<'_> {
        View::Large(&self.0)
    }

    /// Converts the integers, and the numbers of each series (members such as `user:N`), into
    /// bitmaps.
    fn with_bitmaps(mut self) -> Self {
        self.0.integers.convert_arrays_to_bitmaps();
        if let Some(catalog) = &mut self.0.catalog {
            for keys in catalog.keys_mut() {
                keys.convert_arrays_to_bitmaps();
            }
        }
        self
    }
}

/// Whether converting the numbers of `set` into bitmaps pays. That costs about as much as one merge
/// with a set of the same size, and saves half of each such merge.
fn is_worth_converting<'o>(set: View<'_>, others: impl Iterator<Item = View<'o>>) -> bool {
    let numbers = set.numbers_len();
    others.map(|other| other.numbers_len().min(numbers)).sum::<usize>() > 3 * numbers
}
