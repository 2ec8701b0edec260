//! Commands on the members of one set.

use crate::commands::common::{Error, Outcome, Words, at_least, write_set};
use crate::commands::dispatch::DataContext;
use crate::keyspace::Popped;
use crate::set::{Aim, BATCH, Member};

pub fn add(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    let added = context.keyspace.add(context.db, words[1], &words[2..]);
    context.count(added)
}

pub fn add_each(context: &mut DataContext<'_>, key: &[u8], members: &[&[u8]]) {
    let DataContext { keyspace, db, reply, .. } = context;
    keyspace.add_each(*db, key, members, |is_new| reply.flag(is_new));
}

pub fn remove(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    let removed = context.keyspace.remove(context.db, words[1], &words[2..]);
    context.count(removed)
}

pub fn count(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    let count = context.keyspace.read(context.db, words[1]).count();
    context.count(count)
}

pub fn is_member(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    let has_xx = words.len() > 3;
    let set = context.keyspace.read(context.db, words[1]);
    if has_xx && set.stored().is_empty() {
        context.reply.integer(-1);
        return Ok(());
    }
    let found = set.contains(Member::parse(words[2]));
    context.flag(found)
}

pub fn is_each_member(context: &mut DataContext<'_>, key: &[u8], members: &[&[u8]]) {
    let set = context.keyspace.read_repeatedly(context.db, key, members.len());
    for member in members {
        context.reply.flag(set.contains(Member::parse(member)));
    }
}

pub fn are_members(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    let set = context.keyspace.read(context.db, words[1]);
    context.reply.array(words.len() - 2);
    for batch in words[2..].chunks(BATCH) {
        set.stored().prefetch(batch.iter().copied(), Aim::Find);
        for member in batch {
            context.reply.flag(set.contains(Member::parse(member)));
        }
    }
    Ok(())
}

pub fn move_member(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    let found = context.keyspace.move_member(context.db, words[1], words[2], words[3]);
    context.flag(found)
}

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
