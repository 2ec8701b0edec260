//! Commands on the members of one set.

use crate::commands::common::{Error, Outcome, Words, at_least, write_set};
use crate::commands::dispatch::{DataContext, Repeat};
use crate::engine::set::{Aim, BATCH, Member};
use crate::engine::table::same_bytes;
use crate::keyspace::Popped;

pub fn add(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    let added = context.keyspace.add(context.db, words[1], &words[2..]);
    context.count(added)
}

pub fn add_each(context: &mut DataContext<'_>, repeats: &[Repeat<'_>]) {
    let DataContext { keyspace, db, reply, .. } = context;
    for run in runs_of_one_key(repeats) {
        let key = run[0].key;
        if let [only] = run {
            reply.count(keyspace.add(*db, key, &[only.member]));
        } else {
            let mut members = [run[0].member; BATCH];
            for (place, repeat) in members.iter_mut().zip(run) {
                *place = repeat.member;
            }
            keyspace.add_each(*db, key, &members[..run.len()], |is_new| reply.flag(is_new));
        }
    }
}

#[inline(always)]
fn runs_of_one_key<'r, 'a>(repeats: &'r [Repeat<'a>]) -> impl Iterator<Item = &'r [Repeat<'a>]> {
    repeats.chunk_by(|a, b| same_bytes(a.key, b.key))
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

pub fn is_each_member(context: &mut DataContext<'_>, repeats: &[Repeat<'_>]) {
    for run in runs_of_one_key(repeats) {
        let set = context.keyspace.read_repeatedly(context.db, run[0].key, run.len());
        for repeat in run {
            context.reply.flag(set.contains(Member::parse(repeat.member)));
        }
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
