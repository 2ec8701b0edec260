//! Keeps the replication position across a clean restart, so that neither this server nor its
//! replicas need a full resynchronisation afterwards.
//!
//! The position is saved in a file of its own, with a fingerprint of the AOF and the RDB file. It
//! is used only if the data is loaded from exactly those files.

use super::{Replicator, StreamPosition, is_setd_stream, new_stream_id};
use crate::persistence::{FilesDigest, MAX_SAVED_BACKLOG, SavedReplicationPosition, snapshot_path};

impl Replicator<'_> {
    /// Saves the position and the end of the backlog, at shutdown. The AOF, if there is one, must
    /// hold all the data, and so must the RDB file if it `was_saved`.
    pub fn save_position(&self, was_saved: bool) {
        let state = &*self.state;
        let Some(StreamPosition { id, offset }) = state.position() else { return };
        let aof = self.persistence.aof.as_ref().and_then(|aof| aof.paths().ok());
        let rdb = was_saved.then(|| vec![snapshot_path(self.config)]);
        let fingerprints: Vec<_> =
            [aof, rdb].iter().flatten().filter_map(|paths| FilesDigest::of(paths)).collect();
        // The change journal still holds commands if a long script is suspended after deleting
        // expired keys. Those deletions are in the data but not in the stream yet, so no position
        // describes the data.
        if fingerprints.is_empty() || self.keyspace.journal.has_unit() {
            return;
        }
        // With `upstream`, the position is in the primary's stream, while the backlog belongs to a
        // stream of this server's own.
        let is_upstream = state.upstream.is_some();
        let backlog = match state.stream.backlog() {
            Some(all) if !is_upstream => {
                all.range(all.len().saturating_sub(MAX_SAVED_BACKLOG)..).copied().collect()
            }
            _ => Vec::new(),
        };
        let saved = SavedReplicationPosition {
            id,
            offset,
            stream_db: state.stream_db,
            is_upstream,
            may_lack_expiries: state.distrusts_expiries,
            backlog,
        };
        if let Err(error) = saved.write(self.config, &fingerprints) {
            tracing::warn!("{error}; replication will start again from a snapshot");
        }
    }

    /// Continues from a saved position, at startup. The data must have been loaded from the files
    /// that the position was saved for.
    pub fn restore_position(&mut self, saved: SavedReplicationPosition) {
        let now = self.now();
        let state = &mut *self.state;
        let is_replica = state.is_replica();
        // `is_upstream` means that the data differs from the primary's stream, so only a replica
        // can use the position. If that stream is a setd's, the data came through a Redis and may
        // lack the expiry times of members, so a snapshot is needed.
        let is_usable = !saved.is_upstream || (is_replica && !is_setd_stream(&saved.id));
        if !is_usable || saved.stream_db >= self.config.databases {
            return;
        }
        let offset = saved.offset;
        tracing::info!("replication can resume from offset {offset}");
        state.stream_db = saved.stream_db;
        state.distrusts_expiries = saved.may_lack_expiries && is_replica;
        state.last_had_replicas = now;
        if saved.is_upstream {
            state.stream.offset = offset;
            state.upstream = Some(StreamPosition { id: saved.id, offset });
            return;
        }
        // The saved backlog is the last bytes before `offset`. Appending it restores that offset.
        state.stream.begin(saved.id, offset - saved.backlog.len() as u64);
        state.stream.append(&saved.backlog, self.config.repl_backlog_size);
        if !is_replica {
            // Other writes may already exist under the old ID, made by another server or by this
            // one from a copy of the files. So new writes get a new ID, and begin with a SELECT.
            state.stream.rename(new_stream_id(self.rng));
            self.keyspace.journal.forget_selected_db();
        }
    }
}
