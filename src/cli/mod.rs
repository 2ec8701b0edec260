//! The subcommands that work without a running server, or beside one.

mod files;
mod health;
mod progress;
mod report;

pub use files::{check, import};
pub use health::{Condition, HealthError, arguments_of_process, health};
