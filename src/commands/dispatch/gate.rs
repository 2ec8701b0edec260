//! The admission gate: all checks that come before a command's handler, for every kind of caller.
//!
//! The checks run in Redis's order, so that a request with several faults gets the same error:
//! arity, loading, ACL, hash tags, cluster redirection, the connection's mode, memory, writability
//! and stale data. Then come the reasons to wait: a pause, a set that a job (work on a worker
//! thread) still reads, and a large set whose members have all expired and must each be named in a
//! notification.
//!
//! The pipelined requests of the same command that follow an admitted one may skip the gate, as a
//! *batch*. That is right only if every check would treat them alike, so [`GuardedWords`] records
//! which arguments the checks read. After `read_keys`, only requests for the same key may skip the
//! gate. After `read_all`, none may.

use super::batch_scope::GuardedWords;
use super::conflicts::check_write_conflicts;
use super::context::{Caller, Command, Context};
use super::hash_tags::check_hash_tags;
use super::needs::{declared_needs, needs_of};
use super::permission::check_user;
use super::redirection::check_redirection;
use super::spec::{ChannelUse, Flags};
use crate::clients::{Client, ClientId, CommandRequirements, Role, Wait};
use crate::commands::common::{Error, Outcome};
use crate::formats::resp::Reply;
use crate::instance::{Instance, MemoryStatus, Paused, ScriptRights, ServerRefusal};
use crate::keyspace::jobs::LockOwner;
use crate::scripting::ScriptFlags;

/// The error for a command that arrives while a script runs past its time limit.
pub const BUSY: Error = Error::Coded(
    "BUSY Redis is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE.",
);

/// The error text for a request that is refused because the data is still being loaded.
pub const LOADING: &str = "LOADING Redis is loading the dataset in memory";

/// The gate's verdict on a command that it does not refuse.
pub enum Admission {
    Run,
    /// The command joins its client's transaction, whose EXEC inherits these needs.
    Queue(CommandRequirements),
    /// The client must wait, and then offer the request again.
    Wait(Wait),
}

/// Decides whether a command runs, is queued or waits. An error is the reply that refuses it. This
/// may evict keys to make memory available.
#[inline(always)]
pub fn admit(
    context: &mut Context<'_>,
    caller: Caller,
    command: &Command,
    words: GuardedWords<'_>,
) -> Result<Admission, Error> {
    check_arity(caller, command, words)?;
    if context.instance.loading().is_some() && !command.flags.contains(Flags::SERVED_WHILE_LOADING)
    {
        return loading_wait(context, command).map(Admission::Wait);
    }
    if !context.instance.clients()[context.id].may_do_anything {
        check_user(context, caller, command, words.read_keys())?;
    }
    if context.instance.config().require_hash_tag {
        check_hash_tags(context, caller, command, words)?;
    }
    if context.instance.config().cluster_enabled
        && caller == Caller::Client
        && let Some(wait) = check_redirection(context, command, words.read_keys())?
    {
        return Ok(Admission::Wait(wait));
    }
    let instance = &mut *context.instance;
    let client = &instance.clients()[context.id];
    check_mode(client, caller, command)?;
    let mut needs = match caller {
        Caller::Client | Caller::Script(_) => needs_of(instance, command, || words.read_all()),
        // EXEC was admitted for all of its commands at once, and a replayed command has already
        // taken effect at its source.
        Caller::Transaction | Caller::Replay => return Ok(Admission::Run),
    };
    let mut is_queued = false;
    if let Some(transaction) = &client.transaction {
        is_queued = !command.flags.contains(Flags::UNQUEUED);
        if command.name == "exec" {
            needs = transaction.needs;
        }
    }

    // The server is busy while a script that has passed its time limit is suspended.
    if !instance.is_busy() {
        // Even a read takes memory if it is stored in a transaction's queue.
        let needs = CommandRequirements { memory: needs.memory || is_queued, ..needs };
        if let Some(wait) = check_needs(instance, caller, needs, context.reply)? {
            return Ok(Admission::Wait(wait));
        }
        if instance.pauses().pauses_writes()
            && caller == Caller::Client
            && let Some(wait) = check_pause(instance, context.id, needs, is_queued)
        {
            return Ok(Admission::Wait(wait));
        }
        // Unlike `writable`, `possible_writers` also counts scripts that have not declared whether
        // they write. They cannot be refused in advance, but must wait as writes do.
        if needs.possible_writers > 0
            && instance.jobs().may_block_writes()
            && caller == Caller::Client
            && !is_queued
            && let Some(wait) = check_write_conflicts(context, command, words.read_all())
        {
            return Ok(Admission::Wait(wait));
        }
        let instance = &mut *context.instance;
        // A write to a set whose members have all expired first deletes them. If notifications name
        // each member (`audience().members`), that is too long a step for a large set, so the write
        // waits while active expiry deletes them a few at a time. A client with a job must not
        // wait, or it would deadlock: active expiry would wait for the job's snapshots, which are
        // held until this request runs.
        if caller == Caller::Client
            && needs.writable
            && instance.wanted_records().member_names
            && !instance.jobs().has_job(LockOwner::Client(context.id))
            && let Some(keys) = command.keys_in(words.read_keys())
            && let Some(wait) = instance.wait_for_member_deletion(context.db, &keys)
        {
            return Ok(Admission::Wait(wait));
        }
    } else if !command.flags.contains(Flags::ALLOW_BUSY) {
        return Err(BUSY);
    }

    Ok(if is_queued { Admission::Queue(needs) } else { Admission::Run })
}

