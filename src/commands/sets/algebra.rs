//! Intersection, union and difference: listed, stored and counted.

use crate::commands::common::{Error, Options, Outcome, Words, at_least, write_set};
use crate::commands::dispatch::DataContext;
use crate::keyspace::Operation;

pub fn sinter(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    list(context, words, Operation::Intersection)
}

pub fn sunion(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    list(context, words, Operation::Union)
}

pub fn sdiff(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    list(context, words, Operation::Difference)
}

pub fn sinterstore(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    store(context, words, Operation::Intersection)
}

pub fn sunionstore(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    store(context, words, Operation::Union)
}

pub fn sdiffstore(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    store(context, words, Operation::Difference)
}

pub fn sintercard(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    count(context, words, Operation::Intersection)
}

pub fn sunioncard(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    count(context, words, Operation::Union)
}

pub fn sdiffcard(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    count(context, words, Operation::Difference)
}

fn list(context: &mut DataContext<'_>, words: Words<'_>, operation: Operation) -> Outcome {
    let set = context.keyspace.combine(context.db, operation, &words[1..]);
    // The result is freed on this thread. Writers over `maxmemory` wait until the disposal thread
    // is idle, and a stream of reads could keep it busy.
    write_set(context.reply, set.view().into());
    Ok(())
}

fn store(context: &mut DataContext<'_>, words: Words<'_>, operation: Operation) -> Outcome {
    let len = context.keyspace.store(context.db, words[1], operation, &words[2..])?;
    context.count(len)
}

fn count(context: &mut DataContext<'_>, words: Words<'_>, operation: Operation) -> Outcome {
    let key_count = at_least(1, words[1], "numkeys should be greater than 0")?;
    let too_many = Error::Plain("Number of keys can't be greater than number of args");
    let (keys, options) = words[2..].split_at_checked(key_count).ok_or(too_many)?;
    let mut options = Options(options);
    let mut limit = 0;
    while let Some(option) = options.keyword() {
        match option.bytes() {
            b"limit" => limit = at_least(0, options.value()?, "LIMIT can't be negative")?,
            b"approx" if operation == Operation::Union => {}
            _ => return Err(Error::Syntax),
        }
    }
    let limit = if limit == 0 { usize::MAX } else { limit };
    let count = context.keyspace.count_combined(context.db, operation, keys, limit);
    context.count(count)
}
