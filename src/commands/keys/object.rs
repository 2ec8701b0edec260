//! The handlers of OBJECT's subcommands and of MEMORY USAGE. None counts as a use of its key for
//! LRU or LFU.

use crate::commands::common::{Error, Options, Outcome, Words};
use crate::commands::dispatch::DataContext;
use crate::formats::resp::Reply;
use crate::keyspace::{DecodedUsage, KeyInfo};

/// Replies through `answer` about the key that follows the subcommand, or with null if the key is
/// missing.
fn describe(
    context: &mut DataContext<'_>,
    words: Words<'_>,
    answer: impl FnOnce(&mut Reply, KeyInfo<'_>),
) -> Outcome {
    match context.keyspace.inspect(context.db, words[2]) {
        Some(key_info) => answer(context.reply, key_info),
        None => context.reply.null(),
    }
    Ok(())
}

/// OBJECT ENCODING: the encoding that Redis would report for the set.
pub fn encoding(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    describe(context, words, |reply, key_info| reply.bulk(key_info.live_view.stored().encoding()))
}

/// OBJECT LAYOUT: how setd really stores the set.
pub fn layout(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    describe(context, words, |reply, key_info| reply.bulk(key_info.live_view.stored().layout()))
}

const AFTER_A_SWITCH: &str = "Please note that when switching between policies at runtime LRU and LFU \
    data will take some time to adjust.";

/// The key's idle time or LFU counter, whichever is being tracked. `None` if the key is missing.
fn usage(context: &mut DataContext<'_>, words: Words<'_>) -> Option<DecodedUsage> {
    context.keyspace.inspect(context.db, words[2]).map(|key_info| key_info.usage())
}

/// OBJECT IDLETIME, which is an error under an LFU policy.
pub fn idle_time(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    match usage(context, words) {
        None => context.reply.null(),
        Some(DecodedUsage::IdleSeconds(seconds)) => context.reply.integer(seconds.into()),
        Some(DecodedUsage::Frequency(_)) => {
            let cause = "An LFU maxmemory policy is selected, idle time not tracked.";
            return Err(Error::of(format_args!("{cause} {AFTER_A_SWITCH}")));
        }
    }
    Ok(())
}

/// OBJECT FREQ, which is an error unless the policy is LFU.
pub fn frequency(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    match usage(context, words) {
        None => context.reply.null(),
        Some(DecodedUsage::Frequency(count)) => context.reply.integer(count.into()),
        Some(DecodedUsage::IdleSeconds(_)) => {
            let cause = "An LFU maxmemory policy is not selected, access frequency not tracked.";
            return Err(Error::of(format_args!("{cause} {AFTER_A_SWITCH}")));
        }
    }
    Ok(())
}

/// OBJECT REFCOUNT, which is always 1.
pub fn references(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    describe(context, words, |reply, _| reply.count(1))
}

/// MEMORY USAGE. The SAMPLES option is validated, and has no effect.
pub fn memory_usage(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    let mut options = Options(&words[3..]);
    while let Some(option) = options.keyword() {
        if option.bytes() != b"samples" || options.integer()? < 0 {
            return Err(Error::Syntax);
        }
    }
    describe(context, words, |reply, key_info| reply.count(key_info.memory()))
}
