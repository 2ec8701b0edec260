//! Helpers that the engine's unit tests share.
//!
//! `tests/support` includes `patterns` and `uniformity` by their paths, so those two files must use
//! nothing else in this crate.

pub mod algebra;
pub mod model;
pub mod patterns;
mod uniformity;

pub use uniformity::assert_uniform;

use super::set::Policy;

/// The policy that the default configuration gives.
pub const DEFAULT: Policy = Policy {
    max_intset_entries: 512,
    max_listpack_entries: 0,
    max_listpack_value: 64,
    compress_integers: true,
    compress_strings: true,
};
