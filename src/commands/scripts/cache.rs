//! SCRIPT and its subcommands.

use crate::commands::common::{Error, Outcome, Words, is};
use crate::commands::dispatch::Context;
use crate::scripting::{self, ScriptLimits};

pub fn limits(context: &Context<'_>) -> ScriptLimits {
    let config = context.instance.config();
    ScriptLimits {
        memory: config.script_max_memory.bytes(),
        cache_memory: config.script_cache_max_memory,
    }
}

pub fn load(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let limits = limits(context);
    context.reply.bulk(
        context.instance.scripts.load(words[2], scripting::Origin::Load, limits)?.to_string(),
    );
    Ok(())
}

pub fn exists(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    context.reply.array(words.len() - 2);
    for digest in &words[2..] {
        context.reply.flag(context.instance.scripts.find(digest).is_some());
    }
    Ok(())
}

pub fn flush(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    match words[2..] {
        [] => {}
        [mode] if is(mode, "sync") || is(mode, "async") => {}
        _ => return Err(Error::Plain("SCRIPT FLUSH only support SYNC|ASYNC option")),
    }
    context.instance.scripts.flush();
    context.ok()
}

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
    context.ok()
}
