//! Adaptive materialisation, by the break-even rule of the ski rental problem.
//!
//! A query can look members up in something slow, one by one, or first build a set that is quicker
//! to search. It does not know how many lookups will come. So it goes on with lookups until they
//! have cost as much as building would, and then builds. That takes at most twice as long as the
//! better choice would have.

use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::budget::{Budget, Exhausted};
use crate::engine::runtime::cost::Cost;

/// A value that is built once, when the lookups that it would have spared add up to its cost.
/// Several threads of one job may share it.
pub struct Materialization<T> {
    build_cost: Cost,
    /// The cost of the lookups so far, in nanoseconds.
    lookup_cost: AtomicUsize,
    built: OnceLock<T>,
}

impl<T> Materialization<T> {
    pub fn new(build_cost: Cost) -> Self {
        Self { build_cost, lookup_cost: AtomicUsize::new(0), built: OnceLock::new() }
    }

    pub fn build_cost(&self) -> Cost {
        self.build_cost
    }

    /// Adds the cost of lookups that were made without the built value.
    pub fn record_lookups(&self, cost: Cost) {
        self.lookup_cost.fetch_add(cost.as_nanoseconds(), Relaxed);
    }

    #[inline]
    pub fn is_built(&self) -> bool {
        self.built.get().is_some()
    }

    #[inline]
    pub fn is_worth_building(&self) -> bool {
        self.is_built() || Cost::nanoseconds(self.lookup_cost.load(Relaxed)) >= self.build_cost
    }

    /// Returns the built value. If there is none yet, this charges the budget and builds it.
    #[inline]
    pub fn get_or_build(
        &self,
        budget: &mut Budget,
        build: impl FnOnce() -> T,
    ) -> Result<&T, Exhausted> {
        if !self.is_built() {
            budget.charge(self.build_cost)?;
        }
        Ok(self.built.get_or_init(build))
    }
}
