//! Joins the AOF and the RDB file to the data and the settings: loading them, and tracking how far
//! the AOF is fsynced, for WAITAOF on this server and on its primary.

use super::Instance;
use super::settings::encoding_policy;
use crate::clients::Wait;
use crate::keyspace::Database;
use crate::persistence::aof::{Aof, WritePosition};
use crate::persistence::{CancellationToken, FileError, LoadOptions};

impl Instance {
    /// Returns the options for loading a file into this server. With `skip_foreign`, keys that are
    /// not sets are skipped instead of being an error.
    pub fn load_options(&self, skip_foreign: bool) -> LoadOptions {
        LoadOptions {
            databases: self.config.databases,
            policy: encoding_policy(&self.config),
            now: self.now(),
            last_use: self.keyspace.usage.new_key_stamp(),
            skip_foreign,
            progress: self.persistence.load_progress.clone(),
            cancellation: CancellationToken::default(),
        }
    }

    /// Replaces all data with the databases of an RDB snapshot.
    pub fn replace_data(&mut self, databases: Vec<Database>) {
        // The second argument says which consumers of changes must be told.
        self.keyspace.replace_all(databases, self.wanted_records());
    }

    /// Ends the replay of the files at startup. From here on changes count toward the `save` rules,
    /// and are appended to `aof`.
    pub fn begin_service(&mut self, aof: Option<Aof>) -> Result<(), FileError> {
        self.read_clock();
        self.reset_statistics();
        self.persistence.saved_dirty = self.keyspace.journal.change_count();
        self.persistence.aof = aof;
        self.persistence.make_aof_durable(&self.config, &mut self.keyspace)?;
        self.replicator().read_partial_mark();
        Ok(())
    }

    /// Runs on each tick: lets the AOF start or finish a background sync, and on a replica reports
    /// the newly synced offset to the primary. Returns whether a WAITAOF was waiting for a sync.
    pub(super) fn sync_aof(&mut self) -> bool {
        let earlier = self.persistence.synced();
        let reached = WritePosition {
            changes: self.keyspace.journal.change_count(),
            offset: self.replication.applied_offset(),
        };
        let is_awaited = self.clients.waiting().iter().any(|(_, wait)| {
            matches!(wait, Wait::AofSync(wanted)
                if wanted.needs_local_aof && !self.persistence.has_synced(wanted.changes))
        });
        let Some(aof) = &mut self.persistence.aof else { return false };
        aof.tick(self.config.appendfsync, self.keyspace.monotonic_now(), reached, is_awaited);
        if self.persistence.synced() != earlier {
            // An fsync succeeds even if somebody has deleted the file. That must not count for
            // WAITAOF, so check that the files still exist.
            self.persistence.check_aof_files();
            if self.replication.link().is_some_and(|link| link.is_up()) {
                self.replicator().acknowledge();
            }
        }
        is_awaited
    }
}
