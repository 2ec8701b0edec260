//! The handlers of DEL, UNLINK, EXISTS, TOUCH, TYPE, RANDOMKEY, RENAME, RENAMENX, MOVE and COPY.
//! They parse and reply; `keyspace::Access` makes and records the changes.

use crate::commands::common::{Error, Options, Outcome, Words, database, small_integer};
use crate::commands::dispatch::{DataContext, LongContext};
use crate::keyspace::jobs::{KeyId, Operands};
use crate::keyspace::{Deletion, IfKeyExists, LazyExpiryScope, SetCopy};

const SAME_OBJECT: Error = Error::Plain("source and destination objects are the same");

pub fn del(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    delete(context, words, Deletion::Del)
}

pub fn unlink(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    delete(context, words, Deletion::Unlink)
}

fn delete(context: &mut DataContext<'_>, words: Words<'_>, deletion: Deletion) -> Outcome {
    let deleted = context.keyspace.delete(context.db, &words[1..], deletion);
    context.reply_count(deleted)
}

pub fn exists(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    let keyspace = &mut context.keyspace;
    let count = words[1..].iter().filter(|key| keyspace.inspect(context.db, key).is_some()).count();
    context.reply_count(count)
}

pub fn touch(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    let keyspace = &mut context.keyspace;
    let count = words[1..].iter().filter(|key| keyspace.mark_as_used(context.db, key)).count();
    context.reply_count(count)
}

pub fn type_of(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    let exists = context.keyspace.inspect(context.db, words[1]).is_some();
    context.reply.status(if exists { "set" } else { "none" });
    Ok(())
}

/// RANDOMKEY.
pub fn random(context: &mut DataContext<'_>, _: Words<'_>) -> Outcome {
    context.reply.bulk_or_null(context.keyspace.random_key(context.db, context.rng));
    Ok(())
}

pub fn rename(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    context
        .keyspace
        .rename(context.db, words[1], words[2], IfKeyExists::Replace)
        .map_err(Error::of)?;
    context.reply_ok()
}

/// RENAMENX.
pub fn rename_if_free(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    let renamed = context.keyspace.rename(context.db, words[1], words[2], IfKeyExists::Skip);
    context.reply_flag(renamed.map_err(Error::of)?)
}

/// MOVE.
pub fn move_to_database(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    let target = database(context.keyspace.database_count(), small_integer(words[2])?)?;
    if target == context.db {
        return Err(SAME_OBJECT);
    }
    let moved = context.keyspace.move_key(context.db, words[1], target);
    context.reply_flag(moved)
}

/// `COPY source destination [DB db] [REPLACE]`. A large set is copied by a job on a worker thread,
/// and this handler runs again when the copy is ready.
pub fn copy(context: &mut LongContext<'_>, words: Words<'_>) -> Outcome {
    let LongContext { data: DataContext { keyspace, db, .. }, job_context } = context;
    let mut options = Options(&words[3..]);
    let mut target = *db;
    let mut if_exists = IfKeyExists::Skip;
    while let Some(option) = options.keyword() {
        match option.bytes() {
            b"replace" => if_exists = IfKeyExists::Replace,
            b"db" => {
                target = database(keyspace.database_count(), small_integer(options.value()?)?)?
            }
            _ => return Err(Error::Syntax),
        }
    }
    let from = words[1];
    let to = words[2];
    if (target, to) == (*db, from) {
        return Err(SAME_OBJECT);
    }
    // Without a copy from a job, `keyspace.copy` makes one itself.
    let mut job_copy = None;
    if keyspace.may_put(target, to, if_exists)
        && let Some(source) = keyspace.peek_after_expiry(*db, from, LazyExpiryScope::Read)
        && !job_context.is_short(source.live_view.copy_cost())
    {
        let policy = keyspace.policy();
        // An AOF or a replica may appear before the job ends, and would need the copy's payload.
        let may_be_replayed = true;
        let work =
            move |sets: &Operands| SetCopy::of(sets[0].live_view(), &policy, may_be_replayed);
        job_copy =
            Some(job_context.run_for_store(keyspace, &[from], KeyId::of(target, to), work)??);
    }
    let copied = keyspace.copy((*db, from), (target, to), if_exists, job_copy)?;
    context.data.reply_flag(copied)
}
