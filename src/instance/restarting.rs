//! Keeps the place in the replication stream across a clean stop.

use super::Instance;
use crate::persistence::{Bookmark, MAX_BOOKMARK_BACKLOG, Stamp, snapshot_path};
use crate::replication::{Position, is_setd_stream, new_stream_id};

impl Instance {
    /// The log, if there is one, holds all the data, and the snapshot does if it `was_saved`.
    pub(super) fn leave_bookmark(&self, was_saved: bool) {
        let replication = &self.replication;
        let Some(Position { id, offset }) = replication.position() else { return };
        let log = self.persistence.log.as_ref().and_then(|log| log.paths().ok());
        let snapshot = was_saved.then(|| vec![snapshot_path(&self.config)]);
        let stamps: Vec<_> =
            [log, snapshot].iter().flatten().filter_map(|it| Stamp::of(it)).collect();
        // What a busy script has seen expire is gone from the data, and not yet in the stream.
        if stamps.is_empty() || self.keyspace.journal.has_unit() {
            return;
        }
        let is_upstream = replication.upstream.is_some();
        let backlog = match replication.history.backlog() {
            Some(all) if !is_upstream => {
                all.range(all.len().saturating_sub(MAX_BOOKMARK_BACKLOG)..).copied().collect()
            }
            _ => Vec::new(),
        };
        let bookmark = Bookmark {
            id,
            offset,
            stream_db: replication.stream_db,
            is_upstream,
            doubts_expiries: replication.doubts_expiries,
            backlog,
        };
        if let Err(error) = bookmark.write(&self.config, &stamps) {
            tracing::warn!("{error}; replication will start again from a snapshot");
        }
    }

    /// The data is that of the files which the bookmark was left for.
    pub fn return_to(&mut self, bookmark: Bookmark) {
        let Bookmark { id, offset, stream_db, is_upstream, doubts_expiries, backlog } = bookmark;
        let replication = &mut self.replication;
        let is_replica = replication.is_replica();
        // As on REPLICAOF: a copy of a setd's stream that came through Redis may lack deadlines.
        let is_usable = !is_upstream || (is_replica && !is_setd_stream(&id));
        if !is_usable || stream_db >= self.config.databases {
            return;
        }
        tracing::info!("replication can resume from offset {offset}");
        replication.stream_db = stream_db;
        replication.doubts_expiries = doubts_expiries && is_replica;
        replication.keep_backlog_from(self.keyspace.monotonic_now());
        if is_upstream {
            replication.history.offset = offset;
            replication.upstream = Some(Position { id, offset });
            return;
        }
        replication.history.begin(id, offset - backlog.len() as u64);
        replication.history.append(&backlog, self.config.repl_backlog_size);
        if !is_replica {
            // Another server may have gone on under the old id, or this one from a copy of the files.
            replication.history.rename(new_stream_id(&mut self.rng));
            self.keyspace.journal.forget_selection();
        }
    }
}
