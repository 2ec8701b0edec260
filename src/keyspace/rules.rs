//! What the keyspace needs to know of the server's settings, its role, and who consumes the change
//! journal (the per-request record of changes).
//!
//! `instance` works out these rules anew for each `Access`. The keyspace keeps no copy, so none can
//! go stale.

use crate::engine::set::Policy;

/// The rules under which one command or background step uses the keyspace.
#[derive(Clone, Copy, Debug)]
pub struct Rules {
    /// The settings that decide a set's encoding.
    pub policy: Policy,
    pub expiry: ExpiryMode,
    /// The parts of the change journal that must be recorded.
    pub wanted: WantedRecords,
}

/// How keys and members are treated once their expiry time has passed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExpiryMode {
    /// Hide them from readers and delete them, as a primary normally does.
    Delete,
    /// Hide them, but delete nothing. This applies to a replica's clients, since only the primary
    /// deletes, and while writes are paused.
    Hide,
    /// Treat them as live. This applies while replaying the AOF or the replication stream, which
    /// contain an explicit deletion for whatever expired.
    Ignore,
}

/// Which parts of the change journal have a consumer. The other parts are not recorded, and cost
/// only a branch.
#[derive(Clone, Copy, Debug)]
pub struct WantedRecords {
    /// Record the events that happen to keys, for WATCH, client tracking and notifications.
    pub key_events: bool,
    /// Record with each event the members that it concerns, for notifications that name them.
    pub member_names: bool,
    /// Record reads of keys that do not exist, for `keymiss` notifications.
    pub key_misses: bool,
    /// Record the commands that replay the changes, for the AOF and the replicas.
    pub replay_commands: bool,
}
