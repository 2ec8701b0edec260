//! The commands that set replication up and ask about it.

use crate::clients::Role;
use crate::cluster::{Node, bus};
use crate::commands::common::{Error, Keyword, Options, Outcome, Words, integer, is};
use crate::commands::dispatch::Context;
use crate::config::{PrimaryAddress, is_host};
use crate::formats::text::parse_integer;
use crate::instance::FailoverPlan;
use crate::replication::{Connection, EXPIRIES_ABILITY, FAILING_DISK_OPTION, NODE_OPTION, Replica};

/// A host name or address, which INFO shows unquoted.
fn host(word: &[u8]) -> Option<String> {
    (!word.is_empty() && is_host(word)).then(|| String::from_utf8_lossy(word).into_owned())
}

fn port(word: &[u8]) -> Option<u16> {
    parse_integer(word)?.try_into().ok()
}

pub fn replica_of(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    if context.instance.is_failing_over() {
        return Err(Error::Plain("REPLICAOF not allowed while failing over."));
    }
    let primary = if is(words[1], "no") && is(words[2], "one") {
        None
    } else if context.client().role == Role::Replica {
        return Err(Error::Plain("Command is not valid when client is a replica."));
    } else {
        let port = port(words[2]).ok_or(Error::Plain("Invalid master port"))?;
        Some(PrimaryAddress {
            host: host(words[1]).ok_or(Error::Plain("Invalid master host"))?,
            port,
        })
    };
    if primary != context.instance.config().replicaof {
        context.instance.follow(primary);
    } else if primary.is_some() {
        context.reply.status("OK Already connected to specified master");
        return Ok(());
    }
    context.ok()
}

pub fn failover(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    if let [_, option] = words
        && is(option, "abort")
    {
        if !context.instance.abort_failover("FAILOVER ABORT") {
            return Err(Error::Plain("No failover in progress."));
        }
        return context.ok();
    }
    let mut plan = FailoverPlan::default();
    let mut options = Options(&words[1..]);
    while let Some(option) = options.keyword() {
        match option.bytes() {
            b"timeout" if plan.deadline.is_none() => match options.integer()? {
                ..=0 => return Err(Error::Plain("FAILOVER timeout must be greater than 0")),
                timeout => {
                    plan.deadline = Some(context.instance.monotonic_now().plus(timeout as u64))
                }
            },
            b"to" if plan.target.is_none() => {
                // No replica has an empty host or port 0, so what is neither names none.
                let host = host(options.value()?).unwrap_or_default();
                let port = options.integer()?.try_into().unwrap_or(0);
                plan.target = Some(PrimaryAddress { host, port });
            }
            b"force" if !plan.force => plan.force = true,
            _ => return Err(Error::Syntax),
        }
    }
    context.instance.begin_failover(plan).map_err(Error::of)?;
    context.ok()
}

pub fn synchronise(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let instance = &mut *context.instance;
    let id = context.id;
    if instance.clients[id].role != Role::Normal {
        return Err(Error::Plain("this connection already gets a stream"));
    }
    // A replica names the first byte that it lacks, counting from 1.
    let next = words.get(2).map(|next| integer(next)).transpose()?;
    // Until then a replica may connect again, or the failover would wait for it in vain.
    if instance.is_handing_over() {
        return Err(Error::Coded("NOMASTERLINK Can't SYNC while failing over"));
    }
    if words.get(3).is_some_and(|option| is(option, "failover")) {
        instance.take_over(words[1]).map_err(Error::of)?;
    }
    if instance.replication.link.as_ref().is_some_and(|link| !link.is_up()) {
        return Err(Error::Coded("NOMASTERLINK Can't SYNC while not connected with my master"));
    }
    let offset = next.and_then(|next| u64::try_from(next).ok()?.checked_sub(1));
    instance.detach(id);
    let now = instance.monotonic_now();
    let history = &instance.replication.history;
    let totals = &mut instance.stats.totals;
    let replica = match offset.and_then(|offset| Some((offset, history.since(words[1], offset)?))) {
        Some((offset, missing)) => {
            totals.partial_syncs += 1;
            context.reply.status(format!("CONTINUE {}", history.id));
            context.reply.encoded(missing);
            Replica::resumed(id, offset, now)
        }
        None => {
            totals.full_syncs += 1;
            totals.refused_partial_syncs += u64::from(words.get(1).is_some_and(|&id| id != b"?"));
            Replica::queued(id, next.is_some(), now)
        }
    };
    let kind = if replica.is_online() { "resumes the stream" } else { "needs a snapshot" };
    tracing::info!("replica {} {kind}", instance.clients[id].peer.address);
    instance.clients[id].role = Role::Replica;
    instance.replication.attach(replica, now);
    Ok(())
}

