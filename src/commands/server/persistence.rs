//! Handlers for the commands that write an RDB snapshot or rewrite the AOF: `SAVE`, `BGSAVE`,
//! `LASTSAVE` and `BGREWRITEAOF`.
//!
//! A background save or rewrite runs in a forked child process, and only one of the two runs at a
//! time. One that cannot start yet can be *scheduled*, and a later timer tick starts it.

use crate::commands::common::{Error, Outcome, Words, is};
use crate::commands::dispatch::{Caller, Context};
use crate::persistence::SnapshotPurpose;

const ALREADY_SAVING: Error = Error::Plain("Background save already in progress");

/// `SAVE`: writes an RDB snapshot, and blocks the whole server until it is written.
pub fn save(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    if context.instance.persistence().is_running(SnapshotPurpose::Save) {
        return Err(ALREADY_SAVING);
    }
    context.instance.storage().save()?;
    context.reply_ok()
}

/// `BGSAVE [SCHEDULE]`: starts writing an RDB snapshot in a child process.
///
/// During an AOF rewrite the command fails, unless `SCHEDULE` asks to save afterwards. In a
/// transaction the save is always scheduled, with or without that option.
pub fn save_in_background(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    // An RDB snapshot must not hold half of a transaction, so the fork waits until after EXEC.
    let in_transaction = context.caller != Caller::Client;
    let may_schedule = match words[1..] {
        [] => in_transaction,
        [option] if is(option, "schedule") => true,
        _ => return Err(Error::Syntax),
    };
    let persistence = context.instance.persistence();
    match persistence.running() {
        Some((SnapshotPurpose::Save, _)) => return Err(ALREADY_SAVING),
        Some(_) if !may_schedule => {
            return Err(Error::Plain(
                "Another child process is active (AOF?): can't BGSAVE right now. \
                 Use BGSAVE SCHEDULE in order to schedule a BGSAVE whenever possible.",
            ));
        }
        None if !in_transaction => {
            context.instance.storage().write_in_background(SnapshotPurpose::Save)?;
            context.reply.status("Background saving started");
        }
        _ => {
            context.instance.storage().schedule_write(SnapshotPurpose::Save);
            context.reply.status("Background saving scheduled");
        }
    }
    Ok(())
}

/// `LASTSAVE`: replies with the Unix time, in seconds, of the last successful save.
pub fn last_save(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    context.reply.integer(context.instance.persistence().last_save / 1000);
    Ok(())
}

/// `BGREWRITEAOF`: starts rewriting the AOF in a child process. During a background save, or in a
/// transaction, the rewrite is scheduled instead.
pub fn rewrite_aof(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    let persistence = context.instance.persistence();
    match persistence.running() {
        Some((SnapshotPurpose::Rewrite, _)) => {
            return Err(Error::Plain("Background append only file rewriting already in progress"));
        }
        None if context.caller == Caller::Client => {
            context.instance.storage().write_in_background(SnapshotPurpose::Rewrite)?;
            context.reply.status("Background append only file rewriting started");
        }
        _ => {
            context.instance.storage().schedule_write(SnapshotPurpose::Rewrite);
            context.reply.status("Background append only file rewriting scheduled");
        }
    }
    Ok(())
}
