//! MULTI, EXEC and WATCH.

use crate::clients::{Seen, Transaction};
use crate::commands::common::{Error, Outcome, Words};
use crate::commands::dispatch::{Context, end_multi, forget_watches, run_queued};
use crate::keyspace::Scope;

pub fn multi(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    if context.client().transaction.is_some() {
        return Err(Error::Plain("MULTI calls can not be nested"));
    }
    context.client().transaction = Some(Transaction::default());
    context.client().hash_tag = None;
    context.ok()
}

pub fn discard(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    if context.client().transaction.is_none() {
        return Err(Error::Plain("DISCARD without MULTI"));
    }
    end_multi(context);
    context.ok()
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

pub fn watch(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    if context.client().transaction.is_some() {
        return Err(Error::Plain("WATCH inside MULTI is not allowed"));
    }
    let instance = &mut *context.instance;
    for key in &words[1..] {
        // What had expired before the WATCH must not trip it.
        let mut keyspace = instance.access();
        let facts = keyspace.settled(context.db, key, Scope::Read);
        let seen = Seen {
            existed: facts.is_some(),
            next_expiry: facts.and_then(|facts| facts.live_view.next_expiry()),
        };
        instance.announce_changes();
        instance.listeners.watches.add(context.id, context.db, key, seen);
    }
    context.ok()
}

pub fn unwatch(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    forget_watches(context);
    context.ok()
}

/// Looks at each watched key, so that whatever has expired since counts as a change.
fn is_watch_tripped(context: &mut Context<'_>) -> bool {
    let instance = &mut *context.instance;
    let has_expired = instance.has_watched_key_expired(context.id);
    instance.announce_changes();
    has_expired || instance.listeners.watches.of(context.id).is_some_and(|watcher| watcher.tripped)
}
