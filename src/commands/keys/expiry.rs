//! The handlers for the TTLs of keys: EXPIRE, TTL, EXPIRETIME, their variants, and PERSIST. The
//! variants differ only in how they state a time.

use crate::commands::common::{
    Error, Outcome, TimeFormat, Words, integer, invalid_expire_time, parse_condition,
};
use crate::commands::dispatch::DataContext;
use crate::keyspace::ExpiryCondition;

pub fn expire(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    set(context, words, TimeFormat::SECONDS)
}

pub fn pexpire(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    set(context, words, TimeFormat::MILLISECONDS)
}

pub fn expireat(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    set(context, words, TimeFormat::UNIX_SECONDS)
}

pub fn pexpireat(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    set(context, words, TimeFormat::UNIX_MILLISECONDS)
}

pub fn ttl(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    get(context, words, TimeFormat::SECONDS)
}

pub fn pttl(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    get(context, words, TimeFormat::MILLISECONDS)
}

pub fn expiretime(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    get(context, words, TimeFormat::UNIX_SECONDS)
}

pub fn pexpiretime(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    get(context, words, TimeFormat::UNIX_MILLISECONDS)
}

/// EXPIRE and its variants: `key time [NX|XX|GT|LT]`.
fn set(context: &mut DataContext<'_>, words: Words<'_>, format: TimeFormat) -> Outcome {
    let parse = |word: &&[u8]| {
        parse_condition(word).ok_or_else(|| Error::quoting("Unsupported option ", word, ""))
    };
    let conditions = words[3..].iter().map(parse).collect::<Result<Vec<_>, _>>()?;
    if conditions.contains(&ExpiryCondition::HasNone)
        && conditions.iter().any(|&other| other != ExpiryCondition::HasNone)
    {
        return Err(Error::Plain(
            "NX and XX, GT or LT options at the same time are not compatible",
        ));
    }
    if conditions.contains(&ExpiryCondition::Later)
        && conditions.contains(&ExpiryCondition::Earlier)
    {
        return Err(Error::Plain("GT and LT options at the same time are not compatible"));
    }
    let expiry_time = format.expiry_time(integer(words[2])?, context.keyspace.now());
    let expiry_time = expiry_time.ok_or_else(|| invalid_expire_time(words[0]))?;
    let applies = context.keyspace.expire(context.db, words[1], expiry_time, &conditions);
    context.reply_flag(applies)
}

/// TTL and its variants. Replies with the time rounded to the nearest unit, with -1 if the key has
/// no TTL, and with -2 if it is missing.
fn get(context: &mut DataContext<'_>, words: Words<'_>, format: TimeFormat) -> Outcome {
    let now = context.keyspace.now();
    let unit = format.milliseconds_each;
    let rounded = |time: i64| time / unit + i64::from(time % unit * 2 >= unit);
    context.reply.integer(match context.keyspace.inspect(context.db, words[1]) {
        Some(key_info) => {
            key_info.expiry_time.map_or(-1, |at| rounded(format.milliseconds(at, now)))
        }
        None => -2,
    });
    Ok(())
}

pub fn persist(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    let had_one = context.keyspace.persist(context.db, words[1]);
    context.reply_flag(had_one)
}
