//! Intersection, union and difference: listed, stored and counted.

use crate::commands::common::{
    Error, LiveSet, Options, Outcome, Words, at_least, listed_len, write_members,
};
use crate::commands::dispatch::{DataContext, LongContext};
use crate::engine::expiry::{Formula, LiveSnapshot, LiveView, Operation, Standing};
use crate::engine::runtime::cost::Cost;
use crate::engine::set::Set;
use crate::formats::resp::Reply;
use crate::keyspace::Recipe;
use crate::keyspace::jobs::{KeyId, Operands};

pub fn sinter(context: &mut LongContext<'_>, words: Words<'_>) -> Outcome {
    list(context, words, Operation::Intersection)
}

pub fn sunion(context: &mut LongContext<'_>, words: Words<'_>) -> Outcome {
    list(context, words, Operation::Union)
}

pub fn sdiff(context: &mut LongContext<'_>, words: Words<'_>) -> Outcome {
    list(context, words, Operation::Difference)
}

pub fn sinterstore(context: &mut LongContext<'_>, words: Words<'_>) -> Outcome {
    store(context, words, Operation::Intersection)
}

pub fn sunionstore(context: &mut LongContext<'_>, words: Words<'_>) -> Outcome {
    store(context, words, Operation::Union)
}

pub fn sdiffstore(context: &mut LongContext<'_>, words: Words<'_>) -> Outcome {
    store(context, words, Operation::Difference)
}

pub fn sintercard(context: &mut LongContext<'_>, words: Words<'_>) -> Outcome {
    count(context, words, Operation::Intersection)
}

pub fn sunioncard(context: &mut LongContext<'_>, words: Words<'_>) -> Outcome {
    count(context, words, Operation::Union)
}

pub fn sdiffcard(context: &mut LongContext<'_>, words: Words<'_>) -> Outcome {
    count(context, words, Operation::Difference)
}

