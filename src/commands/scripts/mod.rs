//! Commands on scripts.

mod cache;
mod eval;
pub mod rows;

pub use eval::resume_script;
