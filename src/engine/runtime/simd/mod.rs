//! The few operations that need particular processor instructions (SIMD and prefetch), behind safe
//! functions.
//!
//! The hash table uses them to search buckets, the integer layout to intersect and merge arrays,
//! and string compression to pack hexadecimal digits.
//!
//! `portable` defines in plain Rust what each operation computes, and serves all processors but
//! x86-64. `x86` has the same functions with intrinsics, and `comparison` tests that the two agree.

#[cfg(all(test, target_arch = "x86_64"))]
mod comparison;
mod portable;
#[cfg(target_arch = "x86_64")]
mod x86;

#[cfg(not(target_arch = "x86_64"))]
pub use portable::{
    Vectors, format_hex, has_duplicate, matching_tags, pack_hex, prefetch, sum_of_lengths,
    vectorized,
};
#[cfg(target_arch = "x86_64")]
pub use x86::{
    Vectors, format_hex, has_duplicate, matching_tags, pack_hex, prefetch, sum_of_lengths,
    vectorized,
};
