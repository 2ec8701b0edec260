//! The deadlines of keys.

use super::arguments::{Condition, TimeForm, integer, invalid_expire_time};
use super::{Context, Error, Outcome, Words};
use crate::keyspace::Scope;

pub fn set(context: &mut Context<'_>, words: Words<'_>, form: TimeForm) -> Outcome {
    let parse = |word: &&[u8]| {
        Condition::parse(word).ok_or_else(|| Error::quoting("Unsupported option ", word, ""))
    };
    let conditions = words[3..].iter().map(parse).collect::<Result<Vec<_>, _>>()?;
    if conditions.contains(&Condition::HasNone)
        && conditions.iter().any(|&other| other != Condition::HasNone)
    {
        return Err(Error::Plain(
            "NX and XX, GT or LT options at the same time are not compatible",
        ));
    }
    if conditions.contains(&Condition::Later) && conditions.contains(&Condition::Earlier) {
        return Err(Error::Plain("GT and LT options at the same time are not compatible"));
    }
    let (keyspace, key) = (&mut context.instance.keyspace, words[1]);
    let deadline = form
        .deadline(integer(words[2])?, keyspace.now())
        .ok_or_else(|| invalid_expire_time(words[0]))?;
    let present = keyspace.settled(context.db, key, Scope::Key).map(|facts| facts.deadline);
    if !present.is_some_and(|present| {
        conditions.iter().all(|condition| condition.allows(present, deadline))
    }) {
        return context.flag(false);
    }
    if keyspace.is_past(deadline) {
        keyspace.delete(context.db, key);
        context.replay_as(&[b"DEL", key]);
    } else {
        keyspace.set_deadline(context.db, key, Some(deadline));
        context.replay_as(&[b"PEXPIREAT", key, itoa::Buffer::new().format(deadline).as_bytes()]);
    }
    context.flag(true)
}

pub fn get(context: &mut Context<'_>, words: Words<'_>, form: TimeForm) -> Outcome {
    let (now, each) = (context.instance.now(), form.milliseconds_each);
    let rounded = |time: i64| time / each + i64::from(time % each * 2 >= each);
    context.reply.integer(match context.instance.keyspace.inspect(context.db, words[1]) {
        Some(facts) => facts.deadline.map_or(-1, |at| rounded(form.milliseconds(at, now))),
        None => -2,
    });
    Ok(())
}

pub fn persist(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let keyspace = &mut context.instance.keyspace;
    let had_one = keyspace
        .settled(context.db, words[1], Scope::Key)
        .is_some_and(|facts| facts.deadline.is_some());
    if had_one {
        keyspace.set_deadline(context.db, words[1], None);
        context.replay_as(words);
    }
    context.flag(had_one)
}
