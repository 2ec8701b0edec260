//! The command specs for the commands that Redis Cluster clients send.
//!
//! A spec is one entry of the command table: a command's name, arity (which counts the name),
//! handler, flags and documentation. `cluster|info` names the subcommand `CLUSTER INFO`. `Server`
//! wraps a handler that sees the whole server, not just the keyspace. `subject` gives the ACL
//! category of what the command acts on. The flags are explained at [`Flags`]. `commands/mod.rs`
//! adds this list to the table.

use super::shard;
use crate::clients::acl::Categories;
use crate::commands::dispatch::Arity::{AtLeast, Exactly};
use crate::commands::dispatch::Handler::Server;
use crate::commands::dispatch::{Command, Flags};

/// Returns the specs of the `cluster` group.
pub fn all() -> Vec<Command> {
    let mut specs = vec![
        Command::new("readonly", Exactly(1), Server(shard::read_only))
            .flags(Flags::LOADING | Flags::STALE | Flags::FAST)
            .subject(Categories::CONNECTION)
            .summary("Lets the connection read from a replica in cluster mode."),
        Command::new("readwrite", Exactly(1), Server(shard::read_write))
            .flags(Flags::LOADING | Flags::STALE | Flags::FAST)
            .subject(Categories::CONNECTION)
            .summary("Undoes READONLY."),
        Command::new("asking", Exactly(1), Server(shard::refuse_resharding))
            .flags(Flags::FAST)
            .subject(Categories::CONNECTION)
            .summary(REFUSED),
        Command::with_subcommands("cluster").summary("Describes the server to cluster clients."),
        Command::new("cluster|info", Exactly(2), Server(shard::info))
            .flags(Flags::STALE)
            .summary("Tells the state of the cluster, which is one shard."),
        Command::new("cluster|slots", Exactly(2), Server(shard::slots))
            .flags(Flags::STALE)
            .summary("Tells who serves the slots."),
        Command::new("cluster|shards", Exactly(2), Server(shard::shards))
            .flags(Flags::STALE)
            .summary("Describes the shard."),
        Command::new("cluster|nodes", Exactly(2), Server(shard::nodes))
            .flags(Flags::STALE)
            .summary("Lists the nodes that this server knows."),
        Command::new("cluster|myid", Exactly(2), Server(shard::my_id))
            .flags(Flags::STALE)
            .summary("Tells this node's id."),
        Command::new("cluster|myshardid", Exactly(2), Server(shard::my_shard_id))
            .flags(Flags::STALE)
            .summary("Tells the shard's id."),
        Command::new("cluster|keyslot", Exactly(3), Server(shard::key_slot))
            .flags(Flags::STALE)
            .syntax("name")
            .summary("Tells a key's slot."),
        Command::new("cluster|links", Exactly(2), Server(shard::links))
            .flags(Flags::STALE)
            .summary("Answers an empty list, as nodes are joined only by replication."),
        Command::new("cluster|replicas", Exactly(3), Server(shard::replicas))
            .flags(Flags::ADMIN | Flags::STALE)
            .syntax("node-id")
            .summary("Lists the primary's replicas."),
        Command::new("cluster|slaves", Exactly(3), Server(shard::replicas))
            .flags(Flags::ADMIN | Flags::STALE)
            .syntax("node-id")
            .summary("The same as REPLICAS."),
    ];
    specs.extend(refused());
    specs.push(Command::help("cluster|help"));
    specs
}

/// The summary that `COMMAND DOCS` gives for each command that setd always refuses.
const REFUSED: &str = "Answers that setd is one shard.";

/// Returns the specs of the subcommands that only make sense with several shards or with elections.
/// They are in the table so that a client gets an explanation instead of "unknown subcommand".
fn refused() -> Vec<Command> {
    let topology_flags = Flags::ADMIN | Flags::STALE | Flags::NO_ASYNC_LOADING;
    let resharding = Server(shard::refuse_resharding);
    let roles = Server(shard::refuse_role_change);
    let specs = [
        ("cluster|meet", AtLeast(4), resharding, topology_flags),
        ("cluster|forget", Exactly(3), resharding, topology_flags),
        ("cluster|reset", AtLeast(2), resharding, Flags::ADMIN | Flags::NOSCRIPT | Flags::STALE),
        ("cluster|addslots", AtLeast(3), resharding, topology_flags),
        ("cluster|addslotsrange", AtLeast(4), resharding, topology_flags),
        ("cluster|delslots", AtLeast(3), resharding, topology_flags),
        ("cluster|delslotsrange", AtLeast(4), resharding, topology_flags),
        ("cluster|flushslots", Exactly(2), resharding, topology_flags),
        ("cluster|setslot", AtLeast(4), resharding, topology_flags),
        ("cluster|bumpepoch", Exactly(2), resharding, topology_flags),
        ("cluster|set-config-epoch", Exactly(3), resharding, topology_flags),
        ("cluster|saveconfig", Exactly(2), resharding, topology_flags),
        ("cluster|countkeysinslot", Exactly(3), resharding, Flags::STALE),
        ("cluster|getkeysinslot", Exactly(4), resharding, Flags::STALE),
        ("cluster|count-failure-reports", Exactly(3), roles, Flags::ADMIN | Flags::STALE),
        ("cluster|replicate", Exactly(3), roles, topology_flags),
        ("cluster|failover", AtLeast(2), roles, topology_flags),
    ];
    let spec = |(name, arity, handler, flags)| Command::new(name, arity, handler).flags(flags);
    specs.into_iter().map(|fields| spec(fields).summary(REFUSED)).collect()
}
