//! Commands on keys, whatever they hold.

mod dump;
mod dump_stream;
mod expiry;
pub mod listing;
pub mod object;
pub mod sort;
pub mod specs;
mod whole;
