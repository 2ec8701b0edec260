//! The command specs for the commands that administer or describe the server as a whole.
//!
//! A spec is one entry of the command table: a command's name, arity (which counts the name),
//! handler, flags and documentation. `config|get` names the subcommand `CONFIG GET`. A `Data`
//! handler sees only the keyspace, and a `Server` handler sees the whole server. `subject` gives
//! the ACL category of what the command acts on. The flags are explained at [`Flags`].
//! `commands/mod.rs` joins these lists into the table.

use super::{
    acknowledgements, acl, config, control, databases, info, introspection, latency, memory,
    persistence, replication, slowlog,
};
use crate::clients::acl::Categories;
use crate::commands::dispatch::Arity::{AtLeast, Exactly};
use crate::commands::dispatch::Handler::{Data, Server};
use crate::commands::dispatch::{Command, DatabaseUse, Flags, KeyPositions, KeyUse};
use crate::commands::keys::{listing, object};

/// Returns the specs of the `server` group, except those of `LATENCY` and `ACL`.
pub fn operations() -> Vec<Command> {
    vec![
        Command::new("dbsize", Exactly(1), Data(listing::count))
            .flags(Flags::READONLY | Flags::FAST)
            .subject(Categories::KEYSPACE)
            .summary("Counts the database's keys."),
        Command::new("swapdb", Exactly(3), Data(databases::swap_databases))
            .flags(Flags::WRITE | Flags::FAST | Flags::DANGEROUS)
            .subject(Categories::KEYSPACE)
            .databases(DatabaseUse::Arguments)
            .syntax("index1 index2")
            .summary("Exchanges two databases."),
        Command::new("flushdb", AtLeast(1), Server(databases::flush_database))
            .flags(Flags::WRITE | Flags::DANGEROUS)
            .subject(Categories::KEYSPACE)
            .syntax("[ASYNC|SYNC]")
            .summary("Deletes the database's keys."),
        Command::new("flushall", AtLeast(1), Server(databases::flush_all))
            .flags(Flags::WRITE | Flags::DANGEROUS)
            .subject(Categories::KEYSPACE)
            .databases(DatabaseUse::All)
            .syntax("[ASYNC|SYNC]")
            .summary("Deletes all keys."),
        Command::new("time", Exactly(1), Server(control::time))
            .flags(Flags::SERVED_WHILE_LOADING | Flags::LOADING | Flags::STALE | Flags::FAST)
            .summary("Tells the server's time."),
        Command::new("info", AtLeast(1), Server(info::info))
            .flags(Flags::SERVED_WHILE_LOADING | Flags::LOADING | Flags::STALE | Flags::DANGEROUS)
            .syntax("[section...]")
            .summary("Describes the server and its statistics."),
        Command::new("monitor", Exactly(1), Server(control::monitor))
            .flags(Flags::ADMIN | Flags::NOSCRIPT | Flags::LOADING | Flags::STALE)
            .summary("Shows every command as it runs."),
        Command::new("shutdown", AtLeast(1), Server(control::shutdown))
            .flags(
                Flags::SERVED_WHILE_LOADING
                    | Flags::ADMIN
                    | Flags::NOSCRIPT
                    | Flags::LOADING
                    | Flags::STALE
                    | Flags::NO_MULTI
                    | Flags::ALLOW_BUSY,
            )
            .syntax("[NOSAVE|SAVE] [NOW] [FORCE] [ABORT]")
            .summary("Saves, and stops the server."),
        Command::new("save", Exactly(1), Server(persistence::save))
            .flags(Flags::ADMIN | Flags::NOSCRIPT | Flags::NO_ASYNC_LOADING | Flags::NO_MULTI)
            .summary("Writes a snapshot, and blocks meanwhile."),
        Command::new("bgsave", AtLeast(1), Server(persistence::save_in_background))
            .flags(Flags::ADMIN | Flags::NOSCRIPT | Flags::NO_ASYNC_LOADING)
            .syntax("[SCHEDULE]")
            .summary("Writes a snapshot in the background."),
        Command::new("lastsave", Exactly(1), Server(persistence::last_save))
            .flags(Flags::LOADING | Flags::STALE | Flags::FAST | Flags::DANGEROUS)
            .subject(Categories::ADMIN)
            .summary("Tells when the last snapshot was written."),
        Command::new("bgrewriteaof", Exactly(1), Server(persistence::rewrite_aof))
            .flags(Flags::ADMIN | Flags::NOSCRIPT | Flags::NO_ASYNC_LOADING)
            .summary("Compacts the append-only file in the background."),
        Command::new("replicaof", Exactly(3), Server(replication::replica_of))
            .flags(Flags::ADMIN | Flags::NOSCRIPT | Flags::STALE | Flags::NO_ASYNC_LOADING)
            .syntax("host port")
            .summary("Follows a primary, or with NO ONE becomes one."),
        Command::new("slaveof", Exactly(3), Server(replication::replica_of))
            .flags(Flags::ADMIN | Flags::NOSCRIPT | Flags::STALE | Flags::NO_ASYNC_LOADING)
            .syntax("host port")
            .summary("The same as REPLICAOF."),
        Command::new("failover", AtLeast(1), Server(replication::failover))
            .flags(Flags::ADMIN | Flags::NOSCRIPT | Flags::STALE)
            .syntax("[TO host port [FORCE]] [ABORT] [TIMEOUT milliseconds]")
            .summary("Trades places with a replica, without losing a write."),
        Command::new("role", Exactly(1), Server(replication::role))
            .flags(Flags::NOSCRIPT | Flags::LOADING | Flags::STALE | Flags::FAST | Flags::DANGEROUS)
            .subject(Categories::ADMIN)
            .summary("Describes the server's part in replication."),
        Command::new("psync", AtLeast(3), Server(replication::psync))
            .flags(Flags::ADMIN | Flags::NOSCRIPT | Flags::NO_ASYNC_LOADING | Flags::NO_MULTI)
            .syntax("replicationid offset")
            .summary("Sent by a replica to start or resume the stream."),
        Command::new("sync", Exactly(1), Server(replication::psync))
            .flags(Flags::ADMIN | Flags::NOSCRIPT | Flags::NO_ASYNC_LOADING | Flags::NO_MULTI)
            .summary("Asks for a snapshot and then the stream."),
        Command::new("replconf", AtLeast(1), Server(replication::replconf))
            .flags(
                Flags::ADMIN | Flags::NOSCRIPT | Flags::LOADING | Flags::STALE | Flags::ALLOW_BUSY,
            )
            .syntax("[option value]...")
            .summary("Sent by a replica to describe itself."),
        Command::with_subcommands("config").summary("Manages the configuration."),
        Command::new("config|get", AtLeast(3), Server(config::get))
            .flags(
                Flags::SERVED_WHILE_LOADING
                    | Flags::ADMIN
                    | Flags::NOSCRIPT
                    | Flags::LOADING
                    | Flags::STALE,
            )
            .syntax("parameter...")
            .summary("Lists the directives that match patterns."),
        Command::new("config|set", AtLeast(4), Server(config::set))
            .flags(Flags::ADMIN | Flags::NOSCRIPT | Flags::LOADING | Flags::STALE)
            .syntax("(parameter value)...")
            .summary("Changes directives, all or none."),
        Command::new("config|rewrite", Exactly(2), Server(config::rewrite))
            .flags(Flags::ADMIN | Flags::NOSCRIPT | Flags::LOADING | Flags::STALE)
            .summary("Writes the configuration to its file."),
        Command::new("config|resetstat", Exactly(2), Server(config::reset_statistics))
            .flags(Flags::ADMIN | Flags::NOSCRIPT | Flags::LOADING | Flags::STALE)
            .summary("Zeroes INFO's statistics."),
        Command::help("config|help"),
        Command::with_subcommands("memory").summary("Manages memory."),
        Command::new("memory|usage", AtLeast(3), Data(object::memory_usage))
            .flags(Flags::READONLY)
            .keys(KeyPositions::At(2), KeyUse::RO)
            .syntax("key [SAMPLES count]")
            .summary("Tells the bytes that a key takes, without sampling."),
        Command::new("memory|purge", Exactly(2), Server(memory::purge))
            .summary("Returns free memory to the system."),
        Command::new("memory|stats", Exactly(2), Server(memory::stats))
            .summary("Tells what the memory in use is for."),
        Command::help("memory|help"),
        Command::with_subcommands("module").summary("Describes modules."),
        Command::new("module|list", Exactly(2), Server(control::list_modules))
            .flags(Flags::ADMIN | Flags::NOSCRIPT)
            .summary("Answers an empty list, as setd loads none."),
        Command::help("module|help"),
        Command::with_subcommands("slowlog").summary("Manages the log of slow commands."),
        Command::new("slowlog|get", AtLeast(2), Server(slowlog::get))
            .flags(Flags::ADMIN | Flags::LOADING | Flags::STALE)
            .syntax("[count]")
            .summary("Lists the latest slow commands."),
        Command::new("slowlog|len", Exactly(2), Server(slowlog::len))
            .flags(Flags::ADMIN | Flags::LOADING | Flags::STALE)
            .summary("Counts the entries."),
        Command::new("slowlog|reset", Exactly(2), Server(slowlog::reset))
            .flags(Flags::ADMIN | Flags::LOADING | Flags::STALE)
            .summary("Removes all entries."),
        Command::help("slowlog|help"),
        Command::new("command", AtLeast(1), Server(introspection::info))
            .flags(Flags::SERVED_WHILE_LOADING | Flags::LOADING | Flags::STALE)
            .subject(Categories::CONNECTION)
            .summary("Describes all commands."),
        Command::new("command|count", Exactly(2), Server(introspection::count))
            .flags(Flags::SERVED_WHILE_LOADING | Flags::LOADING | Flags::STALE)
            .subject(Categories::CONNECTION)
            .summary("Counts the commands."),
        Command::new("command|info", AtLeast(2), Server(introspection::info))
            .flags(Flags::SERVED_WHILE_LOADING | Flags::LOADING | Flags::STALE)
            .subject(Categories::CONNECTION)
            .syntax("[command-name...]")
            .summary("Tells commands' arity, flags and keys."),
        Command::new("command|docs", AtLeast(2), Server(introspection::docs))
            .flags(Flags::SERVED_WHILE_LOADING | Flags::LOADING | Flags::STALE)
            .subject(Categories::CONNECTION)
            .syntax("[command-name...]")
            .summary("Tells commands' summaries and arguments."),
        Command::new("command|list", AtLeast(2), Server(introspection::list))
            .flags(Flags::SERVED_WHILE_LOADING | Flags::LOADING | Flags::STALE)
            .subject(Categories::CONNECTION)
            .syntax("[FILTERBY (MODULE module-name|ACLCAT category|PATTERN pattern)]")
            .summary("Lists the commands' names."),
        Command::new("command|getkeys", AtLeast(4), Server(introspection::keys))
            .flags(Flags::LOADING | Flags::STALE)
            .subject(Categories::CONNECTION)
            .syntax("command arg...")
            .summary("Picks the keys out of a request."),
        Command::new("command|getkeysandflags", AtLeast(4), Server(introspection::keys_and_flags))
            .flags(Flags::LOADING | Flags::STALE)
            .subject(Categories::CONNECTION)
            .syntax("command arg...")
            .summary("Picks the keys out of a request, and tells how it uses each."),
        Command::help("command|help").subject(Categories::CONNECTION),
    ]
}

