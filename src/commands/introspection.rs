//! COMMAND and HELP: the table of commands, as replies.

use super::arguments::{Keyword, is};
use super::table::{self, Command, Flags, Keys};
use super::{Context, Error, Outcome, Words, syntax};
use crate::resp::Reply;
use crate::text::Glob;

fn top_level() -> impl Iterator<Item = &'static Command> {
    table::all().iter().filter(|command| command.container().is_none())
}

/// The commands that a request names, or all if it names none.
fn named(words: Words<'_>) -> Result<Vec<Option<&'static Command>>, Error> {
    /// A name brings a reply many times its size.
    const MAX_NAMES: usize = 10_000;
    match words.get(2..).unwrap_or_default() {
        [] => Ok(top_level().map(Some).collect()),
        names if names.len() > MAX_NAMES => Err(Error::Plain("more than 10000 commands are named")),
        names => Ok(names
            .iter()
            .map(|name| table::all().iter().find(|command| is(name, command.name)))
            .collect()),
    }
}

pub fn count(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    context.count(top_level().count())
}

pub fn info(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let commands = named(words)?;
    context.reply.array(commands.len());
    for command in commands {
        match command {
            Some(command) => write_info(context.reply, command),
            None => context.reply.null(),
        }
    }
    Ok(())
}

fn categories(command: &Command) -> Vec<&'static str> {
    let (has, group) = (|flags| command.flags.intersects(flags), command.group);
    let categories = [
        (
            group == "generic" || (group == "server" && has(Flags::WRITE | Flags::READONLY)),
            "@keyspace",
        ),
        (has(Flags::READONLY) && group != "scripting", "@read"),
        (has(Flags::WRITE), "@write"),
        (group == "set", "@set"),
        (has(Flags::PUBSUB), "@pubsub"),
        (has(Flags::ADMIN), "@admin"),
        (true, if has(Flags::FAST) { "@fast" } else { "@slow" }),
        (has(Flags::ADMIN | Flags::DANGEROUS), "@dangerous"),
        (group == "connection", "@connection"),
        (group == "transactions", "@transaction"),
        (group == "scripting", "@scripting"),
    ];
    categories.into_iter().filter_map(|(applies, category)| applies.then_some(category)).collect()
}

fn write_info(reply: &mut Reply, command: &Command) {
    reply.array(10);
    reply.bulk(command.name);
    reply.integer(command.arity as i64);
    reply.statuses(
        &command
            .flags
            .public()
            .iter_names()
            .map(|(name, _)| name.to_lowercase())
            .collect::<Vec<_>>(),
    );
    let positions = if let Keys::Range(first, last) = command.keys {
        [first as i64, last as i64, 1]
    } else {
        [0; 3]
    };
    positions.into_iter().for_each(|position| reply.integer(position));
    reply.statuses(&categories(command));
    reply.set(0);
    write_key_specification(reply, command);
    if command.is_container {
        reply.array(command.subcommands().count());
        command.subcommands().for_each(|subcommand| write_info(reply, subcommand));
    } else {
        reply.set(0);
    }
}

fn write_key_specification(reply: &mut Reply, command: &Command) {
    let (index, kind, fields) = match command.keys {
        Keys::None => return reply.set(0),
        Keys::Range(first, last) => (
            first,
            "range",
            [("lastkey", (last - first as isize).max(-1)), ("keystep", 1), ("limit", 0)],
        ),
        Keys::Counted(at) => (at, "keynum", [("keynumidx", 0), ("firstkey", 1), ("keystep", 1)]),
    };
    reply.set(1);
    reply.map(3);
    reply.bulk("flags");
    let writes = command.flags.intersects(Flags::WRITE | Flags::RUNS_SCRIPT)
        && !command.flags.contains(Flags::READONLY);
    reply.statuses(if writes { &["RW", "access", "update"][..] } else { &["RO", "access"] });
    for (step, kind, fields) in
        [("begin_search", "index", &[("index", index as isize)][..]), ("find_keys", kind, &fields)]
    {
        reply.bulk(step);
        reply.map(2);
        ["type", kind, "spec"].iter().for_each(|word| reply.bulk(word));
        reply.map(fields.len());
        for &(name, value) in fields {
            reply.bulk(name);
            reply.integer(value as i64);
        }
    }
}

pub fn docs(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    write_docs(context.reply, named(words)?.into_iter().flatten().collect());
    Ok(())
}

fn write_docs(reply: &mut Reply, commands: Vec<&Command>) {
    reply.map(commands.len());
    for command in commands {
        let arguments = syntax::parse(command.syntax);
        reply.bulk(command.name);
        reply.map(3 + usize::from(!arguments.is_empty()) + usize::from(command.is_container));
        ["summary", command.summary, "since", "0.1.0", "group", command.group]
            .iter()
            .for_each(|word| reply.bulk(word));
        if !arguments.is_empty() {
            reply.bulk("arguments");
            syntax::write(reply, &arguments);
        }
        if command.is_container {
            reply.bulk("subcommands");
            write_docs(reply, command.subcommands().collect());
        }
    }
}

pub fn list(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let mut commands: Vec<_> = table::all().iter().collect();
    match words[2..] {
        [] => {}
        [option, kind, value] if is(option, "filterby") => match Keyword::of(kind).bytes() {
            b"module" => commands.clear(),
            b"aclcat" => commands.retain(|command| {
                categories(command).iter().any(|category| is(value, &category[1..]))
            }),
            b"pattern" => {
                let pattern = value.to_ascii_lowercase();
                commands.retain(|command| Glob(&pattern).matches(command.name.as_bytes()));
            }
            _ => return Err(Error::Syntax),
        },
        _ => return Err(Error::Syntax),
    }
    context.reply.bulks(commands.iter().map(|command| command.name));
    Ok(())
}

pub fn keys(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let request = &words[2..];
    let command = table::find(request).or(Err(Error::Plain("Invalid command specified")))?;
    if command.keys == Keys::None {
        return Err(Error::Plain("The command has no key arguments"));
    }
    command
        .check_arity(request)
        .or(Err(Error::Plain("Invalid number of arguments specified for command")))?;
    let keys = command.keys_in(request).unwrap_or_default();
    if keys.is_empty() && !command.flags.contains(Flags::NO_MANDATORY_KEYS) {
        return Err(Error::Plain("Invalid arguments specified for command"));
    }
    context.reply.bulks(keys);
    Ok(())
}

pub fn help(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let container = table::find(&words[..1])?;
    context.reply.array(1 + 2 * container.subcommands().count());
    context.reply.status(format!(
        "{} <subcommand> [<arg> [value] [opt] ...]. Subcommands are:",
        container.name.to_uppercase()
    ));
    for command in container.subcommands() {
        context
            .reply
            .status(format!("{} {}", command.own_name().to_uppercase(), command.syntax).trim_end());
        context.reply.status(format!("    {}", command.summary));
    }
    Ok(())
}
