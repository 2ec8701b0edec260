//! How far the log has been synced, for WAITAOF here and on a primary.

use super::Instance;
use crate::clients::Wait;
use crate::persistence::aof::Milestone;

impl Instance {
    /// Whether the log is synced up to so many of the journal's changes.
    pub fn has_synced(&self, changes: u64) -> bool {
        self.synced().is_some_and(|synced| synced.changes >= changes)
    }

    /// Takes note of syncs since the last tick.
    pub fn note_syncs(&mut self) {
        self.persistence.check_log_files();
        let reached = self.milestone();
        if let Some(log) = &mut self.persistence.log
            && !self.keyspace.journal.has_unit()
        {
            log.note_syncs(reached);
        }
    }

    pub(super) fn synced(&self) -> Option<Milestone> {
        self.persistence.log.as_ref()?.synced()
    }

    /// On each tick. Tells whether a client still waits for a sync.
    pub(super) fn sync_log(&mut self) -> bool {
        let earlier = self.synced();
        let reached = self.milestone();
        let is_awaited = self.is_sync_awaited();
        let Some(log) = &mut self.persistence.log else { return false };
        log.tick(self.config.appendfsync, self.keyspace.monotonic_now(), reached, is_awaited);
        if self.synced() != earlier {
            // A sync of a deleted file succeeds, and must not count for WAITAOF.
            self.persistence.check_log_files();
            if self.replication.link.as_ref().is_some_and(|link| link.is_up()) {
                self.acknowledge();
            }
        }
        is_awaited
    }

    fn is_sync_awaited(&self) -> bool {
        self.clients.waiting().iter().any(|(_, wait)| match wait {
            Wait::Syncs(wanted) => wanted.needs_own_log && !self.has_synced(wanted.changes),
            _ => false,
        })
    }

    fn milestone(&self) -> Milestone {
        Milestone {
            changes: self.keyspace.journal.dirty(),
            offset: self.replication.applied_offset(),
        }
    }
}
