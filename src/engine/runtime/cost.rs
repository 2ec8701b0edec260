//! [`Cost`], the unit of all estimates of how long work takes on one core.
//!
//! An estimate is made in constant time, and is good to a small factor. It decides only how and
//! where work runs, never what its result is.

use std::iter::Sum;
use std::ops::{Add, Mul};

/// An estimated time, in nanoseconds. All arithmetic on it saturates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cost(usize);

impl Cost {
    pub const ZERO: Self = Self(0);
    pub const MAX: Self = Self(usize::MAX);
    /// The cost of looking up one member in a set that has outgrown the CPU's cache.
    pub const LOOKUP: Self = Self(60);
    /// The cost of a step with a few cache misses, such as picking one member at random, or
    /// handling one that has an expiry time.
    pub const PICK: Self = Self(150);
    /// The cost of visiting one member in an iteration.
    pub const VISIT: Self = Self(10);

    pub const fn nanoseconds(count: usize) -> Self {
        Self(count)
    }

    pub const fn microseconds(count: usize) -> Self {
        Self(count.saturating_mul(1000))
    }

    /// The cost of copying `count` bytes into newly allocated memory.
    pub const fn of_bytes(count: usize) -> Self {
        Self(count / 4)
    }

    pub const fn as_nanoseconds(self) -> usize {
        self.0
    }

    /// Subtracts `other`, and stops at zero.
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
