//! Hands the change journal to its consumers, and flushes the AOF.
//!
//! After each command, its changes are *announced* to WATCH, client tracking and keyspace
//! notifications. After each whole request, its replay commands are *committed*: appended to the
//! AOF's buffer and the replication stream. Between turns, one write and sync of the AOF serves all
//! requests since the last (group commit).

use super::{Instance, Refusal};
use crate::config::FsyncPolicy;
use crate::formats::resp::Reply;
use crate::keyspace::{Change, Event};
use crate::persistence::FileError;

impl Instance {
    /// Announces the recorded changes to WATCH, tracking and notifications. Call this after each
    /// command, also inside a transaction or script.
    #[inline]
    pub fn announce_changes(&mut self) {
        if self.keyspace.journal.has_changes() {
            self.announce_each();
        }
    }

    /// Hands everything in the journal to its consumers. Call this after each whole request, or
    /// step of a batch. Returns whether there were commands to replay.
    #[inline]
    pub fn commit(&mut self) -> bool {
        self.announce_changes();
        if self.listeners.tracking.has_broadcasts() {
            self.listeners.tracking.send_broadcasts(&mut self.clients, &self.config);
        }
        let has_unit = self.keyspace.journal.has_unit();
        if has_unit {
            self.propagate_commands();
        }
        has_unit
    }

    /// Whether the reply to a write that was just committed must wait for an AOF sync, as under
    /// `appendfsync always`.
    #[inline]
    pub fn owes_sync(&self) -> bool {
        self.config.appendfsync == FsyncPolicy::Always && self.log_is_behind()
    }

    /// Whether [`Self::owes_sync`] can hold after a commit, under the current settings.
    #[inline]
    pub fn syncs_before_replies(&self) -> bool {
        self.config.appendfsync == FsyncPolicy::Always && self.persistence.log.is_some()
    }

    /// Whether replies must wait for [`Self::flush_log`].
    #[inline]
    pub fn log_is_behind(&self) -> bool {
        self.persistence.log.as_ref().is_some_and(|log| log.is_behind())
    }

    /// Writes the AOF's buffer, and under `appendfsync always` syncs it, once for all requests
    /// since the last call. A failure turns provisional replies into errors. That reaches only
    /// replies in the clients' output buffers, so call this between turns.
    pub fn flush_log(&mut self) {
        if self.log_is_behind() {
            let syncs = self.config.appendfsync == FsyncPolicy::Always;
            self.timed(if syncs { "aof-fsync-always" } else { "aof-write" }, Self::write_log);
        }
    }

    /// Does the work of [`Self::flush_log`], and then confirms or retracts the provisional replies.
    fn write_log(&mut self) {
        if self.clients.is_any_awaiting_log() {
            self.persistence.check_log_files();
        }
        let Some(log) = &mut self.persistence.log else { return };
        let mid_unit = self.keyspace.journal.has_unit();
        log.settle(mid_unit);
        let outcome = if let Some(fault) = log.fault() {
            Err(fault.to_owned())
        } else if log.is_complete() || !self.clients.is_any_awaiting_log() {
            let sync = self.config.appendfsync == FsyncPolicy::Always;
            log.flush(sync).map_err(|error| error.to_string())
        } else if mid_unit {
            Err(FileError::HalfWritten.to_string())
        } else {
            // No manifest lists the incremental AOF file yet, so syncing it alone would make
            // nothing durable.
            let completed = self.persistence.complete_log(&self.config, &mut self.keyspace);
            completed.map_err(|error| error.to_string())
        };
        let refusal =
            outcome.err().map(|cause| Reply::of_error(Refusal::LogFailed(cause).to_string()));
        self.clients.settle_replies(refusal.as_ref());
    }

    /// Adds an applied unit of the primary's replication stream to this replica's offset and
    /// backlog, and forwards it to its own replicas.
    pub fn advance_stream(&mut self, unit: &[u8]) {
        self.replication.advance(unit, &mut self.clients, &self.config);
    }

    /// Moves the journal's replay commands to the AOF's buffer and the replication stream.
    fn propagate_commands(&mut self) {
        let replicating = self.replication.records_writes();
        self.keyspace.journal.take_unit(|unit| {
            if unit.changes_data
                && let Some(log) = &mut self.persistence.log
            {
                log.append(&unit.parts);
            }
            if replicating {
                for part in unit.parts.into_iter().filter(|part| !part.is_empty()) {
                    self.replication.feed(part, &mut self.clients, &self.config);
                }
            }
        });
    }

    fn announce_each(&mut self) {
        for change in self.keyspace.journal.take_changes() {
            match change {
                Change::Key { db, key, event, members } => {
                    self.announce_key(db, &key, event);
                    self.notify(db, &key, event, &members);
                }
                Change::Flushed(flushed) => {
                    self.announce_databases(|db| flushed.is_none_or(|it| it == db))
                }
                Change::Swapped(first, second) => {
                    self.announce_databases(|db| db == first || db == second)
                }
            }
        }
    }

    /// Tells WATCH and tracking of a flush or swap. `is_affected` takes a database's number.
    fn announce_databases(&mut self, is_affected: impl Fn(usize) -> bool) {
        let rules = self.rules();
        let keyspace = self.keyspace.access(rules);
        self.listeners.watches.trip_where(|watched| {
            is_affected(watched.db)
                && (watched.seen.existed || keyspace.peek(watched.db, &watched.key).is_some())
        });
        self.listeners.tracking.invalidate_all(&mut self.clients, &self.config);
    }

    /// Tells WATCH and tracking of an event on one key.
    fn announce_key(&mut self, db: usize, key: &[u8], event: Event) {
        if event == Event::Keymiss {
            return;
        }
        // Deleting what had already expired at the time of a WATCH is no change for that watcher.
        let now = self.now();
        self.listeners.watches.trip_key(db, key, |seen| match event {
            Event::Sexpired => seen.has_lost_member(now),
            Event::Expired | Event::Evicted | Event::Del | Event::Srem => seen.existed,
            _ => true,
        });
        // NOLOOP hides a client's own changes, but an expiry or eviction has no author.
        let has_no_author = matches!(event, Event::Expired | Event::Sexpired | Event::Evicted);
        let author = if has_no_author { None } else { self.clients.current() };
        self.listeners.tracking.invalidate(&mut self.clients, &self.config, key, author);
    }
}
