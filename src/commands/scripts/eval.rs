//! Handlers for `EVAL`, `EVALSHA` and their read-only forms, and the bridge through which a script
//! calls commands.
//!
//! A script runs on the executor's thread, in time slices. The first slice lasts up to
//! `busy-reply-threshold` (without limit if that is 0), which is enough for most scripts. A script
//! that needs longer is suspended, and the server is then *busy*: the executor calls
//! [`resume_script`] for one short slice after another, and between them answers other clients with
//! `BUSY`, or serves `SCRIPT KILL` and `SHUTDOWN NOSAVE`. No other client's command on the data
//! runs meanwhile, so the script stays atomic.

use std::time::{Duration, Instant};

use super::cache::limits;
use crate::clients::ClientId;
use crate::commands::common::{Error, Outcome, Words, integer};
use crate::commands::dispatch::{
    AclRequest, Caller, Commands, Context, Dispatched, Flags, Stopwatch, admit_script,
    check_rights, dispatch, finish_request, is_of_other_type, run_queued, show_to_monitors,
};
use crate::formats::resp::Reply;
use crate::instance::{Instance, ScriptSession, SuspendedScript};
use crate::scripting::{self, RunStatus, ScriptError, ScriptHost, ScriptId, ScriptRun};

/// How long a busy script runs before it is suspended again, so that other clients can be answered.
const BUSY_SLICE: Duration = Duration::from_millis(5);

/// Splits the words after `numkeys` into the script's `KEYS` and `ARGV`.
fn keys_and_arguments<'a>(words: Words<'a>) -> Result<(Words<'a>, Words<'a>), Error> {
    let count = usize::try_from(integer(words[2])?)
        .or(Err(Error::Plain("Number of keys can't be negative")))?;
    words[3..]
        .split_at_checked(count)
        .ok_or(Error::Plain("Number of keys can't be greater than number of args"))
}

/// `EVAL script numkeys [key ...] [arg ...]`: runs a Lua script. The script is also cached for
/// `EVALSHA`, but may be evicted.
pub fn eval(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    run_source(context, words, false)
}

/// `EVALSHA sha1 numkeys [key ...] [arg ...]`: runs a cached script, or fails with `NOSCRIPT`.
pub fn evalsha(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    run_cached(context, words, false)
}

/// `EVAL_RO script numkeys [key ...] [arg ...]`: like `EVAL`, but the script may not write.
pub fn eval_ro(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    run_source(context, words, true)
}

/// `EVALSHA_RO sha1 numkeys [key ...] [arg ...]`: like `EVALSHA`, but the script may not write.
pub fn evalsha_ro(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    run_cached(context, words, true)
}

/// Compiles and caches the script whose source is in the request, and starts it.
fn run_source(context: &mut Context<'_>, words: Words<'_>, read_only: bool) -> Outcome {
    // The dispatcher skips MONITOR for these commands (`SKIP_MONITOR`). Showing the request here
    // puts it before the commands that the script calls.
    show_to_monitors(context, context.db, words);
    let inputs = keys_and_arguments(words)?;
    let limits = limits(context);
    let id = context.instance.scripts.load(words[1], scripting::Origin::Eval, limits)?;
    start(context, id, inputs, read_only)
}

/// Starts the cached script whose SHA-1 is in the request.
fn run_cached(context: &mut Context<'_>, words: Words<'_>, read_only: bool) -> Outcome {
    show_to_monitors(context, context.db, words);
    // A SHA-1 has 40 hex digits. Any other length gets NOSCRIPT, even if `numkeys` is invalid too.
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

/// Checks that the server's state allows a script with this one's declared flags, and runs the
/// script's first slice.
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
    run_slice(context, run, ScriptSession { db: context.db, rights }, slice)?;
    if context.instance.is_busy() {
        tracing::warn!(
            "script {id} is past busy-reply-threshold; SCRIPT KILL or SHUTDOWN NOSAVE ends it"
        );
    }
    Ok(())
}

/// Gives a suspended script another slice of time, or ends it with an error if `SCRIPT KILL` has
/// marked it. When the script ends, this also runs the rest of the transaction that it was in, if
/// any, and finishes the client's request.
pub fn resume_script(context: &mut Context<'_>, script: SuspendedScript) {
    let SuspendedScript { run, session, killed, partial_reply, rest_of_transaction, .. } = script;
    let start = context.reply.mark();
    context.reply.append(partial_reply);
    if killed {
        context.reply.error(run.killed_error());
    } else if let Err(error) = run_slice(context, run, session, BUSY_SLICE) {
        context.reply.error(error.text());
    }
    // The script is suspended again if it needs yet another slice.
    match context.instance.suspended_script() {
        Some(script) => script.rest_of_transaction = rest_of_transaction,
        None => run_queued(context, rest_of_transaction),
    }
    let silenced = false;
    finish_request(context, start, silenced);
}

/// Runs the script for about `slice` at most. A script that finishes writes its reply, and one that
/// fails returns its error. One that needs more time is stored in the instance as suspended.
fn run_slice(
    context: &mut Context<'_>,
    mut run: ScriptRun,
    mut session: ScriptSession,
    slice: Duration,
) -> Outcome {
    let mut host = ServerHost {
        instance: context.instance,
        table: context.table,
        id: context.id,
        stopwatch: context.stopwatch,
        session: &mut session,
    };
    match run.resume(&mut host, slice, context.reply) {
        RunStatus::Finished => {}
        RunStatus::Failed(text) => return Err(Error::Composed(text)),
        RunStatus::Suspended => context.instance.suspend_script(context.id, run, session),
    }
    Ok(())
}

/// The server as a running script sees it: the implementation behind `redis.call`, `redis.pcall`
/// and `redis.acl_check_cmd`. A value lives for one slice.
struct ServerHost<'a> {
    instance: &'a mut Instance,
    table: &'static Commands,
    /// The client that started the script. Its user's permissions apply to the script's commands.
    id: ClientId,
    stopwatch: &'a mut Stopwatch,
    /// The state that outlasts a slice: the script's selected database and its rights.
    session: &'a mut ScriptSession,
}

impl ScriptHost for ServerHost<'_> {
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
            is_retryable: false,
            reply,
            stopwatch: self.stopwatch,
        };
        let has_run = dispatch(&mut context, caller, command, words) == Dispatched::Ran;
        self.session.rights.wrote |= writes && has_run;
        self.session.db = context.db;
    }

    fn check_rights(&mut self, words: &[&[u8]], reply: &mut Reply) {
        let user = &self.instance.users()[self.instance.clients()[self.id].user];
        match self.table.find(words) {
            Ok(command) => {
                let database_count = self.instance.config().databases;
                let request =
                    AclRequest { command, words, selected: self.session.db, database_count };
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

/// Builds the error for a script's call of an unknown command. If the command is Redis's for
/// another data type, the error says that setd stores only sets.
fn unknown_command(name: &[u8]) -> Error {
    const UNKNOWN: &str = "Unknown Redis command called from script";
    if is_of_other_type(name) {
        Error::quoting(&format!("{UNKNOWN}: '"), name, "' (setd stores only sets)")
    } else {
        Error::Plain(UNKNOWN)
    }
}