/// The wait that a pause imposes on this request, if any.
#[cold]
fn check_pause(
    instance: &Instance,
    id: ClientId,
    needs: CommandRequirements,
    is_queued: bool,
) -> Option<Wait> {
    if instance.pauses().in_force() == Paused::Everything
        && instance.clients()[id].role != Role::Replica
    {
        Some(Wait::FullPause)
    } else if !is_queued && (needs.possible_writers > 0 || needs.publishes) {
        Some(Wait::WritePause)
    } else {
        None
    }
}

/// The wait for a request that arrives during loading. PING waits for at most half a second, and
/// then gets the error `LOADING`, so that a long load does not make the server look dead. This
/// check precedes authentication, so that a probe without a password can tell loading from
/// readiness.
#[cold]
fn loading_wait(context: &mut Context<'_>, command: &Command) -> Result<Wait, Error> {
    if command.name != "ping" {
        return Ok(Wait::Loading { deadline: None });
    }
    let now = context.instance.monotonic_now();
    let wait = context.instance.loading_mut().and_then(|it| it.wait_to_ping(context.id, now));
    wait.ok_or(Error::Coded(LOADING))
}

/// Checks a script's shebang flags (`#!lua flags=...`) as it starts, and returns its rights.
/// `flags` is `None` without a shebang, and `read_only` is true for the `_RO` commands. [`admit`]
/// cannot do this alone: it has not seen the flags of a script that was loaded after its EVALSHA
/// was queued.
pub fn admit_script(
    instance: &mut Instance,
    flags: Option<ScriptFlags>,
    read_only: bool,
) -> Result<ScriptRights, Error> {
    let rights = ScriptRights {
        read_only: read_only || flags.is_some_and(|flags| flags.no_writes),
        short_of_memory: instance.is_script_short_of_memory()
            && !flags.is_some_and(|flags| flags.allow_oom),
        wrote: false,
    };
    let needs = flags.map_or(
        CommandRequirements { fresh_data: true, ..CommandRequirements::default() },
        declared_needs,
    );
    match check_needs(instance, Caller::Script(rights), needs, &Reply::default()) {
        Ok(_) => Ok(rights),
        Err(Error::ReadOnlyScript) => {
            Err(Error::Plain("Can not execute a script with write flag using *_ro command."))
        }
        Err(error) => Err(error),
    }
}

#[inline(always)]
fn check_arity(caller: Caller, command: &Command, words: GuardedWords<'_>) -> Outcome {
    match words.check_arity(command) {
        Err(_) if caller.is_script() => {
            Err(Error::Plain("Wrong number of args calling Redis command from script"))
        }
        outcome => outcome,
    }
}

