//! What the keyspace needs to know of the server. It is told anew for each access, and keeps none.

use crate::engine::set::Policy;

#[derive(Clone, Copy, Debug)]
pub struct Rules {
    pub policy: Policy,
    pub expiry: Expiry,
    pub audience: Audience,
}

/// What becomes of keys and members past their deadline.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expiry {
    Delete,
    /// For a replica's clients, since only the primary deletes, and while writes are paused.
    Hide,
    /// For replaying a log or a primary, which say themselves when something expired.
    Ignore,
}

/// Which parts of the journal somebody reads. The others are not kept, and cost a branch.
#[derive(Clone, Copy, Debug)]
pub struct Audience {
    pub changes: bool,
    /// The members that a change concerns.
    pub members: bool,
    /// Reads of keys that do not exist.
    pub misses: bool,
    /// The commands that replay the changes.
    pub commands: bool,
}
