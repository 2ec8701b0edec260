//! Intersection, union and difference: listed, stored and counted.

use super::arguments::{Options, at_least};
use super::persistence::replay_as_restore;
use super::{Context, Error, Outcome, Words, write_set};
use crate::deadlines::{Reading, algebra};
use crate::keyspace::Event;
use crate::set::{Policy, Set};

type Operation = fn(Vec<Reading<'_>>, &Policy) -> Set;
type Counter = fn(Vec<Reading<'_>>, usize, &Policy) -> usize;

pub fn intersection(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    list(context, words, algebra::intersection)
}

pub fn union(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    list(context, words, algebra::union)
}

pub fn difference(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    list(context, words, algebra::difference)
}

pub fn store_intersection(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    store(context, words, algebra::intersection, Event::Sinterstore)
}

pub fn store_union(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    store(context, words, algebra::union, Event::Sunionstore)
}

pub fn store_difference(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    store(context, words, algebra::difference, Event::Sdiffstore)
}

pub fn count_intersection(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    count(context, words, algebra::intersection_len, false)
}

pub fn count_union(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    count(context, words, algebra::union_len, true)
}

pub fn count_difference(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    count(context, words, algebra::difference_len, false)
}

fn compute(context: &mut Context<'_>, keys: Words<'_>, operation: Operation) -> Set {
    let policy = context.instance.keyspace.policy;
    operation(context.instance.keyspace.read_all(context.db, keys), &policy)
}

fn list(context: &mut Context<'_>, words: Words<'_>, operation: Operation) -> Outcome {
    let set = compute(context, &words[1..], operation);
    // Freed here: writers over `maxmemory` wait for the other thread, and readers could keep it busy.
    write_set(context.reply, set.view().into());
    Ok(())
}

fn store(
    context: &mut Context<'_>,
    words: Words<'_>,
    operation: Operation,
    event: Event,
) -> Outcome {
    let set = compute(context, &words[2..], operation);
    let (keyspace, db, key, len) =
        (&mut context.instance.keyspace, context.db, words[1], set.len());
    if len > 0 {
        // A replay would count the members that are due. So either their removal goes first, or the
        // result is replayed in place of the command, whichever is shorter.
        let due = if keyspace.journal.recording { keyspace.count_due(db, &words[2..]) } else { 0 };
        if (1..=len).contains(&due) {
            for source in &words[2..] {
                keyspace.reap_whole(db, source);
            }
        }
        if !keyspace.put(db, key, set.into(), 0) {
            keyspace.journal.changed(db, key, Event::New, 0);
        }
        keyspace.journal.changed(db, key, event, 1);
        if due <= len {
            context.replay_as(words);
        } else {
            replay_as_restore(keyspace, db, key)?;
        }
    } else if keyspace.delete(db, key) {
        context.replay_as(&[b"DEL", key]);
    }
    context.count(len)
}

fn count(
    context: &mut Context<'_>,
    words: Words<'_>,
    counter: Counter,
    takes_approx: bool,
) -> Outcome {
    let key_count = at_least(1, words[1], "numkeys should be greater than 0")?;
    let too_many = Error::Plain("Number of keys can't be greater than number of args");
    let (keys, options) = words[2..].split_at_checked(key_count).ok_or(too_many)?;
    let (mut options, mut limit) = (Options(options), 0);
    while let Some(option) = options.keyword() {
        match option.bytes() {
            b"limit" => limit = at_least(0, options.value()?, "LIMIT can't be negative")?,
            b"approx" if takes_approx => {}
            _ => return Err(Error::Syntax),
        }
    }
    let (policy, limit) =
        (context.instance.keyspace.policy, if limit == 0 { usize::MAX } else { limit });
    let count = counter(context.instance.keyspace.read_all(context.db, keys), limit, &policy);
    context.count(count)
}
