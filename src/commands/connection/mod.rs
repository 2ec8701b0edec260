//! Commands on one connection.

mod client;
mod filter;
mod pubsub;
pub mod rows;
mod session;
mod tracking;
mod transactions;
