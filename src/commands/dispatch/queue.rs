//! The queue of a client's transaction: its commands between MULTI and EXEC.

use bytes::Bytes;

use super::context::Context;
use crate::clients::{CommandRequirements, Transaction};
use crate::commands::common::{Error, Outcome, Words};

/// Copies a command into the client's open transaction, and replies `QUEUED`. A transaction that is
/// doomed already keeps nothing. Fails, and empties the queue, if that outgrows its limit.
pub fn queue(context: &mut Context<'_>, words: Words<'_>, needs: CommandRequirements) -> Outcome {
    let limit = context.instance.config().client_query_buffer_limit;
    if let Some(transaction) =
        context.client().transaction.as_mut().filter(|transaction| !transaction.is_aborted)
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

/// Discards the client's transaction, and ends its WATCHes.
pub fn end_multi(context: &mut Context<'_>) {
    context.client().transaction = None;
    forget_watches(context);
}

pub fn forget_watches(context: &mut Context<'_>) {
    context.instance.notifier().unwatch_all(context.id);
}
