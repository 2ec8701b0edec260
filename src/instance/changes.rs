//! Hands the journal to its readers: WATCH, tracking, notifications, the log and replicas.

use super::{Instance, Refusal};
use crate::config::{EventClasses, FsyncPolicy};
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
                Change::Key { db, key, event } => {
                    self.announce_key(db, &key, event);
                    continue;
                }
                Change::Flushed(db) => db.map(|db| [db, db]),
                Change::Swapped(first, second) => Some([first, second]),
            };
            self.watches.trip_where(|watched| {
                affected.is_none_or(|dbs| dbs.contains(&watched.db))
                    && (watched.existed || self.keyspace.peek(watched.db, &watched.key).is_some())
            });
            self.tracking.invalidate_all(&mut self.clients);
        }
    }

    fn announce_key(&mut self, db: usize, key: &[u8], event: Event) {
        if event != Event::Keymiss {
            let is_removal = matches!(
                event,
                Event::Expired | Event::Sexpired | Event::Evicted | Event::Del | Event::Srem
            );
            self.watches.trip_key(db, key, is_removal);
            // Nobody asks for an expiry, so NOLOOP does not hide one.
            let unasked = matches!(event, Event::Expired | Event::Sexpired | Event::Evicted);
            let author = self.clients.current.filter(|_| !unasked);
            self.tracking.invalidate(&mut self.clients, key, author);
        }
        let ((name, class), wanted) = (describe(event), self.config.notify_keyspace_events);
        let forms = [
            (EventClasses::KEYSPACE, "keyspace", key, name.as_bytes()),
            (EventClasses::KEYEVENT, "keyevent", name.as_bytes(), key),
        ];
        for (_, form, subject, message) in
            forms.into_iter().filter(|&(form, ..)| wanted.contains(form | class))
        {
            let channel = [format!("__{form}@{db}__:").as_bytes(), subject].concat();
            self.subscriptions.publish(&mut self.clients, &channel, message);
        }
    }
}

fn describe(event: Event) -> (&'static str, EventClasses) {
    let (set, generic) = (EventClasses::SET, EventClasses::GENERIC);
    match event {
        Event::Sadd => ("sadd", set),
        Event::Srem => ("srem", set),
        Event::Spop => ("spop", set),
        Event::Sinterstore => ("sinterstore", set),
        Event::Sunionstore => ("sunionstore", set),
        Event::Sdiffstore => ("sdiffstore", set),
        Event::Sexpire => ("sexpire", set),
        Event::Spersist => ("spersist", set),
        Event::Sexpired => ("sexpired", set),
        Event::Del => ("del", generic),
        Event::Expire => ("expire", generic),
        Event::Persist => ("persist", generic),
        Event::RenameFrom => ("rename_from", generic),
        Event::RenameTo => ("rename_to", generic),
        Event::MoveFrom => ("move_from", generic),
        Event::MoveTo => ("move_to", generic),
        Event::CopyTo => ("copy_to", generic),
        Event::Restore => ("restore", generic),
        Event::Expired => ("expired", EventClasses::EXPIRED),
        Event::Evicted => ("evicted", EventClasses::EVICTED),
        Event::New => ("new", EventClasses::NEW),
        Event::Keymiss => ("keymiss", EventClasses::KEY_MISS),
    }
}
