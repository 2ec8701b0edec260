//! Commands on the members of sets.

mod algebra;
mod expiry;
mod inquiry;
mod listing;
mod members;
mod query;
pub mod specs;
