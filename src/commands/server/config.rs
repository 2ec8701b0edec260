//! CONFIG and its subcommands.

use crate::commands::common::{Error, Outcome, Words};
use crate::commands::dispatch::{Caller, Context};

pub fn get(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let found = context.instance.config().get(&words[2..]);
    context.reply.map(found.len());
    for (name, value) in found {
        context.reply.bulk(name);
        context.reply.bulk(value);
    }
    Ok(())
}

pub fn set(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let config = context.instance.config().with_changes(&words[2..]).map_err(Error::of)?;
    let within_transaction = context.caller != Caller::Client;
    if let Err(error) = context.instance.reconfigure(config, within_transaction) {
        let name = error.directive();
        return Err(Error::of(format_args!(
            "CONFIG SET failed (possibly related to argument '{name}') - {error}"
        )));
    }
    if context.instance.persistence.log.is_none() {
        // Closing the log has settled the replies in the outboxes, but not those of this turn.
        context.reply.confirm();
    }
    context.ok()
}

pub fn rewrite(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    context.instance.rewrite_config(context.table).map_err(Error::of)?;
    context.ok()
}

pub fn reset_statistics(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    context.instance.reset_statistics();
    context.ok()
}
