//! One client's *turn*: the bounded stretch in which the executor runs that client's requests.
//!
//! The turn parses a *window* of up to 32 requests ahead, prefetches the memory that they will
//! touch so that their cache misses overlap, and then runs them in order. Consecutive requests of
//! one command may run as a batch, which shares their checks and key lookups. The turn ends when
//! its input or its [`TurnBudget`] is used up, when the client has to wait, or when too much output
//! has piled up.

use std::ops::Range;

use super::Turn;
use super::budget::TurnBudget;
use super::prefetch::prefetch;
use crate::clients::{Client, Closing, Role};
use crate::commands::{Context, Dispatched, PreviousRequest, handle_request, run_batch};
use crate::config::Config;
use crate::engine::set::BATCH;
use crate::formats::resp::{Limits, PreparsedRequests, ReadOutcome, RequestReader};
use crate::instance::Instance;

/// A window takes no further request once it has this many words. The rest of a window is parsed
/// again if the turn ends inside it, so it must stay small.
const MAX_WINDOW_WORDS: usize = 256;
/// This many requests at once count as a pipeline. Fewer may be just a short transaction.
const MIN_PIPELINE: usize = 8;

/// The minimum of [`output_allowance`] for an authenticated client, in bytes.
pub const OUTPUT_BEFORE_PAUSE: usize = 1 << 20;
/// The bytes that may be buffered for a client that has not authenticated.
const UNAUTHENTICATED_BUFFERS: usize = 64 * 1024;

/// The bytes of pending output above which a client's requests wait. `input` is its pending input
/// in bytes. The allowance is never less than that, since the input would otherwise take more
/// memory than its replies. It is also never less than a configured output limit, or a client would
/// be paused before it could reach that limit and be disconnected.
#[inline]
pub fn output_allowance(instance: &Instance, client: &Client, input: usize) -> usize {
    let limit = &instance.config().client_output_buffer_limit.normal;
    match client.role {
        Role::Replica | Role::Primary => usize::MAX,
        _ if !instance.is_authenticated(client) => UNAUTHENTICATED_BUFFERS,
        _ => OUTPUT_BEFORE_PAUSE.max(input).max(limit.hard).max(limit.soft),
    }
}

/// The bytes of input and output that a client which cannot run may have pending, and still be read
/// from.
#[inline]
pub fn read_ahead(instance: &Instance, client: &Client) -> usize {
    if instance.is_authenticated(client) {
        instance.config().client_query_buffer_limit / 4
    } else {
        UNAUTHENTICATED_BUFFERS
    }
}

/// A request in the window.
#[derive(Clone, Default)]
struct ParsedRequest {
    /// The request's range in the window's list of words.
    words: Range<usize>,
    /// The offset in the input at which the request ends.
    end: usize,
}

impl ParsedRequest {
    #[inline(always)]
    fn words_in<'w, 'a>(&self, window: &'w [&'a [u8]]) -> &'w [&'a [u8]] {
        &window[self.words.clone()]
    }
}

/// What a request means for its turn.
#[derive(Clone, Copy, PartialEq, Eq)]
enum TurnStep {
    GoesOn,
    /// The request was handled, and ends the turn.
    Last,
    /// The request has not run. The turn ends, and a later one offers it again.
    Postponed,
}