fn list(context: &mut LongContext<'_>, words: Words<'_>, operation: Operation) -> Outcome {
    let keys = &words[1..];
    let LongContext { data: DataContext { keyspace, db, reply, .. }, job_context } = context;
    let policy = keyspace.policy();
    let is_short =
        |sets: &[LiveView<'_>]| job_context.is_short_for(sets.len(), operation.cost(sets, &policy));
    let result = if let Some(sets) = keyspace.read_all_if(*db, keys, is_short) {
        if let Some(tally) = operation.tally(&sets)
            && !job_context.is_streamed(tally.text_len())
        {
            reply.set(tally.count());
            tally.for_each(|member| reply.bulk(member));
            return Ok(());
        }
        operation.apply(sets, &policy)
    } else {
        compute_in_job(context, keys, operation)?
    };
    write_result(context, result, Reply::set);
    Ok(())
}

#[inline]
pub fn compute(
    context: &mut LongContext<'_>,
    keys: Words<'_>,
    operation: Operation,
) -> Result<Set, Error> {
    match compute_if_short(context, keys, operation) {
        Some(result) => Ok(result),
        None => compute_in_job(context, keys, operation),
    }
}

fn compute_in_job(
    context: &mut LongContext<'_>,
    keys: Words<'_>,
    operation: Operation,
) -> Result<Set, Error> {
    let LongContext { data: DataContext { keyspace, db, .. }, job_context } = context;
    let policy = keyspace.policy();
    let work = move |sets: &Operands| operation.apply(LiveSnapshot::live_views(sets), &policy);
    let result = job_context.read(keyspace, keys, work)?;
    keyspace.count_reads(*db, keys);
    Ok(result)
}

#[inline]
fn compute_if_short(
    context: &mut LongContext<'_>,
    keys: Words<'_>,
    operation: Operation,
) -> Option<Set> {
    let LongContext { data: DataContext { keyspace, db, .. }, job_context } = context;
    let policy = keyspace.policy();
    let is_short =
        |sets: &[LiveView<'_>]| job_context.is_short_for(sets.len(), operation.cost(sets, &policy));
    Some(operation.apply(keyspace.read_all_if(*db, keys, is_short)?, &policy))
}

/// `header` begins a list of so many.
#[inline]
pub fn write_result(context: &mut LongContext<'_>, result: Set, header: fn(&mut Reply, usize)) {
    let reply = &mut *context.data.reply;
    header(reply, result.len());
    if context.job_context.is_streamed(listed_len(result.len(), result.view().mean_text_len())) {
        LiveSet::of_result(result).list(reply);
    } else {
        // The result is freed on this thread. Writers over `maxmemory` wait until the disposal
        // thread is idle, and a stream of reads could keep it busy.
        write_members(reply, result.view().into());
    }
}

fn store(context: &mut LongContext<'_>, words: Words<'_>, operation: Operation) -> Outcome {
    store_operation(context, words[1], &words[2..], operation, None)
}

pub fn store_operation(
    context: &mut LongContext<'_>,
    key: &[u8],
    sources: Words<'_>,
    operation: Operation,
    query: Option<Words<'_>>,
) -> Outcome {
    let result = compute_if_short(context, sources, operation);
    let recipe = Recipe { formula: Formula::Operation(operation), sources, query };
    store_result(context, key, &recipe, result)
}

/// A job computes the result, unless it is there already.
#[inline]
pub fn store_result(
    context: &mut LongContext<'_>,
    key: &[u8],
    recipe: &Recipe<'_>,
    result: Option<Set>,
) -> Outcome {
    // While a source is lent, no expiry of its members gets in front of the command in the log.
    let (result, _shared) = if let Some(result) = result {
        (result, None)
    } else {
        let (result, shared) = compute_for_store(context, key, recipe)?.into_parts();
        (result, Some(shared))
    };
    let DataContext { keyspace, db, .. } = &mut context.data;
    let len = keyspace.store(*db, key, recipe, result)?;
    context.data.count(len)
}

/// The result at this moment, from a job. If many members have fallen due while that ran, further
/// and ever shorter jobs take them out.
fn compute_for_store(
    context: &mut LongContext<'_>,
    key: &[u8],
    recipe: &Recipe<'_>,
) -> Result<Standing, Error> {
    const MAX_ROUNDS: usize = 4;
    const SHORT_ROUND: Cost = Cost::microseconds(500);
    let LongContext { data: DataContext { keyspace, db, .. }, job_context } = context;
    let destination = KeyId::of(*db, key);
    let policy = keyspace.policy();
    let now = keyspace.expiry_time();
    let sources = recipe.sources;
    let formula = recipe.formula.clone();
    let compute = move |sets: &Operands| Standing::of(formula, sets.clone(), now, &policy);
    let mut standing = job_context.store(keyspace, sources, destination, compute)?;
    if standing.cost_to(now) > SHORT_ROUND && standing.rounds < MAX_ROUNDS {
        let catch_up = move |_: &Operands| standing.catch_up(now, &policy);
        standing = job_context.store(keyspace, sources, destination, catch_up)?;
    }
    keyspace.count_reads(*db, sources);
    Ok(standing.catch_up(now, &policy))
}

fn count(context: &mut LongContext<'_>, words: Words<'_>, operation: Operation) -> Outcome {
    let (keys, options) = split_keys(&words[1..])?;
    let limit = limit_among(options, operation == Operation::Union)?;
    let count = count_keys(context, keys, operation, limit)?;
    context.data.count(count)
}

/// Reads the options of a CARD command.
pub fn limit_among(mut options: Options<'_>, takes_approx: bool) -> Result<usize, Error> {
    let mut limit = usize::MAX;
    while let Some(option) = options.keyword() {
        match option.bytes() {
            b"limit" => limit = parse_limit(options.value()?)?,
            b"approx" if takes_approx => {}
            _ => return Err(Error::Syntax),
        }
    }
    Ok(limit)
}

/// Takes `numkeys key...` off the words.
pub fn split_keys(words: Words<'_>) -> Result<(Words<'_>, Options<'_>), Error> {
    let count = at_least(1, words[0], "numkeys should be greater than 0")?;
    let too_many = Error::Plain("Number of keys can't be greater than number of args");
    let (keys, options) = words[1..].split_at_checked(count).ok_or(too_many)?;
    Ok((keys, Options(options)))
}

/// `LIMIT 0` is no limit.
pub fn parse_limit(word: &[u8]) -> Result<usize, Error> {
    let limit = at_least(0, word, "LIMIT can't be negative")?;
    Ok(if limit == 0 { usize::MAX } else { limit })
}

/// At most `limit`.
#[inline]
pub fn count_keys(
    context: &mut LongContext<'_>,
    keys: Words<'_>,
    operation: Operation,
    limit: usize,
) -> Result<usize, Error> {
    let LongContext { data: DataContext { keyspace, db, .. }, job_context } = context;
    let policy = keyspace.policy();
    let mut reaches_limit = false;
    let needs_no_job = |sets: &[LiveView<'_>]| {
        if job_context.is_short_for(sets.len(), operation.count_cost(sets, &policy)) {
            return true;
        }
        reaches_limit = operation.soon_reaches(sets, limit);
        reaches_limit
    };
    Ok(match keyspace.read_all_if(*db, keys, needs_no_job) {
        Some(_) if reaches_limit => limit,
        Some(sets) => operation.count(sets, limit, &policy),
        None => {
            let work = move |sets: &Operands| {
                operation.count(LiveSnapshot::live_views(sets), limit, &policy)
            };
            let count = job_context.read(keyspace, keys, work)?;
            keyspace.count_reads(*db, keys);
            count
        }
    })
}
