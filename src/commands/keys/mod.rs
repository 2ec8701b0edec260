//! Commands on keys, whatever they hold.

mod dump;
mod expiry;
pub mod listing;
pub mod object;
pub mod rows;
mod sort;
mod whole;
