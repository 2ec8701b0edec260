//! Handlers for the replication commands.
//!
//! Operators send `REPLICAOF`, `FAILOVER` and `ROLE`. A replica sends `REPLCONF` and `PSYNC` (or
//! `SYNC`) to its primary, so those handlers are the primary's side of the handshake. The replica's
//! side is in the top-level `replication` module.

use crate::clients::Role;
use crate::cluster::{ClusterNode, bus};
use crate::commands::common::{Error, OptionKeyword, Options, Outcome, Words, integer, is};
use crate::commands::dispatch::Context;
use crate::config::{PrimaryAddress, is_host};
use crate::formats::text::parse_integer;
use crate::replication::{
    EXPIRY_CAPABILITY, FAILING_DISK_OPTION, FailoverPlan, LinkState, NODE_OPTION,
};

/// Parses a host name or an IP address. Returns `None` if the word is empty or has characters that
/// no host has, which matters because `INFO` shows hosts unquoted.
fn parse_host(word: &[u8]) -> Option<String> {
    (!word.is_empty() && is_host(word)).then(|| String::from_utf8_lossy(word).into_owned())
}

fn parse_port(word: &[u8]) -> Option<u16> {
    parse_integer(word)?.try_into().ok()
}

/// `REPLICAOF host port` and `REPLICAOF NO ONE`, also named `SLAVEOF`: makes this server a replica
/// of the given primary, or a primary. The reply does not wait for the connection to be made.
pub fn replica_of(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    if context.instance.replication().failover().is_active() {
        return Err(Error::Plain("REPLICAOF not allowed while failing over."));
    }
    let primary = if is(words[1], "no") && is(words[2], "one") {
        None
    } else if context.client().role == Role::Replica {
        return Err(Error::Plain("Command is not valid when client is a replica."));
    } else {
        let port = parse_port(words[2]).ok_or(Error::Plain("Invalid master port"))?;
        Some(PrimaryAddress {
            host: parse_host(words[1]).ok_or(Error::Plain("Invalid master host"))?,
            port,
        })
    };
    if primary != context.instance.config().replicaof {
        context.instance.set_primary(primary);
    } else if primary.is_some() {
        context.reply.status("OK Already connected to specified master");
        return Ok(());
    }
    context.reply_ok()
}

/// `FAILOVER [TO host port [FORCE]] [TIMEOUT milliseconds]` and `FAILOVER ABORT`: starts or cancels
/// a coordinated failover.
///
/// This primary pauses writes until a replica has caught up, and then trades roles with it. The
/// reply only says that the failover has started; `master_failover_state` in `INFO` shows progress.
pub fn failover(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    if let [_, option] = words
        && is(option, "abort")
    {
        if !context.instance.abort_failover("FAILOVER ABORT") {
            return Err(Error::Plain("No failover in progress."));
        }
        return context.reply_ok();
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
                // An invalid host becomes empty and an out-of-range port becomes 0. No replica has
                // either, so the target is then refused as unknown.
                let host = parse_host(options.value()?).unwrap_or_default();
                let port = options.integer()?.try_into().unwrap_or(0);
                plan.target = Some(PrimaryAddress { host, port });
            }
            b"force" if !plan.force => plan.force = true,
            _ => return Err(Error::Syntax),
        }
    }
    let instance = &mut *context.instance;
    let is_stopping = instance.shutdown().has_begun();
    let effect = instance.replicator().begin_failover(plan, is_stopping).map_err(Error::of)?;
    // `begin_failover` changes only the state of replication. It returns what else the server must
    // do, such as pausing writes.
    instance.carry_out(effect);
    context.reply_ok()
}

/// `PSYNC replicationid offset [FAILOVER]` and `SYNC`: turns the connection into a replica's, which
/// receives the replication stream from then on.
///
/// If the backlog (the latest part of that stream) still holds everything that the replica lacks,
/// the reply is `+CONTINUE` and those bytes (a partial resynchronisation). Otherwise the replica is
/// queued for an RDB snapshot (a full resynchronisation), and gets no reply from this handler.
/// `SYNC` always takes the second path.
///
/// With `FAILOVER`, the sender is this server's primary, which asks this server to take over.
pub fn psync(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let instance = &mut *context.instance;
    let id = context.id;
    if instance.clients()[id].role != Role::Normal {
        return Err(Error::Plain("this connection already gets a stream"));
    }
    // A replica names the first byte of the stream that it lacks, counting from 1.
    let next = words.get(2).map(|next| integer(next)).transpose()?;
    // Refuse only once a failover has made this server a replica. While the failover is waiting for
    // a replica to catch up, that replica must be able to reconnect, or the wait could never
    // succeed.
    if instance.replication().failover().is_handing_over() {
        return Err(Error::Coded("NOMASTERLINK Can't SYNC while failing over"));
    }
    if words.get(3).is_some_and(|option| is(option, "failover")) {
        instance.take_over(words[1]).map_err(Error::of)?;
    }
    if instance.replication().link().is_some_and(|link| !link.is_up()) {
        return Err(Error::Coded("NOMASTERLINK Can't SYNC while not connected with my master"));
    }
    let offset = next.and_then(|next| u64::try_from(next).ok()?.checked_sub(1));
    // A replica keeps no transaction, watch, subscription or tracking from its time as a client.
    instance.notifier().detach(id);
    let position = offset.map(|offset| (words[1], offset));
    let uses_psync = next.is_some();
    let resumes = instance.replicator().attach_replica(id, position, uses_psync, context.reply);
    let totals = &mut instance.stats.totals;
    if resumes {
        totals.partial_syncs += 1;
    } else {
        totals.full_syncs += 1;
        // The replication ID `?` asks for a full resynchronisation, so nothing was refused.
        totals.refused_partial_syncs += u64::from(words.get(1).is_some_and(|&id| id != b"?"));
    }
    Ok(())
}

