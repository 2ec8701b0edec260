//! Handlers for the subcommands of `LATENCY`, which report what has been slow.
//!
//! All but `LATENCY HISTOGRAM` read the latency monitor in `clients::stats`. For each *event* (a
//! kind of work, such as `command` or `fork`), the monitor keeps the recent *spikes*: the times
//! when that work took at least `latency-monitor-threshold` milliseconds.

use std::fmt::Write;

use crate::clients::stats::LatencyHistory;
use crate::commands::common::{Error, Outcome, Words, is};
use crate::commands::dispatch::{Command, Context};

/// The length of the longest bar of `LATENCY GRAPH`, in characters.
const GRAPH_WIDTH: u64 = 50;

/// `LATENCY LATEST`: replies, for each event, with its name, the Unix time and duration of its
/// latest spike, and the duration of its worst. Durations are in milliseconds.
pub fn latest(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    let events = &context.instance.latency_monitor.by_event;
    let latest =
        events.iter().filter_map(|(event, it)| Some((event, it.samples.back()?, it.worst_ms)));
    let reply = &mut *context.reply;
    reply.array(latest.clone().count());
    for (event, spike, worst) in latest {
        reply.array(4);
        reply.bulk(event);
        reply.integer(spike.unix_seconds);
        reply.integer(spike.milliseconds as i64);
        reply.integer(worst as i64);
    }
    Ok(())
}

/// `LATENCY HISTORY event`: replies with the Unix time and the milliseconds of each recent spike.
/// An unknown event has none.
pub fn history(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let empty = LatencyHistory::default();
    let samples = &context.instance.latency_monitor.of(words[2]).unwrap_or(&empty).samples;
    context.reply.array(samples.len());
    for spike in samples {
        context.reply.array(2);
        context.reply.integer(spike.unix_seconds);
        context.reply.integer(spike.milliseconds as i64);
    }
    Ok(())
}

/// `LATENCY RESET [event ...]`: forgets the spikes of the named events, or of all events. Replies
/// with the number of events that were removed.
pub fn reset(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let events = &mut context.instance.latency_monitor.by_event;
    let before = events.len();
    events.retain(|event, _| words.len() > 2 && !words[2..].contains(&event.as_bytes()));
    let removed = before - events.len();
    context.reply_count(removed)
}

/// `LATENCY GRAPH event`: replies with a text chart that has one horizontal bar for each spike. The
/// chart does not look like Redis's.
pub fn graph(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let unknown = || Error::quoting("No samples available for event '", words[2], "'");
    let history = context.instance.latency_monitor.of(words[2]).ok_or_else(unknown)?;
    let durations = history.samples.iter().map(|spike| spike.milliseconds);
    let high = durations.clone().max().unwrap_or(0);
    let low = durations.min().unwrap_or(0);
    let event = words[2].escape_ascii();
    let mut text =
        format!("{event} - high {high} ms, low {low} ms (all time high {} ms)\n", history.worst_ms);
    for spike in &history.samples {
        let age = (context.instance.now() / 1000 - spike.unix_seconds).max(0);
        let bar = "#".repeat((spike.milliseconds * GRAPH_WIDTH).div_ceil(high.max(1)) as usize);
        let _ = writeln!(text, "{age:>7} s ago {:>7} ms {bar}", spike.milliseconds);
    }
    context.reply.verbatim(text);
    Ok(())
}

/// `LATENCY DOCTOR`: replies with a line of statistics and advice for each event that has spikes.
/// The text is setd's own.
pub fn doctor(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    let events = &context.instance.latency_monitor.by_event;
    let mut text = match context.instance.config().latency_monitor_threshold {
        0 => {
            "The monitor is off. CONFIG SET latency-monitor-threshold <milliseconds> turns it on.\n"
                .into()
        }
        threshold if events.is_empty() => format!("Nothing has taken {threshold} ms or longer.\n"),
        _ => String::new(),
    };
    for (event, LatencyHistory { samples, worst_ms: worst }) in events {
        let total: u64 = samples.iter().map(|spike| spike.milliseconds).sum();
        let mean = total / samples.len().max(1) as u64;
        let count = samples.len();
        let advice = advice_on(event);
        let _ = writeln!(
            text,
            "{event}: {count} spikes, {mean} ms on average, at worst {worst} ms. {advice}"
        );
    }
    context.reply.verbatim(text);
    Ok(())
}

/// Returns the advice that `LATENCY DOCTOR` gives for an event. The last arm covers the background
/// cycles: active expiry, eviction and defragmentation.
fn advice_on(event: &str) -> &'static str {
    match event {
        "command" | "fast-command" => "SLOWLOG GET names the commands.",
        "fork" => "A fork takes time in proportion to the memory in use; save less often.",
        "aof-write" | "aof-fsync-always" => "The disk is slow, or others keep it busy.",
        _ => "This work runs in short slices, so the machine is probably short of processor time.",
    }
}

/// `LATENCY HISTOGRAM [command ...]`: replies with a cumulative histogram of the durations of each
/// named command, or of all commands. Commands without timed calls are left out.
///
/// The buckets end at powers of two of nanoseconds, and are reported in microseconds. The name of a
/// command such as `CONFIG` stands for all of its subcommands.
pub fn histogram(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let names = &words[2..];
    let stats = &context.instance.stats.commands;
    let is_requested = |command: &Command| {
        let container = command.container().unwrap_or(command.name);
        names.is_empty() || names.iter().any(|name| is(name, command.name) || is(name, container))
    };
    let commands = context.table.all().iter().zip(stats.iter());
    let shown: Vec<_> = commands
        .filter(|(command, stats)| stats.histogram.calls() > 0 && is_requested(command))
        .collect();
    let reply = &mut *context.reply;
    reply.map(shown.len());
    for (command, stats) in shown {
        reply.bulk(command.name);
        reply.map(2);
        reply.bulk("calls");
        reply.integer(stats.histogram.calls() as i64);
        reply.bulk("histogram_usec");
        let buckets = stats.histogram.by_powers_of_two();
        reply.map(buckets.len());
        for (nanoseconds, calls) in buckets {
            reply.integer((nanoseconds / 1000) as i64);
            reply.integer(calls as i64);
        }
    }
    Ok(())
}
