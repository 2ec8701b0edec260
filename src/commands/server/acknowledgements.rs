//! WAIT and WAITAOF.

use crate::clients::{Role, Syncs, Wait};
use crate::commands::common::{Error, Outcome, Words, at_least, integer, parse_timeout};
use crate::commands::dispatch::{Caller, Context};
use crate::instance::NO_LOG;
use crate::system::clock::Monotonic;

fn may_block(context: &mut Context<'_>) -> bool {
    context.caller == Caller::Client && context.client().role == Role::Normal
}

/// A timeout of 0 is none.
fn deadline(context: &Context<'_>, timeout: &[u8]) -> Result<Option<Monotonic>, Error> {
    let timeout = parse_timeout(timeout, context.instance.now())?;
    Ok((timeout > 0).then(|| context.instance.monotonic_now().plus(timeout)))
}

pub fn wait(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    if context.instance.replication.is_replica() {
        return Err(Error::Plain("WAIT cannot be used with replica instances."));
    }
    let replicas = usize::try_from(integer(words[1])?).unwrap_or(0);
    let deadline = deadline(context, words[2])?;
    let offset = context.client().write_offset;
    let count = context.instance.replication.count_acknowledged(offset);
    if count >= replicas || !may_block(context) {
        return context.count(count);
    }
    context.instance.suspend(context.id, Wait::Replicas { count: replicas, offset, deadline });
    Ok(())
}

pub fn wait_for_syncs(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let needs_own_log = match integer(words[1])? {
        0 => false,
        1 => true,
        _ => return Err(Error::Plain("value is out of range, value must between 0 and 1")),
    };
    let replicas = at_least(0, words[2], "value is out of range, must be positive")?;
    let deadline = deadline(context, words[3])?;
    if context.instance.replication.is_replica() {
        return Err(Error::Plain("WAITAOF cannot be used with replica instances."));
    } else if needs_own_log && context.instance.persistence.log.is_none() {
        return Err(Error::Coded(NO_LOG));
    }
    let client = context.client();
    let wanted = Syncs {
        needs_own_log,
        replicas,
        changes: client.written_changes,
        offset: client.write_offset,
        deadline,
    };
    context.instance.note_syncs();
    let must_answer = !may_block(context);
    match context.instance.answer_to_syncs(wanted, must_answer) {
        Some(answer) => context.reply.encoded(answer.bytes()),
        None => context.instance.suspend(context.id, Wait::Syncs(wanted)),
    }
    Ok(())
}
