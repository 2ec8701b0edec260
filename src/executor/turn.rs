//! One client's turn: reads its requests in batches, warms the cache for each batch, runs it.

use std::ops::Range;
use std::time::Duration;

use super::Turn;
use crate::clients::{Blocked, Client, Closing, ReplyMode, Role};
use crate::commands::{Context, Recent, handle_request};
use crate::config::{Config, FsyncPolicy};
use crate::keyspace::Lookup;
use crate::resp::{Limits, Read, Reader};
use crate::set::BATCH;

/// A turn ends after the request that takes it past either of these.
const TURN_BYTES: usize = 64 * 1024;
const TURN_TIME: Duration = Duration::from_millis(1);
/// A batch that is cut short is read again, so it must stay small.
const BATCH_WORDS: usize = 256;

const OUTPUT_BEFORE_PAUSE: usize = 1 << 20;
const UNAUTHENTICATED_BUFFERS: usize = 64 * 1024;

fn is_admitted(config: &Config, client: &Client) -> bool {
    client.authenticated || config.requirepass.is_empty()
}

/// With more output than this waiting, a client's requests wait too. Running them is allowed for
/// as long as their replies are less to hold than they are, or a configured limit has to be reached.
#[inline]
pub fn output_allowance(config: &Config, client: &Client, input: usize) -> usize {
    let limit = &config.client_output_buffer_limit.normal;
    match client.role {
        Role::Replica | Role::Primary => usize::MAX,
        _ if !is_admitted(config, client) => UNAUTHENTICATED_BUFFERS,
        _ => OUTPUT_BEFORE_PAUSE.max(input).max(limit.hard).max(limit.soft),
    }
}

/// How much input and output a client that cannot run may have waiting, and still be read from.
#[inline]
pub fn read_ahead(config: &Config, client: &Client) -> usize {
    if is_admitted(config, client) {
        config.client_query_buffer_limit / 4
    } else {
        UNAUTHENTICATED_BUFFERS
    }
}

/// Where a request's words lie in its batch, and where it ends in the input.
#[derive(Clone, Default)]
struct Request {
    words: Range<usize>,
    end: usize,
}

/// What a request means for its turn.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Step {
    GoesOn,
    Last,
    /// It has not run, and is to be offered again.
    Postponed,
}

pub fn run_requests(context: &mut Context<'_>, input: &[u8]) -> Turn {
    let mut words = Vec::with_capacity((input.len() / 8).min(BATCH_WORDS));
    let mut batch: [Request; BATCH] = Default::default();
    let mut consumed = 0;
    let mut recent = Recent::default();
    loop {
        let (config, client) =
            (&context.instance.config, &mut context.instance.clients[context.id]);
        let room = output_allowance(config, client, input.len() - consumed)
            .saturating_sub(client.outbox.pending().len());
        let (limits, most) = match is_admitted(config, client) {
            true => (limits_of(config), BATCH),
            // AUTH changes the limits for the very next request.
            false => (Limits::UNAUTHENTICATED, 1),
        };
        let (mut count, mut end, mut interruption) = (0, consumed, None);
        words.clear();
        while count < most && words.len() < BATCH_WORDS && interruption.is_none() {
            let first = words.len();
            match client.reader.read(&input[end..], &limits, &mut words) {
                Ok(Read::Array { len }) => {
                    end += len;
                    batch[count] = Request { words: first..words.len(), end };
                    count += 1;
                }
                other => interruption = Some(other),
            }
        }
        if count > 1 {
            prefetch(context, &batch[..count], &words);
        }
        for request in &batch[..count] {
            let step = run_request(context, &words[request.words.clone()], room, &mut recent);
            if step != Step::Postponed {
                consumed = request.end;
            }
            if step != Step::GoesOn {
                // What the reader knows is about a later request than the next turn starts with.
                context.instance.clients[context.id].reader = Reader::default();
                return Turn { consumed, more: consumed < input.len() };
            }
        }
        let goes_on = match interruption {
            Some(Ok(Read::Inline { len, words })) => {
                let words: Vec<_> = words.iter().map(Vec::as_slice).collect();
                let step = run_request(context, &words, room, &mut Recent::default());
                if step != Step::Postponed {
                    consumed += len;
                }
                step == Step::GoesOn
            }
            Some(Ok(_))
                if input.len() - consumed <= context.instance.config.client_query_buffer_limit =>
            {
                return Turn { consumed, more: false };
            }
            Some(Ok(_)) => {
                refuse_connection(context, "the request is larger than client-query-buffer-limit")
            }
            Some(Err(error)) => refuse_connection(context, error),
            None => true,
        };
        if !goes_on || consumed >= TURN_BYTES {
            return Turn { consumed, more: consumed < input.len() };
        }
    }
}

