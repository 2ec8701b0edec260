//! Takes commands to the gate and acts on its word, and commits each request.

use std::collections::VecDeque;

use bytes::Bytes;

use super::call::{call, reject};
use super::context::{Caller, Command, Commands, Context};
use super::gate::{Admission, admit};
use super::queue::{end_multi, queue};
use crate::clients::{ReplyMode, Role};
use crate::commands::common::{Error, Keyword, Words};
use crate::engine::table::same_bytes;
use crate::formats::resp::Mark;

/// Replies up to this size grow only with the queue, which has its own limit.
const SMALL_REPLY: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dispatched {
    /// Whether it succeeded or failed.
    Ran,
    Queued,
    /// Its client waits, and is to offer it again.
    Postponed,
    Refused,
}

/// The command of the request before, since a pipeline mostly repeats one.
#[derive(Default)]
pub struct Recent<'a> {
    found: Option<(&'a [u8], &'static Command)>,
    has_run: bool,
}

impl<'a> Recent<'a> {
    /// The command, if it was neither queued nor refused.
    #[inline(always)]
    pub(super) fn ran(&self) -> Option<&'static Command> {
        self.found.filter(|_| self.has_run).map(|(_, command)| command)
    }

    #[inline(always)]
    fn find(
        &mut self,
        table: &'static Commands,
        words: &[&'a [u8]],
    ) -> Result<&'static Command, Error> {
        if let Some((name, command)) = self.found
            && same_bytes(name, words[0])
        {
            return Ok(command);
        }
        let command = table.find(words)?;
        // The next request may be for another subcommand.
        self.found =
            (!command.is_container && !command.is_subcommand).then_some((words[0], command));
        Ok(command)
    }
}

/// Deals with one request of a client, which has at least one word.
#[inline(always)]
pub fn handle_request<'a>(
    context: &mut Context<'_>,
    words: &[&'a [u8]],
    recent: &mut Recent<'a>,
) -> Dispatched {
    let start = context.reply.mark();
    let command = recent.find(context.table, words);
    let client = context.client();
    // A replica gets no replies: it would take them for writes in its stream.
    let silenced = client.role == Role::Replica;
    if let Ok(command) = command {
        client.last_command = command.name;
    }
    let dispatched = dispatch(context, Caller::Client, command, words);
    recent.has_run = dispatched == Dispatched::Ran;
    if dispatched == Dispatched::Postponed {
        // Making room may have sent it something.
        context.instance.clients.deliver_deferred(context.reply);
    } else {
        context.instance.leave_line(context.id);
        finish_request(context, start, silenced);
    }
    dispatched
}

/// Runs, queues, postpones or refuses `command`, which is what the table gave for `words`.
#[inline(always)]
pub fn dispatch(
    context: &mut Context<'_>,
    caller: Caller,
    command: Result<&Command, Error>,
    words: Words<'_>,
) -> Dispatched {
    let command = match command {
        Ok(command) => command,
        Err(error) => return refuse(context, caller, None, words, error),
    };
    match admit(context, caller, command, words) {
        Ok(Admission::Run) => {
            let outer = std::mem::replace(&mut context.caller, caller);
            // The caller learns of any other failure from the reply.
            let is_postponed = matches!(call(context, command, words), Err(Error::Postponed));
            context.caller = outer;
            if is_postponed { join_line(context) } else { Dispatched::Ran }
        }
        Ok(Admission::Queue(needs)) => match queue(context, words, needs) {
            Ok(()) => Dispatched::Queued,
            Err(error) => refuse(context, caller, Some(command), words, error),
        },
        Ok(Admission::Wait(wait)) => {
            context.instance.suspend(context.id, wait);
            Dispatched::Postponed
        }
        Err(error) => refuse(context, caller, Some(command), words, error),
    }
}

#[cold]
fn join_line(context: &mut Context<'_>) -> Dispatched {
    let instance = &mut *context.instance;
    // Looking at the keys may have removed what has expired.
    instance.commit();
    instance.suspend(context.id, instance.wait_in_line(context.id));
    Dispatched::Postponed
}

/// Stops early at a script that is suspended, and leaves the rest with it.
pub fn run_queued(context: &mut Context<'_>, mut queued: VecDeque<Vec<Bytes>>) {
    let first = context.reply.mark();
    let limit = context.instance.config().proto_max_bulk_len;
    while let Some(owned) = queued.pop_front() {
        let words: Vec<_> = owned.iter().map(|word| &word[..]).collect();
        let is_full = context.reply.len_since(first) > limit;
        let start = context.reply.mark();
        dispatch(context, Caller::Transaction, context.table.find(&words), &words);
        if let Some(script) = context.instance.suspended_script() {
            script.rest_of_transaction = queued;
            return;
        }
        if is_full && context.reply.len_since(start) > SMALL_REPLY {
            context.reply.take_back(start);
            context.reply.error("ERR the command ran, but the transaction's reply is already larger than proto-max-bulk-len");
        }
    }
}

/// Commits a request's changes, and settles what becomes of its reply, which begins at `start`.
#[inline(always)]
pub fn finish_request(context: &mut Context<'_>, start: Mark, silenced: bool) {
    let Context { instance, reply, id, .. } = context;
    let wrote = match instance.suspended_script() {
        None => instance.commit(),
        Some(script) if script.client == *id => {
            script.partial_reply = reply.set_aside(start);
            return instance.clients.deliver_deferred(reply);
        }
        // What the journal holds is the script's.
        Some(_) => false,
    };
    let client = &mut instance.clients[*id];
    if client.reply_mode != ReplyMode::On || silenced {
        reply.take_back(start);
        if !client.is_waiting() {
            client.advance_reply_mode();
        }
    }
    if wrote {
        client.write_offset = instance.replication.history.offset;
        instance.clients[*id].written_changes = instance.keyspace().journal.dirty();
        // A streamed reply is a read's, and its header cannot give way to an error.
        if instance.owes_sync() && reply.len_since(start) > 0 && !reply.has_producer() {
            reply.make_provisional(start);
            instance.clients.await_log(*id);
        }
    }
    if !instance.is_busy() {
        instance.end_transaction();
    }
    instance.clients.deliver_deferred(reply);
}

#[cold]
fn refuse(
    context: &mut Context<'_>,
    caller: Caller,
    command: Option<&Command>,
    words: Words<'_>,
    error: Error,
) -> Dispatched {
    if caller != Caller::Client {
        reject(context, command, &error);
    } else if matches!(Keyword::of(words[0]).bytes(), b"post" | b"host:") {
        context
            .client()
            .cut_off("it speaks HTTP, as a web page would that tries to reach this server");
    } else if command.is_some_and(|command| command.name == "exec") {
        end_multi(context);
        reject(context, command, &error_for_exec(error));
    } else {
        if let Some(transaction) = &mut context.client().transaction {
            transaction.doomed = true;
        }
        reject(context, command, &error);
    }
    let client = context.client();
    // CLIENT CACHING holds for one request, whether that runs or not.
    if caller == Caller::Client
        && client.transaction.is_none()
        && let Some(tracker) = &mut client.tracker
    {
        tracker.exception = false;
    }
    Dispatched::Refused
}

fn error_for_exec(error: Error) -> Error {
    if matches!(error, Error::Redirection(_)) {
        return error;
    }
    let cause = error.to_string();
    let cause = cause.strip_prefix("ERR ").unwrap_or(&cause);
    Error::Composed(format!("EXECABORT Transaction discarded because of: {cause}").into_bytes())
}
