//! Handlers for the subcommands of `CLIENT` that name, configure, list, pause and close
//! connections. The subcommands for client-side caching are in `tracking.rs`.

use indexmap::IndexSet;

use super::filter::{ClientFilter, ClientType};
use crate::clients::{Client, Closing, ReplyMode};
use crate::commands::common::{
    Error, OptionKeyword, Outcome, Words, is, parse_timeout, wrong_subcommand_use,
};
use crate::commands::dispatch::{Context, describe_client};
use crate::formats::text::parse_integer;
use crate::instance::Paused;

/// Returns the word as a string, or `None` unless it is all printable ASCII without spaces. Names
/// need this check because they go unquoted into the lines of `CLIENT LIST`.
fn printable_word(word: &[u8]) -> Option<String> {
    word.iter().all(u8::is_ascii_graphic).then(|| String::from_utf8_lossy(word).into_owned())
}

/// Validates a connection's name, for `CLIENT SETNAME` and `HELLO`. The empty name is valid, and
/// means that the connection has none.
pub fn parse_client_name(word: &[u8]) -> Result<String, Error> {
    printable_word(word)
        .ok_or(Error::Plain("Client names cannot contain spaces, newlines or special characters."))
}

/// `CLIENT ID`: replies with the connection's unique number.
pub fn id(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    context.reply_count(context.id.number as usize)
}

/// `CLIENT SETNAME name`: names the connection. An empty name removes the name.
pub fn set_name(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    context.client().name = parse_client_name(words[2])?;
    context.reply_ok()
}

/// `CLIENT GETNAME`: replies with the connection's name, or with null if it has none.
pub fn get_name(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    let name = &context.instance.clients()[context.id].name;
    if name.is_empty() {
        context.reply.null();
    } else {
        context.reply.bulk(name);
    }
    Ok(())
}

/// `CLIENT SETINFO (LIB-NAME name | LIB-VER version)`: records which client library is connected,
/// for `CLIENT LIST` to show.
pub fn set_info(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let field = match OptionKeyword::of(words[2]).bytes() {
        b"lib-name" => &mut context.client().library_name,
        b"lib-ver" => &mut context.client().library_version,
        _ => return Err(Error::quoting("Unrecognized option '", words[2], "'")),
    };
    let invalid =
        || Error::quoting("", words[2], " cannot contain spaces, newlines or special characters.");
    *field = printable_word(words[3]).ok_or_else(invalid)?;
    context.reply_ok()
}

/// `CLIENT REPLY (ON | OFF | SKIP)`: turns the connection's replies on or off, or skips the reply
/// to the next command. `SKIP` changes nothing while replies are off.
///
/// The handler always writes OK, which the dispatcher drops after `OFF` and `SKIP`.
pub fn reply_mode(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let mode = &mut context.client().reply_mode;
    *mode = match OptionKeyword::of(words[2]).bytes() {
        b"on" => ReplyMode::On,
        b"skip" if *mode != ReplyMode::Off => ReplyMode::SkipNext,
        b"off" | b"skip" => ReplyMode::Off,
        _ => return Err(Error::Syntax),
    };
    context.reply_ok()
}

/// `CLIENT PAUSE timeout [WRITE | ALL]`: holds back clients' writes, or by default all their
/// commands, for `timeout` milliseconds. A pause that is in force is never shortened or weakened.
pub fn pause(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let scope = match words[3..] {
        [] => Paused::Everything,
        [mode] if is(mode, "all") => Paused::Everything,
        [mode] if is(mode, "write") => Paused::Writes,
        [_] => return Err(Error::Plain("CLIENT PAUSE mode must be WRITE or ALL")),
        _ => return Err(wrong_subcommand_use("CLIENT", words)),
    };
    let timeout = parse_timeout(words[2], context.instance.now())?;
    context.instance.pause(scope, context.instance.monotonic_now().plus(timeout));
    context.reply_ok()
}

