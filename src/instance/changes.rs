//! Hands the change journal (the record of what a request has changed) to its consumers, and
//! flushes the AOF.
//!
//! After each command, its changes are *announced* to WATCH, client tracking and keyspace
//! notifications. After each whole request, its replay commands (those that reproduce its changes)
//! are *committed*: appended to the AOF's buffer and the replication stream. Between the clients'
//! turns, one write and sync of the AOF serves all requests since the last (group commit).

use super::Instance;
use crate::clients::ClientId;
use crate::config::FsyncPolicy;
use crate::formats::resp::{Mark, Reply};
use crate::keyspace::DataChange;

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
    /// step of a batch of pipelined requests. Returns whether there were commands to replay.
    #[inline]
    pub fn commit(&mut self) -> bool {
        self.announce_changes();
        if self.listeners.tracking.has_broadcasts() {
            self.listeners.tracking.send_broadcasts(&mut self.clients, &self.config);
        }
        let has_commands = self.keyspace.journal.has_unit();
        if has_commands {
            self.propagate_commands();
        }
        has_commands
    }

    /// Whether the reply to a write that was just committed must wait for an AOF sync, as under
    /// `appendfsync always`.
    #[inline]
    pub fn owes_sync(&self) -> bool {
        self.config.appendfsync == FsyncPolicy::Always && self.is_aof_behind()
    }

    /// Whether [`Self::owes_sync`] can hold after a commit, under the current settings.
    #[inline]
    pub fn syncs_before_replies(&self) -> bool {
        self.config.appendfsync == FsyncPolicy::Always && self.persistence.aof.is_some()
    }

    /// Whether replies must wait for [`Self::flush_aof`].
    #[inline]
    pub fn is_aof_behind(&self) -> bool {
        self.persistence.aof.as_ref().is_some_and(|aof| aof.has_waiting_replies())
    }

    /// Writes the AOF's buffer, and under `appendfsync always` syncs it, once for all requests
    /// since the last call. A failure turns the *provisional* replies, which acknowledge those
    /// writes and are not sent yet, into errors. That reaches only replies in the clients' output
    /// buffers, where each turn leaves them at its end. So call this between turns.
    pub fn flush_aof(&mut self) {
        if self.is_aof_behind() {
            let syncs = self.config.appendfsync == FsyncPolicy::Always;
            self.timed(if syncs { "aof-fsync-always" } else { "aof-write" }, |it| {
                let is_awaited = it.clients.is_any_awaiting_aof();
                let fault = it.storage().write_aof(is_awaited).err();
                let refusal = fault.map(|fault| Reply::from_error(fault.to_string()));
                it.clients.settle_replies(refusal.as_ref());
            });
        }
    }

    /// Records that the client's request has been committed with writes, for its next WAIT or
    /// WAITAOF. If the reply from `start` on must wait for an AOF sync, it becomes provisional.
    #[inline(always)]
    pub fn note_write(&mut self, id: ClientId, reply: &mut Reply, start: Mark) {
        let client = &mut self.clients[id];
        client.write_offset = self.replication.stream().offset;
        client.written_changes = self.keyspace.journal.change_count();
        // A streamed reply belongs to a read, and its header cannot be replaced by an error.
        if self.owes_sync() && reply.len_since(start) > 0 && !reply.has_producer() {
            reply.make_provisional(start);
            self.clients.await_aof(id);
        }
    }

    /// Moves the journal's replay commands to the AOF's buffer and the replication stream.
    fn propagate_commands(&mut self) {
        let replicating = self.replication.records_writes();
        // A unit is one command or a whole transaction. One that changes no data, such as a
        // PUBLISH, goes only to the replicas.
        self.keyspace.journal.take_unit(|unit| {
            if unit.changes_data
                && let Some(aof) = &mut self.persistence.aof
            {
                aof.append(&unit.parts);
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
                DataChange::Key { db, key, event, members } => {
                    let now = self.now();
                    self.notifier().announce_key(db, &key, event, &members, now);
                }
                DataChange::Flushed(flushed) => {
                    self.announce_databases(|db| flushed.is_none_or(|it| it == db))
                }
                DataChange::Swapped(first, second) => {
                    self.announce_databases(|db| db == first || db == second)
                }
            }
        }
    }

    /// Tells WATCH and tracking of a flush or swap. `is_affected` takes a database's number.
    fn announce_databases(&mut self, is_affected: impl Fn(usize) -> bool) {
        let rules = self.rules();
        let keyspace = self.keyspace.access(rules);
        // A watched key that was absent at the WATCH, and is absent now, has not changed.
        self.listeners.watches.mark_dirty_where(|watched| {
            is_affected(watched.db)
                && (watched.state_at_watch.existed
                    || keyspace.peek(watched.db, &watched.key).is_some())
        });
        self.listeners.tracking.invalidate_all(&mut self.clients, &self.config);
    }
}
