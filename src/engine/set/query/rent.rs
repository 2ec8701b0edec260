//! Chooses between looking members up one by one and first building something quicker to search.
//!
//! How many lookups will come is not known. So they go on until they have cost as much as building
//! would, which takes at most twice as long as the better choice.

use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::budget::{Budget, Exhausted};
use crate::engine::runtime::cost::Cost;

pub struct Rent<T> {
    price: Cost,
    paid: AtomicUsize,
    bought: OnceLock<T>,
}

impl<T> Rent<T> {
    pub fn new(price: Cost) -> Self {
        Self { price, paid: AtomicUsize::new(0), bought: OnceLock::new() }
    }

    pub fn price(&self) -> Cost {
        self.price
    }

    /// Takes note of lookups.
    pub fn pay(&self, cost: Cost) {
        self.paid.fetch_add(cost.as_nanoseconds(), Relaxed);
    }

    #[inline]
    pub fn is_bought(&self) -> bool {
        self.bought.get().is_some()
    }

    #[inline]
    pub fn is_worth_buying(&self) -> bool {
        self.is_bought() || Cost::nanoseconds(self.paid.load(Relaxed)) >= self.price
    }

    #[inline]
    pub fn buy(&self, budget: &mut Budget, build: impl FnOnce() -> T) -> Result<&T, Exhausted> {
        if !self.is_bought() {
            budget.charge(self.price)?;
        }
        Ok(self.bought.get_or_init(build))
    }
}
