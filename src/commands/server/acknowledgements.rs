//! Handlers for `WAIT` and `WAITAOF`, which block a client until its earlier writes have reached
//! replicas or the disk.
//!
//! Each handler replies at once if its condition already holds. Otherwise it suspends the client
//! with a [`Wait`], and the instance writes the reply when the condition holds or the timeout ends.

use crate::clients::{AofSyncWait, Role, Wait};
use crate::commands::common::{Error, Outcome, Words, at_least, integer, parse_timeout};
use crate::commands::dispatch::{Caller, Context};
use crate::instance::{NO_AOF, waitaof_reply};
use crate::system::clock::Monotonic;

/// Whether the caller may be suspended. Commands in a transaction or a script may not, nor may
/// those of a monitor or a replication link. Such callers get the current counts at once.
fn may_block(context: &mut Context<'_>) -> bool {
    context.caller == Caller::Client && context.client().role == Role::Normal
}

/// Parses a timeout in milliseconds, and returns when it ends. A timeout of 0 never ends (`None`).
fn parse_deadline(context: &Context<'_>, timeout: &[u8]) -> Result<Option<Monotonic>, Error> {
    let timeout = parse_timeout(timeout, context.instance.now())?;
    Ok((timeout > 0).then(|| context.instance.monotonic_now().plus(timeout)))
}

/// `WAIT numreplicas timeout`: blocks until `numreplicas` replicas have acknowledged this client's
/// last write, or for `timeout` milliseconds. Replies with the number of replicas that have.
pub fn wait(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    if context.instance.replication().is_replica() {
        return Err(Error::Plain("WAIT cannot be used with replica instances."));
    }
    let replicas = usize::try_from(integer(words[1])?).unwrap_or(0);
    let deadline = parse_deadline(context, words[2])?;
    let offset = context.client().write_offset;
    let count = context.instance.replication().count_acknowledged(offset);
    if count >= replicas || !may_block(context) {
        return context.reply_count(count);
    }
    context.instance.suspend(context.id, Wait::Replicas { count: replicas, offset, deadline });
    Ok(())
}

/// `WAITAOF numlocal numreplicas timeout`: blocks until this client's last write is synced to the
/// local AOF (if `numlocal` is 1) and to the AOFs of `numreplicas` replicas, or for `timeout`
/// milliseconds.
///
/// The reply has two numbers: 1 or 0 for the local AOF, and how many replicas have synced the
/// write.
pub fn wait_aof(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let needs_local_aof = match integer(words[1])? {
        0 => false,
        1 => true,
        _ => return Err(Error::Plain("value is out of range, value must between 0 and 1")),
    };
    let replicas = at_least(0, words[2], "value is out of range, must be positive")?;
    let deadline = parse_deadline(context, words[3])?;
    if context.instance.replication().is_replica() {
        return Err(Error::Plain("WAITAOF cannot be used with replica instances."));
    } else if needs_local_aof && context.instance.persistence().aof.is_none() {
        return Err(Error::Coded(NO_AOF));
    }
    let client = context.client();
    let wanted = AofSyncWait {
        needs_local_aof,
        replicas,
        changes: client.written_changes,
        offset: client.write_offset,
        deadline,
    };
    // Collect the fsyncs that have finished in the background, which may already satisfy the wait.
    let offset = context.instance.replication().applied_offset();
    context.instance.storage().note_syncs(offset);
    let must_answer = !may_block(context);
    let instance = &*context.instance;
    match waitaof_reply(instance.replication(), instance.persistence(), wanted, must_answer) {
        Some(answer) => context.reply.append_encoded(answer.bytes()),
        None => context.instance.suspend(context.id, Wait::AofSync(wanted)),
    }
    Ok(())
}
