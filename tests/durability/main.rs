//! Tests of RDB snapshots and the AOF: what survives restarts, crashes, damage and a failing disk.

mod aof;
mod crashes;
mod damage;
mod deletion;
#[cfg(target_os = "linux")]
mod disk_faults;
mod files;
mod fuzz;
mod migration;
mod snapshots;
#[path = "../support/mod.rs"]
mod support;
