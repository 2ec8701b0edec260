//! Looking inside a key.

use crate::commands::common::{Error, Options, Outcome, Words};
use crate::commands::dispatch::DataContext;
use crate::keyspace::Facts;
use crate::resp::Reply;

/// Answers about the key of a subcommand, or with null if there is none.
fn describe(
    context: &mut DataContext<'_>,
    words: Words<'_>,
    answer: impl FnOnce(&mut Reply, Facts<'_>),
) -> Outcome {
    match context.keyspace.inspect(context.db, words[2]) {
        Some(facts) => answer(context.reply, facts),
        None => context.reply.null(),
    }
    Ok(())
}

pub fn encoding(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    describe(context, words, |reply, facts| reply.bulk(facts.reading.stored().encoding()))
}

pub fn layout(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    describe(context, words, |reply, facts| reply.bulk(facts.reading.stored().layout()))
}

pub fn idle_time(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    describe(context, words, |reply, facts| reply.integer(facts.idle_seconds.into()))
}

pub fn references(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    describe(context, words, |reply, _| reply.count(1))
}

pub fn memory_usage(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    let mut options = Options(&words[3..]);
    while let Some(option) = options.keyword() {
        if option.bytes() != b"samples" || options.integer()? < 0 {
            return Err(Error::Syntax);
        }
    }
    describe(context, words, |reply, facts| reply.count(facts.memory()))
}
