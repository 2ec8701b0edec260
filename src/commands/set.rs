//! Commands on the members of one set.

use super::arguments::{at_least, integer};
use super::{Context, Error, Outcome, Words, write_member, write_set};
use crate::keyspace::{Event, Scope};
use crate::set::Member;

pub fn add(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let (keyspace, members) = (&mut context.instance.keyspace, &words[2..]);
    let added = keyspace.edit(context.db, words[1], Scope::Members(members), Event::Sadd, |set| {
        set.insert_all(members)
    });
    if added > 0 {
        context.replay_as(words);
    }
    context.count(added)
}

pub fn remove(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let removed = remove_members(context, words[1], &words[2..]);
    context.count(removed)
}

pub fn remove_members(context: &mut Context<'_>, key: &[u8], members: Words<'_>) -> usize {
    let keyspace = &mut context.instance.keyspace;
    let removed = keyspace
        .edit(context.db, key, Scope::Members(members), Event::Srem, |set| set.remove_all(members));
    if removed > 0 {
        keyspace.journal.replay_members(context.db, &[b"SREM", key], members);
    }
    removed
}

pub fn count(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let count = context.instance.keyspace.read(context.db, words[1]).count();
    context.count(count)
}

pub fn is_member(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let has_xx = words.len() > 3;
    let set = context.instance.keyspace.read(context.db, words[1]);
    if has_xx && set.stored().is_empty() {
        context.reply.integer(-1);
        return Ok(());
    }
    let found = set.contains(Member::parse(words[2]));
    context.flag(found)
}

pub fn are_members(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let set = context.instance.keyspace.read(context.db, words[1]);
    context.reply.array(words.len() - 2);
    for batch in words[2..].chunks(crate::set::BATCH) {
        set.stored().prefetch(batch.iter().copied());
        for member in batch {
            context.reply.flag(set.contains(Member::parse(member)));
        }
    }
    Ok(())
}

pub fn members(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    write_set(context.reply, context.instance.keyspace.read(context.db, words[1]));
    Ok(())
}

pub fn move_member(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let (keyspace, db) = (&mut context.instance.keyspace, context.db);
    let (source, destination, member) = (words[1], words[2], words[3]);
    let scope = Scope::Members(&words[3..]);
    // Whatever expires in the destination must be replayed before the move.
    keyspace.exists(db, destination, scope);
    let (found, deadline) = keyspace.edit(db, source, scope, Event::Srem, |set| {
        if !set.contains(member) {
            return (false, None);
        }
        let deadline = set.deadline(member);
        if source != destination {
            set.remove_all(&[member]);
        }
        (true, deadline)
    });
    if found && source != destination {
        keyspace.edit(db, destination, scope, Event::Sadd, |set| set.put(member, deadline));
        context.replay_as(words);
    }
    context.flag(found)
}

pub fn pop(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let count = match words[2..] {
        [] => None,
        [count] => Some(at_least(0, count, "value is out of range, must be positive")?),
        _ => return Err(Error::Syntax),
    };
    let (instance, reply) = (&mut *context.instance, &mut *context.reply);
    let (recording, mut popped) = (instance.keyspace.journal.recording, Vec::new());
    let emptied = instance.keyspace.edit(context.db, words[1], Scope::Key, Event::Spop, |set| {
        let live = set.reading().count();
        match count {
            None if live == 0 => reply.null(),
            None => {}
            Some(count) if count >= set.reading().stored().len() && !set.reading().has_due() => {
                write_set(reply, set.reading());
                return set.clear();
            }
            Some(count) => reply.set(count.min(live)),
        }
        for _ in 0..count.unwrap_or(1).min(live) {
            set.pop(&mut instance.rng, |member| {
                reply.bulk(member);
                popped.extend(recording.then(|| member.to_vec()));
            });
        }
        false
    });
    if emptied {
        context.replay_as(&[b"DEL", words[1]]);
    } else if recording {
        instance.keyspace.journal.replay_members(context.db, &[b"SREM", words[1]], &popped);
    }
    Ok(())
}

pub fn random(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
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
    let (instance, reply) = (&mut *context.instance, &mut *context.reply);
    let (set, rng) = (instance.keyspace.read(context.db, words[1]), &mut instance.rng);
    match count {
        None => reply.bulk_or_null(set.draw(rng).map(|member| member.to_vec())),
        Some(_) if set.count() == 0 => reply.array(0),
        Some(count @ 0..) => {
            reply.array(set.count().min(count as usize));
            set.sample(count as usize, rng, |member| write_member(reply, member));
        }
        Some(negative) => {
            // The data does not bound this reply, so a limit does: by the first picks if they
            // make it plain, and else by the bytes.
            const JUDGED_AFTER: usize = 16;
            let (count, limit) =
                (negative.unsigned_abs() as usize, instance.config.proto_max_bulk_len);
            reply.array(count);
            let start = reply.bytes.len();
            for picked in 1..=count {
                set.draw(rng).into_iter().for_each(|member| write_member(reply, member));
                let written = reply.bytes.len() - start;
                let hopeless = picked == JUDGED_AFTER
                    && (written / picked).min(32).saturating_mul(count) > limit;
                if hopeless || written > limit {
                    return Err(Error::Plain(
                        "value is out of range: the reply would be larger than proto-max-bulk-len",
                    ));
                }
            }
        }
    }
    Ok(())
}
