//! Formats the line that describes a client in CLIENT LIST, CLIENT INFO and ACL LOG.

use super::context::Context;
use crate::clients::{Client, Role, Topic, TrackingMode};
use crate::commands::common::Words;
use crate::replication::Replica;

/// A client's buffers, in the fields of CLIENT LIST. `words` is the running request.
fn describe_buffers(context: &Context<'_>, words: Words<'_>, client: &Client) -> String {
    let mut arguments = 0;
    let mut pending = client.output_buffer.len();
    let mut turn_buffer_memory = 0;
    if client.id == context.id {
        // This client's latest replies are still in the executor's buffer. They reach its output
        // buffer only when its turn ends.
        arguments = words.iter().map(|word| word.len()).sum();
        pending += context.reply.bytes().len();
        turn_buffer_memory += context.reply.heap_size();
    }
    let mut replicas = context.instance.replication().replicas().iter();
    let replication_memory =
        replicas.find(|replica| replica.client == client.id).map_or(0, Replica::pending_memory);
    format!(
        "qbuf={} qbuf-free={} argv-mem={arguments} multi-mem={} rbs={} rbp={pending} obl={pending} \
         oll={} omem={} tot-mem={} events={}",
        client.buffered_input,
        client.input_spare_capacity,
        client.transaction.as_ref().map_or(0, |queue| queue.memory),
        client.output_buffer.heap_size() + turn_buffer_memory,
        usize::from(pending > 0) + usize::from(replication_memory > 0),
        pending + replication_memory,
        client.memory() + client.input_spare_capacity + turn_buffer_memory + replication_memory,
        if client.output_buffer.is_empty() { "r" } else { "rw" },
    )
}

/// The client's line, including the line break. `words` is the running request.
pub fn describe_client(context: &Context<'_>, words: Words<'_>, client: &Client) -> String {
    let instance = &*context.instance;
    let tracking = client.tracking.as_deref();
    let transaction = client.transaction.as_ref();
    let redirect = tracking.and_then(|tracking| tracking.redirect);
    let letters = [
        (client.role == Role::Monitor, 'O'),
        (client.role == Role::Replica, 'S'),
        (client.role == Role::Primary, 'M'),
        (client.is_subscriber(), 'P'),
        (transaction.is_some(), 'x'),
        (client.is_blocked(), 'b'),
        (tracking.is_some(), 't'),
        (redirect.is_some_and(|target| !instance.clients().contains(target)), 'R'),
        (tracking.is_some_and(|tracking| tracking.mode == TrackingMode::Broadcast), 'B'),
        (instance.listeners().watches.of(client.id).is_some_and(|watcher| watcher.is_dirty), 'd'),
        (client.closing.is_some(), 'c'),
        (client.peer.is_unix_socket, 'U'),
        (client.reads_from_replica, 'r'),
        (client.is_never_evicted, 'e'),
        (client.touches_no_key, 'T'),
    ];
    let flags: String =
        letters.iter().filter(|(applies, _)| *applies).map(|(_, letter)| letter).collect();
    let seconds_since = |then| instance.monotonic_now().since(then) / 1000;
    format!(
        "id={} addr={} laddr={} fd={} name={} age={} idle={} flags={} db={} sub={} psub={} ssub={} multi={} {} \
         cmd={} user={} redir={} resp={} lib-name={} lib-ver={}\n",
        client.id.number,
        client.peer.address,
        client.peer.local_address,
        client.peer.descriptor,
        client.name,
        seconds_since(client.created),
        seconds_since(client.last_active),
        if flags.is_empty() { "N" } else { &flags },
        client.db,
        client.topics(Topic::Channel).len(),
        client.topics(Topic::Pattern).len(),
        client.topics(Topic::ShardChannel).len(),
        transaction.map_or(-1, |queue| queue.queued.len() as i64),
        describe_buffers(context, words, client),
        client.last_command,
        String::from_utf8_lossy(instance.users()[client.user].name()),
        client.redirect_number(),
        client.protocol.number(),
        client.library_name,
        client.library_version,
    )
}
