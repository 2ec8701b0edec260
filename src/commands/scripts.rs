//! EVAL and SCRIPT, and the commands that a script calls.

use std::time::Duration;

use super::arguments::{integer, is};
use super::call::{call, reject, show_to_monitors};
use super::table::{self, Command, Flags};
use super::{Context, Error, Origin, Outcome, Stopwatch, Words, transactions};
use crate::clients::{Blocked, ClientId, Needs};
use crate::instance::{Instance, Refusal, ScriptSession, SuspendedScript};
use crate::resp::Reply;
use crate::scripting::{self, Host, Progress, ScriptError, ScriptId, ScriptLimits};

/// How long a busy script runs between the turns in which others are told BUSY.
const BUSY_SLICE: Duration = Duration::from_millis(5);

fn limits(context: &Context<'_>) -> ScriptLimits {
    let config = &context.instance.config;
    ScriptLimits { memory: config.script_max_memory, cache_memory: config.script_cache_max_memory }
}

fn keys_and_arguments<'a>(words: Words<'a>) -> Result<(Words<'a>, Words<'a>), Error> {
    let count = usize::try_from(integer(words[2])?)
        .or(Err(Error::Plain("Number of keys can't be negative")))?;
    words[3..]
        .split_at_checked(count)
        .ok_or(Error::Plain("Number of keys can't be greater than number of args"))
}

/// A script with a shebang has declared what it does, and is refused before it starts. Any other
/// is checked as it calls commands.
pub fn needs(instance: &Instance, command: &Command, words: Words<'_>) -> Needs {
    let declared = if command.name.starts_with("evalsha") {
        instance.scripts.find(words[1]).and_then(|id| instance.scripts.flags(id))
    } else {
        scripting::declared_flags(words[1])
    };
    let Some(flags) = declared else {
        let may_write = !command.flags.contains(Flags::READONLY);
        return Needs { runs_script: true, possible_writers: may_write.into(), ..Needs::default() };
    };
    Needs {
        writable: !flags.no_writes,
        memory: !flags.no_writes && !flags.allow_oom,
        fresh_data: !flags.allow_stale,
        runs_script: true,
        possible_writers: (!flags.no_writes).into(),
    }
}

pub fn eval(context: &mut Context<'_>, words: Words<'_>, read_only: bool) -> Outcome {
    show_to_monitors(context, context.db, words);
    let (inputs, limits) = (keys_and_arguments(words)?, limits(context));
    let id = context.instance.scripts.load(words[1], scripting::Origin::Eval, limits)?;
    start(context, id, inputs, read_only)
}

pub fn eval_cached(context: &mut Context<'_>, words: Words<'_>, read_only: bool) -> Outcome {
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
    let mut session = ScriptSession {
        db: context.db,
        read_only,
        short_of_memory: instance.is_script_short_of_memory(),
        wrote: false,
    };
    let flags = instance.scripts.flags(id);
    if !flags.is_some_and(|flags| flags.allow_stale) {
        instance.check_fresh()?;
    }
    // Admission has not seen these flags if the script was loaded after it was queued.
    if let Some(flags) = flags {
        session.read_only |= flags.no_writes;
        session.short_of_memory &= !flags.allow_oom;
        if !flags.no_writes {
            if read_only {
                return Err(Error::Plain(
                    "Can not execute a script with write flag using *_ro command.",
                ));
            }
            instance.check_writable()?;
            if session.short_of_memory {
                return Err(Refusal::OutOfMemory.into());
            }
        }
    }
    let run = instance.scripts.start(id, keys, arguments, limits)?;
    let slice = match instance.config.busy_reply_threshold {
        0 => Duration::MAX,
        milliseconds => Duration::from_millis(milliseconds),
    };
    let (partial_reply, rest_of_transaction) = Default::default();
    let script = SuspendedScript {
        client: context.id,
        run,
        session,
        killed: false,
        partial_reply,
        rest_of_transaction,
    };
    advance(context, script, slice);
    if context.instance.suspended_script.is_some() {
        tracing::warn!(
            "script {id} is past busy-reply-threshold; SCRIPT KILL or SHUTDOWN NOSAVE ends it"
        );
    }
    Ok(())
}

