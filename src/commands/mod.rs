//! The commands. `dispatch` is the machinery, each subject has its handlers and its rows of the
//! table, and only this file knows them all.
//!
//! ```text
//! sets, keys, connection, scripts, server → dispatch → common
//! ```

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
    Caller, Context, Dispatched, LOADING, Recent, ReplayError, Replayed, Stopwatch, handle_request,
    replay, wait_for_unit,
};
pub use scripts::resume_script;

static TABLE: LazyLock<Commands> = LazyLock::new(|| {
    Commands::new(vec![
        ("set", sets::rows::all()),
        ("generic", keys::rows::all()),
        ("generic", server::rows::generic()),
        ("connection", connection::rows::session()),
        ("transactions", connection::rows::transactions()),
        ("scripting", scripts::rows::all()),
        ("pubsub", connection::rows::pubsub()),
        ("server", server::rows::operations()),
        ("cluster", server::rows::cluster()),
    ])
});

#[inline]
pub fn table() -> &'static Commands {
    &TABLE
}
