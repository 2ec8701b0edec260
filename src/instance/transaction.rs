//! What holds for the whole of a running transaction, so that nothing refuses it midway.

use super::Instance;
use crate::clients::{ClientId, Needs};
use crate::keyspace::Scope;

/// Decided at EXEC, and kept whatever the queued commands change.
#[derive(Clone, Copy, Debug)]
pub struct Granted {
    pub reads: bool,
    pub writes: bool,
    /// Its scripts may add data beyond `maxmemory`, since refusing one would leave the other
    /// writes half done.
    pub memory: bool,
    /// The journal's count of changes at EXEC.
    dirty: u64,
}

impl Instance {
    pub fn begin_transaction(&mut self, needs: Needs) {
        self.transaction = Some(Granted {
            reads: self.check_fresh().is_ok(),
            writes: needs.possible_writers > 0 && self.check_writable().is_ok(),
            memory: needs.possible_writers > 1,
            dirty: self.keyspace.journal.dirty(),
        });
    }

    /// After each request that is committed. A pause, or a REPLICAOF among a transaction's writes,
    /// takes effect only now.
    #[inline]
    pub fn end_transaction(&mut self) {
        if self.transaction.take().is_some() {
            self.take_configured_role();
            self.review_pauses();
        }
    }

    /// Whether a key that the client watches, or one of its members, has expired since the WATCH.
    pub fn has_watched_key_expired(&mut self, id: ClientId) -> bool {
        let Some(watcher) = self.listeners.watches.of(id) else { return false };
        let rules = self.rules();
        let mut keyspace = self.keyspace.access(rules);
        watcher.keys.iter().any(|watched| {
            keyspace.exists(watched.db, &watched.key, Scope::Read) != watched.seen.existed
                || watched.seen.has_lost_member(keyspace.now())
        })
    }

    pub(super) fn has_transaction_written(&self) -> bool {
        self.transaction.is_some_and(|granted| granted.dirty != self.keyspace.journal.dirty())
    }
}
