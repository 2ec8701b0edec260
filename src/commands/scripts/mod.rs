//! Commands on scripts.

mod cache;
mod eval;
pub mod specs;

pub use eval::resume_script;
