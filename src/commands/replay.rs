//! Applies a command from the append-only file or from a primary.

use super::arguments::Keyword;
use super::call::{call, show_to_monitors};
use super::table::{self, Flags};
use super::{Context, Words, foreign};
use crate::keyspace::ENVELOPE;
use crate::rdb;
use crate::text::{Quoted, brief, split_words};

#[derive(Debug, thiserror::Error)]
#[error("cannot apply {}: {cause}", Quoted(.name))]
pub struct ReplayError {
    name: Vec<u8>,
    cause: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Replayed {
    Applied,
    /// It concerns another data type. Any set that it replaced is gone.
    Skipped,
    /// It renames or copies a key that holds no set. Any set that it replaced is gone.
    SourceMissing,
    /// The primary asks how far this replica is.
    AcknowledgementWanted,
}

/// Whether this is a command of setd, or one of Redis's that a stream may hold.
pub fn is_command(name: &[u8]) -> bool {
    table::top_level(name).is_some() || foreign::is_known(name)
}

pub fn replay(context: &mut Context<'_>, words: Words<'_>) -> Result<Replayed, ReplayError> {
    let failure = |cause: &dyn ToString| ReplayError {
        name: brief(words[0]).to_vec(),
        cause: cause.to_string(),
    };
    let name = Keyword::of(words[0]);
    match (name.bytes(), &words[1..]) {
        (b"replconf", _) => return Ok(Replayed::AcknowledgementWanted),
        (b"ping" | b"script", _) => return Ok(Replayed::Applied),
        (b"function" | b"spublish", _) => return Ok(Replayed::Skipped),
        (b"echo", [text]) => {
            let inner = split_words(text).map_err(|error| failure(&error))?;
            return match inner.iter().map(Vec::as_slice).collect::<Vec<_>>().split_first() {
                Some((&envelope, command @ [first, ..]))
                    if envelope == ENVELOPE.as_bytes() && !super::arguments::is(first, "echo") =>
                {
                    replay(context, command)
                }
                _ => Err(failure(&"it holds no command that this version knows")),
            };
        }
        _ => {}
    }
    let is_replayable = |flags: Flags| {
        flags.contains(Flags::WRITE) || matches!(name.bytes(), b"select" | b"publish")
    };
    let Some(command) = table::top_level(words[0])
        .filter(|command| is_replayable(command.flags) && command.name != "sort")
    else {
        let keys = foreign::overwritten_keys(words)
            .ok_or_else(|| failure(&"it is not a write that setd knows"))?;
        return Ok(skip(context, context.db, &keys));
    };
    command.check_arity(words).map_err(|error| failure(&error))?;

    // These succeeded at their source, so what they move and is not here has another type.
    let moves_other_type = matches!(command.name, "rename" | "renamenx" | "copy")
        && context.instance.keyspace.peek(context.db, words[1]).is_none();
    if moves_other_type {
        let target =
            words[3..].array_windows().rfind(|[option, _]| super::arguments::is(option, "db"));
        let db = target.map(|[_, db]| {
            super::arguments::database(context, super::arguments::small_integer(db)?)
        });
        let db = db.unwrap_or(Ok(context.db)).map_err(|error| failure(&error))?;
        skip(context, db, &words[2..3]);
        return Ok(Replayed::SourceMissing);
    }
    if command.name == "restore" && rdb::foreign_kind_of_dump(words[3]).is_some() {
        return Ok(skip(context, context.db, &words[1..2]));
    }
    context.reply.bytes.clear();
    call(context, command, words);
    match context.reply.bytes.strip_prefix(b"-") {
        Some(error) => Err(failure(&error.trim_ascii_end().escape_ascii())),
        None => Ok(Replayed::Applied),
    }
}

fn skip(context: &mut Context<'_>, db: usize, overwritten: Words<'_>) -> Replayed {
    for &key in overwritten {
        if context.instance.keyspace.delete(db, key) {
            context.instance.keyspace.journal.replay(db, &[b"DEL", key]);
            show_to_monitors(context, db, &[b"DEL", key]);
        }
    }
    context.instance.announce_changes();
    Replayed::Skipped
}
