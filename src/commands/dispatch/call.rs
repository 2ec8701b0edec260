//! Runs the handler of a command that the admission gate has let through, times it, and reports it
//! to the observers of commands: statistics, MONITOR, the slow log and client tracking.
//!
//! Reading the clock would be a large part of a cheap command's cost. Such a *quick* command is
//! therefore not timed by itself and skips the slow log; see `Stopwatch`.

use std::cell::Cell;

use super::batch_scope::GuardedWords;
use super::context::{Caller, Command, Context, DataContext, Handler, LongContext};
use super::monitor::{redacted, show_to_monitors};
use super::spec::Flags;
use crate::clients::stats::SlowEntry;
use crate::commands::common::{Error, Outcome, Words};
use crate::formats::resp::Mark;
use crate::keyspace::LazyExpiryScope;
use crate::keyspace::jobs::LockOwner;

/// A command with the `FAST` flag and at most this many words counts as quick.
const QUICK_WORDS: usize = 8;
/// A quick command takes far fewer microseconds than this.
const QUICK_MICROSECONDS: i64 = 1000;
/// If `worker-threshold` is below this many microseconds, even the small requests that the
/// `attempt` of a [`Handler::MostlyQuick`] answers may belong on a worker, so it is not tried.
const ATTEMPT_MICROSECONDS: usize = 10;
/// Consecutive attempts are not timed one by one. The clock is read after this many bytes of their
/// replies, so that the client's turn (its share of the executor) can end on time.
const REPLY_BYTES_PER_CLOCK_READING: usize = 32 * 1024;

/// Runs the command and writes its reply, or its error reply. Only [`Error::Postponed`] leaves the
/// request without a reply.
#[inline(always)]
pub fn call(context: &mut Context<'_>, command: &Command, words: GuardedWords<'_>) -> Outcome {
    let max_words = if command.flags.contains(Flags::TAKES_COUNT) { 2 } else { QUICK_WORDS };
    let is_quick = command.flags.contains(Flags::FAST)
        && words.count() <= max_words
        && slowlog_ignores_quick(context);
    if !is_quick {
        let words = words.read_all();
        if let Handler::MostlyQuick { attempt, .. } = command.handler
            && call_attempt(context, command, attempt, words)
        {
            return Ok(());
        }
        return call_timed(context, command, words);
    }
    context.stopwatch.begin_quick(command.number, &mut context.instance.stats);
    // Returning the outcome as it is would copy all of it, which stalls behind the store of its tag.
    run(context, command, words)?;
    Ok(())
}

/// Whether the slow log is off, or has a threshold that no quick command reaches.
#[inline(always)]
fn slowlog_ignores_quick(context: &Context<'_>) -> bool {
    !(0..QUICK_MICROSECONDS).contains(&context.instance.config().slowlog_log_slower_than)
}

/// Tries the quick path of a [`Handler::MostlyQuick`]. Returns whether it answered the request.
#[inline(never)]
fn call_attempt(
    context: &mut Context<'_>,
    command: &Command,
    attempt: fn(&mut DataContext<'_>, Words<'_>) -> bool,
    words: Words<'_>,
) -> bool {
    if !slowlog_ignores_quick(context)
        || context.instance.config().worker_threshold < ATTEMPT_MICROSECONDS
        || context.instance.jobs().has_job(LockOwner::Client(context.id))
    {
        return false;
    }
    context.stopwatch.begin_quick(command.number, &mut context.instance.stats);
    let period = context.reply.bytes().len() / REPLY_BYTES_PER_CLOCK_READING;
    if !attempt(&mut context.for_data(), words) {
        return false;
    }
    // One request has run. No batch can follow it, so the guard's scope is thrown away.
    notify_observers(context, command, context.db, GuardedWords::new(words, &Cell::default()), 1);
    if context.reply.bytes().len() / REPLY_BYTES_PER_CLOCK_READING != period {
        context.stopwatch.settle(&mut context.instance.stats);
    }
    true
}

/// Runs a command with its own clock readings, for the slow log and the latency monitor.
fn call_timed(context: &mut Context<'_>, command: &Command, words: Words<'_>) -> Outcome {
    let began = context.stopwatch.begin_timed(&mut context.instance.stats);
    let outcome = run(context, command, GuardedWords::new(words, &Cell::default()));
    let took = context.stopwatch.end_timed(began, &mut context.instance.stats);

    let instance = &mut *context.instance;
    let stats = &mut instance.stats.commands[usize::from(command.number)];
    stats.add_time(took, context.stopwatch.is_tracking);
    if matches!(outcome, Err(Error::Postponed)) {
        return outcome;
    }
    if command.flags.contains(Flags::ADMIN) {
        // The command may have changed the configuration or begun background work.
        instance.want_tick();
    }
    if !command.flags.contains(Flags::SKIP_SLOWLOG) {
        let is_fast = command.flags.contains(Flags::FAST);
        instance.note_latency(if is_fast { "fast-command" } else { "command" }, took);
    }
    let microseconds = took.as_micros() as i64;
    if (0..=microseconds).contains(&instance.config().slowlog_log_slower_than)
        && !command.flags.contains(Flags::SKIP_SLOWLOG)
    {
        let client = &instance.clients()[context.id];
        let entry = SlowEntry {
            unix_seconds: instance.now() / 1000,
            microseconds,
            words: SlowEntry::shorten(&redacted(command.name, words)),
            client_address: client.peer.address.clone(),
            client_name: client.name.clone(),
        };
        let max_len = instance.config().slowlog_max_len;
        instance.slowlog.add(entry, max_len);
    }
    if context.caller == Caller::Client && microseconds >= QUICK_MICROSECONDS {
        // The command took so long that the cached time is stale for the next request.
        instance.read_clock();
    }
    outcome
}

