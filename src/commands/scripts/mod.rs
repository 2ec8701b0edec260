//! The commands that run and manage Lua scripts. They connect the interpreter in `scripting`, which
//! knows nothing of the server, to the dispatcher.
//!
//! `eval` runs scripts and the commands that they call, `cache` has the subcommands of `SCRIPT`,
//! and `specs` has the entries of both in the command table. This folder may use
//! `commands::dispatch`, `commands::common`, `instance` and the layers below `instance`.

mod cache;
mod eval;
pub mod specs;

pub use eval::resume_script;
