//! Commands on whole databases.

use std::time::Duration;

use crate::commands::common::{Error, Outcome, Words, database, is, small_integer};
use crate::commands::dispatch::{Context, DataContext};
use crate::engine::runtime::disposal;
use crate::keyspace::{Extent, FlushMode};

pub fn swap_databases(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    let first = small_integer(words[1]).or(Err(Error::Plain("invalid first DB index")))?;
    let second = small_integer(words[2]).or(Err(Error::Plain("invalid second DB index")))?;
    let first = database(context.keyspace.database_count(), first)?;
    let second = database(context.keyspace.database_count(), second)?;
    context.keyspace.swap(context.db, first, second);
    context.ok()
}

pub fn flush_database(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    flush(context, words, Extent::Selected)
}

pub fn flush_all(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    flush(context, words, Extent::All)?;
    // Otherwise a crash could bring everything back for as long as the rules allow.
    context.instance.persistence.saves.scheduled |= !context.instance.config().save.is_empty();
    Ok(())
}

fn flush(context: &mut Context<'_>, words: Words<'_>, extent: Extent) -> Outcome {
    let mode = match words[1..] {
        [] => None,
        [mode] if is(mode, "sync") => Some(FlushMode::Sync),
        [mode] if is(mode, "async") => Some(FlushMode::Async),
        _ => return Err(Error::Syntax),
    };
    context.instance.access().flush(context.db, extent, mode);
    if mode == Some(FlushMode::Sync) {
        disposal::wait(Duration::MAX);
    }
    context.ok()
}
