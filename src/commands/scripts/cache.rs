//! Handlers for the subcommands of `SCRIPT`, which manage the cache of compiled scripts and stop a
//! busy script. The cache itself is in `scripting`, and is keyed by the SHA-1 of a script's source.

use crate::commands::common::{Error, Outcome, Words, is};
use crate::commands::dispatch::Context;
use crate::scripting::{self, ScriptLimits};

/// Returns the configured memory limits for a running script and for the script cache.
pub fn limits(context: &Context<'_>) -> ScriptLimits {
    let config = context.instance.config();
    ScriptLimits {
        memory: config.script_max_memory.bytes(),
        cache_memory: config.script_cache_max_memory,
    }
}

/// `SCRIPT LOAD script`: compiles and caches a script without running it, and replies with its
/// SHA-1. Unlike a script that `EVAL` cached, it is never evicted, and stays until `SCRIPT FLUSH`.
pub fn load(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let limits = limits(context);
    context.reply.bulk(
        context.instance.scripts.load(words[2], scripting::Origin::Load, limits)?.to_string(),
    );
    Ok(())
}

/// `SCRIPT EXISTS sha1 [sha1 ...]`: replies with 1 for each script that is cached, and 0 for the
/// others.
pub fn exists(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    context.reply.array(words.len() - 2);
    for digest in &words[2..] {
        context.reply.flag(context.instance.scripts.find(digest).is_some());
    }
    Ok(())
}

/// `SCRIPT FLUSH [ASYNC | SYNC]`: empties the cache and discards the Lua state. The two options
/// behave alike.
pub fn flush(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    match words[2..] {
        [] => {}
        [mode] if is(mode, "sync") || is(mode, "async") => {}
        _ => return Err(Error::Plain("SCRIPT FLUSH only support SYNC|ASYNC option")),
    }
    context.instance.scripts.flush();
    context.reply_ok()
}

/// `SCRIPT KILL`: stops the script that has run past `busy-reply-threshold`. A script that has
/// written cannot be killed, because its writes would be left half done.
///
/// The handler only marks the script. Its client gets the error when the executor would next resume
/// it.
pub fn kill(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    let script = context
        .instance
        .suspended_script()
        .ok_or(Error::Coded("NOTBUSY No scripts in execution right now."))?;
    if script.session.rights.wrote {
        return Err(Error::Coded(
            "UNKILLABLE Sorry the script already executed write commands against the dataset. You can either wait \
             the script termination or kill the server in a hard way using the SHUTDOWN NOSAVE command.",
        ));
    }
    script.killed = true;
    context.reply_ok()
}
