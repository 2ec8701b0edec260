//! Handlers for the commands that act on whole databases: `SWAPDB`, `FLUSHDB` and `FLUSHALL`.

use std::time::Duration;

use crate::commands::common::{Error, Outcome, Words, database, is, small_integer};
use crate::commands::dispatch::{Context, DataContext};
use crate::engine::runtime::disposal;
use crate::keyspace::{FlushMode, FlushScope};
use crate::persistence::SnapshotPurpose;

/// `SWAPDB index1 index2`: exchanges the contents of two databases.
pub fn swap_databases(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    let first = small_integer(words[1]).or(Err(Error::Plain("invalid first DB index")))?;
    let second = small_integer(words[2]).or(Err(Error::Plain("invalid second DB index")))?;
    let first = database(context.keyspace.database_count(), first)?;
    let second = database(context.keyspace.database_count(), second)?;
    // `context.db` only says under which database the AOF and replicas get the command.
    context.keyspace.swap(context.db, first, second);
    context.reply_ok()
}

/// `FLUSHDB [ASYNC | SYNC]`: deletes all keys of the selected database.
pub fn flush_database(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    flush(context, words, FlushScope::Selected)
}

/// `FLUSHALL [ASYNC | SYNC]`: deletes all keys of all databases. If any `save` rule is set, the
/// command also schedules a background save, where Redis saves before it replies.
pub fn flush_all(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    flush(context, words, FlushScope::All)?;
    // Without this save, a crash would restore the deleted keys from the old RDB file, until a
    // `save` rule happened to replace that file.
    if !context.instance.config().save.is_empty() {
        context.instance.storage().schedule_write(SnapshotPurpose::Save);
    }
    Ok(())
}

/// Empties the databases that `scope` names. The keys disappear at once, and their memory is
/// always freed in the background (lazy free). `SYNC` blocks the whole server until that is done.
fn flush(context: &mut Context<'_>, words: Words<'_>, scope: FlushScope) -> Outcome {
    let mode = match words[1..] {
        [] => None,
        [mode] if is(mode, "sync") => Some(FlushMode::Sync),
        [mode] if is(mode, "async") => Some(FlushMode::Async),
        _ => return Err(Error::Syntax),
    };
    context.instance.access().flush(context.db, scope, mode);
    if mode == Some(FlushMode::Sync) {
        disposal::wait(Duration::MAX);
    }
    context.reply_ok()
}
