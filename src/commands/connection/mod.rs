//! Commands on one connection.

mod client;
mod pubsub;
pub mod rows;
mod session;
mod tracking;
mod transactions;
