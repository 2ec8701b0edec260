//! The few operations that need particular instructions, behind safe signatures.
//!
//! `portable` defines what each one computes, and serves every other processor.

#[cfg(all(test, target_arch = "x86_64"))]
mod comparison;
mod portable;
#[cfg(target_arch = "x86_64")]
mod x86;

#[cfg(not(target_arch = "x86_64"))]
pub use portable::{
    Vectors, has_repeat, matching_tags, pack_hex, prefetch, spell_hex, sum_of_lengths, vectorized,
};
#[cfg(target_arch = "x86_64")]
pub use x86::{
    Vectors, has_repeat, matching_tags, pack_hex, prefetch, spell_hex, sum_of_lengths, vectorized,
};
