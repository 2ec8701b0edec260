//! Handlers for `CLUSTER`, `READONLY`, `READWRITE` and `ASKING`.
//!
//! In cluster mode, setd describes itself in Redis Cluster's formats as one shard (a primary and
//! its replicas) that owns all 16,384 hash slots. Nodes know each other only through replication,
//! so epochs and gossip counters are always 0, and the subcommands that would change the topology
//! are refused. Every handler here fails unless `cluster-enabled` is set.

use std::fmt::Write;

use crate::cluster::{self, ClusterNode, SLOTS};
use crate::commands::common::{Error, Outcome, Words};
use crate::commands::dispatch::Context;
use crate::config::Config;
use crate::formats::resp::Reply;
use crate::replication::{Shard, ShardMember};

const LAST_SLOT: i64 = SLOTS as i64 - 1;

fn require_cluster_mode(context: &Context<'_>) -> Outcome {
    if context.instance.config().cluster_enabled {
        Ok(())
    } else {
        Err(Error::Plain("This instance has cluster support disabled"))
    }
}

/// Returns the shard's nodes, with the addresses that the calling client should use. Fails outside
/// cluster mode.
fn shard(context: &Context<'_>) -> Result<Shard, Error> {
    require_cluster_mode(context)?;
    Ok(context.instance.topology().shard(&context.instance.clients()[context.id].peer))
}

/// `READONLY`: lets the connection read from a replica, instead of being redirected to the primary.
pub fn read_only(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    require_cluster_mode(context)?;
    context.client().reads_from_replica = true;
    context.reply_ok()
}

/// `READWRITE`: undoes `READONLY`.
pub fn read_write(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    require_cluster_mode(context)?;
    context.client().reads_from_replica = false;
    context.reply_ok()
}

/// `CLUSTER KEYSLOT key`: replies with the key's hash slot.
pub fn key_slot(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    require_cluster_mode(context)?;
    context.reply_count(cluster::slot_of(words[2]).into())
}

/// `CLUSTER MYID`: replies with this node's ID.
pub fn my_id(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    require_cluster_mode(context)?;
    context.reply.bulk(ClusterNode::of(context.instance.config()).id);
    Ok(())
}

/// `CLUSTER MYSHARDID`: replies with the shard's ID. It is a hash of the primary's node ID, so it
/// changes when another node becomes the primary.
pub fn my_shard_id(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    let shard = shard(context)?;
    context.reply.bulk(cluster::id_of(&shard.primary.node.id));
    Ok(())
}

/// `CLUSTER LINKS`: replies with an empty array, because the cluster bus (the messages between
/// nodes) runs over the replication links and has no connections of its own.
pub fn links(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    require_cluster_mode(context)?;
    context.reply.array(0);
    Ok(())
}

/// `CLUSTER INFO`: replies with the cluster's state as `name:value` lines. The state is `fail`
/// while this node regards the primary as failed, and otherwise `ok`.
pub fn info(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    let shard = shard(context)?;
    let nodes = shard.members().count();
    // As in Redis, a failure that no majority of primaries has confirmed counts as `pfail`.
    let (state, failing) = if shard.has_primary_failed { ("fail", SLOTS) } else { ("ok", 0) };
    let mut text = format!("cluster_state:{state}\r\n");
    for (name, value) in [
        ("slots_assigned", SLOTS.into()),
        ("slots_ok", (SLOTS - failing).into()),
        ("slots_pfail", failing.into()),
        ("slots_fail", 0),
        ("known_nodes", nodes),
        ("size", 1),
        ("current_epoch", 0),
        ("my_epoch", 0),
        ("stats_messages_sent", 0),
        ("stats_messages_received", 0),
    ] {
        let _ = write!(text, "cluster_{name}:{value}\r\n");
    }
    context.reply.verbatim(text);
    Ok(())
}

/// `CLUSTER SLOTS`: replies with one range that covers all slots, and its nodes, primary first.
/// Each node has its preferred endpoint, its port, its ID, and a map of its other addresses.
pub fn slots(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    let shard = shard(context)?;
    let config = context.instance.config();
    let reply = &mut *context.reply;
    reply.array(1);
    // The first and the last slot, and then the nodes.
    reply.array(2 + shard.members().count());
    reply.integer(0);
    reply.integer(LAST_SLOT);
    for member in shard.members() {
        let endpoint = member.endpoint(config);
        reply.array(4);
        reply.bulk_or_null(endpoint);
        reply.integer(member.port.into());
        reply.bulk(&member.node.id);
        let addresses =
            [("ip", Some(&member.ip[..])), ("hostname", member.node.hostname.as_deref())];
        let others = addresses.iter().filter(|(_, it)| it.is_some() && *it != endpoint);
        reply.map(others.clone().count());
        for (kind, address) in others {
            reply.bulk(kind);
            reply.bulk_or_null(*address);
        }
    }
    Ok(())
}

