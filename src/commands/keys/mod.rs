//! Commands on keys, whatever they hold.

mod dump;
mod dump_stream;
mod expiry;
pub mod listing;
pub mod object;
pub mod rows;
pub mod sort;
mod whole;
