//! One set, ready to be counted against many others.

use super::budget::{Budget, Exhausted};
use crate::engine::set::View;
use crate::engine::set::large::Large;

/// Only for counting: its layout is none that a key could have.
pub struct FacetBase(pub(super) Large);

impl FacetBase {
    /// `None` unless a copy of the set, spread out, is quicker to count against all the `others`.
    pub fn if_quicker<'o>(
        set: View<'_>,
        others: impl Iterator<Item = View<'o>>,
        budget: &mut Budget,
    ) -> Result<Option<Self>, Exhausted> {
        match set {
            View::Large(large)
                if large.table.len() * 8 <= set.numbers_len() && pays(set, others) =>
            {
                budget.charge(set.copy_cost() + set.merge_cost())?;
                Ok(Some(Self(large.clone()).spread_out()))
            }
            _ => Ok(None),
        }
    }

    /// The same for one that needs no copy.
    pub fn prepared_for<'o>(
        self,
        others: impl Iterator<Item = View<'o>>,
        budget: &mut Budget,
    ) -> Result<Self, Exhausted> {
        if !pays(self.view(), others) {
            return Ok(self);
        }
        budget.charge(self.view().merge_cost())?;
        Ok(self.spread_out())
    }

    pub fn view(&self) -> View<'_> {
        View::Large(&self.0)
    }

    fn spread_out(mut self) -> Self {
        self.0.integers.spread_out();
        if let Some(catalog) = &mut self.0.catalog {
            for keys in catalog.keys_mut() {
                keys.spread_out();
            }
        }
        self
    }
}

/// Spreading a set out costs about as much as merging it with one of its size, and saves half of each
/// such merge.
fn pays<'o>(set: View<'_>, others: impl Iterator<Item = View<'o>>) -> bool {
    let numbers = set.numbers_len();
    others.map(|other| other.numbers_len().min(numbers)).sum::<usize>() > 3 * numbers
}
