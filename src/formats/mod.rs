//! Encoders and decoders for the byte formats that setd shares with Redis.
//!
//! | Module | Format |
//! |---|---|
//! | [`resp`] | RESP, the protocol of clients, the AOF and the replication stream |
//! | [`rdb`] | RDB snapshots and DUMP payloads |
//! | [`text`] | Glob patterns, quoted words and human-readable sizes |
//!
//! This code opens no file or socket and knows nothing of the keyspace. Within the crate it may use
//! only `engine` and `system`.

pub mod rdb;
pub mod resp;
pub mod text;
