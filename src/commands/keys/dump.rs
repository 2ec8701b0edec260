//! DUMP and RESTORE.

use crate::commands::common::{Error, Options, Outcome, Words, integer, invalid_expire_time};
use crate::commands::dispatch::DataContext;
use crate::keyspace::Scope;
use crate::persistence;
use crate::rdb::DumpError;

pub fn dump(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    let payload = context.keyspace.dump(context.db, words[1])?;
    context.reply.bulk_or_null(payload);
    Ok(())
}

pub fn restore(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    let mut options = Options(&words[4..]);
    let mut replace = false;
    let mut absolute = false;
    let mut idle_seconds = None;
    let mut has_frequency = false;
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
    let keyspace = &mut context.keyspace;
    let db = context.db;
    let key = words[1];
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
        persistence::restore(words[3], keyspace.policy()).map_err(|error| match error {
            DumpError::Footer => Error::Plain("DUMP payload version or checksum are wrong"),
            DumpError::Foreign(kind) => {
                Error::of(format_args!("the payload holds a {kind}, and setd stores only sets"))
            }
            DumpError::Damaged(error) => {
                Error::of(format_args!("Bad data format: {}", error.cause))
            }
        })?;
    value.deadline = deadline;
    keyspace.restore(db, key, value, words[3], idle_seconds.unwrap_or(0));
    context.ok()
}
