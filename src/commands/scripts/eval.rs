//! Running a script, slice by slice, and the commands that it calls.

use std::time::{Duration, Instant};

use super::cache::limits;
use crate::clients::ClientId;
use crate::commands::common::{Error, Outcome, Words, integer};
use crate::commands::dispatch::{
    Caller, Commands, Context, Dispatched, Flags, Request, Stopwatch, admit_script, check_rights,
    dispatch, finish_request, is_of_other_type, run_queued, show_to_monitors,
};
use crate::formats::resp::Reply;
use crate::instance::{Instance, ScriptSession, SuspendedScript};
use crate::scripting::{self, Host, Progress, Run, ScriptError, ScriptId};

/// How long a busy script runs between the turns in which others are told BUSY.
const BUSY_SLICE: Duration = Duration::from_millis(5);

fn keys_and_arguments<'a>(words: Words<'a>) -> Result<(Words<'a>, Words<'a>), Error> {
    let count = usize::try_from(integer(words[2])?)
        .or(Err(Error::Plain("Number of keys can't be negative")))?;
    words[3..]
        .split_at_checked(count)
        .ok_or(Error::Plain("Number of keys can't be greater than number of args"))
}

pub fn eval(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    run_source(context, words, false)
}

pub fn evalsha(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    run_cached(context, words, false)
}

pub fn eval_ro(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    run_source(context, words, true)
}

pub fn evalsha_ro(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    run_cached(context, words, true)
}

fn run_source(context: &mut Context<'_>, words: Words<'_>, read_only: bool) -> Outcome {
    show_to_monitors(context, context.db, words);
    let inputs = keys_and_arguments(words)?;
    let limits = limits(context);
    let id = context.instance.scripts.load(words[1], scripting::Origin::Eval, limits)?;
    start(context, id, inputs, read_only)
}

fn run_cached(context: &mut Context<'_>, words: Words<'_>, read_only: bool) -> Outcome {
    show_to_monitors(context, context.db, words);
    if words[1].len() != 40 {
        return Err(ScriptError::Unknown.into());
    }
    let inputs = keys_and_arguments(words)?;
    start(
        context,
        context.instance.scripts.find(words[1]).ok_or(ScriptError::Unknown)?,
        inputs,
        read_only,
    )
}

fn start(
    context: &mut Context<'_>,
    id: ScriptId,
    (keys, arguments): (Words<'_>, Words<'_>),
    read_only: bool,
) -> Outcome {
    let limits = limits(context);
    let instance = &mut *context.instance;
    let rights = admit_script(instance, instance.scripts.flags(id), read_only)?;
    let run = instance.scripts.start(id, keys, arguments, limits)?;
    let slice = match instance.config().busy_reply_threshold {
        0 => Duration::MAX,
        milliseconds => Duration::from_millis(milliseconds),
    };
    advance(context, run, ScriptSession { db: context.db, rights }, slice)?;
    if context.instance.is_busy() {
        tracing::warn!(
            "script {id} is past busy-reply-threshold; SCRIPT KILL or SHUTDOWN NOSAVE ends it"
        );
    }
    Ok(())
}

/// Gives a suspended script another slice of time. If it ends, so do its transaction and its request.
pub fn resume_script(context: &mut Context<'_>, script: SuspendedScript) {
    let SuspendedScript { run, session, killed, partial_reply, rest_of_transaction, .. } = script;
    let start = context.reply.mark();
    context.reply.append(partial_reply);
    if killed {
        context.reply.error(run.killed_error());
    } else if let Err(error) = advance(context, run, session, BUSY_SLICE) {
        context.reply.error(error.text());
    }
    match context.instance.suspended_script() {
        Some(script) => script.rest_of_transaction = rest_of_transaction,
        None => run_queued(context, rest_of_transaction),
    }
    finish_request(context, start, false);
}

fn advance(
    context: &mut Context<'_>,
    mut run: Run,
    mut session: ScriptSession,
    slice: Duration,
) -> Outcome {
    let mut host = ScriptHost {
        instance: context.instance,
        table: context.table,
        id: context.id,
        stopwatch: context.stopwatch,
        session: &mut session,
    };
    match run.resume(&mut host, slice, context.reply) {
        Progress::Finished => {}
        Progress::Failed(text) => return Err(Error::Composed(text)),
        Progress::Suspended => context.instance.suspend_script(context.id, run, session),
    }
    Ok(())
}

struct ScriptHost<'a> {
    instance: &'a mut Instance,
    table: &'static Commands,
    id: ClientId,
    stopwatch: &'a mut Stopwatch,
    session: &'a mut ScriptSession,
}

impl Host for ScriptHost<'_> {
    fn call(&mut self, words: &[&[u8]], reply: &mut Reply) {
        let command = self.table.find(words).map_err(|_| unknown_command(words[0]));
        let writes = command.as_ref().is_ok_and(|command| command.flags.contains(Flags::WRITE));
        let caller = Caller::Script(self.session.rights);
        let mut context = Context {
            instance: self.instance,
            table: self.table,
            id: self.id,
            db: self.session.db,
            caller,
            is_repeatable: false,
            reply,
            stopwatch: self.stopwatch,
        };
        let has_run = dispatch(&mut context, caller, command, words) == Dispatched::Ran;
        self.session.rights.wrote |= writes && has_run;
        self.session.db = context.db;
    }

    fn check_rights(&mut self, words: &[&[u8]], reply: &mut Reply) {
        let user = &self.instance.users()[self.instance.clients[self.id].user];
        match self.table.find(words) {
            Ok(command) => {
                let database_count = self.instance.config().databases;
                let request = Request { command, words, selected: self.session.db, database_count };
                reply.flag(
                    command.check_arity(words).is_ok() && check_rights(user, &request).is_ok(),
                )
            }
            Err(error) => reply.error(error.text()),
        }
    }

    fn time(&self) -> Instant {
        self.stopwatch.last_reading()
    }
}

fn unknown_command(name: &[u8]) -> Error {
    const UNKNOWN: &str = "Unknown Redis command called from script";
    if is_of_other_type(name) {
        Error::quoting(&format!("{UNKNOWN}: '"), name, "' (setd stores only sets)")
    } else {
        Error::Plain(UNKNOWN)
    }
}
