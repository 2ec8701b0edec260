//! The admission gate's check for `require-hash-tag`. It refuses a request whose keys differ in
//! their hash tag (the `{...}` part), since a sharding proxy may have put them on different
//! servers.

use super::batch_scope::GuardedWords;
use super::context::{Caller, Command, Context};
use super::spec::{Flags, KeyPositions};
use crate::cluster::hash_tag;
use crate::commands::common::{Error, Outcome};

const CROSSSLOT: Error =
    Error::Coded("CROSSSLOT Keys in request don't share one hash tag, as require-hash-tag demands");

/// Outside transactions and scripts, a proxy sends each key of these commands to its own shard.
const SPLIT_BY_PROXIES: [&str; 4] = ["del", "unlink", "exists", "touch"];

/// Checks a command's keys against each other, and against those of its transaction or script.
#[inline(never)]
pub fn check_hash_tags(
    context: &mut Context<'_>,
    caller: Caller,
    command: &Command,
    words: GuardedWords<'_>,
) -> Outcome {
    // A queued command was checked when it was queued, and must not be refused halfway through EXEC.
    if matches!(caller, Caller::Transaction | Caller::Replay) {
        return Ok(());
    }
    // `client.hash_tag` remembers the tag of the running transaction or script.
    let client = context.client();
    let is_whole_request = caller == Caller::Client && client.transaction.is_none();
    if is_whole_request {
        client.hash_tag = None;
        let has_one_key = matches!(command.keys, KeyPositions::At(_));
        if has_one_key || SPLIT_BY_PROXIES.contains(&command.name) {
            return Ok(());
        }
    }
    let keys = command.keys_in(words.read_keys()).unwrap_or_default();
    let mut tags = keys.iter().map(|key| hash_tag(key));
    let Some(first) = tags.next() else { return Ok(()) };
    let differs_from_earlier = client.hash_tag.as_deref().is_some_and(|earlier| earlier != first);
    if differs_from_earlier || tags.any(|tag| tag != first) {
        return Err(CROSSSLOT);
    }
    if !is_whole_request || command.flags.contains(Flags::RUNS_SCRIPT) {
        client.hash_tag.get_or_insert_with(|| first.into());
    }
    Ok(())
}
