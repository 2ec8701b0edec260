//! Handlers for the subcommands of `CONFIG`, which read and change directives while the server
//! runs.
//!
//! The top-level `config` module parses and validates the directives, and the instance applies
//! them.

use crate::commands::common::{Error, Outcome, Words};
use crate::commands::dispatch::{Caller, Context};
use crate::config::is_unsupported;
use crate::formats::text::truncate_name;

/// `CONFIG GET pattern [pattern ...]`: replies with a map of the directives whose names match any
/// of the glob patterns.
pub fn get(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let found = context.instance.config().get(&words[2..]);
    context.reply.map(found.len());
    for (name, value) in found {
        context.reply.bulk(name);
        context.reply.bulk(value);
    }
    Ok(())
}

/// `CONFIG SET directive value [directive value ...]`: changes all of the directives, or none.
///
/// Redis directives that have no meaning in setd are accepted, and named in a warning in the server
/// log. Setting any other `tls-*` directive reloads the certificates and keys.
pub fn set(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    /// The maximum number of ignored directives that the warning names.
    const MAX_LOGGED: usize = 16;
    let config = context.instance.config().with_changes(&words[2..]).map_err(Error::of)?;
    let (ignored, applied): (Vec<&[u8]>, Vec<_>) =
        words[2..].iter().step_by(2).partition(|name| is_unsupported(name));
    // The TLS files are read again even if their paths have not changed, because that is how an
    // operator renews a certificate.
    let tls = match applied.iter().find(|name| name.to_ascii_lowercase().starts_with(b"tls-")) {
        Some(name) => {
            Some(context.instance.tls.reload(&config).map_err(|error| set_error(name, error))?)
        }
        None => None,
    };
    let within_transaction = context.caller != Caller::Client;
    let outcome = context.instance.reconfigure(config, within_transaction);
    outcome.map_err(|error| set_error(error.directive().as_bytes(), error))?;
    if let Some(tls) = tls {
        context.instance.tls = tls;
    }
    if !ignored.is_empty() {
        let names = ignored
            .iter()
            .take(MAX_LOGGED)
            .map(|name| truncate_name(name).escape_ascii().to_string());
        let names = names.collect::<Vec<_>>().join(", ");
        tracing::warn!(
            "CONFIG SET: these directives have no meaning in setd and are ignored: {names}"
        );
    }
    if context.instance.persistence().aof.is_none() {
        // The reply to a write is provisional until the write is in the AOF: an error replaces it
        // if that fails. If this command closed the AOF, that resolved the provisional replies in
        // the clients' output buffers. Replies to this client's earlier pipelined requests may
        // still be in `context.reply`, so confirm those here.
        context.reply.confirm_provisional();
    }
    context.reply_ok()
}

/// Builds the error that blames the directive `name` for a failed `CONFIG SET`.
fn set_error(name: &[u8], cause: impl std::fmt::Display) -> Error {
    Error::quoting(
        "CONFIG SET failed (possibly related to argument '",
        name,
        &format!("') - {cause}"),
    )
}

/// `CONFIG REWRITE`: writes the current settings to the configuration file. The users are written
/// too, unless they have an ACL file.
pub fn rewrite(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    context.instance.rewrite_config(context.table).map_err(Error::of)?;
    context.reply_ok()
}

/// `CONFIG RESETSTAT`: resets the statistics that `INFO` reports.
pub fn reset_statistics(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    context.instance.reset_statistics();
    context.reply_ok()
}