/// Runs the handler, turns a failure into an error reply, and notifies the observers.
#[inline(always)]
fn run(context: &mut Context<'_>, command: &Command, guarded: GuardedWords<'_>) -> Outcome {
    let words = guarded.for_handler();
    let start = context.reply.mark();
    let db = context.db;
    let outcome = match command.handler {
        Handler::Data(handler) | Handler::Batchable { single: handler, .. } => {
            handler(&mut context.for_data(), words)
        }
        Handler::Long(handler) | Handler::MostlyQuick { long: handler, .. } => {
            run_long(context, command, handler, words)
        }
        Handler::Server(handler) => handler(context, words),
    };
    if let Err(error) = &outcome {
        guarded.forbid_batch();
        if matches!(error, Error::Postponed) {
            return outcome;
        }
        fail(context, command, start, error);
    }
    notify_observers(context, command, db, guarded, 1);
    outcome
}

/// Reports `count` requests that have run to the observers of commands. `db` is the database that
/// was selected before them.
///
/// Single requests and batches both come through here. `count` is above 1 only for a batch, and
/// `words` are then those of the request that the batch follows. An observer that reads `words`
/// thereby keeps the requests that it needs to see out of any batch.
#[inline(always)]
pub fn notify_observers(
    context: &mut Context<'_>,
    command: &Command,
    db: usize,
    words: GuardedWords<'_>,
    count: usize,
) {
    let instance = &mut *context.instance;
    instance.stats.commands[usize::from(command.number)].calls += count as u64;
    // WATCH, client tracking and keyspace notifications learn of the changes here.
    instance.announce_changes();
    if instance.listeners().tracking.client_count() > 0 {
        track_reads(context, command, words);
    }
    if !context.instance.listeners().monitors.is_empty()
        && !command.flags.intersects(Flags::ADMIN | Flags::SKIP_MONITOR)
    {
        let db = if command.name == "select" { context.db } else { db };
        show_to_monitors(context, db, &redacted(command.name, words.read_all()));
    }
}

/// Runs a handler that may use a job, and accounts for the job (work on a worker thread) whose
/// result it has used: its time, and whether the reply is too old for a client to cache.
#[inline(never)]
fn run_long(
    context: &mut Context<'_>,
    command: &Command,
    handler: fn(&mut LongContext<'_>, Words<'_>) -> Outcome,
    words: Words<'_>,
) -> Outcome {
    let keys = || command.keys_in(words).unwrap_or_default();
    let instance = &mut *context.instance;
    if instance.jobs().has_job(LockOwner::Client(context.id)) && context.caller == Caller::Client {
        // The handler is about to use its job's result. Its lookups could delete expired data, and
        // those deletions would reach replicas in one transaction with this command, ahead of it. A
        // replica can give a job only the first command of a transaction. So the keys are looked up
        // here, only to delete what has expired, and that is committed separately.
        for key in keys().iter() {
            instance.access().exists(context.db, key, LazyExpiryScope::Read);
        }
        instance.commit();
    }
    let mut long = context.for_long();
    let outcome = handler(&mut long, words);
    if let Some(receipt) = long.job_context.receipt
        && !matches!(outcome, Err(Error::Postponed))
    {
        context.stopwatch.on_worker = receipt.took;
        if receipt.is_stale {
            context.instance.notifier().invalidate_reply(context.id, &keys());
        }
    }
    outcome
}

/// Answers with an error in place of what the handler has written.
#[cold]
fn fail(context: &mut Context<'_>, command: &Command, start: Mark, error: &Error) {
    context.reply.discard_since(start);
    write_error(context, error);
    context.instance.stats.commands[usize::from(command.number)].failed += 1;
}

/// Answers with an error in place of running the command.
#[cold]
pub fn reject(context: &mut Context<'_>, command: Option<&Command>, error: &Error) {
    write_error(context, error);
    if let Some(command) = command {
        context.instance.stats.commands[usize::from(command.number)].rejected += 1;
    }
}

fn write_error(context: &mut Context<'_>, error: &Error) {
    let text = error.text();
    context.reply.error(&text);
    context.instance.stats.count_error(&text);
}

/// Client tracking: remembers the keys that a tracking client has read.
fn track_reads(context: &mut Context<'_>, command: &Command, words: GuardedWords<'_>) {
    let client = context.instance.client_mut(context.id);
    let ends_request =
        context.caller == Caller::Client && client.transaction.is_none() && !client.is_waiting();
    let Some(tracking) = &mut client.tracking else { return };
    let is_read = command.flags & (Flags::READONLY | Flags::RUNS_SCRIPT) == Flags::READONLY;
    // `read_all` comes before the filter, so that no batch follows even an untracked read: the next
    // read may be tracked, and must then come here.
    let tracked = is_read.then(|| words.read_all()).filter(|_| tracking.wants_reads());
    // CLIENT CACHING holds for one request, or one whole transaction.
    if ends_request && command.container() != Some("client") {
        tracking.has_exception = false;
    }
    if let Some(keys) = tracked.and_then(|words| command.keys_in(words)) {
        context.instance.notifier().track_reads(context.id, &keys);
    }
}
