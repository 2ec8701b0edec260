//! The one table of commands. A subcommand follows its container.

use super::{Command, Flags, Handler, Keys};
use crate::commands::arguments::TimeForm as T;
use crate::commands::introspection::help;
use crate::commands::{
    algebra, client, connection, expiry, info, introspection, keys, member_expiry, persistence,
    pubsub, replication, scan, scripts, server, set, sort, tracking, transactions,
};

/// Name, arity, flags, keys, handler, syntax, summary.
type Row = (&'static str, isize, Flags, Keys, Handler, &'static str, &'static str);

#[rustfmt::skip]
pub fn all() -> Vec<Command> {
    let (plain, fast, noscript, stale, busy) = (Flags::empty(), Flags::FAST, Flags::NOSCRIPT, Flags::STALE, Flags::ALLOW_BUSY);
    let (read, write, grow) = (Flags::READONLY, Flags::WRITE, Flags::WRITE | Flags::DENYOOM);
    let (movable, danger, unqueued, no_multi) = (Flags::MOVABLEKEYS, Flags::DANGEROUS, Flags::UNQUEUED, Flags::NO_MULTI);
    let always = Flags::LOADING | stale;
    let session = noscript | always;
    let admin = Flags::ADMIN | session;
    let job = Flags::ADMIN | noscript | Flags::NO_ASYNC_LOADING;
    let greeting = session | fast | Flags::NO_AUTH | busy;
    let farewell = greeting | unqueued | Flags::WHILE_SUBSCRIBED;
    let (channels, subscription) = (Flags::PUBSUB | always, Flags::PUBSUB | session | Flags::WHILE_SUBSCRIBED);
    let script = noscript | stale | Flags::SKIP_MONITOR | Flags::NO_MANDATORY_KEYS | movable | Flags::RUNS_SCRIPT;
    let (none, one, two, every, second) = (Keys::None, Keys::Range(1, 1), Keys::Range(1, 2), Keys::Range(1, -1), Keys::Range(2, 2));

    let sets: &[Row] = &[
        ("sadd", -3, grow | fast, one, set::add, "key member...", "Adds members, and counts the new ones."),
        ("srem", -3, write | fast, one, set::remove, "key member...", "Removes members, and counts those that were there."),
        ("scard", 2, read | fast, one, set::count, "key", "Counts the members."),
        ("sismember", -3, read | fast | Flags::TAKES_XX, one, set::is_member, "key member [XX]", "Tells whether a member is in the set; with XX, -1 says that there is no set."),
        ("smismember", -3, read | fast, one, set::are_members, "key member...", "Tells for each member whether it is in the set."),
        ("smembers", 2, read, one, set::members, "key", "Lists all members."),
        ("smove", 4, write | fast, two, set::move_member, "source destination member", "Moves a member, with its deadline, to another set."),
        ("spop", -2, write | fast | Flags::TAKES_COUNT, one, set::pop, "key [count]", "Removes and returns random members."),
        ("srandmember", -2, read, one, set::random, "key [count]", "Returns random members; a negative count allows repeats."),
        ("sscan", -3, read, one, scan::members, "key cursor [MATCH pattern] [COUNT count]", "Lists the members a piece at a time."),
        ("sinter", -2, read, every, algebra::intersection, "key...", "Lists the members that all the sets have."),
        ("sunion", -2, read, every, algebra::union, "key...", "Lists the members that any of the sets has."),
        ("sdiff", -2, read, every, algebra::difference, "key...", "Lists the members that only the first set has."),
        ("sinterstore", -3, grow, every, algebra::store_intersection, "destination key...", "Stores an intersection."),
        ("sunionstore", -3, grow, every, algebra::store_union, "destination key...", "Stores a union."),
        ("sdiffstore", -3, grow, every, algebra::store_difference, "destination key...", "Stores a difference."),
        ("sintercard", -3, read | movable, Keys::Counted(1), algebra::count_intersection, "numkeys key... [LIMIT limit]", "Counts an intersection."),
        ("sunioncard", -3, read | movable, Keys::Counted(1), algebra::count_union, "numkeys key... [APPROX] [LIMIT limit]", "Counts a union, exactly."),
        ("sdiffcard", -3, read | movable, Keys::Counted(1), algebra::count_difference, "numkeys key... [LIMIT limit]", "Counts a difference."),
        ("saddex", -5, grow | fast, one, member_expiry::add, "key [MNX|MXX] [EX seconds|PX milliseconds|EXAT unix-time-seconds|PXAT unix-time-milliseconds|KEEPTTL] MEMBERS nummembers member...", "Adds members and sets their deadline."),
        ("sexpire", -6, grow | fast, one, |c, w| member_expiry::set(c, w, T::SECONDS), "key seconds [NX|XX|GT|LT] MEMBERS nummembers member...", "Lets members expire after some seconds."),
        ("spexpire", -6, grow | fast, one, |c, w| member_expiry::set(c, w, T::MILLISECONDS), "key milliseconds [NX|XX|GT|LT] MEMBERS nummembers member...", "Lets members expire after some milliseconds."),
        ("sexpireat", -6, grow | fast, one, |c, w| member_expiry::set(c, w, T::UNIX_SECONDS), "key unix-time-seconds [NX|XX|GT|LT] MEMBERS nummembers member...", "Lets members expire at a time in seconds."),
        ("spexpireat", -6, grow | fast, one, |c, w| member_expiry::set(c, w, T::UNIX_MILLISECONDS), "key unix-time-milliseconds [NX|XX|GT|LT] MEMBERS nummembers member...", "Lets members expire at a time in milliseconds."),
        ("sttl", -5, read | fast, one, |c, w| member_expiry::get(c, w, T::SECONDS), "key MEMBERS nummembers member...", "Tells how many seconds members have left."),
        ("spttl", -5, read | fast, one, |c, w| member_expiry::get(c, w, T::MILLISECONDS), "key MEMBERS nummembers member...", "Tells how many milliseconds members have left."),
        ("sexpiretime", -5, read | fast, one, |c, w| member_expiry::get(c, w, T::UNIX_SECONDS), "key MEMBERS nummembers member...", "Tells members' deadlines in seconds."),
        ("spexpiretime", -5, read | fast, one, |c, w| member_expiry::get(c, w, T::UNIX_MILLISECONDS), "key MEMBERS nummembers member...", "Tells members' deadlines in milliseconds."),
        ("spersist", -5, write | fast, one, member_expiry::persist, "key MEMBERS nummembers member...", "Removes members' deadlines."),
    ];
    let generic: &[Row] = &[
        ("del", -2, write, every, keys::delete, "key...", "Deletes keys; large sets are freed in the background."),
        ("unlink", -2, write | fast, every, keys::delete, "key...", "The same as DEL."),
        ("exists", -2, read | fast, every, keys::exists, "key...", "Counts the keys that exist."),
        ("touch", -2, read | fast, every, keys::touch, "key...", "Marks keys as used, and counts those that exist."),
        ("type", 2, read | fast, one, keys::type_of, "key", "Answers set or none."),
        ("keys", 2, read | danger, none, scan::all_keys, "pattern", "Lists the keys that match a pattern."),
        ("scan", -2, read, none, scan::keys, "cursor [MATCH pattern] [COUNT count] [TYPE type]", "Lists the keys a piece at a time."),
        ("randomkey", 1, read, none, keys::random, "", "Returns a random key."),
        ("rename", 3, write, two, keys::rename, "key newkey", "Renames a key, replacing any other."),
        ("renamenx", 3, write | fast, two, keys::rename_if_free, "key newkey", "Renames a key if the new name is free."),
        ("copy", -3, grow, two, keys::copy, "source destination [DB destination-db] [REPLACE]", "Copies a set with its deadlines."),
        ("move", 3, write | fast, one, keys::move_to_database, "key db", "Moves a key to another database."),
        ("expire", -3, write | fast, one, |c, w| expiry::set(c, w, T::SECONDS), "key seconds [NX|XX|GT|LT]", "Lets a key expire after some seconds."),
        ("pexpire", -3, write | fast, one, |c, w| expiry::set(c, w, T::MILLISECONDS), "key milliseconds [NX|XX|GT|LT]", "Lets a key expire after some milliseconds."),
        ("expireat", -3, write | fast, one, |c, w| expiry::set(c, w, T::UNIX_SECONDS), "key unix-time-seconds [NX|XX|GT|LT]", "Lets a key expire at a time in seconds."),
        ("pexpireat", -3, write | fast, one, |c, w| expiry::set(c, w, T::UNIX_MILLISECONDS), "key unix-time-milliseconds [NX|XX|GT|LT]", "Lets a key expire at a time in milliseconds."),
        ("ttl", 2, read | fast, one, |c, w| expiry::get(c, w, T::SECONDS), "key", "Tells how many seconds a key has left."),
        ("pttl", 2, read | fast, one, |c, w| expiry::get(c, w, T::MILLISECONDS), "key", "Tells how many milliseconds a key has left."),
        ("expiretime", 2, read | fast, one, |c, w| expiry::get(c, w, T::UNIX_SECONDS), "key", "Tells a key's deadline in seconds."),
        ("pexpiretime", 2, read | fast, one, |c, w| expiry::get(c, w, T::UNIX_MILLISECONDS), "key", "Tells a key's deadline in milliseconds."),
        ("persist", 2, write | fast, one, expiry::persist, "key", "Removes a key's deadline."),
        ("sort", -2, grow | movable | danger, one, sort::sort, "key [BY pattern] [LIMIT offset count] [GET pattern]... [ASC|DESC] [ALPHA]", "Lists the members in order."),
        ("sort_ro", -2, read | movable | danger, one, sort::sort, "key [BY pattern] [LIMIT offset count] [GET pattern]... [ASC|DESC] [ALPHA]", "SORT, allowed on replicas."),
        ("dump", 2, read, one, persistence::dump, "key", "Serialises a set, for RESTORE here or in Redis."),
        ("restore", -4, grow | danger, one, persistence::restore, "key ttl serialized-value [REPLACE] [ABSTTL] [IDLETIME seconds] [FREQ frequency]", "Creates a key from a DUMP."),
        ("wait", 3, noscript, none, replication::wait, "numreplicas timeout", "Waits until replicas have this connection's writes."),
        ("object", -2, plain, none, help, "", "Looks inside a key."),
        ("object|encoding", 3, read, second, keys::encoding, "key", "Tells the encoding, by Redis's rules."),
        ("object|layout", 3, read, second, keys::layout, "key", "Tells how the set really lies in memory."),
        ("object|idletime", 3, read, second, keys::idle_time, "key", "Tells the seconds since the key's last use."),
        ("object|refcount", 3, read, second, keys::references, "key", "Answers 1, as sets are never shared."),
        ("object|help", 2, always, none, help, "", "Lists the subcommands."),
    ];
    let connections: &[Row] = &[
        ("ping", -1, fast | Flags::WHILE_SUBSCRIBED, none, connection::ping, "[message]", "Answers PONG, or the message."),
        ("echo", 2, always | fast, none, connection::echo, "message", "Answers the message."),
        ("quit", -1, farewell, none, connection::quit, "", "Closes the connection."),
        ("reset", 1, farewell, none, connection::reset, "", "Makes the connection as new."),
        ("hello", -1, greeting, none, connection::hello, "[protover [AUTH username password] [SETNAME clientname]]", "Chooses the protocol, and describes the server."),
        ("auth", -2, greeting, none, connection::auth, "[username] password", "Gives the password."),
        ("select", 2, always | fast, none, connection::select, "index", "Chooses the database."),
        ("client", -2, plain, none, help, "", "Manages connections."),
        ("client|id", 2, session, none, client::id, "", "Tells the connection's number."),
        ("client|setname", 3, session, none, client::set_name, "connection-name", "Names the connection."),
        ("client|getname", 2, session, none, client::name, "", "Tells the connection's name."),
        ("client|setinfo", 4, session, none, client::set_info, "(LIB-NAME libname|LIB-VER libver)", "Records which library is connected."),
        ("client|info", 2, session, none, client::info, "", "Describes the connection."),
        ("client|list", -2, admin, none, client::list, "[TYPE type] [ID client-id...]", "Describes all connections."),
        ("client|kill", -3, admin, none, client::kill, "[address] [ID client-id] [TYPE type] [USER username] [ADDR address] [LADDR address] [SKIPME yes-or-no]", "Closes connections."),
        ("client|reply", 3, session, none, client::reply_mode, "(ON|OFF|SKIP)", "Switches replies on or off."),
        ("client|tracking", -3, session, none, tracking::tracking, "(ON|OFF) [REDIRECT client-id] [PREFIX prefix]... [BCAST] [OPTIN] [OPTOUT] [NOLOOP]", "Asks to be told when cached keys change."),
        ("client|caching", 3, session, none, tracking::caching, "(YES|NO)", "Says whether to track the next command's keys."),
        ("client|getredir", 2, session, none, tracking::redirect, "", "Tells where invalidations go."),
        ("client|trackinginfo", 2, session, none, tracking::describe, "", "Describes the connection's tracking."),
        ("client|help", 2, always, none, help, "", "Lists the subcommands."),
    ];
    let transaction: &[Row] = &[
        ("multi", 1, session | fast | busy | unqueued, none, transactions::multi, "", "Starts queueing commands."),
        ("exec", 1, session | Flags::SKIP_SLOWLOG | unqueued, none, transactions::exec, "", "Runs the queued commands as one."),
        ("discard", 1, session | fast | busy | unqueued, none, transactions::discard, "", "Drops the queued commands."),
        ("watch", -2, session | fast | busy | unqueued, every, transactions::watch, "key...", "Makes EXEC fail if the keys change first."),
        ("unwatch", 1, session | fast | busy, none, transactions::unwatch, "", "Forgets the watched keys."),
    ];
    let scripting: &[Row] = &[
        ("eval", -3, script, Keys::Counted(2), |c, w| scripts::eval(c, w, false), "script numkeys [key...] [arg...]", "Runs a Lua script."),
        ("evalsha", -3, script, Keys::Counted(2), |c, w| scripts::eval_cached(c, w, false), "sha1 numkeys [key...] [arg...]", "Runs a cached script."),
        ("eval_ro", -3, script | read, Keys::Counted(2), |c, w| scripts::eval(c, w, true), "script numkeys [key...] [arg...]", "Runs a script that may not write."),
        ("evalsha_ro", -3, script | read, Keys::Counted(2), |c, w| scripts::eval_cached(c, w, true), "sha1 numkeys [key...] [arg...]", "Runs a cached script that may not write."),
        ("script", -2, plain, none, help, "", "Manages scripts."),
        ("script|load", 3, noscript | stale, none, scripts::load, "script", "Caches a script, and answers its digest."),
        ("script|exists", -3, noscript, none, scripts::exists, "sha1...", "Tells which scripts are cached."),
        ("script|flush", -2, noscript, none, scripts::flush, "[ASYNC|SYNC]", "Empties the cache."),
        ("script|kill", 2, noscript | busy, none, scripts::kill, "", "Ends a busy script that has not written."),
        ("script|help", 2, always, none, help, "", "Lists the subcommands."),
    ];
    let messaging: &[Row] = &[
        ("subscribe", -2, subscription, none, pubsub::subscribe, "channel...", "Listens to channels."),
        ("psubscribe", -2, subscription, none, pubsub::subscribe_to_patterns, "pattern...", "Listens to the channels that match patterns."),
        ("unsubscribe", -1, subscription, none, pubsub::unsubscribe, "[channel...]", "Stops listening to some channels, or all."),
        ("punsubscribe", -1, subscription, none, pubsub::unsubscribe_from_patterns, "[pattern...]", "Stops listening to some patterns, or all."),
        ("publish", 3, channels | fast, none, pubsub::publish, "channel message", "Sends a message, on replicas too."),
        ("pubsub", -2, plain, none, help, "", "Describes subscriptions."),
        ("pubsub|channels", -2, channels, none, pubsub::channels, "[pattern]", "Lists the channels with subscribers."),
        ("pubsub|numsub", -2, channels, none, pubsub::count_subscribers, "[channel...]", "Counts each channel's subscribers."),
        ("pubsub|numpat", 2, channels, none, pubsub::count_patterns, "", "Counts the patterns with subscribers."),
        ("pubsub|help", 2, always, none, help, "", "Lists the subcommands."),
    ];
    let operations: &[Row] = &[
        ("dbsize", 1, read | fast, none, server::count_keys, "", "Counts the database's keys."),
        ("swapdb", 3, write | fast | danger, none, server::swap_databases, "index1 index2", "Exchanges two databases."),
        ("flushdb", -1, write | danger, none, server::flush_database, "[ASYNC|SYNC]", "Deletes the database's keys."),
        ("flushall", -1, write | danger, none, server::flush_all, "[ASYNC|SYNC]", "Deletes all keys."),
        ("time", 1, always | fast, none, server::time, "", "Tells the server's time."),
        ("info", -1, always | danger, none, info::info, "[section...]", "Describes the server and its statistics."),
        ("monitor", 1, admin, none, server::monitor, "", "Shows every command as it runs."),
        ("shutdown", -1, admin | no_multi | busy, none, server::shutdown, "[NOSAVE|SAVE] [NOW] [FORCE] [ABORT]", "Saves, and stops the server."),
        ("save", 1, job | no_multi, none, persistence::save, "", "Writes a snapshot, and blocks meanwhile."),
        ("bgsave", -1, job, none, persistence::save_in_background, "[SCHEDULE]", "Writes a snapshot in the background."),
        ("lastsave", 1, always | fast | danger, none, persistence::last_save, "", "Tells when the last snapshot was written."),
        ("bgrewriteaof", 1, job, none, persistence::rewrite_log, "", "Compacts the append-only file in the background."),
        ("replicaof", 3, job | stale, none, replication::replica_of, "host port", "Follows a primary, or with NO ONE becomes one."),
        ("slaveof", 3, job | stale, none, replication::replica_of, "host port", "The same as REPLICAOF."),
        ("role", 1, session | fast | danger, none, replication::role, "", "Describes the server's part in replication."),
        ("psync", -3, job | no_multi, none, replication::synchronise, "replicationid offset", "Sent by a replica to start or resume the stream."),
        ("sync", 1, job | no_multi, none, replication::synchronise, "", "Asks for a snapshot and then the stream."),
        ("replconf", -1, admin | busy, none, replication::configure, "[option value]...", "Sent by a replica to describe itself."),
        ("config", -2, plain, none, help, "", "Manages the configuration."),
        ("config|get", -3, admin, none, server::get_config, "parameter...", "Lists the directives that match patterns."),
        ("config|set", -4, admin, none, server::set_config, "(parameter value)...", "Changes directives, all or none."),
        ("config|rewrite", 2, admin, none, server::rewrite_config, "", "Writes the configuration to its file."),
        ("config|resetstat", 2, admin, none, server::reset_statistics, "", "Zeroes INFO's statistics."),
        ("config|help", 2, always, none, help, "", "Lists the subcommands."),
        ("memory", -2, plain, none, help, "", "Manages memory."),
        ("memory|usage", -3, read, second, keys::memory_usage, "key [SAMPLES count]", "Tells the bytes that a key takes, without sampling."),
        ("memory|purge", 2, plain, none, server::purge_memory, "", "Returns free memory to the system."),
        ("memory|help", 2, always, none, help, "", "Lists the subcommands."),
        ("slowlog", -2, plain, none, help, "", "Manages the log of slow commands."),
        ("slowlog|get", -2, Flags::ADMIN | always, none, server::slow_commands, "[count]", "Lists the latest slow commands."),
        ("slowlog|len", 2, Flags::ADMIN | always, none, server::count_slow_commands, "", "Counts the entries."),
        ("slowlog|reset", 2, Flags::ADMIN | always, none, server::forget_slow_commands, "", "Removes all entries."),
        ("slowlog|help", 2, always, none, help, "", "Lists the subcommands."),
        ("command", -1, always, none, introspection::info, "", "Describes all commands."),
        ("command|count", 2, always, none, introspection::count, "", "Counts the commands."),
        ("command|info", -2, always, none, introspection::info, "[command-name...]", "Tells commands' arity, flags and keys."),
        ("command|docs", -2, always, none, introspection::docs, "[command-name...]", "Tells commands' summaries and arguments."),
        ("command|list", -2, always, none, introspection::list, "[FILTERBY (MODULE module-name|ACLCAT category|PATTERN pattern)]", "Lists the commands' names."),
        ("command|getkeys", -4, always, none, introspection::keys, "command arg...", "Picks the keys out of a request."),
        ("command|help", 2, always, none, help, "", "Lists the subcommands."),
    ];
    let cluster: &[Row] = &[
        ("cluster", -2, plain, none, server::no_cluster, "subcommand [arg...]", "Answers that cluster support is disabled."),
        ("readonly", 1, always | fast, none, server::no_cluster, "", "Answers that cluster support is disabled."),
        ("readwrite", 1, always | fast, none, server::no_cluster, "", "Answers that cluster support is disabled."),
    ];

    let groups = [
        ("set", sets), ("generic", generic), ("connection", connections), ("transactions", transaction),
        ("scripting", scripting), ("pubsub", messaging), ("server", operations), ("cluster", cluster),
    ];
    let command = |group, &(name, arity, flags, keys, handler, syntax, summary): &Row| Command {
        name, arity, flags, keys, handler, syntax, summary, group, number: 0, is_container: false,
    };
    groups.iter().flat_map(|&(group, rows)| rows.iter().map(move |row| command(group, row))).collect()
}
