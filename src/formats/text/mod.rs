//! Redis's small text formats: glob patterns, quoted words and human-readable sizes. Requests,
//! configuration files and messages all use them.

mod glob;
mod quoting;
mod size;

#[cfg(test)]
mod tests;

pub use glob::Glob;
pub use quoting::{Quoted, UnbalancedQuotes, quoted_path, split_words, truncate_name};
pub use size::human_size;

pub use crate::engine::set::parse_integer;
