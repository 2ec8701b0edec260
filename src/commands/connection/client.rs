//! CLIENT: naming, listing and closing connections.

use indexmap::IndexSet;

use super::filter::{Filter, Kind};
use crate::clients::{Closing, ReplyMode};
use crate::commands::common::{
    Error, Keyword, Outcome, Words, is, parse_timeout, wrong_subcommand_use,
};
use crate::commands::dispatch::{Context, describe_client};
use crate::formats::text::parse_integer;
use crate::instance::Paused;

/// Names go unquoted into CLIENT LIST's lines.
fn plain_word(word: &[u8]) -> Option<String> {
    word.iter().all(u8::is_ascii_graphic).then(|| String::from_utf8_lossy(word).into_owned())
}

pub fn valid_name(word: &[u8]) -> Result<String, Error> {
    plain_word(word)
        .ok_or(Error::Plain("Client names cannot contain spaces, newlines or special characters."))
}

pub fn id(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    context.count(context.id.number as usize)
}

pub fn set_name(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    context.client().name = valid_name(words[2])?;
    context.ok()
}

pub fn name(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    let name = &context.instance.clients[context.id].name;
    if name.is_empty() {
        context.reply.null();
    } else {
        context.reply.bulk(name);
    }
    Ok(())
}

pub fn set_info(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let field = match Keyword::of(words[2]).bytes() {
        b"lib-name" => &mut context.client().library_name,
        b"lib-ver" => &mut context.client().library_version,
        _ => return Err(Error::quoting("Unrecognized option '", words[2], "'")),
    };
    let invalid =
        || Error::quoting("", words[2], " cannot contain spaces, newlines or special characters.");
    *field = plain_word(words[3]).ok_or_else(invalid)?;
    context.ok()
}

pub fn reply_mode(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let mode = &mut context.client().reply_mode;
    *mode = match Keyword::of(words[2]).bytes() {
        b"on" => ReplyMode::On,
        b"skip" if *mode != ReplyMode::Off => ReplyMode::SkipNext,
        b"off" | b"skip" => ReplyMode::Off,
        _ => return Err(Error::Syntax),
    };
    context.ok()
}

pub fn pause(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let what = match words[3..] {
        [] => Paused::Everything,
        [mode] if is(mode, "all") => Paused::Everything,
        [mode] if is(mode, "write") => Paused::Writes,
        [_] => return Err(Error::Plain("CLIENT PAUSE mode must be WRITE or ALL")),
        _ => return Err(wrong_subcommand_use("CLIENT", words)),
    };
    let timeout = parse_timeout(words[2], context.instance.now())?;
    context.instance.pause(what, context.instance.monotonic_now().plus(timeout));
    context.ok()
}

pub fn unpause(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    context.instance.unpause();
    context.ok()
}

pub fn no_evict(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    context.client().is_never_evicted = is_on(words[2])?;
    context.ok()
}

pub fn no_touch(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    context.instance.set_no_touch(context.id, is_on(words[2])?);
    context.ok()
}

fn is_on(word: &[u8]) -> Result<bool, Error> {
    match Keyword::of(word).bytes() {
        b"on" => Ok(true),
        b"off" => Ok(false),
        _ => Err(Error::Syntax),
    }
}

pub fn info(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let line = describe_client(context, words, &context.instance.clients[context.id]);
    context.reply.verbatim(line);
    Ok(())
}

pub fn list(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let mut clients: Vec<_> = context.instance.clients.iter().collect();
    clients.sort_unstable_by_key(|client| client.id);
    match words[2..] {
        [] => {}
        [option, kind] if is(option, "type") => {
            let kind = Kind::parse(kind)?;
            clients.retain(|client| Kind::of(client) == kind);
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

pub fn kill(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let filter = match words[2..] {
        [address] => Filter::of_address(address),
        _ => Filter::parse(&words[2..], context.instance)?,
    };
    let now = context.instance.monotonic_now();
    let mut killed = 0;
    for client in
        context.instance.clients.iter_mut().filter(|client| client.closing != Some(Closing::Now))
    {
        let is_caller = client.id == context.id;
        if filter.accepts(client, now) && (filter.includes_caller || !is_caller) {
            client.close(if is_caller { Closing::AfterReplies } else { Closing::Now });
            killed += 1;
        }
    }
    match (words.len(), killed) {
        (3, 0) => Err(Error::Plain("No such client")),
        (3, _) => context.ok(),
        _ => context.count(killed),
    }
}
