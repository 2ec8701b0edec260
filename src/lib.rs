//! setd speaks the Redis protocol and stores only sets.
//!
//! The product is the `setd` binary. The library exists for that binary and for the tests, so
//! its modules are hidden and carry no promise of stability.
#![doc(hidden)]
#![warn(clippy::match_bool, clippy::needless_for_each)]

mod acl;
mod clients;
mod clock;
mod cluster;
mod commands;
pub mod config;
mod cost;
mod cpu;
pub mod deadlines;
mod descriptors;
mod disposal;
pub mod executor;
pub mod expression;
mod folder;
mod instance;
mod jobs;
mod keyspace;
mod lending;
pub mod logging;
mod mask;
pub mod memory;
pub mod pairs;
pub mod parallel;
mod persistence;
pub mod rdb;
mod replication;
pub mod resp;
pub mod scripting;
pub mod server;
pub mod set;
mod stats;
pub mod table;
pub mod text;
mod tls;
pub mod tools;
pub mod work;

pub const VERSION: &str = env!("CARGO_PKG_VERSION");
/// What clients that test for features are told.
const REDIS_VERSION: &str = "7.4.0";