/// Returns the specs of `LATENCY` and its subcommands.
pub fn latency() -> Vec<Command> {
    let flags = Flags::ADMIN | Flags::NOSCRIPT | Flags::LOADING | Flags::STALE;
    vec![
        Command::with_subcommands("latency").summary("Describes what has been slow."),
        Command::new("latency|latest", Exactly(2), Server(latency::latest))
            .flags(flags)
            .summary("Lists the last spike of each kind of event."),
        Command::new("latency|history", Exactly(3), Server(latency::history))
            .flags(flags)
            .syntax("event")
            .summary("Lists an event's spikes."),
        Command::new("latency|graph", Exactly(3), Server(latency::graph))
            .flags(flags)
            .syntax("event")
            .summary("Draws an event's spikes."),
        Command::new("latency|doctor", Exactly(2), Server(latency::doctor))
            .flags(flags)
            .summary("Sums the spikes up in words."),
        Command::new("latency|reset", AtLeast(2), Server(latency::reset))
            .flags(flags)
            .syntax("[event...]")
            .summary("Forgets spikes."),
        Command::new("latency|histogram", AtLeast(2), Server(latency::histogram))
            .flags(flags)
            .syntax("[command...]")
            .summary("Counts commands' calls by how long they took."),
        Command::help("latency|help"),
    ]
}

