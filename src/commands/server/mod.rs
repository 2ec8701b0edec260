//! Commands on the server as a whole.

mod acknowledgements;
mod acl;
mod config;
mod control;
mod databases;
mod info;
mod introspection;
mod latency;
mod memory;
mod persistence;
mod replication;
mod slowlog;
pub mod specs;
mod syntax;
