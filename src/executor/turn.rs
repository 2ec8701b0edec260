//! One client's turn: reads its requests in batches, warms the cache for each batch, runs it.

use std::ops::Range;

use super::Turn;
use super::prefetch::prefetch;
use super::share::Share;
use crate::clients::{Client, Closing, Role};
use crate::commands::{Context, Dispatched, Recent, handle_request, run_repeats};
use crate::config::Config;
use crate::engine::set::BATCH;
use crate::formats::resp::{Limits, Outline, Read, Reader};
use crate::instance::Instance;

/// A batch that is cut short is read again, so it must stay small.
const BATCH_WORDS: usize = 256;
/// So many requests at once are more than a short transaction.
const PIPELINE: usize = 8;

pub const OUTPUT_BEFORE_PAUSE: usize = 1 << 20;
const UNAUTHENTICATED_BUFFERS: usize = 64 * 1024;

/// With more output than this waiting, a client's requests wait too. It is never less than the
/// waiting input, which would otherwise take more memory than its replies, nor than a configured
/// limit, which has to be reachable.
#[inline]
pub fn output_allowance(instance: &Instance, client: &Client, input: usize) -> usize {
    let limit = &instance.config().client_output_buffer_limit.normal;
    match client.role {
        Role::Replica | Role::Primary => usize::MAX,
        _ if !instance.is_let_in(client) => UNAUTHENTICATED_BUFFERS,
        _ => OUTPUT_BEFORE_PAUSE.max(input).max(limit.hard).max(limit.soft),
    }
}

/// How much input and output a client that cannot run may have waiting, and still be read from.
#[inline]
pub fn read_ahead(instance: &Instance, client: &Client) -> usize {
    if instance.is_let_in(client) {
        instance.config().client_query_buffer_limit / 4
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

impl Request {
    #[inline(always)]
    fn words_in<'w, 'a>(&self, batch: &'w [&'a [u8]]) -> &'w [&'a [u8]] {
        &batch[self.words.clone()]
    }
}

/// What a request means for its turn.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Step {
    GoesOn,
    Last,
    /// It has not run, and is to be offered again.
    Postponed,
}

pub fn run_requests(
    context: &mut Context<'_>,
    input: &[u8],
    mut outline: Outline<'_>,
    share: Share,
) -> Turn {
    let mut words = Vec::with_capacity((input.len() / 8).min(BATCH_WORDS));
    let mut batch: [Request; BATCH] = Default::default();
    let mut consumed = 0;
    let mut is_pipeline = false;
    let mut recent = Recent::default();
    loop {
        let config = context.instance.config();
        let client = &context.instance.clients[context.id];
        let room = output_allowance(context.instance, client, input.len() - consumed)
            .saturating_sub(client.outbox.len());
        let is_let_in = context.instance.is_let_in(client);
        let limits = if is_let_in { limits_of(config) } else { Limits::UNAUTHENTICATED };
        // AUTH changes the limits for the very next request.
        let most = if is_let_in { BATCH } else { 1 };
        let client = &mut context.instance.clients[context.id];
        let mut count = 0;
        let mut end = consumed;
        let mut interruption = None;
        words.clear();
        while count < most && words.len() < BATCH_WORDS && interruption.is_none() {
            let first = words.len();
            let read = match outline.next(input, &limits, &mut words) {
                Some(next) => Ok(Read::Array { len: next - end }),
                None => client.reader.read(&input[end..], &limits, &mut words),
            };
            match read {
                Ok(Read::Array { len }) => {
                    end += len;
                    batch[count] = Request { words: first..words.len(), end };
                    count += 1;
                }
                other => interruption = Some(other),
            }
        }
        is_pipeline |= count >= PIPELINE;
        if count > 1 {
            let requests = batch[..count].iter().map(|request| request.words_in(&words));
            prefetch(context.instance.keyspace(), context.db, requests);
        }
        let mut waiting = &batch[..count];
        while let Some(request) = waiting.split_off_first() {
            let step = run_request(context, request.words_in(&words), room, share, &mut recent);
            if step != Step::Postponed {
                consumed = request.end;
            }
            if step != Step::GoesOn {
                // The reader may have begun a later request, and the next turn reads from
                // `consumed`.
                context.instance.clients[context.id].reader = Reader::default();
                return Turn { consumed, more: consumed < input.len(), is_pipeline };
            }
            let following = waiting.iter().map(|request| request.words_in(&words));
            let repeats = run_repeats(context, &recent, request.words_in(&words), following);
            if let Some([.., last]) = waiting.split_off(..repeats) {
                consumed = last.end;
            }
        }
        let goes_on = match interruption {
            Some(Ok(Read::Inline { len, words })) => {
                let words: Vec<_> = words.iter().map(Vec::as_slice).collect();
                let step = run_request(context, &words, room, share, &mut Recent::default());
                if step != Step::Postponed {
                    consumed += len;
                }
                step == Step::GoesOn
            }
            Some(Ok(_))
                if input.len() - consumed
                    <= context.instance.config().client_query_buffer_limit =>
            {
                return Turn { consumed, more: false, is_pipeline };
            }
            Some(Ok(_)) => {
                refuse_connection(context, "the request is larger than client-query-buffer-limit")
            }
            Some(Err(error)) => refuse_connection(context, error),
            None => true,
        };
        if !goes_on || consumed >= share.bytes {
            return Turn { consumed, more: consumed < input.len(), is_pipeline };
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
    let client = &mut context.instance.clients[context.id];
    tracing::debug!("protocol error from {}: {cause}", client.peer.address);
    client.close(Closing::AfterReplies);
    let text = format!("ERR Protocol error: {cause}");
    context.reply.error(&text);
    context.instance.stats.count_error(text.as_bytes());
    false
}

#[inline(always)]
fn run_request<'a>(
    context: &mut Context<'_>,
    words: &[&'a [u8]],
    room: usize,
    share: Share,
    recent: &mut Recent<'a>,
) -> Step {
    if words.is_empty() {
        return Step::GoesOn;
    }
    if handle_request(context, words, recent) == Dispatched::Postponed {
        return Step::Postponed;
    }
    let client = &context.instance.clients[context.id];
    let goes_on = client.closing.is_none()
        && !client.is_waiting()
        && context.reply.bytes().len() <= room
        && !context.reply.has_producer()
        && !context.stopwatch.has_passed(share.time);
    if goes_on { Step::GoesOn } else { Step::Last }
}
