//! The commands. `dispatch` is the machinery, each subject has its handlers and its rows of the
//! table, and only this file knows them all.
//!
//! ```text
//! sets, keys, connection, scripts, server, cluster → dispatch → common
//! ```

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
    Caller, Context, Dispatched, LOADING, Recent, RenameError, ReplayError, Replayed, Stopwatch,
    handle_request, replay, run_batch, wait_for_unit,
};
pub use scripts::resume_script;

use crate::config::Config;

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
        ("server", server::specs::latencies()),
        ("server", server::specs::users()),
        ("cluster", cluster::specs::all()),
    ])
});

/// The commands, under the names that each source of requests knows them by.
#[derive(Clone, Copy)]
pub struct Tables {
    pub for_clients: &'static Commands,
    pub for_replay: &'static Commands,
}

impl Default for Tables {
    fn default() -> Self {
        Self { for_clients: &TABLE, for_replay: &TABLE }
    }
}

impl Tables {
    /// Tables with other names last as long as the process, which makes them once.
    pub fn of(config: &Config) -> Result<Self, RenameError> {
        if config.renamed_commands.is_empty() {
            return Ok(Self::default());
        }
        let for_clients = Box::leak(Box::new(TABLE.renamed(&config.renamed_commands)?));
        let for_replay = Box::leak(Box::new(for_clients.with_own_names_too()));
        Ok(Self { for_clients, for_replay })
    }
}
