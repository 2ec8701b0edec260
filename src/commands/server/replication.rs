//! The commands that set replication up and ask about it.

use crate::clients::{Role, Wait};
use crate::commands::common::{Error, Options, Outcome, Words, integer, is};
use crate::commands::dispatch::{Caller, Context};
use crate::config::PrimaryAddress;
use crate::replication::{Connection, Replica};
use crate::text::parse_integer;

/// A host name or address, which INFO shows unquoted.
fn host(word: &[u8]) -> Option<String> {
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b".-_:%".contains(byte);
    ((1..256).contains(&word.len()) && word.iter().all(is_plain))
        .then(|| String::from_utf8_lossy(word).into_owned())
}

fn port(word: &[u8]) -> Option<u16> {
    parse_integer(word)?.try_into().ok()
}

pub fn replica_of(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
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

pub fn synchronise(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let instance = &mut *context.instance;
    let id = context.id;
    if instance.clients[id].role != Role::Normal {
        return Err(Error::Plain("this connection already gets a stream"));
    }
    if words.get(3).is_some_and(|option| is(option, "failover")) {
        return Err(Error::Plain(if !instance.replication.is_replica() {
            "PSYNC FAILOVER can't be sent to a master."
        } else if instance.replication.is_partial {
            "this replica holds only its primary's sets, and cannot take its place"
        } else {
            "setd does not take part in FAILOVER; promote it with REPLICAOF NO ONE"
        }));
    }
    if instance.replication.link.as_ref().is_some_and(|link| !link.is_up()) {
        return Err(Error::Coded("NOMASTERLINK Can't SYNC while not connected with my master"));
    }
    // A replica names the first byte that it lacks, counting from 1.
    let next = words.get(2).map(|next| integer(next)).transpose()?;
    let offset = next.and_then(|next| u64::try_from(next).ok()?.checked_sub(1));
    instance.detach(id);
    let now = instance.now();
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
    if words.len().is_multiple_of(2) {
        return Err(Error::Syntax);
    }
    let mut options = Options(&words[1..]);
    while let Some(&name) = options.0.first() {
        let option = options.keyword().ok_or(Error::Syntax)?;
        let value = options.value()?;
        match option.bytes() {
            b"listening-port" => {
                context.client().announced_port = port(value).ok_or(Error::NotAnInteger)?
            }
            b"ip-address" => {
                context.client().announced_host =
                    Some(host(value).ok_or(Error::Plain("Invalid ip-address"))?)
            }
            b"rdb-only" => context.client().snapshot_only = integer(value)? != 0,
            // Abilities that setd makes no use of.
            b"capa" | b"version" => {}
            b"ack" => {
                let instance = &mut *context.instance;
                let offset = integer(value)?.max(0) as u64;
                let now = instance.time_of_day();
                if let Some(replica) = instance.replication.replica_mut(context.id) {
                    replica.acknowledged = replica.acknowledged.max(offset);
                    replica.last_heard = now;
                    replica.has_acknowledged = true;
                    instance.resume_clients(now);
                }
                return Ok(());
            }
            _ => return Err(Error::quoting("Unrecognized REPLCONF option: ", name, "")),
        }
    }
    context.ok()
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
            &client.announced_port.to_string(),
            &replica.acknowledged.to_string(),
        ]);
    }
    Ok(())
}

pub fn wait(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let instance = &mut *context.instance;
    if instance.replication.is_replica() {
        return Err(Error::Plain("WAIT cannot be used with replica instances."));
    }
    let replicas = usize::try_from(integer(words[1])?).unwrap_or(0);
    let deadline = match parse_integer(words[2])
        .ok_or(Error::Plain("timeout is not an integer or out of range"))?
    {
        ..0 => return Err(Error::Plain("timeout is negative")),
        0 => None,
        timeout => Some(
            instance.now().checked_add(timeout).ok_or(Error::Plain("timeout is out of range"))?,
        ),
    };
    let client = &instance.clients[context.id];
    let offset = client.write_offset;
    let count = instance.replication.count_acknowledged(client.write_offset);
    if count >= replicas || context.caller != Caller::Client || client.role != Role::Normal {
        return context.count(count);
    }
    instance.suspend(context.id, Wait::Replicas { count: replicas, offset, deadline });
    Ok(())
}
