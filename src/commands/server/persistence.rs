//! Snapshots and rewrites.

use crate::commands::common::{Error, Outcome, Words, is};
use crate::commands::dispatch::{Caller, Context};
use crate::persistence::Purpose;

const ALREADY_SAVING: Error = Error::Plain("Background save already in progress");

pub fn save(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    if context.instance.persistence.is_running(Purpose::Save) {
        return Err(ALREADY_SAVING);
    }
    context.instance.save()?;
    context.ok()
}

pub fn save_in_background(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    // A snapshot must not hold half a transaction.
    let in_transaction = context.caller != Caller::Client;
    let may_wait = match words[1..] {
        [] => in_transaction,
        [option] if is(option, "schedule") => true,
        _ => return Err(Error::Syntax),
    };
    let persistence = &mut context.instance.persistence;
    match persistence.running() {
        Some((Purpose::Save, _)) => return Err(ALREADY_SAVING),
        Some(_) if !may_wait => {
            return Err(Error::Plain(
                "Another child process is active (AOF?): can't BGSAVE right now. \
                 Use BGSAVE SCHEDULE in order to schedule a BGSAVE whenever possible.",
            ));
        }
        None if !in_transaction => {
            context.instance.write_in_background(Purpose::Save)?;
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
    let persistence = &mut context.instance.persistence;
    match persistence.running() {
        Some((Purpose::Rewrite, _)) => {
            return Err(Error::Plain("Background append only file rewriting already in progress"));
        }
        None if context.caller == Caller::Client => {
            context.instance.write_in_background(Purpose::Rewrite)?;
            context.reply.status("Background append only file rewriting started");
        }
        _ => {
            persistence.rewrites.scheduled = true;
            context.reply.status("Background append only file rewriting scheduled");
        }
    }
    Ok(())
}