pub fn configure(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    if let [_, option, message @ ..] = words
        && is(option, bus::NAME)
        && context.client().role == Role::Replica
        && context.client().replica_options().has_bus
    {
        context.instance.receive_bus_message(context.id, message);
        return Ok(());
    }
    if words.len().is_multiple_of(2) {
        return Err(Error::Syntax);
    }
    let mut options = Options(&words[1..]);
    while let Some(name) = options.word() {
        let value = options.value()?;
        match Keyword::of(name).bytes() {
            b"listening-port" => {
                context.client().replica_options_mut().port =
                    port(value).ok_or(Error::NotAnInteger)?
            }
            b"ip-address" => {
                context.client().replica_options_mut().host =
                    Some(host(value).ok_or(Error::Plain("Invalid ip-address"))?)
            }
            b"rdb-only" => {
                context.client().replica_options_mut().snapshot_only = integer(value)? != 0
            }
            b"capa" if is(value, EXPIRIES_ABILITY) => {
                context.client().replica_options_mut().keeps_expiries = true
            }
            b"capa" if is(value, bus::NAME) && context.instance.config().cluster_enabled => {
                context.client().replica_options_mut().has_bus = true
            }
            // Abilities that setd makes no use of.
            b"capa" | b"version" => {}
            b"ack" => return note_progress(context, value, options.0),
            _ if is(name, NODE_OPTION) && context.instance.config().cluster_enabled => {
                let node =
                    Node::parse(value).ok_or(Error::Plain("Invalid description of a node"))?;
                context.reply.status(context.instance.greet(&node).to_string());
                context.client().replica_options_mut().node = Some(node);
                return Ok(());
            }
            _ => return Err(Error::quoting("Unrecognized REPLCONF option: ", name, "")),
        }
    }
    context.ok()
}

/// REPLCONF ACK, which has no reply.
fn note_progress(context: &mut Context<'_>, offset: &[u8], more: Words<'_>) -> Outcome {
    let offset = integer(offset)?.max(0) as u64;
    let synced = match more {
        [option, synced, ..] if is(option, "fack") => u64::try_from(integer(synced)?).ok(),
        _ => None,
    };
    let instance = &mut *context.instance;
    let now = instance.monotonic_now();
    if let Some(replica) = instance.replication.replica_mut(context.id) {
        replica.acknowledged = replica.acknowledged.max(offset);
        replica.synced = synced;
        replica.has_failing_disk = more.iter().any(|word| is(word, FAILING_DISK_OPTION));
        replica.last_heard = now;
        replica.has_acknowledged = true;
        instance.resume_clients();
    }
    Ok(())
}

pub fn role(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    let instance = &*context.instance;
    let reply = &mut *context.reply;
    let offset = instance.replication.applied_offset() as i64;
    if let Some(link) = &instance.replication.link {
        reply.array(5);
        reply.bulk("slave");
        reply.bulk(&link.address.host);
        reply.integer(link.address.port.into());
        reply.bulk(match link.connection {
            _ if link.is_syncing() => "sync",
            Connection::Down { .. } => "connect",
            Connection::Dialing => "connecting",
            Connection::Handshake(..) => "handshake",
            Connection::Streaming(..) => "connected",
        });
        reply.integer(if link.is_up() { offset } else { -1 });
        return Ok(());
    }
    let online = instance.replication.replicas.iter().filter(|replica| replica.is_online());
    reply.array(3);
    reply.bulk("master");
    reply.integer(offset);
    reply.array(online.clone().count());
    for replica in online {
        let client = &instance.clients[replica.client];
        reply.bulks([
            client.replica_host(),
            &client.replica_options().port.to_string(),
            &replica.acknowledged.to_string(),
        ]);
    }
    Ok(())
}
