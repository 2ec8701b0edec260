//! Changes to keys as wholes, and to whole databases.

use super::access::{Access, Facts, Scope};
use super::condition::Condition;
use super::database::Database;
use super::entry::Entry;
use super::journal::{Change, Event};
use super::usage::LastUse;
use super::value::Value;
use crate::engine::runtime::disposal::dispose;
use crate::engine::table::Hash;

/// Both do the same here. A Redis that replays them frees in the background only for `Unlink`.
#[derive(Clone, Copy)]
pub enum Deletion {
    Del,
    Unlink,
}

/// Which databases a flush empties.
#[derive(Clone, Copy)]
pub enum Extent {
    Selected,
    All,
}

/// As [`Deletion`], it only tells those who replay the flush how to free the memory.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FlushMode {
    Sync,
    Async,
}

/// What to do if the destination exists.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Occupied {
    Replace,
    GiveUp,
}

#[derive(Debug, thiserror::Error)]
#[error("no such key")]
pub struct NoSuchKey;

impl Access<'_> {
    /// Returns how many existed.
    pub fn delete(&mut self, db: usize, keys: &[&[u8]], deletion: Deletion) -> usize {
        let mut deleted = 0;
        for key in keys {
            if let Some(value) = self.take(db, key) {
                value.discard();
                self.recorder.changed(db, key, Event::Del, 1);
                deleted += 1;
            }
        }
        let name: &[u8] = match deletion {
            Deletion::Del => b"DEL",
            Deletion::Unlink => b"UNLINK",
        };
        if deleted > 0 {
            self.recorder.replay_joined(db, &[name], keys);
        }
        deleted
    }

    /// Tells whether the key got a new name.
    pub fn rename(
        &mut self,
        db: usize,
        from: &[u8],
        to: &[u8],
        occupied: Occupied,
    ) -> Result<bool, NoSuchKey> {
        if !self.exists(db, from, Scope::Key) {
            return Err(NoSuchKey);
        }
        let events = [Event::RenameFrom, Event::RenameTo];
        if from == to || !self.relocate((db, from), (db, to), occupied, events) {
            return Ok(false);
        }
        let name: &[u8] = match occupied {
            Occupied::Replace => b"RENAME",
            Occupied::GiveUp => b"RENAMENX",
        };
        self.recorder.replay(db, &[name, from, to]);
        Ok(true)
    }

    /// Tells whether the key exists in `db`, and its name was free in the other database.
    pub fn move_key(&mut self, db: usize, key: &[u8], to_db: usize) -> bool {
        let events = [Event::MoveFrom, Event::MoveTo];
        if !self.relocate((db, key), (to_db, key), Occupied::GiveUp, events) {
            return false;
        }
        self.recorder.replay(db, &[b"MOVE", key, itoa::Buffer::new().format(to_db).as_bytes()]);
        true
    }

    /// Tells whether the key exists and the conditions hold. A deadline that has passed deletes it.
    pub fn expire(
        &mut self,
        db: usize,
        key: &[u8],
        expiry_time: i64,
        conditions: &[Condition],
    ) -> bool {
        let Some(Facts { expiry_time: present, .. }) = self.settled(db, key, Scope::Key) else {
            return false;
        };
        if !conditions.iter().all(|condition| condition.allows(present, expiry_time)) {
            return false;
        }
        if self.is_past(expiry_time) {
            self.delete(db, &[key], Deletion::Del);
        } else {
            self.set_expiry(db, key, Some(expiry_time));
            self.recorder.changed(db, key, Event::Expire, 1);
            let mut digits = itoa::Buffer::new();
            self.recorder.replay(db, &[b"PEXPIREAT", key, digits.format(expiry_time).as_bytes()]);
        }
        true
    }

    /// Tells whether the key had a deadline.
    pub fn persist(&mut self, db: usize, key: &[u8]) -> bool {
        let had_one =
            self.settled(db, key, Scope::Key).is_some_and(|facts| facts.expiry_time.is_some());
        if had_one {
            self.set_expiry(db, key, None);
            self.recorder.changed(db, key, Event::Persist, 1);
            self.recorder.replay(db, &[b"PERSIST", key]);
        }
        had_one
    }

    /// `db` is the selected database, in which the command is replayed.
    pub fn flush(&mut self, db: usize, extent: Extent, mode: Option<FlushMode>) {
        let (name, only): (&[u8], _) = match extent {
            Extent::Selected => (b"FLUSHDB", Some(db)),
            Extent::All => (b"FLUSHALL", None),
        };
        let range = only.map_or(0..self.databases.len(), |db| db..db + 1);
        let filled = self.databases[range].iter_mut().filter(|database| !database.is_empty());
        let emptied: Vec<_> = filled.map(std::mem::take).collect();
        let keys = emptied.iter().map(Database::len).sum();
        self.recorder.changed_databases(Change::Flushed(only), keys);
        if !emptied.is_empty() {
            dispose(emptied);
        }
        let option: &[&[u8]] = match mode {
            None => &[],
            Some(FlushMode::Sync) => &[b"SYNC"],
            Some(FlushMode::Async) => &[b"ASYNC"],
        };
        self.recorder.replay_joined(db, &[name], option);
    }

    /// `db` is the selected database, in which the command is replayed.
    pub fn swap(&mut self, db: usize, first: usize, second: usize) {
        if first != second {
            self.databases.swap(first, second);
            self.recorder.changed_databases(Change::Swapped(first, second), 1);
        }
        let [first, second] = [first, second].map(|db| db.to_string());
        self.recorder.replay(db, &[b"SWAPDB", first.as_bytes(), second.as_bytes()]);
    }

    /// Replaces whatever the key holds, and tells whether it held anything. Without a `past`, it
    /// counts as one more use of what it replaces. Records nothing.
    pub(super) fn put(
        &mut self,
        db: usize,
        key: &[u8],
        value: Value,
        past: Option<LastUse>,
    ) -> bool {
        let last_use = past.or_else(|| self.next_stamp(db, key)).unwrap_or(self.usage.fresh());
        let old = self.take(db, key);
        let existed = old.is_some();
        if let Some(old) = old {
            old.discard();
        }
        self.recorder.gained_expiries(value.expiry_count() as i64);
        // Only a replica's hidden key could still be in the way, and its clients cannot write.
        let _ = self.databases[db].insert(key, value, last_use);
        existed
    }

    /// Tells whether the value has moved. Records the events, and leaves the replay to the caller.
    fn relocate(
        &mut self,
        (from_db, from): (usize, &[u8]),
        (to_db, to): (usize, &[u8]),
        occupied: Occupied,
        [left, arrived]: [Event; 2],
    ) -> bool {
        if !self.may_put(to_db, to, occupied) {
            return false;
        }
        let past = self.next_stamp(from_db, from);
        let Some(value) = self.take(from_db, from) else { return false };
        self.put(to_db, to, value, past);
        self.recorder.changed(to_db, to, Event::New, 0);
        self.recorder.changed(from_db, from, left, 0);
        self.recorder.changed(to_db, to, arrived, 1);
        true
    }

    /// Whether the key is free or may be replaced. It is looked up in either case, so that its
    /// expiry is replayed ahead of the command.
    pub fn may_put(&mut self, db: usize, key: &[u8], occupied: Occupied) -> bool {
        !self.exists(db, key, Scope::Key) || occupied == Occupied::Replace
    }

    /// The key's stamp after one more use, if it exists.
    fn next_stamp(&mut self, db: usize, key: &[u8]) -> Option<LastUse> {
        let (_, entry) = self.databases[db].keys.get(key)?;
        Some(self.usage.touched(Entry(entry).last_use()))
    }

    /// Records nothing.
    fn take(&mut self, db: usize, key: &[u8]) -> Option<Value> {
        let slot = self.find(db, key, Hash::of(key), Scope::Key)?;
        let value = self.databases[db].take(slot, key);
        self.recorder.gained_expiries(-(value.expiry_count() as i64));
        Some(value)
    }

    /// The key must exist. Records nothing.
    fn set_expiry(&mut self, db: usize, key: &[u8], expiry_time: Option<i64>) {
        if let Some((slot, entry)) = self.databases[db].keys.get(key) {
            self.recorder.gained_expiries(Entry(entry).expiry_time().is_none().into());
            self.touch(db, slot);
            self.databases[db].set_expiry(slot, key, expiry_time);
        }
    }
}
