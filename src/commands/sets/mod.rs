//! Commands on the members of sets.

mod algebra;
mod expiry;
mod members;
pub mod rows;