fn limits_of(config: &Config) -> Limits {
    Limits {
        arguments: config.proto_max_multibulk_len,
        argument_len: config.proto_max_bulk_len,
        inline_len: config.proto_max_inline_len,
        unauthenticated: false,
    }
}

#[cold]
fn refuse_connection(context: &mut Context<'_>, cause: impl std::fmt::Display) -> bool {
    let (start, client) = (context.reply.bytes.len(), &mut context.instance.clients[context.id]);
    tracing::debug!("protocol error from {}: {cause}", client.peer.address);
    client.close(Closing::AfterReplies);
    context.reply.error(format!("ERR Protocol error: {cause}"));
    context.instance.stats.count_error(&context.reply.bytes[start..]);
    false
}

/// Most requests are a command, a key and a member, or end in `MEMBERS 1 member`. For the others
/// this is only a wasted hint.
#[inline]
fn prefetch(context: &Context<'_>, batch: &[Request], words: &[&[u8]]) {
    let mut lookups = [Lookup::default(); BATCH];
    let (mut count, mut for_deadlines) = (0, false);
    for request in batch {
        let [_, key, ref rest @ ..] = words[request.words.clone()] else { continue };
        let member = match *rest {
            [.., _, b"1", member] => {
                for_deadlines = true;
                Some(member)
            }
            _ => rest.first().copied(),
        };
        lookups[count] = Lookup { key, member };
        count += 1;
    }
    context.instance.keyspace.prefetch(context.db, &lookups[..count], for_deadlines);
}

#[inline(always)]
fn run_request<'a>(
    context: &mut Context<'_>,
    words: &[&'a [u8]],
    room: usize,
    recent: &mut Recent<'a>,
) -> Step {
    if words.is_empty() {
        return Step::GoesOn;
    }
    let start = context.reply.bytes.len();
    // Anything but the stream would be taken for a write to replay.
    let silenced = context.instance.clients[context.id].role == Role::Replica;
    handle_request(context, words, recent);
    if context.instance.clients[context.id].blocked.is_some_and(Blocked::postpones) {
        // Making room may have sent it something.
        context.reply.bytes.extend(std::mem::take(&mut context.instance.clients.deferred));
        return Step::Postponed;
    }
    finish_request(context, start, silenced);
    let client = &context.instance.clients[context.id];
    let goes_on = client.closing.is_none()
        && client.blocked.is_none()
        && context.reply.bytes.len() <= room
        && !context.stopwatch.has_passed(TURN_TIME);
    if goes_on { Step::GoesOn } else { Step::Last }
}

/// Commits a request's changes, and settles what becomes of its reply, which begins at `start`.
#[inline(always)]
pub fn finish_request(context: &mut Context<'_>, start: usize, silenced: bool) {
    let (instance, reply) = (&mut *context.instance, &mut context.reply.bytes);
    let wrote = match &mut instance.suspended_script {
        None => instance.commit(),
        Some(script) => {
            if instance.clients[context.id].blocked == Some(Blocked::OnScript) {
                script.partial_reply = reply.split_off(start);
                return reply.append(&mut instance.clients.deferred);
            }
            false
        }
    };
    let client = &mut instance.clients[context.id];
    if client.reply_mode != ReplyMode::On || silenced {
        reply.truncate(start);
        if client.blocked.is_none() {
            client.advance_reply_mode();
        }
    }
    if wrote {
        client.write_offset = instance.replication.history.offset;
        let range = client.outbox.end() + start..client.outbox.end() + reply.len();
        if instance.config.appendfsync == FsyncPolicy::Always
            && !range.is_empty()
            && instance.log_is_behind()
        {
            instance.unsynced_replies.push((context.id, range));
        }
    }
    if instance.transaction.is_some() && instance.suspended_script.is_none() {
        instance.end_transaction();
    }
    if !instance.clients.deferred.is_empty() {
        reply.extend(std::mem::take(&mut instance.clients.deferred));
    }
}