/// `CLIENT UNPAUSE`: ends the pause that `CLIENT PAUSE` began. Writes stay paused if a failover or
/// a shutdown has paused them too.
pub fn unpause(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    context.instance.unpause();
    context.reply_ok()
}

/// `CLIENT NO-EVICT (ON | OFF)`: exempts the connection from being closed under
/// `maxmemory-clients`.
pub fn no_evict(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    context.client().is_never_evicted = parse_on_off(words[2])?;
    context.reply_ok()
}

/// `CLIENT NO-TOUCH (ON | OFF)`: keeps the connection's commands from updating the LRU or LFU data
/// of the keys that they access.
pub fn no_touch(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    context.instance.set_no_touch(context.id, parse_on_off(words[2])?);
    context.reply_ok()
}

fn parse_on_off(word: &[u8]) -> Result<bool, Error> {
    match OptionKeyword::of(word).bytes() {
        b"on" => Ok(true),
        b"off" => Ok(false),
        _ => Err(Error::Syntax),
    }
}

/// `CLIENT INFO`: replies with this connection's line of `CLIENT LIST`.
pub fn info(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let line = describe_client(context, words, &context.instance.clients()[context.id]);
    context.reply.verbatim(line);
    Ok(())
}

/// `CLIENT LIST [TYPE type | ID client-id [client-id ...]]`: replies with one line of text for each
/// connection, in the order of their IDs.
///
/// With `ID`, the lines follow the order of the request, and an ID that is given twice is listed
/// once.
pub fn list(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let mut clients: Vec<_> = context.instance.clients().iter_except_closing_now().collect();
    clients.sort_unstable_by_key(|client| client.id);
    match words[2..] {
        [] => {}
        [option, kind] if is(option, "type") => {
            let kind = ClientType::parse(kind)?;
            clients.retain(|client| ClientType::of(client) == kind);
        }
        [option, ref ids @ ..] if is(option, "id") && !ids.is_empty() => {
            let ids: Option<IndexSet<i64>> = ids.iter().map(|id| parse_integer(id)).collect();
            let ids = ids.ok_or(Error::Plain("Invalid client ID"))?;
            clients.retain(|client| ids.contains(&(client.id.number as i64)));
            clients.sort_by_key(|client| ids.get_index_of(&(client.id.number as i64)));
        }
        _ => return Err(Error::Syntax),
    }
    let lines: String =
        clients.into_iter().map(|client| describe_client(context, words, client)).collect();
    context.reply.verbatim(lines);
    Ok(())
}

/// `CLIENT KILL address` and `CLIENT KILL filter value [filter value ...]`: closes connections.
///
/// The first form replies with OK or an error, and may close the caller. The second closes the
/// connections that match all the filters (see [`ClientFilter`]), replies with their number, and
/// spares the caller unless it has `SKIPME no`. A caller that closes itself still gets its reply.
pub fn kill(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let filter = match words[2..] {
        [address] => ClientFilter::of_address(address),
        _ => ClientFilter::parse(&words[2..], context.instance)?,
    };
    let now = context.instance.monotonic_now();
    let is_match = |client: &&Client| {
        filter.matches(client, now) && (filter.includes_caller || client.id != context.id)
    };
    // A client that an earlier CLIENT KILL closed can still be in the table. The iterator skips it,
    // so it is neither matched nor counted again.
    let ids: Vec<_> = context
        .instance
        .clients()
        .iter_except_closing_now()
        .filter(is_match)
        .map(|it| it.id)
        .collect();
    for &id in &ids {
        let closing = if id == context.id { Closing::AfterReplies } else { Closing::Now };
        context.instance.client_mut(id).close(closing);
    }
    let killed = ids.len();
    // Three words are the form `CLIENT KILL address`.
    match (words.len(), killed) {
        (3, 0) => Err(Error::Plain("No such client")),
        (3, _) => context.reply_ok(),
        _ => context.reply_count(killed),
    }
}
