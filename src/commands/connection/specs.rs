//! The command specs for the commands that act on client connections: the handshake, `CLIENT`,
//! transactions and Pub/Sub.
//!
//! A spec is one entry of the command table: a command's name, arity (which counts the name),
//! handler, flags and documentation. `client|id` names the subcommand `CLIENT ID`. `Server` wraps a
//! handler that sees the whole server, not just the keyspace. The flags are explained at [`Flags`].
//! `commands/mod.rs` joins these lists into the table.

use super::{client, pubsub, session, tracking, transactions};
use crate::commands::dispatch::Arity::{AtLeast, Exactly};
use crate::commands::dispatch::Handler::Server;
use crate::commands::dispatch::{ChannelUse, Command, DatabaseUse, Flags, KeyPositions, KeyUse};

/// Returns the specs of the `connection` group: `PING`, `HELLO`, `SELECT`, `CLIENT` and the like.
pub fn session() -> Vec<Command> {
    vec![
        Command::new("ping", AtLeast(1), Server(session::ping))
            .flags(Flags::FAST | Flags::WHILE_SUBSCRIBED)
            .syntax("[message]")
            .summary("Answers PONG, or the message."),
        Command::new("echo", Exactly(2), Server(session::echo))
            .flags(Flags::SERVED_WHILE_LOADING | Flags::LOADING | Flags::STALE | Flags::FAST)
            .syntax("message")
            .summary("Answers the message."),
        Command::new("quit", AtLeast(1), Server(session::quit))
            .flags(
                Flags::SERVED_WHILE_LOADING
                    | Flags::NOSCRIPT
                    | Flags::LOADING
                    | Flags::STALE
                    | Flags::FAST
                    | Flags::NO_AUTH
                    | Flags::ALLOW_BUSY
                    | Flags::UNQUEUED
                    | Flags::WHILE_SUBSCRIBED,
            )
            .summary("Closes the connection."),
        Command::new("reset", Exactly(1), Server(session::reset))
            .flags(
                Flags::SERVED_WHILE_LOADING
                    | Flags::NOSCRIPT
                    | Flags::LOADING
                    | Flags::STALE
                    | Flags::FAST
                    | Flags::NO_AUTH
                    | Flags::ALLOW_BUSY
                    | Flags::UNQUEUED
                    | Flags::WHILE_SUBSCRIBED,
            )
            .summary("Makes the connection as new."),
        Command::new("hello", AtLeast(1), Server(session::hello))
            .flags(
                Flags::SERVED_WHILE_LOADING
                    | Flags::NOSCRIPT
                    | Flags::LOADING
                    | Flags::STALE
                    | Flags::FAST
                    | Flags::NO_AUTH
                    | Flags::ALLOW_BUSY,
            )
            .syntax("[protover [AUTH username password] [SETNAME clientname]]")
            .summary("Chooses the protocol, and describes the server."),
        Command::new("auth", AtLeast(2), Server(session::auth))
            .flags(
                Flags::SERVED_WHILE_LOADING
                    | Flags::NOSCRIPT
                    | Flags::LOADING
                    | Flags::STALE
                    | Flags::FAST
                    | Flags::NO_AUTH
                    | Flags::ALLOW_BUSY,
            )
            .syntax("[username] password")
            .summary("Logs in, as the default user or another."),
        Command::new("select", Exactly(2), Server(session::select))
            .flags(Flags::SERVED_WHILE_LOADING | Flags::LOADING | Flags::STALE | Flags::FAST)
            .databases(DatabaseUse::Selects)
            .syntax("index")
            .summary("Chooses the database."),
        Command::with_subcommands("client").summary("Manages connections."),
        Command::new("client|id", Exactly(2), Server(client::id))
            .flags(Flags::SERVED_WHILE_LOADING | Flags::NOSCRIPT | Flags::LOADING | Flags::STALE)
            .summary("Tells the connection's number."),
        Command::new("client|setname", Exactly(3), Server(client::set_name))
            .flags(Flags::SERVED_WHILE_LOADING | Flags::NOSCRIPT | Flags::LOADING | Flags::STALE)
            .syntax("connection-name")
            .summary("Names the connection."),
        Command::new("client|getname", Exactly(2), Server(client::get_name))
            .flags(Flags::SERVED_WHILE_LOADING | Flags::NOSCRIPT | Flags::LOADING | Flags::STALE)
            .summary("Tells the connection's name."),
        Command::new("client|setinfo", Exactly(4), Server(client::set_info))
            .flags(Flags::SERVED_WHILE_LOADING | Flags::NOSCRIPT | Flags::LOADING | Flags::STALE)
            .syntax("(LIB-NAME libname|LIB-VER libver)")
            .summary("Records which library is connected."),
        Command::new("client|info", Exactly(2), Server(client::info))
            .flags(Flags::SERVED_WHILE_LOADING | Flags::NOSCRIPT | Flags::LOADING | Flags::STALE)
            .summary("Describes the connection."),
        Command::new("client|list", AtLeast(2), Server(client::list))
            .flags(
                Flags::SERVED_WHILE_LOADING
                    | Flags::ADMIN
                    | Flags::NOSCRIPT
                    | Flags::LOADING
                    | Flags::STALE,
            )
            .syntax("[TYPE type] [ID client-id...]")
            .summary("Describes all connections."),
        Command::new("client|kill", AtLeast(3), Server(client::kill))
            .flags(
                Flags::SERVED_WHILE_LOADING
                    | Flags::ADMIN
                    | Flags::NOSCRIPT
                    | Flags::LOADING
                    | Flags::STALE,
            )
            .syntax(
                "[address] [ID client-id] [TYPE type] [USER username] [ADDR address] \
                 [LADDR address] [SKIPME yes-or-no] [MAXAGE seconds] [NAME name] \
                 [LIB-NAME library] [LIB-VER version] [DB index]",
            )
            .summary("Closes connections."),
        Command::new("client|pause", AtLeast(3), Server(client::pause))
            .flags(Flags::ADMIN | Flags::NOSCRIPT | Flags::LOADING | Flags::STALE)
            .syntax("timeout [WRITE|ALL]")
            .summary("Holds back writes, or all commands, for some milliseconds."),
        Command::new("client|unpause", Exactly(2), Server(client::unpause))
            .flags(Flags::ADMIN | Flags::NOSCRIPT | Flags::LOADING | Flags::STALE)
            .summary("Ends a pause of writes."),
        Command::new("client|no-evict", Exactly(3), Server(client::no_evict))
            .flags(
                Flags::SERVED_WHILE_LOADING
                    | Flags::ADMIN
                    | Flags::NOSCRIPT
                    | Flags::LOADING
                    | Flags::STALE,
            )
            .syntax("(ON|OFF)")
            .summary("Exempts the connection from maxmemory-clients."),
        Command::new("client|no-touch", Exactly(3), Server(client::no_touch))
            .flags(Flags::SERVED_WHILE_LOADING | Flags::NOSCRIPT | Flags::LOADING | Flags::STALE)
            .syntax("(ON|OFF)")
            .summary("Keeps the connection's commands from counting as uses of keys."),
        Command::new("client|reply", Exactly(3), Server(client::reply_mode))
            .flags(Flags::NOSCRIPT | Flags::LOADING | Flags::STALE)
            .syntax("(ON|OFF|SKIP)")
            .summary("Switches replies on or off."),
        Command::new("client|tracking", AtLeast(3), Server(tracking::tracking))
            .flags(Flags::NOSCRIPT | Flags::LOADING | Flags::STALE)
            .syntax(
                "(ON|OFF) [REDIRECT client-id] [PREFIX prefix]... [BCAST] [OPTIN] \
                 [OPTOUT] [NOLOOP]",
            )
            .summary("Asks to be told when cached keys change."),
        Command::new("client|caching", Exactly(3), Server(tracking::caching))
            .flags(Flags::NOSCRIPT | Flags::LOADING | Flags::STALE)
            .syntax("(YES|NO)")
            .summary("Says whether to track the next command's keys."),
        Command::new("client|getredir", Exactly(2), Server(tracking::get_redirect))
            .flags(Flags::NOSCRIPT | Flags::LOADING | Flags::STALE)
            .summary("Tells where invalidations go."),
        Command::new("client|trackinginfo", Exactly(2), Server(tracking::tracking_info))
            .flags(Flags::NOSCRIPT | Flags::LOADING | Flags::STALE)
            .summary("Describes the connection's tracking."),
        Command::help("client|help"),
    ]
}

