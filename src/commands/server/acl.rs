//! Handlers for the subcommands of `ACL`, which manage users and their permissions.
//!
//! The users, the rule language and the ACL file's format are in `clients::acl`. This file parses
//! the requests and writes the replies.

use std::path::PathBuf;

use crate::clients::acl::{self, Categories, DEFAULT_NAME, Selector, User};
use crate::commands::common::{Error, Outcome, Words, integer, is, wrong_subcommand_use};
use crate::commands::dispatch::{AclRequest, Context, check_rights};
use crate::formats::resp::Reply;

/// `ACL SETUSER username [rule ...]`: creates a user, or applies the rules to an existing one. The
/// rules are applied to a copy, so one invalid rule leaves the user unchanged.
pub fn set_user(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let config = context.instance.config();
    let users = context.instance.users();
    let user = match users.find(words[2]) {
        Some(id) => users[id].clone(),
        None => User::new(words[2], config).map_err(Error::of)?,
    };
    let user = user.with_rules(&words[3..], config, context.table).map_err(Error::of)?;
    context.instance.accounts().set_user(user);
    context.reply_ok()
}

/// `ACL DELUSER username [username ...]`: deletes users and closes their connections. Replies with
/// how many of them existed. Naming the default user fails the whole command.
pub fn delete_users(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    if words[2..].contains(&DEFAULT_NAME) {
        return Err(Error::Plain("The 'default' user cannot be removed"));
    }
    let deleted = context.instance.accounts().delete_users(&words[2..]);
    context.reply_count(deleted)
}

/// `ACL GETUSER username`: replies with the user's flags, password hashes and permissions, or with
/// null if there is no such user.
pub fn get_user(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let users = context.instance.users();
    let reply = &mut *context.reply;
    let Some(user) = users.find(words[2]).map(|id| &users[id]) else {
        reply.null();
        return Ok(());
    };
    let root_fields = selector_fields(user.root());
    reply.map(3 + root_fields.len());
    reply.bulk("flags");
    let flags = user.flags();
    reply.set(flags.len());
    for flag in flags {
        reply.bulk(flag);
    }
    reply.bulk("passwords");
    reply.bulk_array(user.password_hashes());
    write_fields(reply, root_fields);
    reply.bulk("selectors");
    reply.array(user.other_selectors().len());
    for selector in user.other_selectors() {
        let fields = selector_fields(selector);
        reply.map(fields.len());
        write_fields(reply, fields);
    }
    Ok(())
}

/// Returns the fields that describe a selector (one set of permissions) in `ACL GETUSER`, each as
/// its name and its rules.
///
/// Valkey's field `databases` is left out unless the selector restricts databases, so that a user
/// without Valkey's rules is described exactly as in Redis.
fn selector_fields(selector: &Selector) -> Vec<(&'static str, Vec<Vec<u8>>)> {
    let mut fields = vec![
        ("commands", selector.command_rules()),
        ("keys", selector.key_rules()),
        ("channels", selector.channel_rules()),
    ];
    if let Some(rule) = selector.database_rule() {
        // `resetdbs` allows no database, and is shown as an empty list.
        fields.push(("databases", if rule == b"resetdbs" { Vec::new() } else { vec![rule] }));
    }
    fields
}

/// Writes the fields as pairs of a map that the caller has begun. A field's rules are joined by
/// spaces.
fn write_fields(reply: &mut Reply, fields: Vec<(&str, Vec<Vec<u8>>)>) {
    for (name, rules) in fields {
        reply.bulk(name);
        reply.bulk(rules.join(&b' '));
    }
}

/// `ACL LIST`: replies with one line for each user, in the syntax of the ACL file.
pub fn list(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    context.reply.bulk_array(context.instance.users().iter().map(User::line));
    Ok(())
}

/// `ACL USERS`: replies with the names of all users.
pub fn users(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    context.reply.bulk_array(context.instance.users().iter().map(User::name));
    Ok(())
}

/// `ACL WHOAMI`: replies with the name of the connection's user.
pub fn who_am_i(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    let user = context.client().user;
    context.reply.bulk(context.instance.users()[user].name());
    Ok(())
}

/// `ACL CAT [category]`: replies with the names of all categories, or of the commands in one.
pub fn categories(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    match words[2..] {
        [] => context.reply.bulk_array(Categories::all().names()),
        [name] => {
            let category = Categories::named(name)
                .ok_or_else(|| Error::quoting("Unknown category '", name, "'"))?;
            let commands = context.table.all().iter();
            let members = commands.filter(|command| command.categories.intersects(category));
            context.reply.bulk_array(members.map(|command| command.name).collect::<Vec<_>>());
        }
        _ => return Err(wrong_subcommand_use("ACL", words)),
    }
    Ok(())
}

