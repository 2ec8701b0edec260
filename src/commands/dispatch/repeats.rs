//! Runs a pipeline's requests of one command, as bulk loads and batches of checks send them, with one
//! passage through the gate.

use super::context::{Command, Context, Handler};
use super::request::{Recent, finish_request};
use super::spec::Flags;
use crate::clients::{ReplyMode, Role};
use crate::commands::common::Words;
use crate::engine::set::BATCH;
use crate::engine::table::same_bytes;

/// Of a key and member together. Memory was checked for the first request, so the others must add little.
const LONGEST_PAIR: usize = 512;

/// The arguments of one request.
#[derive(Clone, Copy)]
pub struct Repeat<'a> {
    pub key: &'a [u8],
    pub member: &'a [u8],
}

/// Which requests may share the first one's passage.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Reach {
    Nothing,
    SameKey,
    AnyKey,
}

/// `first` has just run as the `recent` request. Returns how many of the `following` have run too.
#[inline(always)]
pub fn run_repeats<'a>(
    context: &mut Context<'_>,
    recent: &Recent<'_>,
    first: Words<'a>,
    following: impl Iterator<Item = Words<'a>> + Clone,
) -> usize {
    let Some(command) = recent.ran() else { return 0 };
    let (Handler::Repeatable { repeats, .. }, &[name, key, _]) = (command.handler, first) else {
        return 0;
    };
    let has_shape = |words: &Words<'_>| words.len() == 3 && same_bytes(words[0], name);
    if !following.clone().next().is_some_and(|words| has_shape(&words)) {
        return 0;
    }
    let reach = reach_of(context, command);
    if reach == Reach::Nothing {
        return 0;
    }
    let mut run = [Repeat { key, member: &[] }; BATCH];
    let mut count = 0;
    for words in following.take(BATCH).take_while(has_shape) {
        let repeat = Repeat { key: words[1], member: words[2] };
        let is_reached = reach == Reach::AnyKey || same_bytes(repeat.key, key);
        if !is_reached || repeat.key.len() + repeat.member.len() > LONGEST_PAIR {
            break;
        }
        run[count] = repeat;
        count += 1;
    }
    if count == 0 {
        return 0;
    }

    let start = context.reply.mark();
    repeats(&mut context.for_data(), &run[..count]);
    context.instance.stats.commands[usize::from(command.number)].calls += count as u64;
    finish_request(context, start, false);
    count
}

/// Nothing but their replies and counts may tell the requests from one command.
#[inline]
fn reach_of(context: &Context<'_>, command: &Command) -> Reach {
    let instance = &*context.instance;
    let client = &instance.clients[context.id];
    let audience = instance.audience();
    let is_followed = audience.changes || audience.commands;
    let has_audience = if command.flags.contains(Flags::WRITE) {
        is_followed || instance.jobs.may_hold_up()
    } else {
        audience.misses || client.tracker.is_some()
    };
    let is_unobserved = !has_audience
        && client.role == Role::Normal
        && client.reply_mode == ReplyMode::On
        && context.stopwatch.is_in_run_of(command.number)
        && instance.listeners.monitors.is_empty()
        && !instance.keyspace().counts_uses();
    // The gate looks at keys for rights and redirections, and even a read deletes what has expired.
    let keys_matter = !client.may_do_anything || instance.config().cluster_enabled || is_followed;
    if !is_unobserved {
        Reach::Nothing
    } else if keys_matter {
        Reach::SameKey
    } else {
        Reach::AnyKey
    }
}
