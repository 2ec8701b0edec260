//! How long some work is expected to take on one core. Estimates take constant time, and are good
//! to a small factor: they only decide where the work runs.

use std::iter::Sum;
use std::ops::{Add, Mul};

/// In nanoseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cost(usize);

impl Cost {
    pub const ZERO: Self = Self(0);
    pub const MAX: Self = Self(usize::MAX);
    /// Finding one member in a set that has outgrown the cache.
    pub const LOOKUP: Self = Self(60);
    /// Picking a member at random, or dealing with one that has a deadline.
    pub const PICK: Self = Self(150);
    /// Passing a member in a walk.
    pub const VISIT: Self = Self(10);

    pub const fn nanoseconds(count: usize) -> Self {
        Self(count)
    }

    pub const fn microseconds(count: usize) -> Self {
        Self(count.saturating_mul(1000))
    }

    /// Copying into fresh memory.
    pub const fn of_bytes(count: usize) -> Self {
        Self(count / 4)
    }

    pub const fn as_nanoseconds(self) -> usize {
        self.0
    }

    /// At least zero.
    pub const fn less(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }

    pub const fn half(self) -> Self {
        Self(self.0 / 2)
    }
}

impl Add for Cost {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl Mul<usize> for Cost {
    type Output = Self;

    #[inline]
    fn mul(self, times: usize) -> Self {
        Self(self.0.saturating_mul(times))
    }
}

impl Sum for Cost {
    #[inline]
    fn sum<I: Iterator<Item = Self>>(costs: I) -> Self {
        costs.fold(Self::ZERO, Add::add)
    }
}
