//! The change journal: the record of what the running request has changed.
//!
//! Keyspace operations write it through `Recorder`, and `instance/changes.rs` empties it. It has
//! two parts:
//!
//! - A list of [`DataChange`]s, for WATCH, client tracking and keyspace notifications.
//! - The commands that replay the changes, in RESP, for the AOF and the replicas. The commands of
//!   one request form a *unit*, which is replayed whole or not at all.
//!
//! A batch of pipelined requests *closes* (ends) one unit for each request, and hands them to the
//! consumers together:
//!
//! ```text
//! replay: | SADD k a | MULTI, SREM k b, SADD k b, EXEC | SADD k c |
//!         |<-------------- closed units -------------->|<- open ->|
//! ```

use crate::formats::resp::{Limits, ReadOutcome, RequestReader, encode_request};

const MULTI: &[u8] = b"*1\r\n$5\r\nMULTI\r\n";
const EXEC: &[u8] = b"*1\r\n$4\r\nEXEC\r\n";

/// What happened to a key. Each variant is the keyspace notification of the same name.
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
    /// A read of a key that does not exist. This is the only event that changes nothing.
    Keymiss,
}

/// One change, as WATCH, client tracking and keyspace notifications learn of it.
#[derive(Debug)]
pub enum DataChange {
    Key {
        db: usize,
        key: Vec<u8>,
        event: Event,
        /// The members that the event concerns. The list is empty unless a subscriber wants them.
        members: Vec<Vec<u8>>,
    },
    /// The database with this number was flushed, or all databases for `None`.
    Flushed(Option<usize>),
    /// SWAPDB exchanged these two databases.
    Swapped(usize, usize),
}

/// The changes that are not yet handed to their consumers, and two running counts.
#[derive(Debug, Default)]
pub struct Journal {
    /// The number of changes since the server started.
    pub(super) dirty: u64,
    /// See [`Self::take_new_expiries`].
    pub(super) new_expiries: i64,
    pub(super) changes: Vec<DataChange>,
    /// The members named so far for the next entry of `changes`.
    pub(super) members: Vec<Vec<u8>>,
    /// The replay commands, in RESP: any closed units, followed by the open unit.
    replay: Vec<u8>,
    /// The offset in `replay` of the last command that changes data.
    last_start: usize,
    /// The number of commands in `replay`, without SELECT, MULTI and EXEC.
    commands: usize,
    /// How many of those commands are in closed units.
    closed_commands: usize,
    /// The offset in `replay` at which the open unit starts.
    open_start: usize,
    /// Whether any of the commands changes data.
    changes_data: bool,
    /// The database of the last SELECT that was recorded. `None` makes the next command start with
    /// a SELECT.
    selected: Option<usize>,
}

/// The replay commands of one request, or of several requests of a batch, ready to be written.
pub struct ReplayUnit<'a> {
    /// RESP bytes to be written one after the other. A part can be empty.
    pub parts: [&'a [u8]; 3],
    /// False if the commands only pass on published messages, which the AOF does not need.
    pub changes_data: bool,
}

impl Journal {
    /// The number of changes since the server started, for the `save` rules.
    pub fn change_count(&self) -> u64 {
        self.dirty
    }

    /// Returns how many expiry times were set since the last call, less those that were deleted
    /// with their keys. `instance` uses this to slow down a client that sets them faster than
    /// active expiry deletes.
    #[inline]
    pub fn take_new_expiries(&mut self) -> i64 {
        std::mem::take(&mut self.new_expiries)
    }

    #[inline]
    pub fn has_changes(&self) -> bool {
        !self.changes.is_empty()
    }

    pub fn take_changes(&mut self) -> Vec<DataChange> {
        std::mem::take(&mut self.changes)
    }

    /// Records a command that replicas must run although it changes no data, such as PUBLISH.
    pub fn forward(&mut self, command: &[&[u8]]) {
        encode_request(&mut self.replay, command);
        self.commands += 1;
    }

    /// Makes the next command start with a SELECT, because a new consumer begins to read here.
    pub fn forget_selected_db(&mut self) {
        self.selected = None;
    }

    /// Whether there are replay commands that have not been taken.
    #[inline]
    pub fn has_unit(&self) -> bool {
        self.commands > 0
    }

    /// Passes all replay commands to `read`, and forgets them. An open unit of several commands is
    /// framed as a transaction, so that it replays whole or not at all.
    pub fn take_unit(&mut self, read: impl FnOnce(ReplayUnit<'_>)) {
        debug_assert!(self.closed_commands == 0 || self.open_commands() == 0);
        let parts: [&[u8]; 3] = match self.open_commands() {
            ..=1 => [b"", &self.replay, b""],
            _ => [MULTI, &self.replay, EXEC],
        };
        read(ReplayUnit { parts, changes_data: self.changes_data });
        self.commands = 0;
        self.closed_commands = 0;
        self.open_start = 0;
        self.changes_data = false;
        self.last_start = 0;
        self.replay.clear();
        // Give back the memory that one huge request took.
        self.replay.shrink_to(64 * 1024);
    }

    /// Ends the unit of one request of a batch, so that the next request starts its own. A batch
    /// must close its last unit too.
    #[inline]
    pub(super) fn close_unit(&mut self) {
        if self.open_commands() > 1 {
            self.replay.splice(self.open_start..self.open_start, MULTI.iter().copied());
            self.replay.extend_from_slice(EXEC);
        }
        self.closed_commands = self.commands;
        self.open_start = self.replay.len();
    }

    /// Whether the running request has recorded an event or a command.
    #[inline]
    pub(super) fn has_open_records(&self) -> bool {
        self.has_changes() || self.open_commands() > 0
    }

    #[inline]
    fn open_commands(&self) -> usize {
        self.commands - self.closed_commands
    }

    /// Whether the last command is an SADD of exactly these members. A replica meets this case: its
    /// primary sends an SADD and then the members' TTLs, and the SADD need not be recorded twice.
    pub(super) fn has_just_added(&self, db: usize, key: &[u8], members: &[&[u8]]) -> bool {
        let last = self.replay.get(self.last_start..).unwrap_or_default();
        let mut words = Vec::new();
        self.selected == Some(db)
            && RequestReader::default().read(last, &Limits::TRUSTED, &mut words)
                == Ok(ReadOutcome::Array { len: last.len() })
            && words.split_at_checked(2) == Some((&[b"SADD", key], members))
    }

    /// Starts a command that changes data in `db`, and returns the buffer to append it to.
    pub(super) fn begin_command(&mut self, db: usize) -> &mut Vec<u8> {
        if self.selected.replace(db) != Some(db) {
            encode_request(&mut self.replay, &["SELECT", itoa::Buffer::new().format(db)]);
        }
        self.last_start = self.replay.len();
        self.commands += 1;
        self.changes_data = true;
        &mut self.replay
    }
}