/// `REPLCONF [option value ...]`: a replica describes itself before `PSYNC`, or reports to its
/// primary afterwards.
///
/// | Option | Meaning |
/// |---|---|
/// | `listening-port`, `ip-address` | The address at which clients reach the replica |
/// | `rdb-only` | The sender wants an RDB snapshot and no replication stream |
/// | `capa` | A capability of the replica. Unknown ones are ignored |
/// | `version` | The replica's version, which is ignored |
/// | `ack` | How much of the stream the replica has processed. No reply |
/// | `setd-node` | In cluster mode, the replica's node. The reply describes the primary's |
/// | `setd-bus` | The remaining words are a message of the cluster bus. No reply |
pub fn replconf(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    if let [_, option, message @ ..] = words
        && is(option, bus::NAME)
        && context.client().role == Role::Replica
        && context.client().replica_options().has_bus
    {
        context.instance.receive_bus_message(context.id, message);
        return Ok(());
    }
    // After the command's name, the words must come in pairs.
    if words.len().is_multiple_of(2) {
        return Err(Error::Syntax);
    }
    let mut options = Options(&words[1..]);
    while let Some(name) = options.word() {
        let value = options.value()?;
        match OptionKeyword::of(name).bytes() {
            b"listening-port" => {
                context.client().replica_options_mut().port =
                    parse_port(value).ok_or(Error::NotAnInteger)?
            }
            b"ip-address" => {
                context.client().replica_options_mut().host =
                    Some(parse_host(value).ok_or(Error::Plain("Invalid ip-address"))?)
            }
            b"rdb-only" => {
                context.client().replica_options_mut().snapshot_only = integer(value)? != 0
            }
            b"capa" if is(value, EXPIRY_CAPABILITY) => {
                context.client().replica_options_mut().keeps_expiries = true
            }
            b"capa" if is(value, bus::NAME) && context.instance.config().cluster_enabled => {
                context.client().replica_options_mut().has_bus = true
            }
            // setd makes no use of other capabilities, nor of the replica's version.
            b"capa" | b"version" => {}
            b"ack" => return record_ack(context, value, options.0),
            _ if is(name, NODE_OPTION) && context.instance.config().cluster_enabled => {
                let node = ClusterNode::parse(value)
                    .ok_or(Error::Plain("Invalid description of a node"))?;
                // The reply describes this node to the replica in turn.
                context.reply.status(context.instance.topology().greet(&node).to_string());
                context.client().replica_options_mut().node = Some(node);
                return Ok(());
            }
            _ => return Err(Error::quoting("Unrecognized REPLCONF option: ", name, "")),
        }
    }
    context.reply_ok()
}

/// `REPLCONF ACK offset [FACK offset] [setd-failing-disk yes]`: records how much of the replication
/// stream a replica has processed, and with `FACK` how much it has synced to its AOF. Then resumes
/// the clients whose wait this ends, such as those in `WAIT`.
///
/// `setd-failing-disk` says that the replica's disk would not let it take writes as a primary.
/// `more` is the words after the first offset. The command has no reply, and is ignored if the
/// sender is not a replica.
fn record_ack(context: &mut Context<'_>, offset: &[u8], more: Words<'_>) -> Outcome {
    let offset = integer(offset)?.max(0) as u64;
    let synced = match more {
        [option, synced, ..] if is(option, "fack") => u64::try_from(integer(synced)?).ok(),
        _ => None,
    };
    let instance = &mut *context.instance;
    let has_failing_disk = more.iter().any(|word| is(word, FAILING_DISK_OPTION));
    if instance.replicator().note_acknowledgement(context.id, offset, synced, has_failing_disk) {
        instance.resume_clients();
    }
    Ok(())
}

/// `ROLE`: a primary replies with `master`, its replication offset, and the address and
/// acknowledged offset of each online replica. A replica replies with `slave`, its primary's host
/// and port, the state of the link, and its offset (-1 unless the link is up).
pub fn role(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    let instance = &*context.instance;
    let reply = &mut *context.reply;
    let offset = instance.replication().applied_offset() as i64;
    if let Some(link) = instance.replication().link() {
        reply.array(5);
        reply.bulk("slave");
        reply.bulk(&link.address.host);
        reply.integer(link.address.port.into());
        reply.bulk(match link.state {
            _ if link.is_syncing() => "sync",
            LinkState::Down { .. } => "connect",
            LinkState::Dialing => "connecting",
            LinkState::Handshake(..) => "handshake",
            LinkState::Streaming(..) => "connected",
        });
        reply.integer(if link.is_up() { offset } else { -1 });
        return Ok(());
    }
    let online = instance.replication().replicas().iter().filter(|replica| replica.is_online());
    reply.array(3);
    reply.bulk("master");
    reply.integer(offset);
    reply.array(online.clone().count());
    for replica in online {
        let client = &instance.clients()[replica.client];
        reply.bulk_array([
            client.replica_host(),
            &client.replica_options().port.to_string(),
            &replica.acknowledged.to_string(),
        ]);
    }
    Ok(())
}
