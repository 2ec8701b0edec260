//! The command line: the `setd` binary, and its subcommands that do not start a server.
//!
//! `main.rs` is the binary's root, and not a module of the library. This folder is the top layer,
//! and may use every other.
//!
//! | File | Role |
//! |---|---|
//! | `main` | Parses the arguments, and starts the server or a subcommand |
//! | `files` | `setd check` and `setd import` |
//! | `report`, `progress` | The summary and the progress bar of those two |
//! | `health` | `setd health` |

mod files;
mod health;
mod progress;
mod report;

pub use files::{check, import};
pub use health::{HealthCondition, HealthError, arguments_of_process, health};
