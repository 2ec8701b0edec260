//! Applies a command from the AOF or from a primary's replication stream.
//!
//! The source may be Redis, so a command may concern a data type that setd lacks. Such a command is
//! skipped if it is sure to leave the sets right, and is an error otherwise. Commands that only
//! setd has arrive in an *envelope*: an `ECHO` that Redis ignores. A *unit* is one command, or one
//! whole transaction.

use std::cell::Cell;
use std::convert::Infallible;

use super::batch_scope::GuardedWords;
use super::call::call;
use super::conflicts::WriteConflicts;
use super::context::{Caller, Command, Context};
use super::foreign;
use super::gate::admit;
use super::monitor::show_to_monitors;
use super::spec::Flags;
use crate::clients::Wait;
use crate::commands::common::{Error, OptionKeyword, Words, database, is, small_integer};
use crate::formats::rdb;
use crate::formats::resp::{SHORTCUT_ENVELOPE, for_each_command};
use crate::formats::text::{Quoted, split_words, truncate_name};
use crate::keyspace::{Deletion, ENVELOPE, REFERRING_ENVELOPE};

/// A replayed command that failed, or that setd can neither run nor safely skip.
#[derive(Debug, thiserror::Error)]
#[error("cannot apply {}: {cause}", Quoted(.name))]
pub struct ReplayError {
    /// The command's name, shortened if it is long.
    pub name: Vec<u8>,
    cause: String,
}

impl ReplayError {
    fn new(words: Words<'_>, cause: impl ToString) -> Self {
        Self { name: truncate_name(words[0]).to_vec(), cause: cause.to_string() }
    }
}

/// What became of a replayed command that did not fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Replayed {
    Applied,
    /// The command concerns another data type. Any set that it overwrote has been deleted.
    Skipped,
    /// The command renames or copies a key that holds no set. Any set that it overwrote has been
    /// deleted.
    SourceMissing,
    /// The primary asks for this replica's replication offset.
    AcknowledgementWanted,
    /// The command waits for a job on a worker thread, and its unit must be offered again.
    Postponed,
}

/// Applies one command. `previous` is the command before it in its unit, or empty if there is none.
pub fn replay(
    context: &mut Context<'_>,
    words: Words<'_>,
    previous: Words<'_>,
) -> Result<Replayed, ReplayError> {
    let failure = |cause: &dyn std::fmt::Display| ReplayError::new(words, cause);
    let name = OptionKeyword::of(words[0]);
    match (name.bytes(), &words[1..]) {
        (b"replconf", _) => return Ok(Replayed::AcknowledgementWanted),
        (b"ping" | b"script", _) => return Ok(Replayed::Applied),
        (b"function", _) => return Ok(Replayed::Skipped),
        (b"echo", [_]) => return open_envelope(context, words, previous),
        (b"delex", [key]) => return replay(context, &[b"DEL", key], &[]),
        (b"restore-asking", arguments) => {
            return replay(context, &[&[&b"RESTORE"[..]], arguments].concat(), &[]);
        }
        _ => {}
    }
    let is_replayable = |command: &&Command| match command.name {
        "select" | "publish" | "spublish" => true,
        // A replayed SORT has STORE, and writes a list. It is skipped as another type's command.
        "sort" => false,
        _ => command.flags.contains(Flags::WRITE),
    };
    let Some(command) = context.table.top_level(words[0]).filter(is_replayable) else {
        return skip_unknown(context, words);
    };
    let unused_scope = Cell::default();
    let guarded = GuardedWords::new(words, &unused_scope);
    admit(context, Caller::Replay, command, guarded).map_err(|error| failure(&error))?;

    // These commands succeeded at their source, so a source key that is missing here has another
    // type.
    let moves_other_type = matches!(command.name, "rename" | "renamenx" | "copy")
        && context.instance.access().peek(context.db, words[1]).is_none();
    if moves_other_type {
        let target = words[3..].array_windows().rfind(|[option, _]| is(option, "db"));
        let db = match target {
            Some([_, db]) => {
                small_integer(db).and_then(|db| database(context.instance.config().databases, db))
            }
            None => Ok(context.db),
        };
        let db = db.map_err(|error| failure(&error))?;
        skip(context, db, &words[2..3]);
        return Ok(Replayed::SourceMissing);
    }
    if command.name == "restore" && rdb::foreign_kind_of_dump(words[3]).is_some() {
        return Ok(skip(context, context.db, &words[1..2]));
    }
    // Nobody reads the replies, and a unit can have many.
    context.reply.clear();
    match call(context, command, guarded) {
        Ok(()) => Ok(Replayed::Applied),
        Err(Error::Postponed) => Ok(Replayed::Postponed),
        Err(error) => Err(failure(&error.text().escape_ascii())),
    }
}

