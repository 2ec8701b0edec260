//! Redis's small text formats, which requests, files and logs share.

mod glob;
mod integer;
mod quoting;
mod size;

pub use glob::Glob;
pub use integer::parse_integer;
pub use quoting::{Quoted, UnbalancedQuotes, brief, split_words};
pub use size::human_size;
