//! Runs an admitted command, and tells those who follow commands: statistics, MONITOR, SLOWLOG
//! and tracking.

use std::fmt::Write;
use std::time::{Duration, Instant};

use super::arguments::is;
use super::table::{Command, Flags};
use super::{Context, Error, Origin, Words};
use crate::config::is_secret;
use crate::instance::Instance;
use crate::stats::SlowEntry;
use crate::text::Quoted;

/// A fast command with at most this many words stays far below this many microseconds.
const QUICK_WORDS: usize = 8;
const QUICK_MICROSECONDS: i64 = 1000;

/// Times commands. Reading the clock would be a large part of a quick command's cost, so a run
/// of the same quick command is timed as a whole.
pub struct Stopwatch {
    started: Instant,
    last_reading: Instant,
    elapsed: Duration,
    /// The command that has been running since the last reading.
    pending: Option<u8>,
}

impl Stopwatch {
    pub fn start() -> Self {
        let now = Instant::now();
        Self { started: now, last_reading: now, elapsed: Duration::ZERO, pending: None }
    }

    /// As of the last reading.
    #[inline]
    pub fn has_passed(&self, limit: Duration) -> bool {
        self.elapsed > limit
    }

    pub fn settle(&mut self, instance: &mut Instance) {
        if let Some(number) = self.pending.take() {
            let earlier = self.last_reading;
            instance.stats.commands[usize::from(number)].time += self.read() - earlier;
        }
    }

    fn read(&mut self) -> Instant {
        self.last_reading = Instant::now();
        self.elapsed = self.last_reading - self.started;
        self.last_reading
    }
}

#[inline]
pub fn call(context: &mut Context<'_>, command: &'static Command, words: Words<'_>) {
    let most_words = if command.flags.contains(Flags::TAKES_COUNT) { 2 } else { QUICK_WORDS };
    let is_quick = command.flags.contains(Flags::FAST)
        && words.len() <= most_words
        && !(0..QUICK_MICROSECONDS).contains(&context.instance.config.slowlog_log_slower_than);
    if !is_quick {
        return call_timed(context, command, words);
    }
    if context.stopwatch.pending != Some(command.number) {
        context.stopwatch.settle(context.instance);
        context.stopwatch.pending = Some(command.number);
    }
    run(context, command, words);
}

fn call_timed(context: &mut Context<'_>, command: &'static Command, words: Words<'_>) {
    context.stopwatch.settle(context.instance);
    let began = context.stopwatch.last_reading;
    run(context, command, words);
    context.stopwatch.settle(context.instance);
    let took = context.stopwatch.read() - began;

    let instance = &mut *context.instance;
    instance.stats.commands[usize::from(command.number)].time += took;
    instance.wants_tick |= command.flags.contains(Flags::ADMIN);
    let microseconds = took.as_micros() as i64;
    if (0..=microseconds).contains(&instance.config.slowlog_log_slower_than)
        && !command.flags.contains(Flags::SKIP_SLOWLOG)
    {
        let client = &instance.clients[context.id];
        let entry = SlowEntry {
            unix_seconds: instance.now() / 1000,
            microseconds,
            words: SlowEntry::shorten(&redacted(words)),
            client_address: client.peer.address.clone(),
            client_name: client.name.clone(),
        };
        instance.slowlog.add(entry, instance.config.slowlog_max_len);
    }
    if context.origin == Origin::Client && microseconds >= QUICK_MICROSECONDS {
        instance.read_clock();
    }
}

#[inline(always)]
fn run(context: &mut Context<'_>, command: &'static Command, words: Words<'_>) {
    let (start, db) = (context.reply.bytes.len(), context.db);
    if let Err(error) = (command.handler)(context, words) {
        context.reply.bytes.truncate(start);
        error.write(context.reply);
    }
    let instance = &mut *context.instance;
    let stats = &mut instance.stats.commands[usize::from(command.number)];
    stats.calls += 1;
    if context.reply.bytes.get(start) == Some(&b'-') {
        stats.failed += 1;
        instance.stats.count_error(&context.reply.bytes[start..]);
    }
    instance.announce_changes();
    if instance.tracking.client_count() > 0 {
        track_reads(context, command, words);
    }
    if !context.instance.monitors.is_empty()
        && !command.flags.intersects(Flags::ADMIN | Flags::SKIP_MONITOR)
    {
        show_to_monitors(context, if is(words[0], "select") { context.db } else { db }, words);
    }
}

/// Answers with an error in place of running the command.
#[cold]
pub fn reject(context: &mut Context<'_>, command: Option<&Command>, error: &Error) {
    let start = context.reply.bytes.len();
    error.write(context.reply);
    let stats = &mut context.instance.stats;
    stats.count_error(&context.reply.bytes[start..]);
    if let Some(command) = command {
        stats.commands[usize::from(command.number)].rejected += 1;
    }
}

fn track_reads(context: &mut Context<'_>, command: &Command, words: Words<'_>) {
    let Instance { clients, tracking, config, .. } = &mut *context.instance;
    let client = &mut clients[context.id];
    let Some(tracker) = &mut client.tracker else { return };
    let reads = command.flags & (Flags::READONLY | Flags::RUNS_SCRIPT) == Flags::READONLY
        && tracker.wants_reads();
    // CLIENT CACHING holds for one request, or one whole transaction.
    if context.origin == Origin::Client
        && client.transaction.is_none()
        && client.blocked.is_none()
        && command.container() != Some("client")
    {
        tracker.exception = false;
    }
    for key in command.keys_in(words).filter(|_| reads).unwrap_or_default() {
        tracking.remember(clients, context.id, key, config.tracking_table_max_keys);
    }
}

pub fn show_to_monitors(context: &mut Context<'_>, db: usize, words: Words<'_>) {
    let Instance { clients, monitors, clock, .. } = &mut *context.instance;
    if monitors.is_empty() {
        return;
    }
    let source =
        if context.origin == Origin::Script { "lua" } else { &clients[context.id].peer.address };
    let time = clock.microseconds();
    let mut line = format!("+{}.{:06} [{db} {source}]", time / 1_000_000, time % 1_000_000);
    redacted(words).into_iter().for_each(|word| _ = write!(line, " {}", Quoted(word)));
    line.push_str("\r\n");
    let is_own_request = |monitor| monitor == context.id && is(words[0], "monitor");
    monitors
        .iter()
        .filter(|&&monitor| !is_own_request(monitor))
        .for_each(|&monitor| clients.push(monitor, line.as_bytes()));
}

/// The request without its passwords, however wrongly it is put together.
fn redacted<'a>(words: Words<'a>) -> Vec<&'a [u8]> {
    let follows_auth =
        |at: usize| words[at.saturating_sub(2)..at].iter().any(|word| is(word, "auth"));
    let is_password = |at: usize| match words {
        _ if at == 0 => false,
        [name, ..] if is(name, "auth") => true,
        [name, ..] if is(name, "hello") => follows_auth(at),
        [name, action, ..] if is(name, "config") && is(action, "set") => is_secret(words[at - 1]),
        _ => false,
    };
    (0..words.len()).map(|at| if is_password(at) { b"(redacted)" } else { words[at] }).collect()
}
