//! Intersection, union and difference: listed, stored and counted.

use crate::commands::common::{
    Error, LiveSet, Options, Outcome, Words, at_least, listed_len, write_set,
};
use crate::commands::dispatch::{DataContext, LongContext};
use crate::cost::Cost;
use crate::deadlines::{Frozen, Operation, Reading, Standing};
use crate::jobs::{KeyId, Operands};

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
    let LongContext { data: DataContext { keyspace, db, reply, .. }, errand } = context;
    let keys = &words[1..];
    let policy = keyspace.policy();
    let is_short =
        |sets: &[Reading<'_>]| errand.is_short_for(sets.len(), operation.cost(sets, &policy));
    let result = if let Some(sets) = keyspace.read_all_if(*db, keys, is_short) {
        operation.apply(sets, &policy)
    } else {
        let work = move |sets: &Operands| operation.apply(Frozen::readings(sets), &policy);
        let result = errand.read(keyspace, keys, work)?;
        keyspace.count_reads(*db, keys);
        result
    };
    if errand.is_streamed(listed_len(result.len(), result.view().mean_text_len())) {
        reply.set(result.len());
        LiveSet::of_result(result).list(reply);
    } else {
        // The result is freed on this thread. Writers over `maxmemory` wait until the disposal
        // thread is idle, and a stream of reads could keep it busy.
        write_set(reply, result.view().into());
    }
    Ok(())
}

fn store(context: &mut LongContext<'_>, words: Words<'_>, operation: Operation) -> Outcome {
    let LongContext { data: DataContext { keyspace, db, .. }, errand } = context;
    let key = words[1];
    let sources = &words[2..];
    let policy = keyspace.policy();
    let is_short =
        |sets: &[Reading<'_>]| errand.is_short_for(sets.len(), operation.cost(sets, &policy));
    // While a source is lent, no expiry of its members gets in front of the command in the log.
    let (result, _lent) = if let Some(sets) = keyspace.read_all_if(*db, sources, is_short) {
        (operation.apply(sets, &policy), None)
    } else {
        let (result, lent) = compute_for_store(context, key, sources, operation)?.into_parts();
        (result, Some(lent))
    };
    let DataContext { keyspace, db, .. } = &mut context.data;
    let len = keyspace.store(*db, key, operation, sources, result)?;
    context.data.count(len)
}

/// The result at this moment, from a job. If many members have fallen due while that ran, further
/// and ever shorter jobs take them out.
fn compute_for_store(
    context: &mut LongContext<'_>,
    key: &[u8],
    sources: Words<'_>,
    operation: Operation,
) -> Result<Standing, Error> {
    const MAX_ROUNDS: usize = 4;
    const SHORT_ROUND: Cost = Cost::microseconds(500);
    let LongContext { data: DataContext { keyspace, db, .. }, errand } = context;
    let destination = KeyId::of(*db, key);
    let policy = keyspace.policy();
    let now = keyspace.expiry_time();
    let compute = move |sets: &Operands| Standing::of(operation, sets.clone(), now, &policy);
    let mut standing = errand.store(keyspace, sources, destination, compute)?;
    if standing.cost_to(now) > SHORT_ROUND && standing.rounds < MAX_ROUNDS {
        let catch_up = move |_: &Operands| standing.catch_up(now, &policy);
        standing = errand.store(keyspace, sources, destination, catch_up)?;
    }
    keyspace.count_reads(*db, sources);
    Ok(standing.catch_up(now, &policy))
}

fn count(context: &mut LongContext<'_>, words: Words<'_>, operation: Operation) -> Outcome {
    let key_count = at_least(1, words[1], "numkeys should be greater than 0")?;
    let too_many = Error::Plain("Number of keys can't be greater than number of args");
    let (keys, options) = words[2..].split_at_checked(key_count).ok_or(too_many)?;
    let mut options = Options(options);
    let mut limit = 0;
    while let Some(option) = options.keyword() {
        match option.bytes() {
            b"limit" => limit = at_least(0, options.value()?, "LIMIT can't be negative")?,
            b"approx" if operation == Operation::Union => {}
            _ => return Err(Error::Syntax),
        }
    }
    let limit = if limit == 0 { usize::MAX } else { limit };

    let LongContext { data: DataContext { keyspace, db, .. }, errand } = context;
    let policy = keyspace.policy();
    let mut reaches_limit = false;
    let needs_no_job = |sets: &[Reading<'_>]| {
        if errand.is_short_for(sets.len(), operation.count_cost(sets, &policy)) {
            return true;
        }
        reaches_limit = operation.soon_reaches(sets, limit);
        reaches_limit
    };
    let count = match keyspace.read_all_if(*db, keys, needs_no_job) {
        Some(_) if reaches_limit => limit,
        Some(sets) => operation.count(sets, limit, &policy),
        None => {
            let work =
                move |sets: &Operands| operation.count(Frozen::readings(sets), limit, &policy);
            let count = errand.read(keyspace, keys, work)?;
            keyspace.count_reads(*db, keys);
            count
        }
    };
    context.data.count(count)
}