/// Returns the specs of the `transactions` group.
pub fn transactions() -> Vec<Command> {
    vec![
        Command::new("multi", Exactly(1), Server(transactions::multi))
            .flags(
                Flags::NOSCRIPT
                    | Flags::LOADING
                    | Flags::STALE
                    | Flags::FAST
                    | Flags::ALLOW_BUSY
                    | Flags::UNQUEUED,
            )
            .summary("Starts queueing commands."),
        Command::new("exec", Exactly(1), Server(transactions::exec))
            .flags(
                Flags::NOSCRIPT
                    | Flags::LOADING
                    | Flags::STALE
                    | Flags::SKIP_SLOWLOG
                    | Flags::UNQUEUED,
            )
            .summary("Runs the queued commands as one."),
        Command::new("discard", Exactly(1), Server(transactions::discard))
            .flags(
                Flags::NOSCRIPT
                    | Flags::LOADING
                    | Flags::STALE
                    | Flags::FAST
                    | Flags::ALLOW_BUSY
                    | Flags::UNQUEUED,
            )
            .summary("Drops the queued commands."),
        Command::new("watch", AtLeast(2), Server(transactions::watch))
            .flags(
                Flags::NOSCRIPT
                    | Flags::LOADING
                    | Flags::STALE
                    | Flags::FAST
                    | Flags::ALLOW_BUSY
                    | Flags::UNQUEUED,
            )
            .keys(KeyPositions::From(1), KeyUse::RO)
            .syntax("key...")
            .summary("Makes EXEC fail if the keys change first."),
        Command::new("unwatch", Exactly(1), Server(transactions::unwatch))
            .flags(
                Flags::NOSCRIPT | Flags::LOADING | Flags::STALE | Flags::FAST | Flags::ALLOW_BUSY,
            )
            .summary("Forgets the watched keys."),
    ]
}

