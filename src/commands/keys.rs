//! Commands on keys as wholes.

use super::arguments::{Options, database, small_integer};
use super::persistence::replay_as_restore;
use super::{Context, Error, Outcome, Words};
use crate::keyspace::{Event, Facts, Scope, Value};
use crate::resp::Reply;

const SAME_OBJECT: Error = Error::Plain("source and destination objects are the same");

pub fn delete(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let deleted =
        words[1..].iter().filter(|key| context.instance.keyspace.delete(context.db, key)).count();
    if deleted > 0 {
        context.replay_as(words);
    }
    context.count(deleted)
}

pub fn exists(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let keyspace = &mut context.instance.keyspace;
    let count = words[1..].iter().filter(|key| keyspace.inspect(context.db, key).is_some()).count();
    context.count(count)
}

pub fn touch(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let keyspace = &mut context.instance.keyspace;
    let count =
        words[1..].iter().filter(|key| !keyspace.read(context.db, key).stored().is_empty()).count();
    context.count(count)
}

pub fn type_of(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let exists = context.instance.keyspace.inspect(context.db, words[1]).is_some();
    context.reply.status(if exists { "set" } else { "none" });
    Ok(())
}

pub fn random(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    context
        .reply
        .bulk_or_null(context.instance.keyspace.random_key(context.db, &mut context.instance.rng));
    Ok(())
}

pub fn rename(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    try_rename(context, words, true)?;
    context.ok()
}

pub fn rename_if_free(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let renamed = try_rename(context, words, false)?;
    context.flag(renamed)
}

fn try_rename(context: &mut Context<'_>, words: Words<'_>, replace: bool) -> Result<bool, Error> {
    let (from, to) = ((context.db, words[1]), (context.db, words[2]));
    if !context.instance.keyspace.exists(context.db, words[1], Scope::Key) {
        return Err(Error::Plain("no such key"));
    }
    Ok(from != to
        && relocate(context, words, [from, to], [Event::RenameFrom, Event::RenameTo], replace))
}

pub fn move_to_database(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let target = database(context, small_integer(words[2])?)?;
    if target == context.db {
        return Err(SAME_OBJECT);
    }
    let moved = relocate(
        context,
        words,
        [(context.db, words[1]), (target, words[1])],
        [Event::MoveFrom, Event::MoveTo],
        false,
    );
    context.flag(moved)
}

fn relocate(
    context: &mut Context<'_>,
    words: Words<'_>,
    [from, to]: [(usize, &[u8]); 2],
    events: [Event; 2],
    replace: bool,
) -> bool {
    let keyspace = &mut context.instance.keyspace;
    if keyspace.exists(to.0, to.1, Scope::Key) && !replace {
        return false;
    }
    let Some(value) = keyspace.take(from.0, from.1) else { return false };
    keyspace.put(to.0, to.1, value, 0);
    keyspace.journal.changed(to.0, to.1, Event::New, 0);
    keyspace.journal.changed(from.0, from.1, events[0], 0);
    keyspace.journal.changed(to.0, to.1, events[1], 1);
    context.replay_as(words);
    true
}

pub fn copy(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let (mut options, mut target, mut replace) = (Options(&words[3..]), context.db, false);
    while let Some(option) = options.keyword() {
        match option.bytes() {
            b"replace" => replace = true,
            b"db" => target = database(context, small_integer(options.value()?)?)?,
            _ => return Err(Error::Syntax),
        }
    }
    if (target, words[2]) == (context.db, words[1]) {
        return Err(SAME_OBJECT);
    }
    let keyspace = &mut context.instance.keyspace;
    let policy = keyspace.policy;
    let is_free = !keyspace.exists(target, words[2], Scope::Key) || replace;
    let Some(Facts { reading, deadline, .. }) =
        keyspace.inspect(context.db, words[1]).filter(|_| is_free)
    else {
        return context.flag(false);
    };
    // A few members that are due go along, and are removed from the copy in their turn.
    let leaves_out_due = reading.is_mostly_due();
    let value = if leaves_out_due {
        Value { deadline, ..Value::of_live(reading, &policy) }
    } else {
        let member_deadlines = reading.deadlines().to_owned();
        Value { set: reading.stored().to_set(), deadline, member_deadlines }
    };
    keyspace.put(target, words[2], value, 0);
    keyspace.journal.changed(target, words[2], Event::New, 0);
    keyspace.journal.changed(target, words[2], Event::CopyTo, 1);
    if leaves_out_due {
        replay_as_restore(keyspace, target, words[2])?;
    } else {
        context.replay_as(words);
    }
    context.flag(true)
}

/// Answers about the key of a subcommand, or with null if there is none.
fn describe(
    context: &mut Context<'_>,
    words: Words<'_>,
    answer: impl FnOnce(&mut Reply, Facts<'_>),
) -> Outcome {
    match context.instance.keyspace.inspect(context.db, words[2]) {
        Some(facts) => answer(context.reply, facts),
        None => context.reply.null(),
    }
    Ok(())
}

pub fn encoding(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    describe(context, words, |reply, facts| reply.bulk(facts.reading.stored().encoding()))
}

pub fn layout(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    describe(context, words, |reply, facts| reply.bulk(facts.reading.stored().layout()))
}

pub fn idle_time(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    describe(context, words, |reply, facts| reply.integer(facts.idle_seconds.into()))
}

pub fn references(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    describe(context, words, |reply, _| reply.count(1))
}

pub fn memory_usage(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let mut options = Options(&words[3..]);
    while let Some(option) = options.keyword() {
        if option.bytes() != b"samples" || options.integer()? < 0 {
            return Err(Error::Syntax);
        }
    }
    describe(context, words, |reply, facts| reply.count(facts.memory()))
}
