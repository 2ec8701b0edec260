//! Redis's small text formats, which requests, files and logs share.

mod glob;
mod quoting;
mod size;

pub use glob::Glob;
pub use quoting::{Quoted, UnbalancedQuotes, brief, quoted_path, split_words};
pub use size::human_size;

pub use crate::engine::set::parse_integer;
