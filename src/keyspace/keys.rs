//! Writes to whole keys and databases: DEL, RENAME, MOVE, EXPIRE, PERSIST, FLUSHDB and SWAPDB.
//!
//! Each public operation records two things in the change journal: its events, for WATCH and
//! notifications, and the command with which the AOF and the replicas *replay* it. A *usage stamp*
//! is a key's LRU or LFU state.

use super::access::{Access, KeyInfo, LazyExpiryScope};
use super::condition::ExpiryCondition;
use super::database::Database;
use super::entry::KeyEntry;
use super::journal::{DataChange, Event};
use super::recorder::{ONE_CHANGE, UNCOUNTED};
use super::usage::UsageStamp;
use super::value::Value;
use crate::engine::runtime::disposal::dispose;
use crate::engine::table::Hash;

/// The command as which a deletion is replayed. setd treats both alike, but a Redis replica frees
/// memory in the background only for UNLINK.
#[derive(Clone, Copy)]
pub enum Deletion {
    Del,
    Unlink,
}

/// Which databases a flush empties.
#[derive(Clone, Copy)]
pub enum FlushScope {
    Selected,
    All,
}

/// The option of FLUSHDB or FLUSHALL. setd treats both alike, and only passes the option on to
/// those who replay the flush.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FlushMode {
    Sync,
    Async,
}

/// What to do if the destination key of a rename, move or copy exists.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum IfKeyExists {
    Replace,
    /// Leave the destination as it is, and do nothing.
    Skip,
}

#[derive(Debug, thiserror::Error)]
#[error("no such key")]
pub struct NoSuchKey;