/// Returns the specs of the `pubsub` group. Shard channels are declared as keys, with `NOT_KEY`, so
/// that cluster clients route them by hash slot.
pub fn pubsub() -> Vec<Command> {
    vec![
        Command::new("subscribe", AtLeast(2), Server(pubsub::subscribe))
            .flags(
                Flags::PUBSUB
                    | Flags::NOSCRIPT
                    | Flags::LOADING
                    | Flags::STALE
                    | Flags::WHILE_SUBSCRIBED,
            )
            .channels(ChannelUse::Subscribes)
            .syntax("channel...")
            .summary("Listens to channels."),
        Command::new("psubscribe", AtLeast(2), Server(pubsub::subscribe_to_patterns))
            .flags(
                Flags::PUBSUB
                    | Flags::NOSCRIPT
                    | Flags::LOADING
                    | Flags::STALE
                    | Flags::WHILE_SUBSCRIBED,
            )
            .channels(ChannelUse::SubscribesToPatterns)
            .syntax("pattern...")
            .summary("Listens to the channels that match patterns."),
        Command::new("unsubscribe", AtLeast(1), Server(pubsub::unsubscribe))
            .flags(
                Flags::PUBSUB
                    | Flags::NOSCRIPT
                    | Flags::LOADING
                    | Flags::STALE
                    | Flags::WHILE_SUBSCRIBED,
            )
            .syntax("[channel...]")
            .summary("Stops listening to some channels, or all."),
        Command::new("punsubscribe", AtLeast(1), Server(pubsub::unsubscribe_from_patterns))
            .flags(
                Flags::PUBSUB
                    | Flags::NOSCRIPT
                    | Flags::LOADING
                    | Flags::STALE
                    | Flags::WHILE_SUBSCRIBED,
            )
            .syntax("[pattern...]")
            .summary("Stops listening to some patterns, or all."),
        Command::new("publish", Exactly(3), Server(pubsub::publish))
            .flags(Flags::PUBSUB | Flags::LOADING | Flags::STALE | Flags::FAST)
            .channels(ChannelUse::Publishes)
            .syntax("channel message")
            .summary("Sends a message, on replicas too."),
        Command::new("ssubscribe", AtLeast(2), Server(pubsub::subscribe_in_shard))
            .flags(
                Flags::PUBSUB
                    | Flags::NOSCRIPT
                    | Flags::LOADING
                    | Flags::STALE
                    | Flags::WHILE_SUBSCRIBED,
            )
            .keys(KeyPositions::From(1), KeyUse::NOT_KEY)
            .channels(ChannelUse::Subscribes)
            .syntax("shardchannel...")
            .summary("Listens to channels of the shard."),
        Command::new("sunsubscribe", AtLeast(1), Server(pubsub::unsubscribe_in_shard))
            .flags(
                Flags::PUBSUB
                    | Flags::NOSCRIPT
                    | Flags::LOADING
                    | Flags::STALE
                    | Flags::WHILE_SUBSCRIBED,
            )
            .keys(KeyPositions::From(1), KeyUse::NOT_KEY)
            .syntax("[shardchannel...]")
            .summary("Stops listening to some channels of the shard, or all."),
        Command::new("spublish", Exactly(3), Server(pubsub::publish_in_shard))
            .flags(Flags::PUBSUB | Flags::LOADING | Flags::STALE | Flags::FAST)
            .keys(KeyPositions::At(1), KeyUse::NOT_KEY)
            .channels(ChannelUse::Publishes)
            .syntax("shardchannel message")
            .summary("Sends a message on a channel of the shard, on replicas too."),
        Command::with_subcommands("pubsub").summary("Describes subscriptions."),
        Command::new("pubsub|channels", AtLeast(2), Server(pubsub::channels))
            .flags(Flags::PUBSUB | Flags::LOADING | Flags::STALE)
            .syntax("[pattern]")
            .summary("Lists the channels with subscribers."),
        Command::new("pubsub|numsub", AtLeast(2), Server(pubsub::count_subscribers))
            .flags(Flags::PUBSUB | Flags::LOADING | Flags::STALE)
            .syntax("[channel...]")
            .summary("Counts each channel's subscribers."),
        Command::new("pubsub|numpat", Exactly(2), Server(pubsub::count_patterns))
            .flags(Flags::PUBSUB | Flags::LOADING | Flags::STALE)
            .summary("Counts the patterns with subscribers."),
        Command::new("pubsub|shardchannels", AtLeast(2), Server(pubsub::shard_channels))
            .flags(Flags::PUBSUB | Flags::LOADING | Flags::STALE)
            .syntax("[pattern]")
            .summary("Lists the shard's channels with subscribers."),
        Command::new("pubsub|shardnumsub", AtLeast(2), Server(pubsub::count_shard_subscribers))
            .flags(Flags::PUBSUB | Flags::LOADING | Flags::STALE)
            .syntax("[shardchannel...]")
            .summary("Counts the subscribers of each of the shard's channels."),
        Command::help("pubsub|help"),
    ]
}
