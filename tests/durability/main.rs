//! Snapshots and the append-only file: what survives restarts, crashes, damage and a failing disk.

mod crashes;
mod damage;
mod deletion;
#[cfg(target_os = "linux")]
mod disk_faults;
mod files;
mod fuzz;
mod log;
mod moving_in;
mod snapshots;
#[path = "../support/mod.rs"]
mod support;
