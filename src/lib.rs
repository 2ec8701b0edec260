//! setd: a server that speaks the Redis protocol and stores only sets.
//!
//! The product is the `setd` binary, whose entry point is `cli/main.rs`. This library exists for
//! that binary and for the tests, so it has no public interface.
//! docs/architecture.md explains the design, and docs/glossary.md the terms that are setd's own.
//!
//! The folders are layers. Each may use only those in later rows, which `tests/layers.rs` checks.
//!
//! | Folder | Owns |
//! |---|---|
//! | `cli` | The command line, and the subcommands `check`, `import` and `health` |
//! | `server` | tokio: listeners, connections, I/O threads, signals and timers |
//! | `executor` | The single thread's interface: bytes and ticks in, bytes out |
//! | `commands` | The command table, the admission gate, and the handlers |
//! | `instance` | One server's parts, and the operations that span several of them |
//! | `replication`, `scripting` | Primaries, replicas and failover; the Lua sandbox |
//! | `persistence` | RDB snapshots and the append-only file |
//! | `keyspace` | Databases, their keys, the change journal, and jobs |
//! | `clients` | Connections' state, users, and statistics |
//! | `cluster` | The nodes that cluster clients see, and the messages between them |
//! | `config` | Directives, and the logging and TLS that they set up |
//! | `formats` | RESP, RDB, and Redis's small text formats |
//! | `engine`, `system` | Sets and their algebra; clocks and the machine's limits |
#![warn(clippy::match_bool, clippy::needless_for_each)]

mod cli;
mod clients;
mod cluster;
mod commands;
mod config;
mod engine;
mod executor;
mod formats;
mod instance;
mod keyspace;
mod persistence;
mod replication;
mod scripting;
mod server;
mod system;

/// What the binary, the integration tests and the benchmark need from the folders above. It is not a
/// public interface, and may change in any release.
///
/// A test of one module's internals belongs beside that module, and needs no entry here.
#[doc(hidden)]
pub mod internal {
    pub mod cli {
        pub use crate::cli::*;
    }
    pub mod config {
        pub use crate::config::*;
    }
    pub mod executor {
        pub use crate::executor::*;
    }
    pub mod server {
        pub use crate::server::*;
    }

    pub use crate::engine::expression::{MAX_DEPTH, MAX_OPERANDS};
    pub use crate::engine::runtime::memory::{take_peak as take_peak_memory, used as used_memory};
    pub use crate::engine::runtime::step_counter::take as take_steps;
    pub use crate::engine::table::Hash;
    pub use crate::formats::resp::{
        Limits, ReadOutcome, RequestReader, encode_request, push_bulk, push_header,
    };
    pub use crate::formats::text::{Quoted, parse_integer, split_words};
}

/// setd's own version.
#[doc(hidden)]
pub const VERSION: &str = env!("CARGO_PKG_VERSION");
/// The Redis version that setd reports, since clients choose their features by it.
const REDIS_VERSION: &str = "7.4.0";
