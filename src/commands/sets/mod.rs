//! Commands on the members of sets.

mod algebra;
mod expiry;
mod listing;
mod members;
pub mod rows;
