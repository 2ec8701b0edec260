//! Derives a command's [`CommandRequirements`] (writability, memory, fresh data) from its flags, or
//! from a script's shebang (its first line, `#!lua flags=...`). The admission gate compares them
//! with the server's state.

use super::context::Command;
use super::spec::{ChannelUse, Flags};
use crate::clients::CommandRequirements;
use crate::commands::common::Words;
use crate::instance::Instance;
use crate::scripting::{self, ScriptFlags};

/// The needs of a request. Its `words` are asked for only if it runs a script, because reading them
/// keeps the next requests from running as a batch. The arity must have been checked.
#[inline(always)]
pub fn needs_of<'a>(
    instance: &Instance,
    command: &Command,
    words: impl FnOnce() -> Words<'a>,
) -> CommandRequirements {
    let flags = command.flags;
    if flags.contains(Flags::RUNS_SCRIPT) {
        return needs_of_script(instance, command, words());
    }
    CommandRequirements {
        writable: flags.contains(Flags::WRITE),
        memory: flags.contains(Flags::DENYOOM),
        fresh_data: !flags.contains(Flags::STALE),
        runs_script: false,
        publishes: command.channels == ChannelUse::Publishes,
        possible_writers: flags.contains(Flags::WRITE).into(),
    }
}

/// The needs of EVAL and its variants. A script with a shebang has declared what it does, and can
/// be refused before it starts. Any other script is checked as it calls commands.
fn needs_of_script(
    instance: &Instance,
    command: &Command,
    words: Words<'_>,
) -> CommandRequirements {
    let declared = if command.name.starts_with("evalsha") {
        instance.scripts.find_flags(words[1])
    } else {
        scripting::declared_flags(words[1])
    };
    let may_write = !command.flags.contains(Flags::READONLY);
    let undeclared = CommandRequirements {
        runs_script: true,
        possible_writers: may_write.into(),
        ..CommandRequirements::default()
    };
    declared.map_or(undeclared, declared_needs)
}

/// The needs that the flags of a script's shebang declare.
pub fn declared_needs(flags: ScriptFlags) -> CommandRequirements {
    CommandRequirements {
        writable: !flags.no_writes,
        memory: !flags.no_writes && !flags.allow_oom,
        fresh_data: !flags.allow_stale,
        runs_script: true,
        publishes: false,
        possible_writers: (!flags.no_writes).into(),
    }
}
