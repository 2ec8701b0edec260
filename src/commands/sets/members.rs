//! The handlers of the commands that add, remove, count or test the members of one set.
//!
//! A *batch* is a run of pipelined requests of one command, which share their checks and their key
//! lookups. Its handler is called until all of them are answered.

use crate::commands::common::{Error, Outcome, Words, at_least, write_set};
use crate::commands::dispatch::{Batch, DataContext};
use crate::engine::set::{BATCH, LookupIntent, Member};
use crate::keyspace::Popped;

/// `SADD key member...`
pub fn add(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    let added = context.keyspace.add(context.db, words[1], &words[2..]);
    context.reply_count(added)
}

/// A batch of `SADD key member`.
pub fn add_batched(context: &mut DataContext<'_>, batch: &mut Batch<'_>) {
    let DataContext { keyspace, db, reply, .. } = context;
    batch.run_step(
        keyspace,
        #[inline(always)]
        |keyspace, key, members| {
            keyspace.add_batched(*db, key, members, |is_new| reply.flag(is_new))
        },
    );
}

/// `SREM key member...`
pub fn remove(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    let removed = context.keyspace.remove(context.db, words[1], &words[2..]);
    context.reply_count(removed)
}

/// `SCARD key`
pub fn count(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    let count = context.keyspace.read(context.db, words[1]).count();
    context.reply_count(count)
}

/// `SISMEMBER key member [XX]`. With `XX`, a missing key gets the reply -1.
pub fn is_member(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    let has_xx = words.len() > 3;
    let set = context.keyspace.read(context.db, words[1]);
    if has_xx && set.stored().is_empty() {
        context.reply.integer(-1);
        return Ok(());
    }
    let found = set.contains(Member::parse(words[2]));
    context.reply_flag(found)
}

/// A batch of `SISMEMBER key member`.
pub fn is_member_batched(context: &mut DataContext<'_>, batch: &mut Batch<'_>) {
    let DataContext { keyspace, db, reply, .. } = context;
    batch.run_step(
        keyspace,
        #[inline(always)]
        |keyspace, key, members| {
            // The lookup may serve only the first `count` requests. `run_step` offers the rest
            // again.
            let (set, count) = keyspace.read_batched(*db, key, members.len());
            for member in &members[..count] {
                reply.flag(set.contains(Member::parse(member)));
            }
            count
        },
    );
}

/// `SMISMEMBER key member...`
pub fn are_members(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    let set = context.keyspace.read(context.db, words[1]);
    context.reply.array(words.len() - 2);
    for chunk in words[2..].chunks(BATCH) {
        set.stored().prefetch(chunk.iter().copied(), LookupIntent::Find);
        for member in chunk {
            context.reply.flag(set.contains(Member::parse(member)));
        }
    }
    Ok(())
}

/// `SMOVE source destination member`
pub fn move_member(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    let found = context.keyspace.move_member(context.db, words[1], words[2], words[3]);
    context.reply_flag(found)
}

/// `SPOP key [count]`
pub fn pop(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    let DataContext { keyspace, db, reply, rng, .. } = context;
    match words[2..] {
        [] => {
            if !keyspace.pop_one(*db, words[1], rng, |member| reply.bulk(member)) {
                reply.null();
            }
        }
        [count] => {
            let count = at_least(0, count, "value is out of range, must be positive")?;
            keyspace.pop_many(*db, words[1], count, rng, |popped| match popped {
                Popped::All(set) => write_set(reply, set),
                Popped::Count(count) => reply.set(count),
                Popped::Member(member) => reply.bulk(member),
            });
        }
        _ => return Err(Error::Syntax),
    }
    Ok(())
}
