//! The admission gate's check for cluster mode, in which a replica answers with a MOVED redirection
//! to its primary.

use super::context::{Command, Context};
use super::needs::needs_of;
use super::spec::{ChannelUse, KeyUse};
use crate::clients::{Client, Wait};
use crate::cluster::slot_of;
use crate::commands::common::{Error, Words};

/// Fails with a redirection if this server is a replica and the request needs the primary. Only
/// requests that name a key are redirected, and after READONLY only writes. Returns a wait while a
/// failover leaves it open which node is the primary.
#[inline(never)]
pub fn check_redirection(
    context: &Context<'_>,
    command: &Command,
    words: Words<'_>,
) -> Result<Option<Wait>, Error> {
    let instance = &*context.instance;
    let Some(link) = instance.replication().link() else { return Ok(None) };
    let client = &instance.clients()[context.id];
    let slot = if command.name == "exec" {
        slot_of_transaction(context, client)
    } else {
        slot_for_primary(context, client, command, words)
    };
    let Some(slot) = slot else { return Ok(None) };
    if instance.topology().has_primary_failed() {
        return Err(Error::Redirection("CLUSTERDOWN The cluster is down".into()));
    } else if instance.replication().failover().is_handing_over() {
        // The target of the FAILOVER may still be a replica, and would send the client back.
        return Ok(Some(Wait::Failover));
    }
    let primary = link.redirection_target(&client.peer);
    let host = primary.endpoint(instance.config()).unwrap_or_default();
    Err(Error::Redirection(format!("MOVED {slot} {host}:{}", primary.port)))
}

/// The hash slot to redirect a command with, or `None` if a replica can run the command.
fn slot_for_primary(
    context: &Context<'_>,
    client: &Client,
    command: &Command,
    words: Words<'_>,
) -> Option<u16> {
    if command.key_uses[0] == KeyUse::NOT_KEY {
        // A message on a shard's channel reaches the whole shard only by way of the primary.
        (command.channels == ChannelUse::Publishes).then(|| slot_of(words[1]))
    } else if client.reads_from_replica && !needs_of(context.instance, command, || words).writable {
        None
    } else {
        command.keys_in(words)?.first().map(|key| slot_of(key))
    }
}

/// The hash slot of the first queued command that needs the primary. Such a command can have been
/// queued while this server was still the primary.
fn slot_of_transaction(context: &Context<'_>, client: &Client) -> Option<u16> {
    let transaction = client.transaction.as_ref().filter(|transaction| !transaction.is_aborted)?;
    transaction.queued.iter().find_map(|queued| {
        let words: Vec<_> = queued.iter().map(|word| &word[..]).collect();
        slot_for_primary(context, client, context.table.find(&words).ok()?, &words)
    })
}