impl Access<'_> {
    /// Deletes the keys, and returns how many existed.
    pub fn delete(&mut self, db: usize, keys: &[&[u8]], deletion: Deletion) -> usize {
        let mut deleted = 0;
        for key in keys {
            if let Some(value) = self.take(db, key) {
                value.drop_in_background_if_large();
                self.recorder.record_event(db, key, Event::Del, ONE_CHANGE);
                deleted += 1;
            }
        }
        let name: &[u8] = match deletion {
            Deletion::Del => b"DEL",
            Deletion::Unlink => b"UNLINK",
        };
        if deleted > 0 {
            self.recorder.record_joined_command(db, &[name], keys);
        }
        deleted
    }

    /// Renames a key. Returns false if the names are equal, or if `to` exists and may not be
    /// replaced.
    pub fn rename(
        &mut self,
        db: usize,
        from: &[u8],
        to: &[u8],
        if_exists: IfKeyExists,
    ) -> Result<bool, NoSuchKey> {
        if !self.exists(db, from, LazyExpiryScope::Key) {
            return Err(NoSuchKey);
        }
        let events = [Event::RenameFrom, Event::RenameTo];
        if from == to || !self.move_value((db, from), (db, to), if_exists, events) {
            return Ok(false);
        }
        let name: &[u8] = match if_exists {
            IfKeyExists::Replace => b"RENAME",
            IfKeyExists::Skip => b"RENAMENX",
        };
        self.recorder.record_command(db, &[name, from, to]);
        Ok(true)
    }

    /// Moves a key to the database `to_db`. Returns false if it is missing, or exists there too.
    pub fn move_key(&mut self, db: usize, key: &[u8], to_db: usize) -> bool {
        let events = [Event::MoveFrom, Event::MoveTo];
        if !self.move_value((db, key), (to_db, key), IfKeyExists::Skip, events) {
            return false;
        }
        self.recorder
            .record_command(db, &[b"MOVE", key, itoa::Buffer::new().format(to_db).as_bytes()]);
        true
    }

    /// Sets a key's expiry time, or deletes the key if that time has passed. Returns false, and
    /// changes nothing, if the key is missing or one of `conditions` fails.
    pub fn expire(
        &mut self,
        db: usize,
        key: &[u8],
        expiry_time: i64,
        conditions: &[ExpiryCondition],
    ) -> bool {
        let Some(KeyInfo { expiry_time: present, .. }) =
            self.peek_after_expiry(db, key, LazyExpiryScope::Key)
        else {
            return false;
        };
        if !conditions.iter().all(|condition| condition.allows(present, expiry_time)) {
            return false;
        }
        if self.is_past(expiry_time) {
            self.delete(db, &[key], Deletion::Del);
        } else {
            self.set_expiry(db, key, Some(expiry_time));
            self.recorder.record_event(db, key, Event::Expire, ONE_CHANGE);
            let mut digits = itoa::Buffer::new();
            self.recorder
                .record_command(db, &[b"PEXPIREAT", key, digits.format(expiry_time).as_bytes()]);
        }
        true
    }

    /// Removes a key's TTL, and returns whether it had one.
    pub fn persist(&mut self, db: usize, key: &[u8]) -> bool {
        let had_one = self
            .peek_after_expiry(db, key, LazyExpiryScope::Key)
            .is_some_and(|info| info.expiry_time.is_some());
        if had_one {
            self.set_expiry(db, key, None);
            self.recorder.record_event(db, key, Event::Persist, ONE_CHANGE);
            self.recorder.record_command(db, &[b"PERSIST", key]);
        }
        had_one
    }

    /// Empties one database or all, and frees their memory in the background. `db` is the client's
    /// selected database, in which the command is replayed.
    pub fn flush(&mut self, db: usize, scope: FlushScope, mode: Option<FlushMode>) {
        let (name, only_db): (&[u8], _) = match scope {
            FlushScope::Selected => (b"FLUSHDB", Some(db)),
            FlushScope::All => (b"FLUSHALL", None),
        };
        let range = only_db.map_or(0..self.databases.len(), |db| db..db + 1);
        let filled = self.databases[range].iter_mut().filter(|database| !database.is_empty());
        let emptied: Vec<_> = filled.map(std::mem::take).collect();
        let keys = emptied.iter().map(Database::len).sum();
        self.recorder.record_database_change(DataChange::Flushed(only_db), keys);
        if !emptied.is_empty() {
            dispose(emptied);
        }
        let option: &[&[u8]] = match mode {
            None => &[],
            Some(FlushMode::Sync) => &[b"SYNC"],
            Some(FlushMode::Async) => &[b"ASYNC"],
        };
        self.recorder.record_joined_command(db, &[name], option);
    }

    /// Swaps two databases. `db` is the client's selected database, in which the command is
    /// replayed.
    pub fn swap(&mut self, db: usize, first: usize, second: usize) {
        if first != second {
            self.databases.swap(first, second);
            self.recorder.record_database_change(DataChange::Swapped(first, second), ONE_CHANGE);
        }
        let [first, second] = [first, second].map(|db| db.to_string());
        self.recorder.record_command(db, &[b"SWAPDB", first.as_bytes(), second.as_bytes()]);
    }

    /// Stores `value` under the key, and returns whether it replaced another value. The key gets
    /// the usage stamp `prior_usage`; with `None`, the write counts as one more use of the old key.
    /// The caller must record the events and the replay.
    pub(super) fn put(
        &mut self,
        db: usize,
        key: &[u8],
        value: Value,
        prior_usage: Option<UsageStamp>,
    ) -> bool {
        let last_use =
            prior_usage.or_else(|| self.next_stamp(db, key)).unwrap_or(self.usage.new_key_stamp());
        let old = self.take(db, key);
        let existed = old.is_some();
        if let Some(old) = old {
            old.drop_in_background_if_large();
        }
        self.recorder.count_new_expiries(value.expiry_count() as i64);
        // The insertion could fail only on an expired key that a replica hides instead of deleting,
        // and a replica's clients cannot write.
        let _ = self.databases[db].insert(key, value, last_use);
        existed
    }

    /// Moves a value to another key, and returns whether it did. Records an event for each of the
    /// two keys; the caller must record the replay.
    fn move_value(
        &mut self,
        (from_db, from): (usize, &[u8]),
        (to_db, to): (usize, &[u8]),
        if_exists: IfKeyExists,
        [source_event, destination_event]: [Event; 2],
    ) -> bool {
        if !self.may_put(to_db, to, if_exists) {
            return false;
        }
        let prior_usage = self.next_stamp(from_db, from);
        let Some(value) = self.take(from_db, from) else { return false };
        self.put(to_db, to, value, prior_usage);
        self.recorder.record_event(to_db, to, Event::New, UNCOUNTED);
        self.recorder.record_event(from_db, from, source_event, UNCOUNTED);
        self.recorder.record_event(to_db, to, destination_event, ONE_CHANGE);
        true
    }

    /// Whether the key is missing or may be replaced. The key is looked up in either case, which
    /// deletes it if it has expired. The DEL for that then comes before the caller's command in the
    /// AOF and on the replicas, which expire nothing by themselves.
    pub fn may_put(&mut self, db: usize, key: &[u8], if_exists: IfKeyExists) -> bool {
        !self.exists(db, key, LazyExpiryScope::Key) || if_exists == IfKeyExists::Replace
    }

    /// The usage stamp that the key would have after one more use. `None` if the key is missing.
    fn next_stamp(&mut self, db: usize, key: &[u8]) -> Option<UsageStamp> {
        let (_, entry) = self.databases[db].keys.get(key)?;
        Some(self.usage.touched(KeyEntry(entry).last_use()))
    }

    /// Removes a live key, and returns its value. The caller must record the events and the replay.
    fn take(&mut self, db: usize, key: &[u8]) -> Option<Value> {
        let slot = self.find(db, key, Hash::of(key), LazyExpiryScope::Key)?;
        let value = self.databases[db].take(slot, key);
        self.recorder.count_new_expiries(-(value.expiry_count() as i64));
        Some(value)
    }

    /// Sets or removes the expiry time of a key that exists, and touches the key. The caller must
    /// record the events and the replay.
    fn set_expiry(&mut self, db: usize, key: &[u8], expiry_time: Option<i64>) {
        if let Some((slot, entry)) = self.databases[db].keys.get(key) {
            self.recorder.count_new_expiries(KeyEntry(entry).expiry_time().is_none().into());
            self.touch(db, slot);
            self.databases[db].set_expiry(slot, key, expiry_time);
        }
    }
}