/// Gives the suspended script another slice of time, and finishes its transaction after it.
pub fn resume_script(context: &mut Context<'_>, script: SuspendedScript) {
    context.client().blocked = None;
    advance(context, script, BUSY_SLICE);
}

fn advance(context: &mut Context<'_>, mut script: SuspendedScript, slice: Duration) {
    let mut host = Caller {
        instance: context.instance,
        id: context.id,
        stopwatch: context.stopwatch,
        session: &mut script.session,
    };
    if script.killed {
        context.reply.error(script.run.killed_error());
    } else if matches!(script.run.resume(&mut host, slice, context.reply), Progress::Suspended) {
        context.client().blocked = Some(Blocked::OnScript);
        context.instance.suspended_script = Some(script);
        context.instance.wants_tick = true;
        return;
    }
    transactions::run_queued(context, script.rest_of_transaction);
}

struct Caller<'a> {
    instance: &'a mut Instance,
    id: ClientId,
    stopwatch: &'a mut Stopwatch,
    session: &'a mut ScriptSession,
}

impl Caller<'_> {
    fn admit(&mut self, command: &Command, words: Words<'_>) -> Outcome {
        command
            .check_arity(words)
            .or(Err(Error::Plain("Wrong number of args calling Redis command from script")))?;
        if command.flags.contains(Flags::NOSCRIPT) {
            return Err(Error::Plain("This Redis command is not allowed from script"));
        }
        if !command.flags.contains(Flags::STALE) {
            self.instance.check_fresh()?;
        }
        let writes = command.flags.contains(Flags::WRITE);
        if self.session.read_only && (writes || command.name == "publish") {
            return Err(Error::Plain("Write commands are not allowed from read-only scripts."));
        }
        if writes && !self.session.wrote {
            self.instance.check_writable()?;
            if self.session.short_of_memory && command.flags.contains(Flags::DENYOOM) {
                return Err(Refusal::OutOfMemory.into());
            }
        }
        self.session.wrote |= writes;
        Ok(())
    }
}

impl Host for Caller<'_> {
    fn call(&mut self, words: &[&[u8]], reply: &mut Reply) {
        let command = table::find(words).ok();
        let admitted = match command {
            Some(command) => self.admit(command, words).map(|()| command),
            None => Err(Error::Plain("Unknown Redis command called from script")),
        };
        let (instance, stopwatch) = (&mut *self.instance, &mut *self.stopwatch);
        let mut context = Context {
            instance,
            id: self.id,
            db: self.session.db,
            origin: Origin::Script,
            reply,
            stopwatch,
        };
        match admitted {
            Ok(command) => call(&mut context, command, words),
            Err(error) => reject(&mut context, command, &error),
        }
        self.session.db = context.db;
    }
}

pub fn load(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let limits = limits(context);
    context.reply.bulk(
        context.instance.scripts.load(words[2], scripting::Origin::Load, limits)?.to_string(),
    );
    Ok(())
}

pub fn exists(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    context.reply.array(words.len() - 2);
    words[2..]
        .iter()
        .for_each(|digest| context.reply.flag(context.instance.scripts.find(digest).is_some()));
    Ok(())
}

pub fn flush(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    match words[2..] {
        [] => {}
        [mode] if is(mode, "sync") || is(mode, "async") => {}
        _ => return Err(Error::Plain("SCRIPT FLUSH only support SYNC|ASYNC option")),
    }
    context.instance.scripts.flush();
    context.ok()
}

pub fn kill(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    let script = context
        .instance
        .suspended_script
        .as_mut()
        .ok_or(Error::Coded("NOTBUSY No scripts in execution right now."))?;
    if script.session.wrote {
        return Err(Error::Coded(
            "UNKILLABLE Sorry the script already executed write commands against the dataset. You can either wait \
             the script termination or kill the server in a hard way using the SHUTDOWN NOSAVE command.",
        ));
    }
    script.killed = true;
    context.ok()
}
