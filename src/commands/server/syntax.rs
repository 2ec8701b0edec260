//! Turns a command's syntax line into the tree that COMMAND DOCS gives.
//!
//! `name` is a value, `NAME` a keyword, `[..]` optional, `(..)` a group, `|` a choice, and `...`
//! repeats what stands before it.

use crate::formats::resp::Reply;

#[derive(Default)]
pub struct Argument {
    name: String,
    kind: &'static str,
    token: Option<String>,
    optional: bool,
    multiple: bool,
    multiple_token: bool,
    parts: Vec<Self>,
}

pub fn parse(mut syntax: &str) -> Vec<Argument> {
    sequence(&mut syntax)
}

fn sequence(rest: &mut &str) -> Vec<Argument> {
    let mut arguments: Vec<Argument> = Vec::new();
    loop {
        *rest = rest.trim_start();
        let is_word = |letter: char| letter.is_alphanumeric() || letter == '-';
        let (word, after) =
            rest.split_at(rest.find(|letter| !is_word(letter)).unwrap_or(rest.len()));
        let mut argument = if !word.is_empty() {
            *rest = after;
            leaf(word)
        } else if after.starts_with(['[', '(']) {
            Argument { optional: after.starts_with('['), ..choice(rest) }
        } else {
            return arguments;
        };
        // A keyword introduces the value or group after it.
        let introduces = |last: &mut Argument| last.kind == "pure-token" && !last.optional;
        if argument.token.is_none() && !argument.optional {
            argument.token = arguments.pop_if(introduces).and_then(|keyword| keyword.token);
        }
        if let Some(after) = rest.strip_prefix("...") {
            *rest = after;
            argument.multiple = true;
            argument.multiple_token = word.is_empty() && argument.token.is_some();
        }
        arguments.push(argument);
    }
}

/// From an opening bracket to its closing one.
fn choice(rest: &mut &str) -> Argument {
    let mut options = Vec::new();
    while options.is_empty() || rest.starts_with('|') {
        *rest = &rest[1..];
        options.push(group("block", sequence(rest)));
    }
    *rest = &rest[1..];
    group("oneof", options)
}

fn group(kind: &'static str, parts: Vec<Argument>) -> Argument {
    match <[Argument; 1]>::try_from(parts) {
        Ok([only]) => only,
        Err(parts) => {
            let name = parts.iter().map(|part| part.name.as_str()).collect::<Vec<_>>().join("-");
            Argument { name, kind, parts, ..Argument::default() }
        }
    }
}

fn leaf(word: &str) -> Argument {
    let is_keyword = word.starts_with(char::is_uppercase);
    let kind = match word {
        _ if is_keyword => "pure-token",
        "key" | "newkey" | "source" | "destination" => "key",
        "pattern" => "pattern",
        "unix-time-seconds" | "unix-time-milliseconds" => "unix-time",
        "count" | "cursor" | "limit" | "offset" | "seconds" | "milliseconds" | "ttl"
        | "timeout" | "port" | "protover" => "integer",
        _ if word.starts_with("num") || word.starts_with("index") => "integer",
        _ => "string",
    };
    Argument {
        name: word.to_lowercase(),
        kind,
        token: is_keyword.then(|| word.to_owned()),
        ..Argument::default()
    }
}

/// Each key has the next of so many `specifications`, or the last. `keys` counts those written.
pub fn write(reply: &mut Reply, arguments: &[Argument], specifications: usize, keys: &mut usize) {
    reply.array(arguments.len());
    for argument in arguments {
        let flags = [
            (argument.optional, "optional"),
            (argument.multiple, "multiple"),
            (argument.multiple_token, "multiple_token"),
        ];
        let flags: Vec<_> =
            flags.into_iter().filter_map(|(applies, flag)| applies.then_some(flag)).collect();
        let extras = [
            argument.kind == "key",
            argument.token.is_some(),
            !flags.is_empty(),
            !argument.parts.is_empty(),
        ];
        reply.map(2 + extras.iter().filter(|&&present| present).count());
        for word in ["name", &argument.name, "type", argument.kind] {
            reply.bulk(word);
        }
        if argument.kind == "key" {
            reply.bulk("key_spec_index");
            reply.count(specifications.saturating_sub(1).min(*keys));
            *keys += 1;
        }
        if let Some(token) = &argument.token {
            reply.bulk("token");
            reply.bulk(token);
        }
        if !flags.is_empty() {
            reply.bulk("flags");
            reply.statuses(&flags);
        }
        if !argument.parts.is_empty() {
            reply.bulk("arguments");
            write(reply, &argument.parts, specifications, keys);
        }
    }
}
