//! Handlers for the subcommands of `SLOWLOG`. The slow log holds the latest commands that took at
//! least `slowlog-log-slower-than` microseconds; the dispatcher adds its entries.

use crate::commands::common::{Error, Outcome, Words, wrong_subcommand_use};
use crate::commands::dispatch::Context;
use crate::formats::text::parse_integer;

/// `SLOWLOG GET [count]`: replies with the latest `count` entries, newest first. The default is 10,
/// and -1 asks for all.
pub fn get(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let count = match words[2..] {
        [] => 10,
        [count] => parse_integer(count)
            .filter(|&count| count >= -1)
            .ok_or(Error::Plain("count should be greater than or equal to -1"))?,
        _ => return Err(wrong_subcommand_use("SLOWLOG", words)),
    };
    // The cast turns -1 into `usize::MAX`.
    let entries = context.instance.slowlog.entries.iter().take(count as usize);
    let reply = &mut *context.reply;
    reply.array(entries.len());
    for (id, entry) in entries {
        reply.array(6);
        reply.count(*id);
        reply.integer(entry.unix_seconds);
        reply.integer(entry.microseconds);
        reply.bulk_array(&entry.words);
        reply.bulk(&entry.client_address);
        reply.bulk(&entry.client_name);
    }
    Ok(())
}

/// `SLOWLOG LEN`: replies with the number of entries.
pub fn len(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    context.reply_count(context.instance.slowlog.entries.len())
}

/// `SLOWLOG RESET`: removes all entries.
pub fn reset(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    context.instance.slowlog.entries.clear();
    context.reply_ok()
}