/// `CLUSTER SHARDS`: replies with the one shard: its range of slots and its nodes, primary first.
pub fn shards(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    let shard = shard(context)?;
    let config = context.instance.config();
    let reply = &mut *context.reply;
    reply.array(1);
    reply.map(2);
    reply.bulk("slots");
    reply.array(2);
    reply.integer(0);
    reply.integer(LAST_SLOT);
    reply.bulk("nodes");
    reply.array(shard.members().count());
    write_node(
        reply,
        config,
        &shard.primary,
        "master",
        if shard.has_primary_failed { "fail" } else { "online" },
    );
    for replica in &shard.replicas {
        write_node(reply, config, replica, "replica", "online");
    }
    Ok(())
}

/// Writes the map that describes one node in `CLUSTER SHARDS`. A port or host name that the node
/// does not have is left out.
fn write_node(reply: &mut Reply, config: &Config, member: &ShardMember, role: &str, health: &str) {
    let node = &member.node;
    let ports = [("port", node.port), ("tls-port", node.tls_port)];
    let ports = ports.iter().filter(|(_, port)| *port != 0);
    let texts = [
        ("ip", Some(&member.ip[..])),
        ("endpoint", Some(member.endpoint(config).unwrap_or_default())),
        ("hostname", node.hostname.as_deref()),
        ("role", Some(role)),
    ];
    let texts = texts.iter().filter(|(_, text)| text.is_some());
    // The three fixed fields are `id`, `replication-offset` and `health`.
    reply.map(3 + ports.clone().count() + texts.clone().count());
    reply.bulk("id");
    reply.bulk(&node.id);
    for &(name, port) in ports {
        reply.bulk(name);
        reply.integer(port.into());
    }
    for &(name, text) in texts {
        reply.bulk(name);
        reply.bulk_or_null(text);
    }
    reply.bulk("replication-offset");
    reply.integer(member.offset as i64);
    reply.bulk("health");
    reply.bulk(health);
}

/// `CLUSTER NODES`: replies with one line of text for each node.
pub fn nodes(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    let shard = shard(context)?;
    let lines: String = shard.members().map(|member| node_line(&shard, member) + "\n").collect();
    context.reply.verbatim(lines);
    Ok(())
}

/// `CLUSTER REPLICAS node-id`, also named `CLUSTER SLAVES`: replies with the `CLUSTER NODES` line
/// of each replica. `node-id` must be the primary's.
pub fn replicas(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let shard = shard(context)?;
    let is_named = |member: &ShardMember| member.node.id.as_bytes() == words[2];
    if shard.replicas.iter().any(is_named) {
        return Err(Error::Plain("The specified node is not a master"));
    } else if !is_named(&shard.primary) {
        return Err(Error::quoting("Unknown node ", words[2], ""));
    }
    context.reply.bulk_array(shard.replicas.iter().map(|replica| node_line(&shard, replica)));
    Ok(())
}

/// Formats a node's line of `CLUSTER NODES`, without the line break:
///
/// ```text
/// id ip:port@bus-port[,hostname] flags primary-id ping-sent pong-received epoch link [slots]
/// ```
fn node_line(shard: &Shard, member: &ShardMember) -> String {
    let ShardMember { node, ip, port, .. } = member;
    let hostname = node.hostname.as_ref().map(|name| format!(",{name}")).unwrap_or_default();
    let myself = if member.is_myself { "myself," } else { "" };
    let start = format!("{} {ip}:{port}@{}{hostname} {myself}", node.id, node.bus_port);
    if std::ptr::eq(member, &shard.primary) {
        let (flag, link) =
            if shard.has_primary_failed { (",fail?", "disconnected") } else { ("", "connected") };
        format!("{start}master{flag} - 0 0 0 {link} 0-{LAST_SLOT}")
    } else {
        format!("{start}slave {} 0 0 0 connected", shard.primary.node.id)
    }
}

/// Refuses `ASKING`, and the `CLUSTER` subcommands that would join nodes, move slots or list keys
/// by slot, such as `MEET`, `SETSLOT` and `GETKEYSINSLOT`.
pub fn refuse_resharding(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    require_cluster_mode(context)?;
    Err(Error::Plain(
        "setd is one shard that has every slot: it joins no cluster, moves no slot, and does not list \
         keys by slot",
    ))
}

/// Refuses `CLUSTER REPLICATE`, `CLUSTER FAILOVER` and `CLUSTER COUNT-FAILURE-REPORTS`. setd holds
/// no elections, so the error points to `REPLICAOF` and `FAILOVER`.
pub fn refuse_role_change(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    require_cluster_mode(context)?;
    Err(Error::Plain(
        "setd is one shard that elects nobody: use REPLICAOF for a replica, and FAILOVER on the \
         primary to promote it",
    ))
}