/// Checks whether an encoded unit of a primary's stream writes to sets that a job or a streamed
/// reply still reads. If so, this puts the primary's client into the wait queue and returns its
/// wait.
pub fn check_replicated_write_conflicts(context: &mut Context<'_>, unit: &[u8]) -> Option<Wait> {
    let mut conflicts = WriteConflicts::of(context)?;
    let Ok(()) = for_each_command::<Infallible>(unit, |words, _| {
        if let [name, envelope] = words
            && is(name, "echo")
            && let Ok(inner) = split_words(envelope)
            && let inner = inner.iter().map(Vec::as_slice).collect::<Vec<_>>()
            && let Some(command) = whole_command(&inner)
        {
            conflicts.add_words(command);
        } else {
            conflicts.add_words(words);
        }
        Ok(())
    });
    conflicts.into_wait()
}

/// Replays the command inside an envelope. A *referring* envelope omits its key and members, and
/// takes them from `previous`, which must be an SADD.
fn open_envelope(
    context: &mut Context<'_>,
    words: Words<'_>,
    previous: Words<'_>,
) -> Result<Replayed, ReplayError> {
    let inner = split_words(words[1]).map_err(|error| ReplayError::new(words, error))?;
    let inner: Vec<_> = inner.iter().map(Vec::as_slice).collect();
    if let Some(command) = whole_command(&inner) {
        return replay(context, command, &[]);
    }
    match (&inner[..], previous) {
        ([version, name, time @ ..], [added, key, members @ ..])
            if *version == REFERRING_ENVELOPE.as_bytes() && is(added, "sadd") =>
        {
            let count = members.len().to_string();
            let list: Words<'_> = &[b"MEMBERS", count.as_bytes()];
            replay(context, &[&[*name, *key], time, list, members].concat(), &[])
        }
        _ => Err(ReplayError::new(words, "it holds no command that this version knows")),
    }
}

/// The command among the `inner` words of an envelope. Returns `None` if the envelope refers to the
/// command before it, or is not understood.
fn whole_command(inner: Words<'_>) -> Option<Words<'_>> {
    match inner {
        [version, name, ..] if *version == ENVELOPE.as_bytes() && !is(name, "echo") => {
            Some(&inner[1..])
        }
        // A shortcut also says how many following commands, meant for Redis, it replaces.
        [version, _replaced_count, name, ..]
            if *version == SHORTCUT_ENVELOPE.as_bytes() && is(name, "squerystore") =>
        {
            Some(&inner[2..])
        }
        _ => None,
    }
}

/// Skips a command that setd does not run. This fails unless the sets are sure to stay right.
fn skip_unknown(context: &mut Context<'_>, words: Words<'_>) -> Result<Replayed, ReplayError> {
    if let Some(keys) = foreign::overwritten_keys(words) {
        return Ok(skip(context, context.db, &keys));
    }
    if context.table.top_level(words[0]).is_some() || !foreign::seems_confined_to_its_keys(words) {
        return Err(ReplayError::new(words, "it is not a write that setd knows"));
    }
    let keyspace = context.instance.access();
    match words[1..].iter().find(|word| keyspace.peek(context.db, word).is_some()) {
        None => Ok(Replayed::Skipped),
        Some(key) => Err(ReplayError::new(
            words,
            format_args!(
                "setd does not know it, and it names the set {}",
                Quoted(truncate_name(key))
            ),
        )),
    }
}

/// Skips a command of another type, and deletes the sets at the keys that it has `overwritten`.
fn skip(context: &mut Context<'_>, db: usize, overwritten: Words<'_>) -> Replayed {
    for &key in overwritten {
        if context.instance.access().delete(db, &[key], Deletion::Del) > 0 {
            show_to_monitors(context, db, &[b"DEL", key]);
        }
    }
    context.instance.announce_changes();
    Replayed::Skipped
}
