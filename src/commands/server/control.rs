//! Handlers for `TIME`, `MONITOR`, `SHUTDOWN` and `MODULE LIST`: small commands that observe or
//! stop the server process.

use crate::clients::{Role, Wait};
use crate::commands::common::{Error, Options, Outcome, Words};
use crate::commands::dispatch::{BUSY, Caller, Context};
use crate::config::ShutdownOptions;
use crate::instance::NOT_STOPPED;

/// `TIME`: replies with the Unix time, as seconds and microseconds.
///
/// In a transaction or a script, the reply is the fixed time that expiry is checked against, which
/// has only millisecond precision.
pub fn time(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    let instance = &context.instance;
    let time = if context.caller == Caller::Client {
        instance.clock().microseconds()
    } else {
        instance.now() * 1000
    };
    context.reply.bulk_array([time / 1_000_000, time % 1_000_000].map(|part| part.to_string()));
    Ok(())
}

/// `MONITOR`: makes the connection receive a line for each command that the server runs.
///
/// The connection can still run commands. If it is a monitor or a replication link already, the
/// command replies OK and changes nothing.
pub fn monitor(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    if context.caller != Caller::Client {
        return Err(Error::Plain("MONITOR isn't allowed for DENY BLOCKING client"));
    }
    context.instance.notifier().add_monitor(context.id);
    context.reply_ok()
}

/// `SHUTDOWN [NOSAVE | SAVE] [NOW] [FORCE]` and `SHUTDOWN ABORT`: stops the server. A successful
/// shutdown has no reply.
///
/// Without `NOW`, the server first waits up to `shutdown-timeout` for replicas that lag. The client
/// is blocked meanwhile, unless it is a replica, whose acknowledgements must still be read. `FORCE`
/// stops the server even if saving fails. While a long script is still running (it is *busy*),
/// `NOSAVE` is required, because a save could hold half of the script's writes.
pub fn shutdown(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let mut options = Options(&words[1..]);
    let mut chosen = ShutdownOptions::default();
    while let Some(option) = options.keyword() {
        match option.bytes() {
            b"save" if chosen.save != Some(false) => chosen.save = Some(true),
            b"nosave" if chosen.save != Some(true) => chosen.save = Some(false),
            b"force" => chosen.force = true,
            b"now" => chosen.now = true,
            b"abort" if words.len() == 2 => return abort_shutdown(context),
            _ => return Err(Error::Syntax),
        }
    }
    if context.instance.is_busy() && chosen.save != Some(false) {
        return Err(BUSY);
    }
    // This either stops the server, or begins the wait for replicas. Neither writes a reply.
    context.instance.shut_down(chosen).or(Err(Error::Coded(NOT_STOPPED)))?;
    if context.instance.shutdown().is_awaiting_replicas() && context.client().role != Role::Replica
    {
        context.instance.suspend(context.id, Wait::Shutdown);
    }
    Ok(())
}

/// `SHUTDOWN ABORT`: cancels a shutdown that is waiting for replicas.
fn abort_shutdown(context: &mut Context<'_>) -> Outcome {
    if !context.instance.abort_shutdown() {
        return Err(Error::Plain("No shutdown in progress."));
    }
    tracing::warn!("the shutdown was aborted");
    context.reply_ok()
}

/// `MODULE LIST`: replies with an empty array, because setd loads no modules.
pub fn list_modules(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    context.reply.array(0);
    Ok(())
}
