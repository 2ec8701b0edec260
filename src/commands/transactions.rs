//! MULTI, EXEC and WATCH.

use std::collections::VecDeque;

use bytes::Bytes;

use super::call::{call, reject};
use super::table;
use super::{Context, Error, Origin, Outcome, Words};
use crate::clients::{Needs, Seen, Transaction};
use crate::keyspace::Scope;

/// Replies up to this size grow only with the queue, which has its own limit.
const SMALL_REPLY: usize = 256;

pub fn multi(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    if context.client().transaction.is_some() {
        return Err(Error::Plain("MULTI calls can not be nested"));
    }
    context.client().transaction = Some(Transaction::default());
    context.ok()
}

pub fn queue(context: &mut Context<'_>, words: Words<'_>, needs: Needs) -> Outcome {
    let limit = context.instance.config.client_query_buffer_limit;
    if let Some(transaction) =
        context.client().transaction.as_mut().filter(|transaction| !transaction.doomed)
    {
        transaction.memory +=
            words.iter().map(|word| word.len() + size_of::<Bytes>()).sum::<usize>();
        if transaction.memory > limit {
            *transaction = Transaction::default();
            return Err(Error::Plain("the transaction is larger than client-query-buffer-limit"));
        }
        transaction.needs.add(needs);
        transaction.queued.push_back(words.iter().copied().map(Bytes::copy_from_slice).collect());
    }
    context.reply.status("QUEUED");
    Ok(())
}

pub fn discard(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    if context.client().transaction.is_none() {
        return Err(Error::Plain("DISCARD without MULTI"));
    }
    end(context);
    context.ok()
}

pub fn end(context: &mut Context<'_>) {
    context.client().transaction = None;
    forget_watches(context);
}

pub fn exec(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    let transaction =
        context.client().transaction.take().ok_or(Error::Plain("EXEC without MULTI"))?;
    let tripped = is_watch_tripped(context);
    forget_watches(context);
    if transaction.doomed {
        return Err(Error::Coded("EXECABORT Transaction discarded because of previous errors."));
    } else if tripped {
        context.reply.null_array();
    } else {
        context.instance.begin_transaction(transaction.needs);
        context.reply.array(transaction.queued.len());
        run_queued(context, transaction.queued);
    }
    Ok(())
}

/// Checks nothing, since EXEC was admitted for all of them. Stops early at a script that is
/// suspended, and leaves the rest with it.
pub fn run_queued(context: &mut Context<'_>, mut queued: VecDeque<Vec<Bytes>>) {
    let origin = std::mem::replace(&mut context.origin, Origin::Transaction);
    let reply_limit =
        context.reply.bytes.len().saturating_add(context.instance.config.proto_max_bulk_len);
    while let Some(owned) = queued.pop_front() {
        let (words, start): (Vec<_>, _) =
            (owned.iter().map(|word| &word[..]).collect(), context.reply.bytes.len());
        match table::find(&words) {
            Ok(command) => call(context, command, &words),
            Err(error) => reject(context, None, &error),
        }
        if let Some(script) = &mut context.instance.suspended_script {
            script.rest_of_transaction = queued;
            break;
        }
        if start > reply_limit && context.reply.bytes.len() - start > SMALL_REPLY {
            context.reply.bytes.truncate(start);
            context.reply.error("ERR the command ran, but the transaction's reply is already larger than proto-max-bulk-len");
        }
    }
    context.origin = origin;
}

pub fn watch(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    if context.client().transaction.is_some() {
        return Err(Error::Plain("WATCH inside MULTI is not allowed"));
    }
    let instance = &mut *context.instance;
    for key in &words[1..] {
        // What had expired before the WATCH must not trip it.
        let facts = instance.keyspace.settled(context.db, key, Scope::Read);
        let seen = Seen {
            existed: facts.is_some(),
            next_expiry: facts.and_then(|facts| facts.reading.next_deadline()),
        };
        instance.announce_changes();
        instance.watches.add(context.id, context.db, key, seen);
    }
    instance.reconcile();
    context.ok()
}

pub fn unwatch(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    forget_watches(context);
    context.ok()
}

fn forget_watches(context: &mut Context<'_>) {
    if context.instance.watches.of(context.id).is_some() {
        context.instance.watches.remove_all(context.id);
        context.instance.reconcile();
    }
}

/// Looks at each watched key, so that whatever has expired since counts as a change.
fn is_watch_tripped(context: &mut Context<'_>) -> bool {
    let instance = &mut *context.instance;
    let Some(watcher) = instance.watches.of(context.id) else { return false };
    let has_expired = watcher.keys.iter().any(|watched| {
        instance.keyspace.exists(watched.db, &watched.key, Scope::Read) != watched.seen.existed
            || watched.seen.has_lost_member(instance.keyspace.now())
    });
    instance.announce_changes();
    has_expired || instance.watches.of(context.id).is_some_and(|watcher| watcher.tripped)
}
