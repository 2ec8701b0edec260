//! The checks between a client's request and its handler, in Redis's order.

use super::arguments::{Keyword, is};
use super::call::{call, reject};
use super::table::{self, Command, Flags};
use super::{Context, Error, Words, scripts, transactions};
use crate::clients::{Blocked, Needs};
use crate::instance::{Instance, Refusal, Room};
use crate::table::same_bytes;

/// The command of the request before, since a pipeline mostly repeats one.
#[derive(Default)]
pub struct Recent<'a>(Option<(&'a [u8], &'static Command)>);

impl<'a> Recent<'a> {
    #[inline(always)]
    fn find(&mut self, words: &[&'a [u8]]) -> Result<&'static Command, Error> {
        if let Some((name, command)) = self.0
            && same_bytes(name, words[0])
        {
            return Ok(command);
        }
        let command = table::find(words)?;
        // A subcommand has a longer name, and the next request may be for another.
        self.0 = (!command.is_container && command.name.len() == words[0].len())
            .then_some((words[0], command));
        Ok(command)
    }
}

/// Runs, queues, postpones or refuses one request, which has at least one word.
#[inline(always)]
pub fn handle_request<'a>(context: &mut Context<'_>, words: &[&'a [u8]], recent: &mut Recent<'a>) {
    let command = match recent.find(words) {
        Ok(command) => command,
        Err(error) => return refuse(context, None, words, error),
    };
    let needs = match admit(context, command, words) {
        Ok(Admission::Granted(needs)) => needs,
        Ok(Admission::PutOff(reason)) => return context.instance.hold(context.id, reason),
        Err(error) => return refuse(context, Some(command), words, error),
    };
    if context.client().transaction.is_some() && !command.flags.contains(Flags::UNQUEUED) {
        if let Err(error) = transactions::queue(context, words, needs) {
            refuse(context, Some(command), words, error);
        }
    } else if context.instance.is_pausing_writes() && needs.possible_writers > 0 {
        context.client().blocked = Some(Blocked::Paused);
    } else {
        call(context, command, words);
    }
}

#[inline(always)]
fn needs_of(instance: &Instance, command: &Command, words: Words<'_>) -> Needs {
    let flags = command.flags;
    if flags.contains(Flags::RUNS_SCRIPT) {
        return scripts::needs(instance, command, words);
    }
    Needs {
        writable: flags.contains(Flags::WRITE),
        memory: flags.contains(Flags::DENYOOM),
        fresh_data: !flags.contains(Flags::STALE),
        runs_script: false,
        possible_writers: flags.contains(Flags::WRITE).into(),
    }
}

enum Admission {
    Granted(Needs),
    PutOff(Blocked),
}

#[inline(always)]
fn admit(
    context: &mut Context<'_>,
    command: &'static Command,
    words: Words<'_>,
) -> Result<Admission, Error> {
    let instance = &mut *context.instance;
    instance.clients[context.id].last_command = command.name;
    command.check_arity(words)?;
    let (client, flags) = (&instance.clients[context.id], command.flags);
    if !client.authenticated
        && !flags.contains(Flags::NO_AUTH)
        && !instance.config.requirepass.is_empty()
    {
        return Err(Error::Coded("NOAUTH Authentication required."));
    }
    let (mut needs, mut is_queued) = (needs_of(instance, command, words), false);
    if let Some(transaction) = &client.transaction {
        if flags.contains(Flags::NO_MULTI) {
            return Err(Error::Plain("Command not allowed inside a transaction"));
        } else if command.name == "exec" {
            needs = transaction.needs;
        }
        is_queued = !flags.contains(Flags::UNQUEUED);
    }
    if client.is_resp2_subscriber() && !flags.contains(Flags::WHILE_SUBSCRIBED) {
        let allowed = "only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context";
        return Err(Error::of(format_args!("Can't execute '{}': {allowed}", command.name)));
    }
    if instance.suspended_script.is_some() {
        return if flags.contains(Flags::ALLOW_BUSY) {
            Ok(Admission::Granted(needs))
        } else {
            Err(BUSY)
        };
    }
    // The queue itself takes memory.
    let needs_memory = needs.memory || is_queued;
    if needs_memory || needs.runs_script {
        match instance.check_memory() {
            Room::None if needs_memory => return Err(Refusal::OutOfMemory.into()),
            Room::Coming if needs_memory || needs.possible_writers > 0 => {
                return Ok(Admission::PutOff(Blocked::OnMemory));
            }
            _ => {}
        }
    }
    if needs.writable {
        instance.check_writable()?;
        if instance.keyspace.journal.members_observed
            && let Some(keys) = command.keys_in(words)
            && let Some(reason) = instance.wait_for_announcements(context.db, keys)
        {
            return Ok(Admission::PutOff(reason));
        }
    }
    if needs.fresh_data {
        instance.check_fresh()?;
    }
    Ok(Admission::Granted(needs))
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
