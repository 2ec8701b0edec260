//! The checks between a client's request and its handler, in Redis's order.

use super::arguments::{Keyword, is};
use super::call::{call, reject};
use super::table::{self, Command, Flags};
use super::{Context, Error, Outcome, Words, transactions};

/// Runs, queues or refuses one request, which has at least one word.
#[inline]
pub fn handle_request(context: &mut Context<'_>, words: Words<'_>) {
    let command = match table::find(words) {
        Ok(command) => command,
        Err(error) => return refuse(context, None, words, error),
    };
    if let Err(error) = admit(context, command, words) {
        return refuse(context, Some(command), words, error);
    }
    if context.client().transaction.is_none() || command.flags.contains(Flags::UNQUEUED) {
        call(context, command, words);
    } else if let Err(error) = transactions::queue(context, words) {
        refuse(context, Some(command), words, error);
    }
}

#[inline]
fn admit(context: &mut Context<'_>, command: &'static Command, words: Words<'_>) -> Outcome {
    let instance = &mut *context.instance;
    let client = &mut instance.clients[context.id];
    client.last_command = command.name;
    command.check_arity(words)?;
    let mut flags = command.flags;
    if !client.authenticated
        && !flags.contains(Flags::NO_AUTH)
        && !instance.config.requirepass.is_empty()
    {
        return Err(Error::Coded("NOAUTH Authentication required."));
    }
    if let Some(transaction) = &client.transaction {
        if flags.contains(Flags::NO_MULTI) {
            return Err(Error::Plain("Command not allowed inside a transaction"));
        } else if command.name == "exec" {
            let queued = transaction.queued.iter().filter_map(|words| table::top_level(&words[0]));
            flags |= queued.fold(Flags::empty(), |all, command| all | command.flags)
                & (Flags::WRITE | Flags::DENYOOM | Flags::RUNS_SCRIPT);
        } else if !flags.contains(Flags::UNQUEUED) {
            // The queue itself takes memory.
            flags |= Flags::DENYOOM;
        }
    }
    if client.is_resp2_subscriber() && !flags.contains(Flags::WHILE_SUBSCRIBED) {
        let allowed = "only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context";
        return Err(Error::of(format_args!("Can't execute '{}': {allowed}", command.name)));
    }
    if instance.suspended_script.is_some() {
        return if flags.contains(Flags::ALLOW_BUSY) { Ok(()) } else { Err(BUSY) };
    }
    if flags.intersects(Flags::DENYOOM | Flags::RUNS_SCRIPT) {
        let room = instance.check_memory();
        if flags.contains(Flags::DENYOOM) {
            room?;
        }
    }
    if flags.contains(Flags::WRITE) {
        instance.check_writable()?;
    }
    if !flags.contains(Flags::STALE) {
        instance.check_fresh()?;
    }
    Ok(())
}

pub const BUSY: Error = Error::Coded(
    "BUSY Redis is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE.",
);

#[cold]
fn refuse(
    context: &mut Context<'_>,
    command: Option<&'static Command>,
    words: Words<'_>,
    mut error: Error,
) {
    if matches!(Keyword::of(words[0]).bytes(), b"post" | b"host:") {
        return context
            .client()
            .cut_off("it speaks HTTP, as a web page would that tries to reach this server");
    }
    if let Some(transaction) = &mut context.client().transaction {
        transaction.doomed = true;
    }
    if is(words[0], "exec") {
        transactions::end(context);
        let cause = error.to_string();
        let cause = cause.strip_prefix("ERR ").unwrap_or(&cause);
        error = Error::Composed(
            format!("EXECABORT Transaction discarded because of: {cause}").into_bytes(),
        );
    }
    reject(context, command, &error);
}