/// `ACL DRYRUN username command [arg ...]`: checks whether the user may run the request, without
/// running it. Replies with OK, or with the reason for the denial as a string (not as an error).
///
/// Rules on databases are checked against the database that the calling client has selected.
pub fn dry_run(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let users = context.instance.users();
    let id =
        users.find(words[2]).ok_or_else(|| Error::quoting("User '", words[2], "' not found"))?;
    let request = &words[3..];
    let not_found = |_| Error::quoting("Command '", request[0], "' not found");
    let command = context.table.find(request).map_err(not_found)?;
    command.check_arity(request)?;
    let database_count = context.instance.config().databases;
    let request = AclRequest { command, words: request, selected: context.db, database_count };
    match check_rights(&users[id], &request) {
        Ok(()) => context.reply.ok(),
        Err(forbidden) => context.reply.bulk(forbidden.explain(&users[id])),
    }
    Ok(())
}

/// `ACL GENPASS [bits]`: replies with a random password in hex digits, of 256 bits by default.
pub fn generate_password(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let bits = match words[2..] {
        [] => 256,
        [bits] => integer(bits)?,
        _ => return Err(wrong_subcommand_use("ACL", words)),
    };
    if !(1..=4096).contains(&bits) {
        return Err(Error::Plain(
            "ACL GENPASS argument must be the number of bits for the output password, a positive number up to 4096",
        ));
    }
    context.reply.bulk(acl::generate_password(bits as usize));
    Ok(())
}

/// `ACL LOG [count | RESET]`: replies with the latest `count` entries (10 by default) of the ACL
/// log, which records denied commands and failed logins. `RESET` empties the ACL log.
pub fn log(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let count = match words[2..] {
        [] => 10,
        [option] if is(option, "reset") => {
            context.instance.acl_log.entries.clear();
            return context.reply_ok();
        }
        [count] => integer(count)?.max(0) as usize,
        _ => return Err(wrong_subcommand_use("ACL", words)),
    };
    let now = context.instance.monotonic_now();
    let entries = context.instance.acl_log.entries.iter().take(count);
    let reply = &mut *context.reply;
    reply.array(entries.len());
    for entry in entries {
        let denial = &entry.denial;
        reply.map(10);
        reply.bulk("count");
        reply.count(entry.count);
        for (name, text) in [
            ("reason", denial.reason.name().as_bytes()),
            ("context", denial.context.name().as_bytes()),
            ("object", &denial.object),
            ("username", &denial.user),
        ] {
            reply.bulk(name);
            reply.bulk(text);
        }
        reply.bulk("age-seconds");
        reply.double(now.since(entry.updated_monotonic) as f64 / 1000.0);
        reply.bulk("client-info");
        reply.bulk(&entry.client);
        for (name, number) in [
            ("entry-id", entry.id as i64),
            ("timestamp-created", entry.created_unix_ms),
            ("timestamp-last-updated", entry.updated_unix_ms),
        ] {
            reply.bulk(name);
            reply.integer(number);
        }
    }
    Ok(())
}

/// `ACL LOAD`: replaces all users with those in the ACL file. If the file has any error, no user
/// changes.
pub fn load(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    acl_file_path(context)?;
    context.instance.accounts().load_users(context.table).map_err(|error| {
        Error::of(format_args!("{error}. The users that were in force have not changed"))
    })?;
    context.reply_ok()
}

/// `ACL SAVE`: writes all users to the ACL file, replacing its contents.
pub fn save(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    acl::write_file(&acl_file_path(context)?, context.instance.users()).map_err(Error::of)?;
    context.reply_ok()
}

/// Returns the path of the ACL file, or the error to reply with if the `aclfile` directive is
/// unset.
fn acl_file_path(context: &Context<'_>) -> Result<PathBuf, Error> {
    let config = context.instance.config();
    config.aclfile.as_ref().map(|path| config.locate(path)).ok_or(Error::Plain(
        "This Redis instance is not configured to use an ACL file. You may want to specify users via the ACL SETUSER \
         command and then issue a CONFIG REWRITE (assuming you have a Redis configuration file set) in order to store \
         users in the Redis configuration.",
    ))
}
