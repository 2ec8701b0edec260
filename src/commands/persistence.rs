//! Snapshots, rewrites, DUMP and RESTORE.

use super::arguments::{Options, integer, invalid_expire_time, is};
use super::{Context, Error, Origin, Outcome, Words};
use crate::instance::Instance;
use crate::keyspace::{Event, Keyspace, Scope, Value};
use crate::persistence::{self, Purpose};
use crate::rdb::DumpError;

const ALREADY_SAVING: Error = Error::Plain("Background save already in progress");

pub fn save(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    let Instance { persistence, config, keyspace, .. } = &mut *context.instance;
    if persistence.is_running(Purpose::Save) {
        return Err(ALREADY_SAVING);
    }
    persistence.run(Purpose::Save, config, keyspace)?;
    context.ok()
}

pub fn save_in_background(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    // A snapshot must not hold half a transaction.
    let in_transaction = context.origin != Origin::Client;
    let may_wait = match words[1..] {
        [] => in_transaction,
        [option] if is(option, "schedule") => true,
        _ => return Err(Error::Syntax),
    };
    let Instance { persistence, config, keyspace, .. } = &mut *context.instance;
    match persistence.running() {
        Some((Purpose::Save, _)) => return Err(ALREADY_SAVING),
        Some(_) if !may_wait => {
            return Err(Error::Plain(
                "Another child process is active (AOF?): can't BGSAVE right now. \
                 Use BGSAVE SCHEDULE in order to schedule a BGSAVE whenever possible.",
            ));
        }
        None if !in_transaction => {
            persistence.start(Purpose::Save, config, keyspace)?;
            context.reply.status("Background saving started");
        }
        _ => {
            persistence.saves.scheduled = true;
            context.reply.status("Background saving scheduled");
        }
    }
    Ok(())
}

pub fn last_save(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    context.reply.integer(context.instance.persistence.last_save / 1000);
    Ok(())
}

pub fn rewrite_log(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    let Instance { persistence, config, keyspace, .. } = &mut *context.instance;
    match persistence.running() {
        _ if persistence.log.is_none() => {
            return Err(Error::Plain("there is no append-only file to rewrite: appendonly is no"));
        }
        Some((Purpose::Rewrite, _)) => {
            return Err(Error::Plain("Background append only file rewriting already in progress"));
        }
        None if context.origin == Origin::Client => {
            persistence.start(Purpose::Rewrite, config, keyspace)?;
            context.reply.status("Background append only file rewriting started");
        }
        _ => {
            persistence.rewrites.scheduled = true;
            context.reply.status("Background append only file rewriting scheduled");
        }
    }
    Ok(())
}

pub fn dump(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let keyspace = &mut context.instance.keyspace;
    let policy = keyspace.policy;
    let payload = keyspace.inspect(context.db, words[1]).map(|facts| {
        if facts.reading.has_due() {
            persistence::dump(Value::of_live(facts.reading, &policy).reading())
        } else {
            persistence::dump(facts.reading)
        }
    });
    context.reply.bulk_or_null(payload.transpose().map_err(Error::of)?);
    Ok(())
}

/// Records what a key now holds, for a command whose replay would give something else.
pub fn replay_as_restore(keyspace: &mut Keyspace, db: usize, key: &[u8]) -> Outcome {
    if keyspace.journal.recording
        && let Some(facts) = keyspace.peek(db, key)
    {
        let payload = persistence::dump(facts.reading).map_err(Error::of)?;
        replay_payload(keyspace, db, key, facts.deadline, &payload);
    }
    Ok(())
}

fn replay_payload(keyspace: &mut Keyspace, db: usize, key: &[u8], at: Option<i64>, payload: &[u8]) {
    let deadline = at.unwrap_or(0).to_string();
    keyspace
        .journal
        .replay(db, &[b"RESTORE", key, deadline.as_bytes(), payload, b"REPLACE", b"ABSTTL"]);
}

pub fn restore(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let (mut options, mut replace, mut absolute) = (Options(&words[4..]), false, false);
    let (mut idle_seconds, mut has_frequency) = (None, false);
    while let Some(option) = options.keyword() {
        match option.bytes() {
            b"replace" => replace = true,
            b"absttl" => absolute = true,
            b"idletime" if !has_frequency => match options.integer()? {
                ..0 => return Err(Error::Plain("Invalid IDLETIME value, must be >= 0")),
                seconds => idle_seconds = Some(seconds),
            },
            b"freq" if idle_seconds.is_none() => match options.integer()? {
                0..=255 => has_frequency = true,
                _ => return Err(Error::Plain("Invalid FREQ value, must be >= 0 and <= 255")),
            },
            _ => return Err(Error::Syntax),
        }
    }
    let (keyspace, db, key) = (&mut context.instance.keyspace, context.db, words[1]);
    if !replace && keyspace.exists(db, key, Scope::Key) {
        return Err(Error::Coded("BUSYKEY Target key name already exists."));
    }
    let deadline = match integer(words[2])? {
        ..0 => return Err(Error::Plain("Invalid TTL value, must be >= 0")),
        0 => None,
        time if absolute => Some(time),
        time => {
            Some(time.checked_add(keyspace.now()).ok_or_else(|| invalid_expire_time(words[0]))?)
        }
    };
    let mut value =
        persistence::restore(words[3], keyspace.policy).map_err(|error| match error {
            DumpError::Footer => Error::Plain("DUMP payload version or checksum are wrong"),
            DumpError::Foreign(kind) => {
                Error::of(format_args!("the payload holds a {kind}, and setd stores only sets"))
            }
            DumpError::Damaged(error) => {
                Error::of(format_args!("Bad data format: {}", error.cause))
            }
        })?;
    value.deadline = deadline;
    if deadline.is_some_and(|at| keyspace.is_past(at)) {
        if keyspace.delete(db, key) {
            context.replay_as(&[b"DEL", key]);
        }
        return context.ok();
    }
    keyspace.put(db, key, value, idle_seconds.unwrap_or(0));
    keyspace.journal.changed(db, key, Event::New, 0);
    keyspace.journal.changed(db, key, Event::Restore, 1);
    replay_payload(keyspace, db, key, deadline, words[3]);
    context.ok()
}
