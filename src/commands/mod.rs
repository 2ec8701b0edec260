//! The commands: how a request reaches its handler, and the handlers themselves.
//!
//! | Folder | Holds |
//! |---|---|
//! | `dispatch` | The command table's type, the checks before each command, batching and replay |
//! | `common` | Errors, and the parsing and replies that several handlers share |
//! | `sets`, `keys` | The commands on members, and on whole keys |
//! | `connection` | The commands on a client's own session, transactions and pub/sub |
//! | `scripts`, `server`, `cluster` | Scripting, administration, and cluster commands |
//!
//! Each folder of handlers lists its command specs (name, arity, flags, keys and handler) in a
//! `specs.rs`, and only this file joins them into one table. `dispatch` reaches handlers only
//! through that table, so imports go one way:
//!
//! ```text
//! sets, keys, connection, scripts, server, cluster → dispatch → common
//! ```
//!
//! The folder may use `crate::instance` and every layer below it, but not `crate::executor`,
//! `crate::server` or `crate::cli`.

mod cluster;
mod common;
mod connection;
mod dispatch;
mod keys;
mod scripts;
mod server;
mod sets;

use std::sync::LazyLock;

use dispatch::Commands;
pub use dispatch::{
    Caller, Context, Dispatched, LOADING, PreviousRequest, RenameError, ReplayError, Replayed,
    Stopwatch, check_replicated_write_conflicts, handle_request, replay, run_batch,
};
pub use scripts::resume_script;

use crate::config::Config;

/// All commands under their original names, each with its group for COMMAND DOCS.
static TABLE: LazyLock<Commands> = LazyLock::new(|| {
    Commands::new(vec![
        ("set", sets::specs::all()),
        ("generic", keys::specs::all()),
        ("generic", server::specs::generic()),
        ("connection", connection::specs::session()),
        ("transactions", connection::specs::transactions()),
        ("scripting", scripts::specs::all()),
        ("pubsub", connection::specs::pubsub()),
        ("server", server::specs::operations()),
        ("server", server::specs::latency()),
        ("server", server::specs::acl()),
        ("cluster", cluster::specs::all()),
    ])
});

/// The command table as each source of requests sees it, after `rename-command`.
#[derive(Clone, Copy)]
pub struct Tables {
    /// Has only the new name of a renamed command.
    pub for_clients: &'static Commands,
    /// Has both names of a renamed command, for the AOF and a primary's replication stream.
    pub for_replay: &'static Commands,
}

impl Default for Tables {
    fn default() -> Self {
        Self { for_clients: &TABLE, for_replay: &TABLE }
    }
}

impl Tables {
    /// Applies `rename-command`. Renamed tables are leaked, since a process builds them only once.
    pub fn of(config: &Config) -> Result<Self, RenameError> {
        if config.renamed_commands.is_empty() {
            return Ok(Self::default());
        }
        let for_clients = Box::leak(Box::new(TABLE.renamed(&config.renamed_commands)?));
        let for_replay = Box::leak(Box::new(for_clients.with_original_names_added()));
        Ok(Self { for_clients, for_replay })
    }
}
