//! Hands the journal to its readers: WATCH, tracking, notifications, the log and replicas.

use super::{Instance, Refusal};
use crate::config::FsyncPolicy;
use crate::keyspace::{Change, Event};
use crate::persistence::FileError;
use crate::resp::Reply;

impl Instance {
    /// After each command, also inside a transaction or script.
    #[inline]
    pub fn announce_changes(&mut self) {
        if !self.keyspace.journal.changes.is_empty() {
            self.announce_each();
        }
    }

    /// After each whole request. Tells whether it has to be replayed.
    #[inline]
    pub fn commit(&mut self) -> bool {
        self.announce_changes();
        if self.tracking.has_broadcasts() {
            self.tracking.send_broadcasts(&mut self.clients);
        }
        let has_unit = self.keyspace.journal.has_unit();
        if has_unit {
            self.pass_on_unit();
        }
        has_unit
    }

    /// Whether replies must wait for [`Self::flush_log`].
    #[inline]
    pub fn log_is_behind(&self) -> bool {
        self.persistence.log.as_ref().is_some_and(|log| log.is_behind())
    }

    /// One write, and under `always` one sync, for all requests since the last. It can refuse only
    /// replies that are in their outboxes, so it belongs between turns.
    pub fn flush_log(&mut self) {
        let Some(log) = self.persistence.log.as_mut().filter(|log| log.is_behind()) else { return };
        let mid_unit = self.keyspace.journal.has_unit();
        log.settle(mid_unit);
        let outcome = if let Some(fault) = log.fault() {
            Err(fault.to_owned())
        } else if log.is_complete() || self.unsynced_replies.is_empty() {
            let sync = self.config.appendfsync == FsyncPolicy::Always;
            log.flush(sync).map_err(|error| error.to_string())
        } else if mid_unit {
            Err(FileError::HalfWritten.to_string())
        } else {
            // No manifest lists the increment yet, so syncing it would make nothing safe.
            let completed = self.persistence.complete_log(&self.config, &mut self.keyspace);
            completed.map_err(|error| error.to_string())
        };
        if let Err(cause) = outcome {
            let mut refusal = Reply::default();
            refusal.error(Refusal::LogFailed(cause).to_string());
            self.unsynced_replies.sort_by_key(|(id, _)| *id);
            for replies in self.unsynced_replies.chunk_by(|a, b| a.0 == b.0) {
                if let Some(client) = self.clients.get_mut(replies[0].0) {
                    client
                        .outbox
                        .replace(replies.iter().map(|(_, range)| range.clone()), &refusal.bytes);
                }
            }
        }
        self.unsynced_replies.clear();
    }

    fn pass_on_unit(&mut self) {
        let replicating = self.replication.records_writes();
        self.keyspace.journal.take_unit(|unit| {
            if let Some(log) = self.persistence.log.as_mut().filter(|_| unit.changes_data) {
                log.append(&unit.parts);
            }
            for part in unit.parts.into_iter().filter(|part| replicating && !part.is_empty()) {
                self.replication.feed(part, &mut self.clients);
            }
        });
    }

    fn announce_each(&mut self) {
        for change in std::mem::take(&mut self.keyspace.journal.changes) {
            let affected = match change {
                Change::Key { db, key, event, members } => {
                    self.announce_key(db, &key, event);
                    self.notify(db, &key, event, &members);
                    continue;
                }
                Change::Flushed(db) => db.map(|db| [db, db]),
                Change::Swapped(first, second) => Some([first, second]),
            };
            self.watches.trip_where(|watched| {
                affected.is_none_or(|dbs| dbs.contains(&watched.db))
                    && (watched.seen.existed
                        || self.keyspace.peek(watched.db, &watched.key).is_some())
            });
            self.tracking.invalidate_all(&mut self.clients);
        }
    }

    fn announce_key(&mut self, db: usize, key: &[u8], event: Event) {
        if event == Event::Keymiss {
            return;
        }
        // Clearing away what had expired before a WATCH is no change to its client.
        let now = self.now();
        self.watches.trip_key(db, key, |seen| match event {
            Event::Sexpired => seen.has_lost_member(now),
            Event::Expired | Event::Evicted | Event::Del | Event::Srem => seen.existed,
            _ => true,
        });
        // Nobody asks for an expiry, so NOLOOP does not hide one.
        let unasked = matches!(event, Event::Expired | Event::Sexpired | Event::Evicted);
        let author = self.clients.current.filter(|_| !unasked);
        self.tracking.invalidate(&mut self.clients, key, author);
    }
}
