//! The writer of the change journal (the per-request record of changes), which every keyspace
//! operation reports to.
//!
//! It records only the parts that have a consumer (see [`WantedRecords`]), so that an unused part
//! costs one branch. Events are recorded for WATCH, client tracking and notifications. Commands are
//! recorded for the AOF and the replicas, which *replay* them to repeat the change.

use std::fmt::Write;

use super::journal::{DataChange, Event, Journal};
use super::rules::WantedRecords;
use crate::engine::set::Member;
use crate::formats::resp::{SHORTCUT_ENVELOPE, encode_request, push_bulk, push_header};
use crate::formats::text::Quoted;

/// The first word of an *envelope*. A command that Redis lacks is replayed as an `ECHO` whose
/// argument is this word followed by the command's quoted words. Redis ignores the `ECHO`, so setd
/// and Redis replicas can read the same stream.
pub const ENVELOPE: &str = "setd:1";
/// The first word of an envelope that omits its key and members, and means those of the SADD before
/// it.
pub const REFERRING_ENVELOPE: &str = "setd:2";
/// Quoting can make a name four times as long. If a key and its members have more bytes than this,
/// [`REFERRING_ENVELOPE`] is used.
const MAX_QUOTED_BYTES: usize = 1 << 20;
/// Longer lists of members are replayed as several commands.
const MEMBERS_PER_COMMAND: usize = 1024;

/// The `count` for an event that only accompanies another one, such as `New`, and so adds nothing
/// to the changes that the `save` rules count.
pub const UNCOUNTED: usize = 0;
/// The `count` for an event that the `save` rules count as one change.
pub const ONE_CHANGE: usize = 1;

/// The journal, together with which of its parts have a consumer.
pub struct Recorder<'a> {
    pub journal: &'a mut Journal,
    pub wanted: WantedRecords,
}

impl Recorder<'_> {
    /// Returns a recorder for the same journal, with a shorter lifetime.
    #[inline(always)]
    pub fn reborrow(&mut self) -> Recorder<'_> {
        Recorder { journal: self.journal, wanted: self.wanted }
    }

    /// Records an event on a key, which counts as `count` changes for the `save` rules. The event
    /// concerns the members given to [`Self::name_member`] since the previous event.
    #[inline(always)]
    pub fn record_event(&mut self, db: usize, key: &[u8], event: Event, count: usize) {
        self.journal.dirty += count as u64;
        if self.wanted.key_events {
            note_change(self.journal, db, key, event);
        }
    }

    /// Records a read of a key that does not exist.
    #[inline(always)]
    pub fn record_miss(&mut self, db: usize, key: &[u8]) {
        if self.wanted.key_misses {
            note_change(self.journal, db, key, Event::Keymiss);
        }
    }

    /// Adds a member to those that the next event concerns.
    #[inline(always)]
    pub fn name_member(&mut self, member: Member<'_>) {
        if self.wanted.member_names {
            self.journal.members.push(member.to_vec());
        }
    }

    /// Records a change to whole databases, which counts as `count` changes and at least one.
    pub fn record_database_change(&mut self, change: DataChange, count: usize) {
        self.journal.dirty += count.max(1) as u64;
        if self.wanted.key_events {
            self.journal.changes.push(change);
        }
    }

    /// Counts expiry times that were set, so that a client can be slowed down if it sets them
    /// faster than active expiry deletes. `count` is negative if they were removed.
    #[inline]
    pub fn count_new_expiries(&mut self, count: i64) {
        self.journal.new_expiries += count;
    }

    /// Records `command` for the AOF and the replicas, to run in the database `db`.
    #[inline]
    pub fn record_command(&mut self, db: usize, command: &[&[u8]]) {
        if self.wanted.replay_commands {
            encode_request(self.journal.begin_command(db), command);
        }
    }

    /// Records `head` followed by `tail`, as one command.
    #[inline]
    pub fn record_joined_command(&mut self, db: usize, head: &[&[u8]], tail: &[impl AsRef<[u8]>]) {
        if self.wanted.replay_commands {
            encode_joined(self.journal.begin_command(db), head, tail);
        }
    }

    /// Records `head` followed by the members, as several commands if there are many, and as none
    /// if there are none.
    #[inline]
    pub fn record_member_commands(
        &mut self,
        db: usize,
        head: &[&[u8]],
        members: &[impl AsRef<[u8]>],
    ) {
        if self.wanted.replay_commands {
            for chunk in members.chunks(MEMBERS_PER_COMMAND) {
                self.record_joined_command(db, head, chunk);
            }
        }
    }

    /// Records an envelope that lets setd run `command` in place of the next `steps` commands.
    /// Redis ignores the envelope and runs those.
    pub fn record_shortcut(&mut self, db: usize, command: &[&[u8]], steps: usize) {
        let mut text = format!("{SHORTCUT_ENVELOPE} {steps}");
        for word in command {
            let _ = write!(text, " {}", Quoted(word));
        }
        self.record_command(db, &[b"ECHO", text.as_bytes()]);
    }

    /// Records the commands that give the members `expiry_time` (Unix milliseconds), or remove
    /// their TTLs for `None`. All members must be in the set. `any_added` says that some of them
    /// were not in it before, so that an SADD has to come first.
    pub fn record_expiry_commands(
        &mut self,
        db: usize,
        key: &[u8],
        expiry_time: Option<i64>,
        members: &[&[u8]],
        any_added: bool,
    ) {
        if !self.wanted.replay_commands {
            return;
        }
        let (name, time) = match expiry_time {
            Some(at) => ("SPEXPIREAT", format!(" {at}")),
            None => ("SPERSIST", String::new()),
        };
        let bytes = key.len() + members.iter().map(|member| member.len()).sum::<usize>();
        let refers_to_sadd = bytes > MAX_QUOTED_BYTES;
        for chunk in members.chunks(MEMBERS_PER_COMMAND) {
            // A referring envelope needs an SADD before it, even one that adds nothing.
            if any_added || (refers_to_sadd && !self.journal.has_just_added(db, key, chunk)) {
                self.record_member_commands(db, &[b"SADD", key], chunk);
            }
            let text = if refers_to_sadd {
                format!("{REFERRING_ENVELOPE} {name}{time}")
            } else {
                let mut text =
                    format!("{ENVELOPE} {name} {}{time} MEMBERS {}", Quoted(key), chunk.len());
                for member in chunk {
                    let _ = write!(text, " {}", Quoted(member));
                }
                text
            };
            self.record_command(db, &[b"ECHO", text.as_bytes()]);
        }
    }
}

#[inline(never)]
fn note_change(journal: &mut Journal, db: usize, key: &[u8], event: Event) {
    // `New` is recorded just before the event that created the key, such as `Sadd`. The members
    // that have been named belong to that later event.
    let members =
        if event == Event::New { Vec::new() } else { std::mem::take(&mut journal.members) };
    journal.changes.push(DataChange::Key { db, key: key.to_vec(), event, members });
}

fn encode_joined(out: &mut Vec<u8>, head: &[&[u8]], tail: &[impl AsRef<[u8]>]) {
    push_header(out, b'*', head.len() + tail.len());
    for word in head {
        push_bulk(out, word);
    }
    for word in tail {
        push_bulk(out, word.as_ref());
    }
}
