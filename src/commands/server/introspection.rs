//! Handlers for `COMMAND` and its subcommands, which describe the command table to clients.
//!
//! Client libraries use these replies to find the keys of a request, and `redis-cli` uses them for
//! its hints. The replies are derived from the command specs, and have Redis's formats.

use super::syntax;
use crate::clients::acl::Categories;
use crate::commands::common::{Error, OptionKeyword, Outcome, Words, is};
use crate::commands::dispatch::{Arity, Command, Commands, Context, Flags, KeyPositions, KeyUse};
use crate::commands::keys::sort;
use crate::formats::resp::Reply;
use crate::formats::text::Glob;

/// Returns the commands that a request can name, without their subcommands.
fn top_level(table: &Commands) -> impl Iterator<Item = &Command> {
    table.reachable().filter(|command| !command.is_subcommand)
}

/// Looks up the commands that a `COMMAND INFO` or `COMMAND DOCS` request names, with `None` for
/// each unknown name. Returns all top-level commands if the request names none.
fn requested_commands<'a>(
    table: &'a Commands,
    words: Words<'_>,
) -> Result<Vec<Option<&'a Command>>, Error> {
    /// The maximum number of names in a request. Each name adds many times its own size to the
    /// reply.
    const MAX_NAMES: usize = 10_000;
    match words.get(2..).unwrap_or_default() {
        [] => Ok(top_level(table).map(Some).collect()),
        names if names.len() > MAX_NAMES => Err(Error::Plain("more than 10000 commands are named")),
        names => {
            let commands: Vec<_> = table.reachable().collect();
            let find = |name: &&[u8]| commands.iter().copied().find(|it| is(name, it.name));
            Ok(names.iter().map(find).collect())
        }
    }
}

/// `COMMAND COUNT`: replies with the number of commands, not counting subcommands.
pub fn count(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    context.reply_count(top_level(context.table).count())
}

/// `COMMAND INFO [command-name ...]`, and `COMMAND` alone: describes the named commands, or all
/// commands. An unknown name gets a null.
pub fn info(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let commands = requested_commands(context.table, words)?;
    context.reply.array(commands.len());
    for command in commands {
        match command {
            Some(command) => write_info(context.reply, context.table, command),
            None => context.reply.null(),
        }
    }
    Ok(())
}

/// Writes the ten elements that describe a command: name, arity (negative for a minimum), flags,
/// first key, last key, key step, ACL categories, tips (always empty), key specifications and
/// subcommands.
fn write_info(reply: &mut Reply, table: &Commands, command: &Command) {
    reply.array(10);
    reply.bulk(command.name);
    reply.integer(match command.arity {
        Arity::Exactly(words) => words as i64,
        Arity::AtLeast(words) => -(words as i64),
    });
    reply.status_set(
        &command
            .flags
            .public()
            .iter_names()
            .map(|(name, _)| name.to_lowercase())
            .collect::<Vec<_>>(),
    );
    // The first key, the last key (-1 for the last word) and the step. Keys that follow a count
    // cannot be described this way, and appear only in the key specifications.
    let positions = match command.keys {
        KeyPositions::None | KeyPositions::CountedAt(_) => [0; 3],
        KeyPositions::FirstAndCountedAt(_) => [1; 3],
        KeyPositions::At(at) => [at as i64, at as i64, 1],
        KeyPositions::Between(first, last) => [first as i64, last as i64, 1],
        KeyPositions::From(first) => [first as i64, -1, 1],
    };
    for position in positions {
        reply.integer(position);
    }
    let categories = command.categories.names();
    reply.status_set(&categories.iter().map(|name| format!("@{name}")).collect::<Vec<_>>());
    // There are no tips.
    reply.set(0);
    let specifications = key_specifications(command);
    reply.set(specifications.len());
    for specification in specifications {
        write_key_specification(reply, specification);
    }
    // A container is a command that has subcommands, such as CONFIG.
    if command.is_container {
        reply.array(table.subcommands(command).count());
        for subcommand in table.subcommands(command) {
            write_info(reply, table, subcommand);
        }
    } else {
        reply.set(0);
    }
}