/// Returns the specs of `ACL` and its subcommands.
pub fn acl() -> Vec<Command> {
    let for_anyone = Flags::SERVED_WHILE_LOADING | Flags::NOSCRIPT | Flags::LOADING | Flags::STALE;
    let for_admins = for_anyone | Flags::ADMIN;
    vec![
        Command::with_subcommands("acl").summary("Manages users."),
        Command::new("acl|setuser", AtLeast(3), Server(acl::set_user))
            .flags(for_admins)
            .syntax("username [rule...]")
            .summary("Creates or changes a user."),
        Command::new("acl|getuser", Exactly(3), Server(acl::get_user))
            .flags(for_admins)
            .syntax("username")
            .summary("Tells a user's rules."),
        Command::new("acl|deluser", AtLeast(3), Server(acl::delete_users))
            .flags(for_admins)
            .syntax("username...")
            .summary("Deletes users, and closes their connections."),
        Command::new("acl|list", Exactly(2), Server(acl::list))
            .flags(for_admins)
            .summary("Lists the users with their rules."),
        Command::new("acl|users", Exactly(2), Server(acl::users))
            .flags(for_admins)
            .summary("Lists the users' names."),
        Command::new("acl|whoami", Exactly(2), Server(acl::who_am_i))
            .flags(for_anyone)
            .summary("Tells the connection's user."),
        Command::new("acl|cat", AtLeast(2), Server(acl::categories))
            .flags(for_anyone)
            .syntax("[category]")
            .summary("Lists the categories, or the commands of one."),
        Command::new("acl|log", AtLeast(2), Server(acl::log))
            .flags(for_admins)
            .syntax("[count|RESET]")
            .summary("Lists the latest refusals."),
        Command::new("acl|dryrun", AtLeast(4), Server(acl::dry_run))
            .flags(for_admins)
            .syntax("username command [arg...]")
            .summary("Tells whether a user may send a request."),
        Command::new("acl|genpass", AtLeast(2), Server(acl::generate_password))
            .flags(for_anyone)
            .syntax("[bits]")
            .summary("Makes up a password."),
        Command::new("acl|load", Exactly(2), Server(acl::load))
            .flags(for_admins)
            .summary("Reads the aclfile again."),
        Command::new("acl|save", Exactly(2), Server(acl::save))
            .flags(for_admins)
            .summary("Writes the users to the aclfile."),
        Command::help("acl|help"),
    ]
}

/// Returns the specs of `WAIT` and `WAITAOF`. `COMMAND DOCS` lists them in the `generic` group,
/// with the commands on keys, as Redis does.
pub fn generic() -> Vec<Command> {
    vec![
        Command::new("wait", Exactly(3), Server(acknowledgements::wait))
            .flags(Flags::NOSCRIPT)
            .subject(Categories::CONNECTION | Categories::BLOCKING)
            .syntax("numreplicas timeout")
            .summary("Waits until replicas have this connection's writes."),
        Command::new("waitaof", Exactly(4), Server(acknowledgements::wait_aof))
            .flags(Flags::BLOCKING)
            .subject(Categories::CONNECTION)
            .syntax("numlocal numreplicas timeout")
            .summary("Waits until this connection's writes are on disk, here and on replicas."),
    ]
}
