//! Watching and stopping the server.

use std::time::Duration;

use crate::clients::{Role, Wait};
use crate::commands::common::{Error, Options, Outcome, Words};
use crate::commands::dispatch::{BUSY, Caller, Context};
use crate::instance::{NOT_STOPPED, ShutdownOptions};
use crate::{disposal, memory};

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
    if context.instance.is_pausing_writes() && context.client().role != Role::Replica {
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

pub fn purge_memory(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    disposal::wait(Duration::MAX);
    memory::release();
    context.ok()
}

pub fn no_cluster(_: &mut Context<'_>, _: Words<'_>) -> Outcome {
    Err(Error::Plain("This instance has cluster support disabled"))
}