/// A Redis key specification, which tells a client where one run of keys is in a request.
struct KeySpecification {
    /// What the command does to these keys.
    flags: KeyUse,
    /// The position in the request at which the search for keys begins (`begin_search`).
    index: usize,
    /// How the keys are found from there (`find_keys`): `range` for a range of positions, or
    /// `keynum` for a count that is followed by that many keys.
    kind: &'static str,
    /// The parameters of `kind`, under Redis's names.
    fields: [(&'static str, isize); 3],
}

/// Translates the key positions in a command's spec into key specifications. The first key gets a
/// specification of its own if the command uses it differently, as `SUNIONSTORE` does.
fn key_specifications(command: &Command) -> Vec<KeySpecification> {
    let [first_use, other_use] = command.key_uses;
    // `last_key` is relative to `index`, except that -1 means the end of the request.
    let range = |flags, index, last_key| {
        let fields = [("lastkey", last_key), ("keystep", 1), ("limit", 0)];
        KeySpecification { flags, index, kind: "range", fields }
    };
    let counted = |flags, index| {
        let fields = [("keynumidx", 0), ("firstkey", 1), ("keystep", 1)];
        KeySpecification { flags, index, kind: "keynum", fields }
    };
    match command.keys {
        KeyPositions::None => Vec::new(),
        KeyPositions::At(at) => vec![range(first_use, at, 0)],
        KeyPositions::Between(first, last) if first_use == other_use => {
            vec![range(first_use, first, (last - first) as isize)]
        }
        KeyPositions::Between(first, last) => {
            vec![
                range(first_use, first, 0),
                range(other_use, first + 1, (last - first - 1) as isize),
            ]
        }
        KeyPositions::From(first) if first_use == other_use => vec![range(first_use, first, -1)],
        KeyPositions::From(first) => {
            vec![range(first_use, first, 0), range(other_use, first + 1, -1)]
        }
        KeyPositions::CountedAt(at) => vec![counted(first_use, at)],
        KeyPositions::FirstAndCountedAt(at) => vec![range(first_use, 1, 0), counted(other_use, at)],
    }
}

fn write_key_specification(reply: &mut Reply, specification: KeySpecification) {
    let KeySpecification { flags, index, kind, fields } = specification;
    reply.map(3);
    reply.bulk("flags");
    write_key_use(reply, flags);
    for (step, kind, fields) in
        [("begin_search", "index", &[("index", index as isize)][..]), ("find_keys", kind, &fields)]
    {
        reply.bulk(step);
        reply.map(2);
        for word in ["type", kind, "spec"] {
            reply.bulk(word);
        }
        reply.map(fields.len());
        for &(name, value) in fields {
            reply.bulk(name);
            reply.integer(value as i64);
        }
    }
}

/// Writes the flags that say what a command does to a key, such as `RW` and `access`.
fn write_key_use(reply: &mut Reply, key_use: KeyUse) {
    // Redis spells only the two-letter flags (RO, RW, OW and RM) in capitals.
    let spelled =
        |(name, _): (&str, _)| if name.len() == 2 { name.into() } else { name.to_lowercase() };
    reply.status_set(&key_use.iter_names().map(spelled).collect::<Vec<String>>());
}

/// `COMMAND DOCS [command-name ...]`: replies with the summary, group and arguments of the named
/// commands, or of all commands. Unknown names are left out.
pub fn docs(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    write_docs(
        context.reply,
        context.table,
        requested_commands(context.table, words)?.into_iter().flatten().collect(),
    );
    Ok(())
}

fn write_docs(reply: &mut Reply, table: &Commands, commands: Vec<&Command>) {
    reply.map(commands.len());
    for command in commands {
        let arguments = syntax::parse(command.syntax);
        reply.bulk(command.name);
        reply.map(3 + usize::from(!arguments.is_empty()) + usize::from(command.is_container));
        for word in ["summary", command.summary, "since", "0.1.0", "group", command.group] {
            reply.bulk(word);
        }
        if !arguments.is_empty() {
            reply.bulk("arguments");
            let mut keys_written = 0;
            syntax::write(reply, &arguments, key_specifications(command).len(), &mut keys_written);
        }
        if command.is_container {
            reply.bulk("subcommands");
            write_docs(reply, table, table.subcommands(command).collect());
        }
    }
}

/// `COMMAND LIST [FILTERBY (MODULE name | ACLCAT category | PATTERN pattern)]`: replies with the
/// names of commands and subcommands. `MODULE` matches nothing, because setd has no modules.
pub fn list(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let mut commands: Vec<_> = context.table.reachable().collect();
    match words[2..] {
        [] => {}
        [option, kind, value] if is(option, "filterby") => match OptionKeyword::of(kind).bytes() {
            b"module" => commands.clear(),
            b"aclcat" => {
                let category = Categories::named(value).unwrap_or_default();
                commands.retain(|command| command.categories.intersects(category));
            }
            b"pattern" => {
                let pattern = value.to_ascii_lowercase();
                commands.retain(|command| Glob(&pattern).matches(command.name.as_bytes()));
            }
            _ => return Err(Error::Syntax),
        },
        _ => return Err(Error::Syntax),
    }
    context.reply.bulk_array(commands.iter().map(|command| command.name));
    Ok(())
}

/// `COMMAND GETKEYS command arg [arg ...]`: replies with the keys in the given request.
pub fn keys(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let keys = keys_of(context.table, &words[2..])?;
    context.reply.bulk_array(keys.iter().map(|(key, _)| key));
    Ok(())
}

/// `COMMAND GETKEYSANDFLAGS command arg [arg ...]`: replies with the keys in the given request,
/// each with the flags that say what the command does to it.
pub fn keys_and_flags(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let keys = keys_of(context.table, &words[2..])?;
    context.reply.array(keys.len());
    for (key, key_use) in keys {
        context.reply.array(2);
        context.reply.bulk(key);
        write_key_use(context.reply, key_use);
    }
    Ok(())
}

/// Returns the keys that `request` names, each with what the command does to it.
fn keys_of<'a>(table: &Commands, request: Words<'a>) -> Result<Vec<(&'a [u8], KeyUse)>, Error> {
    let command = table.find(request).or(Err(Error::Plain("Invalid command specified")))?;
    if !command.has_keys() {
        return Err(Error::Plain("The command has no key arguments"));
    }
    command
        .check_arity(request)
        .or(Err(Error::Plain("Invalid number of arguments specified for command")))?;
    let keys = command.keys_in(request).unwrap_or_default();
    if keys.is_empty() && !command.flags.contains(Flags::NO_MANDATORY_KEYS) {
        return Err(Error::Plain("Invalid arguments specified for command"));
    }
    // `key_uses` has one entry for the first key, and one for all the others.
    let with_use = |(position, &key): (usize, _)| (key, command.key_uses[position.min(1)]);
    let mut keys: Vec<_> = keys.iter().enumerate().map(with_use).collect();
    // The key after SORT's STORE option has no fixed position, so the spec cannot describe it.
    if command.name == "sort" {
        keys.extend(sort::destination(request).map(|key| (key, KeyUse::OVERWRITES)));
    }
    Ok(keys)
}
