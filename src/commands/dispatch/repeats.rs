//! Runs requests that differ only in their member, as bulk loads and batches of checks send them, with
//! one passage through the gate and one lookup of their key.

use super::context::{Command, Context, Handler};
use super::request::{Recent, finish_request};
use super::row::Flags;
use crate::clients::{ReplyMode, Role};
use crate::commands::common::Words;
use crate::set::BATCH;
use crate::table::same_bytes;

/// The gate checks memory only for the first request, so the others must add little.
const LONGEST_MEMBER: usize = 256;

/// `first` has just run as the `recent` request. Returns how many of the `following` requests have run too.
#[inline(always)]
pub fn run_repeats<'a>(
    context: &mut Context<'_>,
    recent: &Recent<'_>,
    first: Words<'a>,
    following: impl Iterator<Item = Words<'a>>,
) -> usize {
    let Some(command) = recent.ran() else { return 0 };
    let (Handler::Repeatable { repeats, .. }, &[name, key, _]) = (command.handler, first) else {
        return 0;
    };
    let mut alike = following.map_while(|words| match *words {
        [its_name, its_key, member] => (same_bytes(its_key, key)
            && same_bytes(its_name, name)
            && member.len() <= LONGEST_MEMBER)
            .then_some(member),
        _ => None,
    });
    let Some(second) = alike.next() else { return 0 };
    if !is_unobserved(context, command) {
        return 0;
    }
    let mut members = [second; BATCH];
    let mut count = 1;
    for (place, member) in members[1..].iter_mut().zip(alike) {
        *place = member;
        count += 1;
    }

    let start = context.reply.mark();
    repeats(&mut context.for_data(), key, &members[..count]);
    context.instance.stats.commands[usize::from(command.number)].calls += count as u64;
    finish_request(context, start, false);
    count
}

/// Whether nothing but their replies and counts could tell the requests from one command.
#[inline]
fn is_unobserved(context: &Context<'_>, command: &Command) -> bool {
    let instance = &*context.instance;
    let client = &instance.clients[context.id];
    let audience = instance.audience();
    let has_audience = if command.flags.contains(Flags::WRITE) {
        audience.changes || audience.commands || instance.jobs.may_hold_up()
    } else {
        audience.misses || client.tracker.is_some()
    };
    !has_audience
        && client.role == Role::Normal
        && client.reply_mode == ReplyMode::On
        && context.stopwatch.is_in_run_of(command.number)
        && instance.listeners.monitors.is_empty()
        && !instance.keyspace().counts_uses()
}
