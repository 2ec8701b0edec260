//! Watching and stopping the server.

use crate::clients::{Role, Wait};
use crate::commands::common::{Error, Options, Outcome, Words};
use crate::commands::dispatch::{BUSY, Caller, Context};
use crate::config::ShutdownOptions;
use crate::instance::NOT_STOPPED;

pub fn time(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    let instance = &context.instance;
    let time = if context.caller == Caller::Client {
        instance.clock().microseconds()
    } else {
        instance.now() * 1000
    };
    context.reply.bulks([time / 1_000_000, time % 1_000_000].map(|part| part.to_string()));
    Ok(())
}

pub fn monitor(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    if context.caller != Caller::Client {
        return Err(Error::Plain("MONITOR isn't allowed for DENY BLOCKING client"));
    }
    if context.client().role == Role::Normal {
        context.client().role = Role::Monitor;
        context.instance.listeners.monitors.push(context.id);
    }
    context.ok()
}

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
    context.instance.shut_down(chosen).or(Err(Error::Coded(NOT_STOPPED)))?;
    if context.instance.is_waiting_to_stop() && context.client().role != Role::Replica {
        context.instance.suspend(context.id, Wait::Shutdown);
    }
    Ok(())
}

fn abort_shutdown(context: &mut Context<'_>) -> Outcome {
    if !context.instance.abort_shutdown() {
        return Err(Error::Plain("No shutdown in progress."));
    }
    tracing::warn!("the shutdown was aborted");
    context.ok()
}

pub fn list_modules(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    context.reply.array(0);
    Ok(())
}
