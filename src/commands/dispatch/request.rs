//! The life of a client's request: look up its command, ask the admission gate, then run, queue,
//! postpone or refuse it, and finally commit its changes, which hands them to the AOF and the
//! replicas.
//!
//! The executor calls [`handle_request`] for a request, and then [`run_batch`] for the pipelined
//! requests behind it. EXEC and scripts enter at [`dispatch`], because their commands are committed
//! together with the request that contains them.

use std::cell::Cell;
use std::collections::VecDeque;

use bytes::Bytes;

use super::batch::{Batch, StepLimit};
use super::batch_scope::{BatchScope, GuardedWords};
use super::call::{call, notify_observers, reject};
use super::context::{Caller, Command, Commands, Context, Handler};
use super::gate::{Admission, admit};
use super::queue::{end_multi, queue};
use super::spec::Flags;
use crate::clients::{Client, ReplyMode, Role};
use crate::commands::common::{Error, OptionKeyword, Words};
use crate::engine::table::same_bytes;
use crate::formats::resp::Mark;

/// A reply of at most this many bytes is kept even when EXEC's reply is over its limit. Such
/// replies grow only with the transaction's queue, which has a limit of its own.
const SMALL_REPLY: usize = 256;

/// What became of a command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dispatched {
    /// The handler ran, and either succeeded or failed.
    Ran,
    /// The command joined its client's open transaction.
    Queued,
    /// The command has not run. Its client waits, and then offers the same request again.
    Postponed,
    /// The command has not run, and was answered with an error.
    Refused,
}

/// What a turn (one client's share of the executor) remembers of its previous request, since a
/// pipeline mostly has runs of one command.
#[derive(Default)]
pub struct PreviousRequest<'a> {
    /// The command's name as the client spelled it, and its spec. This saves the next table lookup.
    found: Option<(&'a [u8], &'static Command)>,
    /// The requests that may follow it as a batch.
    scope: Cell<BatchScope>,
}

impl<'a> PreviousRequest<'a> {
    /// Looks up the command that `words` names, and remembers it.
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

/// Handles one request of a client, from lookup to commit. `words` must not be empty.
#[inline(always)]
pub fn handle_request<'a>(
    context: &mut Context<'_>,
    words: &[&'a [u8]],
    previous: &mut PreviousRequest<'a>,
) -> Dispatched {
    let start = context.reply.mark();
    let command = previous.find(context.table, words);
    let client = context.client();
    let silenced = is_silenced(client);
    if let Ok(command) = command {
        client.last_command = command.name;
    }
    previous.scope.set(BatchScope::AnyKey);
    let words = GuardedWords::new(words, &previous.scope);
    let dispatched = dispatch_guarded(context, Caller::Client, command, words);
    if dispatched == Dispatched::Postponed {
        // Eviction in the gate may have pushed messages to this client.
        context.instance.notifier().deliver_deferred(context.reply);
    } else {
        // The request may have waited in the jobs' wait queue, and gives up its place only now.
        context.instance.leave_queue(context.id);
        finish_request(context, start, silenced);
    }
    dispatched
}

/// Whether the client gets no replies. A replica would take them for writes in its stream.
#[inline(always)]
fn is_silenced(client: &Client) -> bool {
    client.role == Role::Replica
}

/// Runs as a [`Batch`] the leading requests of `following` that the verdict on the `previous`
/// request covers. `words` are those of that request. Returns how many requests have run.
#[inline(always)]
pub fn run_batch<'a>(
    context: &mut Context<'_>,
    previous: &PreviousRequest<'_>,
    words: Words<'a>,
    following: impl Iterator<Item = Words<'a>> + Clone,
) -> usize {
    // Only a batchable command with exactly a key and a member can lead a batch.
    let Some((_, command)) = previous.found else { return 0 };
    let (Handler::Batchable { batched, .. }, &[name, key, _]) = (command.handler, words) else {
        return 0;
    };
    let scope = previous.scope.get();
    // Most requests have no batch behind them, and should not pay for setting one up.
    let is_alike = |next: Words<'_>| next.len() == words.len() && same_bytes(next[0], name);
    if !following.clone().next().is_some_and(is_alike) || scope == BatchScope::Nothing {
        return 0;
    }
    let mut batch = Batch::new(step_limit(context, command));
    batch.fill((name, key), scope, following);
    while !batch.is_done() && context.client().closing.is_none() {
        let (start, earlier) = (context.reply.mark(), batch.answered());
        batched(&mut context.for_data(), &mut batch);
        let words = GuardedWords::new(words, &previous.scope);
        notify_observers(context, command, context.db, words, batch.answered() - earlier);
        debug_assert_eq!(previous.scope.get(), scope, "an observer missed batched requests");
        let silenced = is_silenced(context.client());
        finish_request(context, start, silenced);
    }
    batch.answered()
}

