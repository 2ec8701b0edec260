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
use super::table::Hash;

/// The policy that the default configuration gives.
pub const DEFAULT: Policy = Policy {
    max_intset_entries: 512,
    max_listpack_entries: 0,
    max_listpack_value: 64,
    compress_integers: true,
    compress_strings: true,
};

/// Returns six pairs of strings. The two strings of a pair have the same hash-table handle.
pub fn names_with_equal_handles() -> Vec<String> {
    let (mut by_handle, mut colliding) = (std::collections::HashMap::new(), Vec::new());
    for name in (0..).map(|n| format!("twin{}", patterns::WORD(n))) {
        if let Some(earlier) = by_handle.insert(Hash::of(name.as_bytes()).handle().0, name.clone())
        {
            colliding.extend([earlier, name]);
        }
        if colliding.len() == 12 {
            break;
        }
    }
    colliding
}
