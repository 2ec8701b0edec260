//! The one record of changes: what happened to which key, and the commands that replay it.
//!
//! Each half is kept only while someone reads it, and costs a branch otherwise.

use std::fmt::Write;

use crate::resp::{Limits, Read, Reader, encode_request, push_bulk, push_header};
use crate::set::Member;
use crate::text::Quoted;

/// A command that Redis lacks travels as `ECHO` of this word followed by the command's quoted
/// words. Redis passes over it, so replicas of both kinds can read one stream.
pub const ENVELOPE: &str = "setd:1";
/// This one names no key or members, and means those of the SADD before it.
pub const REFERRING_ENVELOPE: &str = "setd:2";
/// Quoting can make names four times as long, so beyond this much they are referred to.
const MAX_QUOTED_BYTES: usize = 1 << 20;
/// Longer lists of members are replayed as several commands.
const MEMBERS_PER_COMMAND: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    Sadd,
    Srem,
    Spop,
    Sinterstore,
    Sunionstore,
    Sdiffstore,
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
    /// Counts changes for the `save` rules.
    pub dirty: u64,
    /// Deadlines gained in the running turn, less those that left with their keys.
    pub new_deadlines: i64,
    /// Whether anyone reads the changes, their members, the misses, and the commands.
    pub observed: bool,
    pub members_observed: bool,
    pub misses_observed: bool,
    pub recording: bool,
    pub changes: Vec<Change>,
    /// The members of the change that is being made.
    members: Vec<Vec<u8>>,
    unit: Vec<u8>,
    /// Where the last command that names a database starts in `unit`.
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
    /// The change concerns the members that have been named since the last one.
    #[inline(always)]
    pub fn changed(&mut self, db: usize, key: &[u8], event: Event, count: usize) {
        self.dirty += count as u64;
        if self.observed {
            self.note_change(db, key, event);
        }
    }

    #[inline(always)]
    pub(super) fn name_member(&mut self, member: Member<'_>) {
        if self.members_observed {
            self.members.push(member.to_vec());
        }
    }

    #[inline(never)]
    fn note_change(&mut self, db: usize, key: &[u8], event: Event) {
        // A new key is announced ahead of the change that made it, and that has the members.
        let members =
            if event == Event::New { Vec::new() } else { std::mem::take(&mut self.members) };
        self.changes.push(Change::Key { db, key: key.to_vec(), event, members });
    }

    pub(super) fn changed_databases(&mut self, change: Change, count: usize) {
        self.dirty += count.max(1) as u64;
        if self.observed {
            self.changes.push(change);
        }
    }

    #[inline]
    pub fn replay(&mut self, db: usize, command: &[&[u8]]) {
        if self.recording {
            encode_request(self.begin(db), command);
        }
    }

    /// Replays `head` followed by the members, if there are any.
    pub fn replay_members(&mut self, db: usize, head: &[&[u8]], members: &[impl AsRef<[u8]>]) {
        for some in
            members.chunks(MEMBERS_PER_COMMAND).take(if self.recording { usize::MAX } else { 0 })
        {
            let unit = self.begin(db);
            push_header(unit, b'*', head.len() + some.len());
            head.iter()
                .copied()
                .chain(some.iter().map(AsRef::as_ref))
                .for_each(|word| push_bulk(unit, word));
        }
    }

    /// Replays that the members, all of which are in the set now, got this deadline or lost theirs.
    /// `added` says that some were not in it before.
    pub fn replay_deadline(
        &mut self,
        db: usize,
        key: &[u8],
        deadline: Option<i64>,
        members: &[&[u8]],
        added: bool,
    ) {
        if !self.recording {
            return;
        }
        let (name, time) = match deadline {
            Some(at) => ("SPEXPIREAT", format!(" {at}")),
            None => ("SPERSIST", String::new()),
        };
        let bytes = key.len() + members.iter().map(|member| member.len()).sum::<usize>();
        let refers = bytes > MAX_QUOTED_BYTES;
        for some in members.chunks(MEMBERS_PER_COMMAND) {
            if added || (refers && !self.has_just_added(db, key, some)) {
                self.replay_members(db, &[b"SADD", key], some);
            }
            let text = if refers {
                format!("{REFERRING_ENVELOPE} {name}{time}")
            } else {
                let head =
                    format!("{ENVELOPE} {name} {}{time} MEMBERS {}", Quoted(key), some.len());
                some.iter().fold(head, |mut text, member| {
                    let _ = write!(text, " {}", Quoted(member));
                    text
                })
            };
            self.replay(db, &[b"ECHO", text.as_bytes()]);
        }
    }

    /// For a command that replicas should run though it changes no data.
    pub fn forward(&mut self, command: &[&[u8]]) {
        if self.recording {
            encode_request(&mut self.unit, command);
            self.commands += 1;
        }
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
        (self.commands, self.changes_data) = (0, false);
        self.last_start = 0;
        self.unit.clear();
        self.unit.shrink_to(64 * 1024);
    }

    /// Whether the unit ends with an SADD of just these members, as it does on a replica.
    fn has_just_added(&self, db: usize, key: &[u8], members: &[&[u8]]) -> bool {
        let (last, mut words) = (self.unit.get(self.last_start..).unwrap_or_default(), Vec::new());
        self.selected == Some(db)
            && Reader::default().read(last, &Limits::TRUSTED, &mut words)
                == Ok(Read::Array { len: last.len() })
            && words.split_at_checked(2) == Some((&[b"SADD", key], members))
    }

    fn begin(&mut self, db: usize) -> &mut Vec<u8> {
        if self.selected.replace(db) != Some(db) {
            encode_request(&mut self.unit, &["SELECT", itoa::Buffer::new().format(db)]);
        }
        self.last_start = self.unit.len();
        self.commands += 1;
        self.changes_data = true;
        &mut self.unit
    }
}