/// How many requests one step of a batch may cover.
///
/// If replies wait for an AOF sync, [`finish_request`] makes all that a writing step has replied
/// into one *provisional* reply, which a failed sync replaces by one error. A request that writes
/// must then be a step of its own. A read writes only if its lookup deletes expired data, and such
/// a lookup serves only that one request. So one lookup's run of reads can be a step.
#[inline(always)]
fn step_limit(context: &Context<'_>, command: &Command) -> StepLimit {
    if !context.instance.syncs_before_replies() {
        StepLimit::Unlimited
    } else if command.flags.contains(Flags::WRITE) {
        StepLimit::OneRequest
    } else {
        StepLimit::OneRun
    }
}

/// Runs, queues, postpones or refuses `command`, which is what the table gave for `words`.
#[inline(always)]
pub fn dispatch(
    context: &mut Context<'_>,
    caller: Caller,
    command: Result<&Command, Error>,
    words: Words<'_>,
) -> Dispatched {
    dispatch_guarded(context, caller, command, GuardedWords::new(words, &Cell::default()))
}

/// Does the work of [`dispatch`]. A batch can follow only a command that has run.
#[inline(always)]
fn dispatch_guarded(
    context: &mut Context<'_>,
    caller: Caller,
    command: Result<&Command, Error>,
    words: GuardedWords<'_>,
) -> Dispatched {
    let command = match command {
        Ok(command) => command,
        Err(error) => return refuse(context, caller, None, words.read_all(), error),
    };
    match admit(context, caller, command, words) {
        Ok(Admission::Run) => {
            let outer = std::mem::replace(&mut context.caller, caller);
            // The caller learns of any other failure from the reply.
            let is_postponed = matches!(call(context, command, words), Err(Error::Postponed));
            context.caller = outer;
            if is_postponed { join_wait_queue(context) } else { Dispatched::Ran }
        }
        Ok(Admission::Queue(needs)) => match queue(context, words.read_all(), needs) {
            Ok(()) => Dispatched::Queued,
            Err(error) => refuse(context, caller, Some(command), words.read_all(), error),
        },
        Ok(Admission::Wait(wait)) => {
            words.forbid_batch();
            context.instance.suspend(context.id, wait);
            Dispatched::Postponed
        }
        Err(error) => refuse(context, caller, Some(command), words.read_all(), error),
    }
}

/// Suspends a client whose handler has put its request into the wait queue, where requests wait for
/// a job (work on a worker thread) or for a set that a job reads.
#[cold]
fn join_wait_queue(context: &mut Context<'_>) -> Dispatched {
    let instance = &mut *context.instance;
    // Looking at the keys may have deleted expired data.
    instance.commit();
    instance.suspend(context.id, instance.wait_in_queue(context.id));
    Dispatched::Postponed
}

/// Runs the commands of a transaction, for EXEC. If one is a script that gets suspended, this
/// returns early and stores the remaining commands with that script.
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
            context.reply.discard_since(start);
            context.reply.error("ERR the command ran, but the transaction's reply is already larger than proto-max-bulk-len");
        }
    }
}

/// Commits the changes of a request, or of one step of a batch, and decides the fate of the replies
/// from `start` on. They are dropped under CLIENT REPLY or if `silenced`, and are provisional
/// (replaceable by an error) while they wait for an AOF sync. Messages pushed to the client
/// meanwhile follow them.
#[inline(always)]
pub fn finish_request(context: &mut Context<'_>, start: Mark, silenced: bool) {
    let Context { instance, reply, id, .. } = context;
    let wrote = match instance.suspended_script() {
        None => instance.commit(),
        Some(script) if script.client == *id => {
            // This request's script is suspended, so the request is not over. Its reply so far is
            // put aside until the script ends.
            script.partial_reply = reply.split_off(start);
            return instance.notifier().deliver_deferred(reply);
        }
        // The journal holds the uncommitted changes of another client's suspended script.
        Some(_) => false,
    };
    let client = instance.client_mut(*id);
    if client.reply_mode != ReplyMode::On || silenced {
        reply.discard_since(start);
        if !client.is_waiting() {
            client.advance_reply_mode();
        }
    }
    if wrote {
        instance.note_write(*id, reply, start);
    }
    if !instance.is_busy() {
        instance.end_transaction();
    }
    instance.notifier().deliver_deferred(reply);
}

/// Answers a command that may not run. Refusing a client's command also dooms its open transaction,
/// and refusing EXEC discards the transaction.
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
    } else if matches!(OptionKeyword::of(words[0]).bytes(), b"post" | b"host:") {
        context
            .client()
            .disconnect("it speaks HTTP, as a web page would that tries to reach this server");
    } else if command.is_some_and(|command| command.name == "exec") {
        end_multi(context);
        reject(context, command, &error_for_exec(error));
    } else {
        if let Some(transaction) = &mut context.client().transaction {
            transaction.is_aborted = true;
        }
        reject(context, command, &error);
    }
    let client = context.client();
    // CLIENT CACHING holds for one request, whether that runs or not.
    if caller == Caller::Client
        && client.transaction.is_none()
        && let Some(tracking) = &mut client.tracking
    {
        tracking.has_exception = false;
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
