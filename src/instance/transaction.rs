//! What holds for the whole of a running transaction, so that nothing refuses it midway.

use super::Instance;
use crate::clients::Needs;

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
            dirty: self.keyspace.journal.dirty,
        });
    }

    /// After its changes are committed. A REPLICAOF among writes takes effect only now.
    pub fn end_transaction(&mut self) {
        self.transaction = None;
        self.take_configured_role();
    }

    /// Whether a suspended script, or the transaction around it, is halfway through its writes.
    pub fn is_half_written(&self) -> bool {
        self.suspended_script.as_ref().is_some_and(|script| script.session.wrote)
            || self.transaction.is_some_and(|granted| granted.dirty != self.keyspace.journal.dirty)
    }
}