/// Runs requests from the front of `input`. `preparsed` locates those that are already parsed.
pub fn run_requests(
    context: &mut Context<'_>,
    input: &[u8],
    mut preparsed: PreparsedRequests<'_>,
    budget: TurnBudget,
) -> Turn {
    let mut words = Vec::with_capacity((input.len() / 8).min(MAX_WINDOW_WORDS));
    let mut window: [ParsedRequest; BATCH] = Default::default();
    let mut consumed = 0;
    let mut is_pipeline = false;
    let mut previous = PreviousRequest::default();
    loop {
        let config = context.instance.config();
        let client = &context.instance.clients()[context.id];
        let max_output = output_allowance(context.instance, client, input.len() - consumed)
            .saturating_sub(client.output_buffer.len());
        let is_authenticated = context.instance.is_authenticated(client);
        let limits = if is_authenticated { limits_of(config) } else { Limits::UNAUTHENTICATED };
        // AUTH changes the limits for the very next request.
        let max_requests = if is_authenticated { BATCH } else { 1 };
        let client = context.instance.client_mut(context.id);
        let mut count = 0;
        let mut end = consumed;
        // What cut the window short: an inline request, an incomplete one or a protocol error.
        let mut interruption = None;
        words.clear();
        while count < max_requests && words.len() < MAX_WINDOW_WORDS && interruption.is_none() {
            let first = words.len();
            let read = match preparsed.next(input, &limits, &mut words) {
                Some(next) => Ok(ReadOutcome::Array { len: next - end }),
                None => client.reader.read(&input[end..], &limits, &mut words),
            };
            match read {
                Ok(ReadOutcome::Array { len }) => {
                    end += len;
                    window[count] = ParsedRequest { words: first..words.len(), end };
                    count += 1;
                }
                other => interruption = Some(other),
            }
        }
        is_pipeline |= count >= MIN_PIPELINE;
        if count > 1 {
            let requests = window[..count].iter().map(|request| request.words_in(&words));
            prefetch(context.instance.keyspace(), context.db, requests);
        }
        let mut waiting = &window[..count];
        while let Some(request) = waiting.split_off_first() {
            let step =
                run_request(context, request.words_in(&words), max_output, budget, &mut previous);
            if step != TurnStep::Postponed {
                consumed = request.end;
            }
            if step != TurnStep::GoesOn {
                // The reader may have begun a later request, and the next turn reads from
                // `consumed`.
                context.instance.client_mut(context.id).reader = RequestReader::default();
                return Turn { consumed, more: consumed < input.len(), is_pipeline };
            }
            let following = waiting.iter().map(|request| request.words_in(&words));
            let batched = run_batch(context, &previous, request.words_in(&words), following);
            if let Some([.., last]) = waiting.split_off(..batched) {
                consumed = last.end;
                // Messages that the batch pushed to its own client can have cut that client off.
                if context.client().closing.is_some() {
                    context.client().reader = RequestReader::default();
                    return Turn { consumed, more: consumed < input.len(), is_pipeline };
                }
            }
        }
        let goes_on = match interruption {
            Some(Ok(ReadOutcome::Inline { len, words })) => {
                let words: Vec<_> = words.iter().map(Vec::as_slice).collect();
                let step = run_request(
                    context,
                    &words,
                    max_output,
                    budget,
                    &mut PreviousRequest::default(),
                );
                if step != TurnStep::Postponed {
                    consumed += len;
                }
                step == TurnStep::GoesOn
            }
            // The next request is incomplete.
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
        if !goes_on || consumed >= budget.bytes {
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

/// Replies with a protocol error and closes the connection. Returns false, for "the turn ends".
#[cold]
fn refuse_connection(context: &mut Context<'_>, cause: impl std::fmt::Display) -> bool {
    let client = context.instance.client_mut(context.id);
    tracing::debug!("protocol error from {}: {cause}", client.peer.address);
    client.close(Closing::AfterReplies);
    let text = format!("ERR Protocol error: {cause}");
    context.reply.error(&text);
    context.instance.stats.count_error(text.as_bytes());
    false
}

/// Handles one request. The turn ends if its replies then exceed `max_output` bytes.
#[inline(always)]
fn run_request<'a>(
    context: &mut Context<'_>,
    words: &[&'a [u8]],
    max_output: usize,
    budget: TurnBudget,
    previous: &mut PreviousRequest<'a>,
) -> TurnStep {
    if words.is_empty() {
        return TurnStep::GoesOn;
    }
    if handle_request(context, words, previous) == Dispatched::Postponed {
        return TurnStep::Postponed;
    }
    let client = &context.instance.clients()[context.id];
    let goes_on = client.closing.is_none()
        && !client.is_waiting()
        && context.reply.bytes().len() <= max_output
        // A streamed reply must be written out before any later reply.
        && !context.reply.has_producer()
        && !context.stopwatch.has_passed(budget.time);
    if goes_on { TurnStep::GoesOn } else { TurnStep::Last }
}
