//! Writes the journal, as far as anyone reads it.

use std::fmt::Write;

use super::journal::{Change, Event, Journal};
use super::rules::Audience;
use crate::engine::set::Member;
use crate::formats::resp::{SHORTCUT_ENVELOPE, encode_request, push_bulk, push_header};
use crate::formats::text::Quoted;

/// A command that Redis lacks travels as `ECHO` of this word followed by the command's quoted
/// words. Redis passes over it, so replicas of both kinds can read one stream.
pub const ENVELOPE: &str = "setd:1";
/// This one names no key or members, and means those of the SADD before it.
pub const REFERRING_ENVELOPE: &str = "setd:2";
/// Quoting can make names four times as long, so beyond this much they are referred to.
const MAX_QUOTED_BYTES: usize = 1 << 20;
/// Longer lists of members are replayed as several commands.
const MEMBERS_PER_COMMAND: usize = 1024;

pub struct Recorder<'a> {
    pub journal: &'a mut Journal,
    pub audience: Audience,
}

impl Recorder<'_> {
    #[inline(always)]
    pub fn reborrow(&mut self) -> Recorder<'_> {
        Recorder { journal: self.journal, audience: self.audience }
    }

    /// The change concerns the members that have been named since the last one.
    #[inline(always)]
    pub fn changed(&mut self, db: usize, key: &[u8], event: Event, count: usize) {
        self.journal.dirty += count as u64;
        if self.audience.changes {
            note_change(self.journal, db, key, event);
        }
    }

    #[inline(always)]
    pub fn missed(&mut self, db: usize, key: &[u8]) {
        if self.audience.misses {
            note_change(self.journal, db, key, Event::Keymiss);
        }
    }

    #[inline(always)]
    pub fn name_member(&mut self, member: Member<'_>) {
        if self.audience.members {
            self.journal.members.push(member.to_vec());
        }
    }

    pub fn changed_databases(&mut self, change: Change, count: usize) {
        self.journal.dirty += count.max(1) as u64;
        if self.audience.changes {
            self.journal.changes.push(change);
        }
    }

    /// `count` is negative if deadlines were removed.
    #[inline]
    pub fn gained_expiries(&mut self, count: i64) {
        self.journal.new_expiries += count;
    }

    #[inline]
    pub fn replay(&mut self, db: usize, command: &[&[u8]]) {
        if self.audience.commands {
            encode_request(self.journal.begin_command(db), command);
        }
    }

    /// Replays `head` followed by `tail`, as one command.
    #[inline]
    pub fn replay_joined(&mut self, db: usize, head: &[&[u8]], tail: &[impl AsRef<[u8]>]) {
        if self.audience.commands {
            encode_joined(self.journal.begin_command(db), head, tail);
        }
    }

    /// Replays `head` followed by the members, if there are any.
    #[inline]
    pub fn replay_members(&mut self, db: usize, head: &[&[u8]], members: &[impl AsRef<[u8]>]) {
        if self.audience.commands {
            for some in members.chunks(MEMBERS_PER_COMMAND) {
                self.replay_joined(db, head, some);
            }
        }
    }

    /// Lets setd run `command` in place of so many `steps`, which follow.
    pub fn replay_shortcut(&mut self, db: usize, command: &[&[u8]], steps: usize) {
        let mut text = format!("{SHORTCUT_ENVELOPE} {steps}");
        for word in command {
            let _ = write!(text, " {}", Quoted(word));
        }
        self.replay(db, &[b"ECHO", text.as_bytes()]);
    }

    /// Replays that the members, all of which are in the set now, got this deadline or lost theirs.
    /// `added` says that some were not in it before.
    pub fn replay_expiry(
        &mut self,
        db: usize,
        key: &[u8],
        expiry_time: Option<i64>,
        members: &[&[u8]],
        added: bool,
    ) {
        if !self.audience.commands {
            return;
        }
        let (name, time) = match expiry_time {
            Some(at) => ("SPEXPIREAT", format!(" {at}")),
            None => ("SPERSIST", String::new()),
        };
        let bytes = key.len() + members.iter().map(|member| member.len()).sum::<usize>();
        let refers = bytes > MAX_QUOTED_BYTES;
        for some in members.chunks(MEMBERS_PER_COMMAND) {
            if added || (refers && !self.journal.has_just_added(db, key, some)) {
                self.replay_members(db, &[b"SADD", key], some);
            }
            let text = if refers {
                format!("{REFERRING_ENVELOPE} {name}{time}")
            } else {
                let mut text =
                    format!("{ENVELOPE} {name} {}{time} MEMBERS {}", Quoted(key), some.len());
                for member in some {
                    let _ = write!(text, " {}", Quoted(member));
                }
                text
            };
            self.replay(db, &[b"ECHO", text.as_bytes()]);
        }
    }
}

#[inline(never)]
fn note_change(journal: &mut Journal, db: usize, key: &[u8], event: Event) {
    // The members belong to the event that follows `New`.
    let members =
        if event == Event::New { Vec::new() } else { std::mem::take(&mut journal.members) };
    journal.changes.push(Change::Key { db, key: key.to_vec(), event, members });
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
