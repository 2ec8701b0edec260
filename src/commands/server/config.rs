//! CONFIG and its subcommands.

use crate::commands::common::{Error, Outcome, Words};
use crate::commands::dispatch::{Caller, Context};
use crate::config::is_ignored;
use crate::formats::text::brief;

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
    /// Of the names in one line of the log.
    const MAX_LOGGED: usize = 16;
    let config = context.instance.config().with_changes(&words[2..]).map_err(Error::of)?;
    let (ignored, set): (Vec<&[u8]>, Vec<_>) =
        words[2..].iter().step_by(2).partition(|name| is_ignored(name));
    // The files are read again even under the same names, since that is how they are renewed.
    let tls = match set.iter().find(|name| name.to_ascii_lowercase().starts_with(b"tls-")) {
        Some(name) => {
            Some(context.instance.tls.reload(&config).map_err(|error| failed(name, error))?)
        }
        None => None,
    };
    let within_transaction = context.caller != Caller::Client;
    let outcome = context.instance.reconfigure(config, within_transaction);
    outcome.map_err(|error| failed(error.directive().as_bytes(), error))?;
    if let Some(tls) = tls {
        context.instance.tls = tls;
    }
    if !ignored.is_empty() {
        let names =
            ignored.iter().take(MAX_LOGGED).map(|name| brief(name).escape_ascii().to_string());
        let names = names.collect::<Vec<_>>().join(", ");
        tracing::warn!(
            "CONFIG SET: these directives have no meaning in setd and are ignored: {names}"
        );
    }
    if context.instance.persistence.log.is_none() {
        // Closing the log has settled the replies in the outboxes, but not those of this turn.
        context.reply.confirm();
    }
    context.ok()
}

fn failed(name: &[u8], cause: impl std::fmt::Display) -> Error {
    Error::quoting(
        "CONFIG SET failed (possibly related to argument '",
        name,
        &format!("') - {cause}"),
    )
}

pub fn rewrite(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    context.instance.rewrite_config(context.table).map_err(Error::of)?;
    context.ok()
}

pub fn reset_statistics(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    context.instance.reset_statistics();
    context.ok()
}
