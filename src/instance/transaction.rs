//! Keeps a running transaction (EXEC) atomic against changes in the server's state.
//!
//! Whether a transaction may read, write and allocate is decided once, at EXEC. So nothing refuses
//! it midway, not even a change that one of its own commands makes, such as CONFIG SET or
//! REPLICAOF.

use super::Instance;
use crate::clients::{ClientId, CommandRequirements};
use crate::keyspace::LazyExpiryScope;

/// The running transaction: what it was allowed at EXEC, which holds until it ends.
#[derive(Clone, Copy, Debug)]
pub(super) struct RunningTransaction {
    pub may_read: bool,
    pub may_write: bool,
    /// The transaction's scripts may add data beyond `maxmemory`. This holds if several of its
    /// commands may write, because refusing one would leave the others' writes half done.
    pub may_exceed_maxmemory: bool,
    /// The number of changes to the data before EXEC, which tells whether the transaction has
    /// written yet.
    changes_at_exec: u64,
}

impl Instance {
    /// Starts an EXEC whose queued commands together have these `needs`.
    pub fn begin_transaction(&mut self, needs: CommandRequirements) {
        self.transaction = Some(RunningTransaction {
            may_read: self.check_fresh().is_ok(),
            may_write: needs.possible_writers > 0 && self.check_writable().is_ok(),
            may_exceed_maxmemory: needs.possible_writers > 1,
            changes_at_exec: self.keyspace.journal.change_count(),
        });
    }

    /// Ends the transaction, if one is running, after its writes have been handed to the AOF and
    /// the replicas. A pause, or a REPLICAOF among its writes, takes effect only now.
    #[inline]
    pub fn end_transaction(&mut self) {
        if self.transaction.take().is_some() {
            self.take_configured_role();
            self.update_pause();
        }
    }

    /// Whether a key that the client watches, or one of its members, has expired since the WATCH.
    pub fn has_watched_key_expired(&mut self, id: ClientId) -> bool {
        let Some(watcher) = self.listeners.watches.of(id) else { return false };
        let rules = self.rules();
        let mut keyspace = self.keyspace.access(rules);
        watcher.keys.iter().any(|watched| {
            keyspace.exists(watched.db, &watched.key, LazyExpiryScope::Read)
                != watched.state_at_watch.existed
                || watched.state_at_watch.has_lost_member(keyspace.now())
        })
    }

    /// Whether a busy script (one that is suspended for running too long), or the transaction
    /// around it, has made some of its writes.
    pub(super) fn is_half_written(&self) -> bool {
        let changes = self.keyspace.journal.change_count();
        self.busy_script.has_written()
            || self.transaction.is_some_and(|running| running.changes_at_exec != changes)
    }
}
