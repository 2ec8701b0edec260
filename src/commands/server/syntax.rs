//! A recursive-descent parser that turns the syntax line of a command spec into the tree of
//! arguments that `COMMAND DOCS` replies with. A spec thus needs only one line, such as `key
//! [SAMPLES count]`, instead of a nested description.
//!
//! | Notation | Meaning |
//! |---|---|
//! | `name` | A value. Its type is inferred from the name |
//! | `NAME` | A keyword |
//! | `[a]` | An optional argument |
//! | `(a b)` | A group |
//! | `(a\|b)`, `[a\|b]` | A choice |
//! | `a...` | One or more of `a` |
//!
//! Syntax lines are constants in the source, never user input, so the parser reports no errors. It
//! may panic on a bracket that is not closed.

use crate::formats::resp::Reply;

/// One node of a command's tree of arguments. The fields mirror those of the `COMMAND DOCS` reply.
#[derive(Default)]
pub struct ArgumentDoc {
    name: String,
    /// Redis's name for the argument's type: a type of value such as `key` or `integer`,
    /// `pure-token` for a keyword alone, `block` for a group, or `oneof` for a choice.
    kind: &'static str,
    /// The keyword that comes before the value, or the keyword itself for a `pure-token`.
    token: Option<String>,
    optional: bool,
    /// Whether the argument may be given more than once.
    multiple: bool,
    /// Whether the keyword is repeated each time, as in `[PREFIX prefix]...`.
    multiple_token: bool,
    /// The members of a `block`, or the alternatives of a `oneof`.
    children: Vec<Self>,
}

/// Parses a whole syntax line into the command's top-level arguments.
pub fn parse(mut syntax: &str) -> Vec<ArgumentDoc> {
    parse_sequence(&mut syntax)
}

/// Parses arguments up to the next `|`, closing bracket or end of the text, and advances `rest` to
/// there.
fn parse_sequence(rest: &mut &str) -> Vec<ArgumentDoc> {
    let mut arguments: Vec<ArgumentDoc> = Vec::new();
    loop {
        *rest = rest.trim_start();
        let is_word = |character: char| character.is_alphanumeric() || character == '-';
        let (word, after) =
            rest.split_at(rest.find(|character| !is_word(character)).unwrap_or(rest.len()));
        let mut argument = if !word.is_empty() {
            *rest = after;
            leaf(word)
        } else if after.starts_with(['[', '(']) {
            ArgumentDoc { optional: after.starts_with('['), ..parse_brackets(rest) }
        } else {
            return arguments;
        };
        // A mandatory keyword is merged into the mandatory value or group after it, as its token.
        let introduces = |last: &mut ArgumentDoc| last.kind == "pure-token" && !last.optional;
        if argument.token.is_none() && !argument.optional {
            argument.token = arguments.pop_if(introduces).and_then(|keyword| keyword.token);
        }
        if let Some(after) = rest.strip_prefix("...") {
            *rest = after;
            argument.multiple = true;
            // `word` is empty if the dots follow brackets, which then include the keyword.
            argument.multiple_token = word.is_empty() && argument.token.is_some();
        }
        arguments.push(argument);
    }
}

/// Parses from an opening bracket to its closing one, with any alternatives that `|` separates, and
/// advances `rest` past the closing bracket.
fn parse_brackets(rest: &mut &str) -> ArgumentDoc {
    let mut alternatives = Vec::new();
    while alternatives.is_empty() || rest.starts_with('|') {
        // Skip the opening bracket or the `|`.
        *rest = &rest[1..];
        alternatives.push(group("block", parse_sequence(rest)));
    }
    *rest = &rest[1..];
    group("oneof", alternatives)
}

/// Joins `children` into one argument of type `kind`, named after them all. A single child is
/// returned as it is.
fn group(kind: &'static str, children: Vec<ArgumentDoc>) -> ArgumentDoc {
    match <[ArgumentDoc; 1]>::try_from(children) {
        Ok([only]) => only,
        Err(children) => {
            let name = children.iter().map(|part| part.name.as_str()).collect::<Vec<_>>().join("-");
            ArgumentDoc { name, kind, children, ..ArgumentDoc::default() }
        }
    }
}

/// Makes the argument for one word: a keyword if it starts with a capital, and otherwise a value.
fn leaf(word: &str) -> ArgumentDoc {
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
    ArgumentDoc {
        name: word.to_lowercase(),
        kind,
        token: is_keyword.then(|| word.to_owned()),
        ..ArgumentDoc::default()
    }
}

/// Writes `arguments` as an array in the format of `COMMAND DOCS`.
///
/// Each key argument refers to one of the command's `key_spec_count` key specifications: the nth
/// key to the nth specification, or to the last if there are fewer. `keys_written` counts the key
/// arguments across the recursive calls, and starts at 0.
pub fn write(
    reply: &mut Reply,
    arguments: &[ArgumentDoc],
    key_spec_count: usize,
    keys_written: &mut usize,
) {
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
            !argument.children.is_empty(),
        ];
        reply.map(2 + extras.iter().filter(|&&present| present).count());
        for word in ["name", &argument.name, "type", argument.kind] {
            reply.bulk(word);
        }
        if argument.kind == "key" {
            reply.bulk("key_spec_index");
            reply.count(key_spec_count.saturating_sub(1).min(*keys_written));
            *keys_written += 1;
        }
        if let Some(token) = &argument.token {
            reply.bulk("token");
            reply.bulk(token);
        }
        if !flags.is_empty() {
            reply.bulk("flags");
            reply.status_set(&flags);
        }
        if !argument.children.is_empty() {
            reply.bulk("arguments");
            write(reply, &argument.children, key_spec_count, keys_written);
        }
    }
}
