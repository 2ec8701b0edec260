//! Commands on one connection.

mod client;
mod filter;
mod pubsub;
mod session;
pub mod specs;
mod tracking;
mod transactions;
