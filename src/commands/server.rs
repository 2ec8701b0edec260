//! Commands on whole databases and on the server.

use std::time::Duration;

use super::admission::BUSY;
use super::arguments::{Options, database, is, small_integer};
use super::{Context, Error, Origin, Outcome, Words};
use crate::clients::{Blocked, Role};
use crate::config::FsyncPolicy;
use crate::instance::{NOT_STOPPED, ShutdownOptions};
use crate::persistence::Purpose;
use crate::persistence::aof::Log;
use crate::text::parse_integer;
use crate::{disposal, memory};

pub fn count_keys(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    let count = context.instance.keyspace.count_keys(context.db);
    context.count(count)
}

pub fn swap_databases(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let first = small_integer(words[1]).or(Err(Error::Plain("invalid first DB index")))?;
    let second = small_integer(words[2]).or(Err(Error::Plain("invalid second DB index")))?;
    let (first, second) = (database(context, first)?, database(context, second)?);
    context.instance.keyspace.swap(first, second);
    context.replay_as(words);
    context.ok()
}

pub fn flush_database(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    flush(context, words, Some(context.db))
}

pub fn flush_all(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    flush(context, words, None)?;
    // Otherwise a crash could bring everything back for as long as the rules allow.
    context.instance.persistence.saves.scheduled |= !context.instance.config.save.is_empty();
    Ok(())
}

fn flush(context: &mut Context<'_>, words: Words<'_>, db: Option<usize>) -> Outcome {
    let waits = match words[1..] {
        [] => false,
        [mode] if is(mode, "sync") || is(mode, "async") => is(mode, "sync"),
        _ => return Err(Error::Syntax),
    };
    context.instance.keyspace.flush(db);
    if waits {
        disposal::wait(Duration::MAX);
    }
    context.replay_as(words);
    context.ok()
}

pub fn time(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    let instance = &context.instance;
    let time = if context.origin == Origin::Client {
        instance.clock.microseconds()
    } else {
        instance.now() * 1000
    };
    context.reply.bulks([time / 1_000_000, time % 1_000_000].map(|part| part.to_string()));
    Ok(())
}

pub fn monitor(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    if context.origin != Origin::Client {
        return Err(Error::Plain("MONITOR isn't allowed for DENY BLOCKING client"));
    }
    if context.client().role == Role::Normal {
        context.client().role = Role::Monitor;
        context.instance.monitors.push(context.id);
    }
    context.ok()
}

pub fn shutdown(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let (mut options, mut chosen) = (Options(&words[1..]), ShutdownOptions::default());
    while let Some(option) = options.keyword() {
        match option.bytes() {
            b"save" if chosen.save != Some(false) => chosen.save = Some(true),
            b"nosave" if chosen.save != Some(true) => chosen.save = Some(false),
            b"force" => chosen.force = true,
            b"now" => chosen.now = true,
            b"abort" if words.len() == 2 => return abort_shutdown(context),
            _ => return Err(Error::Syntax),
        }
    }
    if context.instance.suspended_script.is_some() && chosen.save != Some(false) {
        return Err(BUSY);
    }
    context.instance.shut_down(chosen).or(Err(Error::Coded(NOT_STOPPED)))?;
    if context.instance.is_pausing_writes() && context.client().role != Role::Replica {
        context.client().blocked = Some(Blocked::OnShutdown);
    }
    Ok(())
}

fn abort_shutdown(context: &mut Context<'_>) -> Outcome {
    if !context.instance.abort_shutdown() {
        return Err(Error::Plain("No shutdown in progress."));
    }
    tracing::warn!("the shutdown was aborted");
    context.ok()
}

pub fn get_config(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let found = context.instance.config.get(&words[2..]);
    context.reply.map(found.len());
    for (name, value) in found {
        context.reply.bulk(name);
        context.reply.bulk(value);
    }
    Ok(())
}

pub fn set_config(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let instance = &mut *context.instance;
    let config = instance.config.with_changes(&words[2..]).map_err(Error::of)?;
    let failed = |name, cause| {
        Error::of(format_args!(
            "CONFIG SET failed (possibly related to argument '{name}') - {cause}"
        ))
    };
    let room = crate::descriptors::fit_clients(&config);
    if room < config.maxclients {
        return Err(failed(
            "maxclients",
            format!("the limit on open files leaves room for {room} clients"),
        ));
    }
    let persistence = &mut instance.persistence;
    if config.appendonly && persistence.log.is_none() {
        persistence.log = Some(
            Log::open(&config, false).map_err(|error| failed("appendonly", error.to_string()))?,
        );
        // `always` allows no moment in which an acknowledged write is not on disk.
        if config.appendfsync == FsyncPolicy::Always && context.origin == Origin::Client {
            persistence.run(Purpose::Rewrite, &config, &mut instance.keyspace).map_err(
                |error| {
                    persistence.log = None;
                    failed("appendonly", error.to_string())
                },
            )?;
        }
    } else if !config.appendonly && persistence.log.is_some() {
        instance.flush_log();
        instance.persistence.close_log();
    }
    instance.replication.history.resize(config.repl_backlog_size);
    crate::logging::set_level(config.loglevel);
    instance.tracking.shrink(&mut instance.clients, config.tracking_table_max_keys);
    instance.config = config;
    instance.reconcile();
    context.ok()
}

pub fn rewrite_config(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    context.instance.config.rewrite().map_err(Error::of)?;
    context.ok()
}

pub fn reset_statistics(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    (context.instance.stats, context.instance.keyspace.counters) = Default::default();
    context.ok()
}

pub fn purge_memory(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    disposal::wait(Duration::MAX);
    memory::release();
    context.ok()
}

pub fn slow_commands(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let count = match words[2..] {
        [] => 10,
        [count] => parse_integer(count)
            .filter(|&count| count >= -1)
            .ok_or(Error::Plain("count should be greater than or equal to -1"))?,
        _ => {
            return Err(Error::quoting(
                "unknown subcommand or wrong number of arguments for '",
                words[1],
                "'. Try SLOWLOG HELP.",
            ));
        }
    };
    let (entries, reply) =
        (context.instance.slowlog.entries.iter().take(count as usize), &mut *context.reply);
    reply.array(entries.len());
    for (id, entry) in entries {
        reply.array(6);
        reply.count(*id);
        reply.integer(entry.unix_seconds);
        reply.integer(entry.microseconds);
        reply.bulks(&entry.words);
        reply.bulk(&entry.client_address);
        reply.bulk(&entry.client_name);
    }
    Ok(())
}

pub fn count_slow_commands(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    context.count(context.instance.slowlog.entries.len())
}

pub fn forget_slow_commands(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    context.instance.slowlog.entries.clear();
    context.ok()
}

pub fn no_cluster(_: &mut Context<'_>, _: Words<'_>) -> Outcome {
    Err(Error::Plain("This instance has cluster support disabled"))
}
