//! setd speaks the Redis protocol and stores only sets.
//!
//! The product is the `setd` binary. The library exists for that binary and for the tests, so
//! its modules are hidden and carry no promise of stability.
#![doc(hidden)]
#![warn(clippy::match_bool, clippy::needless_for_each)]

pub mod cli;
mod clients;
mod cluster;
mod commands;
pub mod config;
pub mod engine;
pub mod executor;
pub mod formats;
mod instance;
mod keyspace;
mod persistence;
mod replication;
pub mod scripting;
pub mod server;
pub mod system;

pub const VERSION: &str = env!("CARGO_PKG_VERSION");
/// What clients that test for features are told.
const REDIS_VERSION: &str = "7.4.0";
