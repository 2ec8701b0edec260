//! Low-level support for the engine's data structures: memory, threads, SIMD and cost accounting.
//!
//! Nothing here knows about sets, and nothing here uses the rest of the crate.
//!
//! | Module | Contents |
//! |---|---|
//! | `memory` | The counting global allocator, tight allocation and defragmentation |
//! | `disposal` | Background freeing (lazy free) of large values |
//! | `copy_on_write` | Shares a value with readers on other threads |
//! | `parallel` | Fork-join parallelism within one job |
//! | `simd` | Vector instructions behind safe functions |
//! | `bitset` | Operations on bitmaps that are slices of words |
//! | `cost` | The unit in which work is estimated |
//! | `step_counter` | Counts work in debug builds, for tests |

pub(crate) mod bitset;
pub(crate) mod copy_on_write;
pub(crate) mod cost;
pub(crate) mod disposal;
pub mod memory;
pub mod parallel;
pub(crate) mod simd;
pub mod step_counter;
