//! In cluster mode, a replica sends clients to its primary.

use super::context::{Command, Context};
use super::needs::needs_of;
use super::row::{ChannelUse, KeyUse};
use crate::cluster::slot_of;
use crate::commands::common::{Error, Outcome, Words};

/// Only what names a key is redirected, and after READONLY only writes.
#[inline(never)]
pub fn check_home(context: &Context<'_>, command: &Command, words: Words<'_>) -> Outcome {
    let instance = &*context.instance;
    let Some(link) = &instance.replication.link else { return Ok(()) };
    let client = &instance.clients[context.id];
    let keys = command.keys_in(words).unwrap_or_default();
    let key = if command.key_uses[0] == KeyUse::NOT_KEY {
        // A message reaches the whole shard only by way of the primary.
        (command.channels == ChannelUse::Publishes).then(|| words[1])
    } else if client.reads_from_replica && !needs_of(instance, command, words).writable {
        None
    } else {
        keys.first().copied()
    };
    let Some(key) = key else { return Ok(()) };
    let primary = instance.primary_of(link, &client.peer);
    let host = primary.endpoint(instance.config()).unwrap_or_default();
    Err(Error::Composed(format!("MOVED {} {host}:{}", slot_of(key), primary.port).into_bytes()))
}
