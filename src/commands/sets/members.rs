//! Commands on the members of one set.

use rand::rngs::SmallRng;

use crate::commands::common::{
    Error, Outcome, Page, Words, at_least, integer, parse_cursor, write_member, write_set,
};
use crate::commands::dispatch::DataContext;
use crate::deadlines::Reading;
use crate::keyspace::Popped;
use crate::resp::Reply;
use crate::set::{BATCH, Member};

pub fn add(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    let added = context.keyspace.add(context.db, words[1], &words[2..]);
    context.count(added)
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

pub fn are_members(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    let set = context.keyspace.read(context.db, words[1]);
    context.reply.array(words.len() - 2);
    for batch in words[2..].chunks(BATCH) {
        set.stored().prefetch(batch.iter().copied());
        for member in batch {
            context.reply.flag(set.contains(Member::parse(member)));
        }
    }
    Ok(())
}

pub fn members(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    write_set(context.reply, context.keyspace.read(context.db, words[1]));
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

pub fn random(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    let count = match words[2..] {
        [] => None,
        [count] => Some(integer(count)?),
        _ => return Err(Error::Syntax),
    };
    if count == Some(i64::MIN) {
        return Err(Error::Plain(
            "value is out of range, value must between -9223372036854775807 and 9223372036854775807",
        ));
    }
    let DataContext { keyspace, db, reply, rng, reply_limit, .. } = context;
    let set = keyspace.read(*db, words[1]);
    match count {
        None => reply.bulk_or_null(set.draw(rng).map(|member| member.to_vec())),
        Some(_) if set.count() == 0 => reply.array(0),
        Some(count @ 0..) => {
            reply.array(set.count().min(count as usize));
            set.sample(count as usize, rng, |member| write_member(reply, member));
        }
        Some(negative) => {
            let count = negative.unsigned_abs() as usize;
            write_with_repeats(reply, set, count, rng, *reply_limit)?;
        }
    }
    Ok(())
}

/// The data does not bound this reply, so `limit` does: by the first picks if they make it plain,
/// and else by the bytes.
fn write_with_repeats(
    reply: &mut Reply,
    set: Reading<'_>,
    count: usize,
    rng: &mut SmallRng,
    limit: usize,
) -> Outcome {
    const JUDGED_AFTER: usize = 16;
    reply.array(count);
    let start = reply.mark();
    for picked in 1..=count {
        if let Some(member) = set.draw(rng) {
            write_member(reply, member);
        }
        let written = reply.len_since(start);
        let hopeless =
            picked == JUDGED_AFTER && (written / picked).min(32).saturating_mul(count) > limit;
        if hopeless || written > limit {
            return Err(Error::Plain(
                "value is out of range: the reply would be larger than proto-max-bulk-len",
            ));
        }
    }
    Ok(())
}

pub fn scan(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    let cursor = parse_cursor(words[2])?;
    let set = context.keyspace.read(context.db, words[1]);
    // Redis does not look at the options if there is no key.
    let mut page = Page::parse(if set.stored().is_empty() { &[] } else { &words[3..] }, false)?;
    let next = set.scan(cursor, page.count, |member| member.with_bytes(|name| page.offer(name)));
    page.write(context.reply, Some(next))
}