/// Checks that the command is allowed where it is used: in a transaction, on a subscribed
/// connection or in a script. The server's state plays no part.
#[inline(always)]
fn check_mode(client: &Client, caller: Caller, command: &Command) -> Outcome {
    let flags = command.flags;
    match caller {
        Caller::Client => {
            if client.transaction.is_some() && flags.contains(Flags::NO_MULTI) {
                return Err(Error::Plain("Command not allowed inside a transaction"));
            }
            if client.is_resp2_subscriber() && !flags.contains(Flags::WHILE_SUBSCRIBED) {
                let allowed = "only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context";
                return Err(Error::of(format_args!("Can't execute '{}': {allowed}", command.name)));
            }
        }
        Caller::Script(rights) => {
            if flags.contains(Flags::NOSCRIPT) {
                return Err(Error::Plain("This Redis command is not allowed from script"));
            }
            if rights.read_only && command.channels == ChannelUse::Publishes {
                return Err(Error::ReadOnlyScript);
            }
        }
        Caller::Transaction | Caller::Replay => {}
    }
    Ok(())
}

/// Checks that the server can meet `needs`. `Some` is a wait for memory, which a script never gets.
/// `replies` is the executor's buffer of the replies that this client has just been given, whose
/// memory does not count against `maxmemory`.
#[inline(always)]
fn check_needs(
    instance: &mut Instance,
    caller: Caller,
    needs: CommandRequirements,
    replies: &Reply,
) -> Result<Option<Wait>, Error> {
    // The first check that fails decides the error. Redis makes these three checks in one order for
    // a script's command, and in the opposite order for a client's.
    if caller.is_script() {
        check_freshness(instance, needs)?;
        check_writes(instance, caller, needs)?;
        return check_memory(instance, caller, needs, replies);
    }
    if let Some(wait) = check_memory(instance, caller, needs, replies)? {
        return Ok(Some(wait));
    }
    check_writes(instance, caller, needs)?;
    check_freshness(instance, needs)?;
    Ok(None)
}

/// Refuses a command that needs current data, on a replica that may not serve stale data.
#[inline(always)]
fn check_freshness(instance: &Instance, needs: CommandRequirements) -> Outcome {
    if needs.fresh_data {
        instance.check_fresh()?;
    }
    Ok(())
}

/// Refuses a write that the server or the script may not make. A script that has already written
/// goes on, so that it is not left half done.
#[inline(always)]
fn check_writes(instance: &Instance, caller: Caller, needs: CommandRequirements) -> Outcome {
    if !needs.writable {
        return Ok(());
    }
    match caller {
        Caller::Script(ScriptRights { read_only: true, .. }) => Err(Error::ReadOnlyScript),
        Caller::Script(ScriptRights { wrote: true, .. }) => Ok(()),
        _ => Ok(instance.check_writable()?),
    }
}

/// Applies `maxmemory`: evicts if need be, and refuses or delays a command that needs memory.
#[inline(always)]
fn check_memory(
    instance: &mut Instance,
    caller: Caller,
    needs: CommandRequirements,
    replies: &Reply,
) -> Result<Option<Wait>, Error> {
    if !needs.memory && !needs.runs_script {
        return Ok(None);
    }
    let memory_status = match caller {
        // Nothing may be evicted during a script, so the state at its start decides.
        Caller::Script(ScriptRights { short_of_memory: true, wrote: false, .. }) => {
            MemoryStatus::OutOfMemory
        }
        Caller::Script(_) => MemoryStatus::WithinLimit,
        _ => instance.check_memory(replies),
    };
    match memory_status {
        MemoryStatus::OutOfMemory if needs.memory => Err(ServerRefusal::OutOfMemory.into()),
        MemoryStatus::AwaitingFree if needs.memory || needs.possible_writers > 0 => {
            Ok(Some(Wait::Memory))
        }
        _ => Ok(None),
    }
}
