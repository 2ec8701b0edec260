//! Handlers for transactions (`MULTI`, `EXEC`, `DISCARD`) and their optimistic locking (`WATCH`,
//! `UNWATCH`).
//!
//! Between `MULTI` and `EXEC`, it is the dispatcher that checks and queues the client's commands.

use crate::clients::{StateAtWatch, Transaction};
use crate::commands::common::{Error, Outcome, Words};
use crate::commands::dispatch::{Context, end_multi, forget_watches, run_queued};
use crate::keyspace::LazyExpiryScope;

/// `MULTI`: starts a transaction. Later commands are queued until `EXEC` or `DISCARD`.
pub fn multi(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    if context.client().transaction.is_some() {
        return Err(Error::Plain("MULTI calls can not be nested"));
    }
    context.client().transaction = Some(Transaction::default());
    // Under `require-hash-tag`, the first key of the transaction sets the tag for the others.
    context.client().hash_tag = None;
    context.reply_ok()
}

/// `DISCARD`: drops the queued commands, ends the transaction and unwatches all keys.
pub fn discard(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    if context.client().transaction.is_none() {
        return Err(Error::Plain("DISCARD without MULTI"));
    }
    end_multi(context);
    context.reply_ok()
}

/// `EXEC`: runs the queued commands with no other client's in between, and replies with an array of
/// their replies.
///
/// Nothing runs if a command was refused while it was being queued (the reply is `EXECABORT`), or
/// if a watched key has changed (the reply is null). In every case, all keys are unwatched.
pub fn exec(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    let transaction =
        context.client().transaction.take().ok_or(Error::Plain("EXEC without MULTI"))?;
    let is_dirty = has_watched_key_changed(context);
    forget_watches(context);
    if transaction.is_aborted {
        return Err(Error::Coded("EXECABORT Transaction discarded because of previous errors."));
    } else if is_dirty {
        context.reply.null_array();
    } else {
        context.instance.begin_transaction(transaction.needs);
        context.reply.array(transaction.queued.len());
        run_queued(context, transaction.queued);
    }
    Ok(())
}

/// `WATCH key [key ...]`: makes the next `EXEC` fail if any of the keys changes first. The expiry
/// of a key, or of one of its members, counts as a change.
pub fn watch(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    if context.client().transaction.is_some() {
        return Err(Error::Plain("WATCH inside MULTI is not allowed"));
    }
    let instance = &mut *context.instance;
    for key in &words[1..] {
        // What expired before the WATCH must not fail the transaction. The lookup may delete
        // expired data, and `announce_changes` then marks all watchers of the key as dirty. So both
        // happen before this watch is added.
        let mut keyspace = instance.access();
        let key_state = keyspace.peek_after_expiry(context.db, key, LazyExpiryScope::Read);
        let seen = StateAtWatch {
            existed: key_state.is_some(),
            next_expiry: key_state.and_then(|state| state.live_view.next_expiry()),
        };
        instance.announce_changes();
        instance.notifier().watch(context.id, context.db, key, seen);
    }
    context.reply_ok()
}

/// `UNWATCH`: forgets all keys that the client watches.
pub fn unwatch(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    forget_watches(context);
    context.reply_ok()
}

/// Returns true if any key that the client watches has changed since its `WATCH`. Each key is
/// looked up, so that a key or member that has expired since counts as a change even if it is not
/// yet deleted. The lookups may delete such data, which is then reported to watchers, caching
/// clients and subscribers.
fn has_watched_key_changed(context: &mut Context<'_>) -> bool {
    let instance = &mut *context.instance;
    let has_expired = instance.has_watched_key_expired(context.id);
    instance.announce_changes();
    has_expired
        || instance.listeners().watches.of(context.id).is_some_and(|watcher| watcher.is_dirty)
}
