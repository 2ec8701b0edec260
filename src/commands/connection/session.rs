//! Handlers for the commands that set up, test and end a connection: `HELLO`, `AUTH`, `SELECT`,
//! `PING`, `ECHO`, `RESET` and `QUIT`.

use super::client::parse_client_name;
use crate::clients::acl::{DEFAULT_NAME, UserId};
use crate::clients::{Closing, ReplyMode, Role};
use crate::commands::common::{Error, OptionKeyword, Outcome, Words, database, small_integer};
use crate::commands::dispatch::{Context, log_failed_login};
use crate::formats::resp::Protocol;
use crate::formats::text::parse_integer;

/// `PING [message]`: replies with `PONG`, or with the message. A RESP2 subscriber gets an array of
/// `pong` and the message instead, because it expects everything in the shape of a Pub/Sub message.
pub fn ping(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let subscribed = context.client().is_resp2_subscriber();
    match words[1..] {
        [_, _, ..] => return Err(Error::Arity("ping")),
        _ if subscribed => {
            context.reply.bulk_array([b"pong", words.get(1).copied().unwrap_or_default()])
        }
        [message] => context.reply.bulk(message),
        [] => context.reply.status("PONG"),
    }
    Ok(())
}

/// `ECHO message`: replies with the message.
pub fn echo(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    context.reply.bulk(words[1]);
    Ok(())
}

/// `QUIT`: replies with OK, and closes the connection once its replies are written.
pub fn quit(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    context.client().close(Closing::AfterReplies);
    context.reply_ok()
}

/// `SELECT index`: chooses the database for later commands. In a script, the choice lasts only
/// until the script ends, and does not affect the connection.
pub fn select(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    context.db = database(context.instance.config().databases, small_integer(words[1])?)?;
    if !context.caller.is_script() {
        context.client().db = context.db;
    }
    context.reply_ok()
}

/// `RESET`: returns the connection to its initial state. This ends its transaction, watches,
/// subscriptions, tracking and `MONITOR`, and logs it out. It then uses RESP2 and database 0, and
/// has no name. What `CLIENT SETINFO` recorded is kept.
pub fn reset(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    if context.client().role == Role::Replica {
        return Err(Error::Plain("can only reset normal client connections"));
    }
    // This drops the open transaction, the watches, the subscriptions, tracking and MONITOR.
    context.instance.notifier().detach(context.id);
    set_protocol(context, Protocol::Resp2);
    context.db = 0;
    context.instance.accounts().log_out(context.id);
    let client = context.client();
    client.role = Role::Normal;
    client.db = 0;
    client.reply_mode = ReplyMode::On;
    client.name.clear();
    client.reads_from_replica = false;
    client.is_never_evicted = false;
    context.instance.set_no_touch(context.id, false);
    context.reply.status("RESET");
    Ok(())
}

/// `AUTH [username] password`: logs in as the given user, or as the default user. A password alone
/// is an error if the default user needs none, because that suggests a mistake in the
/// configuration.
pub fn auth(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    match words[1..] {
        [_] if context.instance.users()[UserId::DEFAULT].takes_any_password() => {
            return Err(Error::Plain(
                "AUTH <password> called without any password configured for the default user. \
                 Are you sure your configuration is correct?",
            ));
        }
        [password] => authenticate(context, "AUTH", [DEFAULT_NAME, password], words)?,
        [user, password] => authenticate(context, "AUTH", [user, password], words)?,
        _ => return Err(Error::Syntax),
    }
    context.reply_ok()
}

/// Logs the client in if the password is right. Otherwise the client keeps its user, and the
/// attempt goes into the ACL log under the name `command`. `words` is the whole request.
fn authenticate(
    context: &mut Context<'_>,
    command: &str,
    [name, password]: [&[u8]; 2],
    words: Words<'_>,
) -> Outcome {
    let Some(user) = context.instance.users().authenticate(name, password) else {
        log_failed_login(context, command, name, words);
        return Err(Error::Coded("WRONGPASS invalid username-password pair or user is disabled."));
    };
    context.instance.accounts().log_in(context.id, user);
    Ok(())
}

/// `HELLO [protover [AUTH username password] [SETNAME name]]`: switches to RESP2 or RESP3,
/// optionally logs in and names the connection, and replies with a map that describes the server.
///
/// The protocol and the name change only if the whole command succeeds. For the sake of client
/// libraries, the reply names the server `redis`, with the version of Redis that setd is compatible
/// with.
pub fn hello(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let protocol = match words.get(1).map(|version| parse_integer(version)) {
        None => context.reply.protocol,
        Some(Some(2)) => Protocol::Resp2,
        Some(Some(3)) => Protocol::Resp3,
        Some(Some(_)) => return Err(Error::Coded("NOPROTO unsupported protocol version")),
        Some(None) => {
            return Err(Error::Plain("Protocol version is not an integer or out of range"));
        }
    };
    let mut options = words.get(2..).unwrap_or_default();
    let mut credentials = None;
    let mut name = None;
    while let [option, rest @ ..] = options {
        match (OptionKeyword::of(option).bytes(), rest) {
            (b"auth", [user, password, rest @ ..]) => {
                credentials = Some((user, password));
                options = rest;
            }
            (b"setname", [new, rest @ ..]) => {
                name = Some(parse_client_name(new)?);
                options = rest;
            }
            _ => return Err(Error::quoting("Syntax error in HELLO option '", option, "'")),
        }
    }
    if let Some((user, password)) = credentials {
        authenticate(context, "HELLO", [user, password], words)?;
    }
    if !context.instance.is_authenticated(&context.instance.clients()[context.id]) {
        return Err(Error::Coded(
            "NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO AUTH <user> <pass> \
             option can be used to authenticate the client and select the RESP protocol version at the same time",
        ));
    }
    if let Some(name) = name {
        context.client().name = name;
    }
    set_protocol(context, protocol);

    let reply = &mut *context.reply;
    reply.map(7);
    for word in ["server", "redis", "version", crate::REDIS_VERSION, "proto"] {
        reply.bulk(word);
    }
    reply.count(protocol.number());
    reply.bulk("id");
    reply.count(context.id.number as usize);
    let role = if context.instance.replication().is_replica() { "replica" } else { "master" };
    for word in ["mode", context.instance.config().mode(), "role", role, "modules"] {
        reply.bulk(word);
    }
    reply.array(0);
    Ok(())
}

/// Sets the protocol both for later requests and for the reply that is being written.
fn set_protocol(context: &mut Context<'_>, protocol: Protocol) {
    context.client().protocol = protocol;
    context.reply.protocol = protocol;
}
