//! What the data structures run on.

pub(crate) mod bitset;
pub(crate) mod copy_on_write;
pub(crate) mod cost;
pub(crate) mod disposal;
pub mod memory;
pub mod parallel;
pub(crate) mod simd;
pub mod step_counter;
