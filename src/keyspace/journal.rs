//! The one record of changes: what happened to which key, and the commands that replay it.

use crate::formats::resp::{Limits, Read, Reader, encode_request};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    Sadd,
    Srem,
    Spop,
    Sinterstore,
    Sunionstore,
    Sdiffstore,
    Squerystore,
    Sexpire,
    Spersist,
    Sexpired,
    Del,
    Expire,
    Persist,
    RenameFrom,
    RenameTo,
    MoveFrom,
    MoveTo,
    CopyTo,
    Restore,
    Expired,
    Evicted,
    New,
    /// A read of a key that does not exist, and so the only event that changes nothing.
    Keymiss,
}

#[derive(Debug)]
pub enum Change {
    Key {
        db: usize,
        key: Vec<u8>,
        event: Event,
        /// Those that the event concerns, if anyone asks.
        members: Vec<Vec<u8>>,
    },
    /// One database, or all.
    Flushed(Option<usize>),
    Swapped(usize, usize),
}

#[derive(Debug, Default)]
pub struct Journal {
    pub(super) dirty: u64,
    pub(super) new_expiries: i64,
    pub(super) changes: Vec<Change>,
    /// The members of the change that is being made.
    pub(super) members: Vec<Vec<u8>>,
    unit: Vec<u8>,
    /// Where the last command that changes data starts in `unit`.
    last_start: usize,
    commands: usize,
    changes_data: bool,
    selected: Option<usize>,
}

/// The commands recorded since the last one was taken.
pub struct Unit<'a> {
    pub parts: [&'a [u8]; 3],
    /// False if it only passes on published messages.
    pub changes_data: bool,
}

impl Journal {
    /// Counts changes, for the `save` rules.
    pub fn dirty(&self) -> u64 {
        self.dirty
    }

    /// The deadlines gained since the last call, less those that left with their keys.
    #[inline]
    pub fn take_new_expiries(&mut self) -> i64 {
        std::mem::take(&mut self.new_expiries)
    }

    #[inline]
    pub fn has_changes(&self) -> bool {
        !self.changes.is_empty()
    }

    pub fn take_changes(&mut self) -> Vec<Change> {
        std::mem::take(&mut self.changes)
    }

    /// For a command that replicas should run though it changes no data.
    pub fn forward(&mut self, command: &[&[u8]]) {
        encode_request(&mut self.unit, command);
        self.commands += 1;
    }

    /// A new reader starts here, so the next command must name its database.
    pub fn forget_selection(&mut self) {
        self.selected = None;
    }

    #[inline]
    pub fn has_unit(&self) -> bool {
        self.commands > 0
    }

    /// Several commands are framed as a transaction, to replay whole or not at all.
    pub fn take_unit(&mut self, read: impl FnOnce(Unit<'_>)) {
        let parts: [&[u8]; 3] = match self.commands {
            ..=1 => [b"", &self.unit, b""],
            _ => [b"*1\r\n$5\r\nMULTI\r\n", &self.unit, b"*1\r\n$4\r\nEXEC\r\n"],
        };
        read(Unit { parts, changes_data: self.changes_data });
        self.commands = 0;
        self.changes_data = false;
        self.last_start = 0;
        self.unit.clear();
        self.unit.shrink_to(64 * 1024);
    }

    /// Whether the unit ends with an SADD of just these members, as it does on a replica.
    pub(super) fn has_just_added(&self, db: usize, key: &[u8], members: &[&[u8]]) -> bool {
        let last = self.unit.get(self.last_start..).unwrap_or_default();
        let mut words = Vec::new();
        self.selected == Some(db)
            && Reader::default().read(last, &Limits::TRUSTED, &mut words)
                == Ok(Read::Array { len: last.len() })
            && words.split_at_checked(2) == Some((&[b"SADD", key], members))
    }

    /// Returns where to write a command that changes data, with `db` selected.
    pub(super) fn begin_command(&mut self, db: usize) -> &mut Vec<u8> {
        if self.selected.replace(db) != Some(db) {
            encode_request(&mut self.unit, &["SELECT", itoa::Buffer::new().format(db)]);
        }
        self.last_start = self.unit.len();
        self.commands += 1;
        self.changes_data = true;
        &mut self.unit
    }
}
