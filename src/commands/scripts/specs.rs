//! The command specs for `EVAL`, its variants and `SCRIPT`.
//!
//! A spec is one entry of the command table: a command's name, arity (which counts the name),
//! handler, flags and documentation. `script|load` names the subcommand `SCRIPT LOAD`.
//! `commands/mod.rs` adds this list to the table.

use super::{cache, eval};
use crate::commands::dispatch::Arity::{AtLeast, Exactly};
use crate::commands::dispatch::Handler::Server;
use crate::commands::dispatch::{Command, Flags, KeyPositions, KeyUse};

/// Returns the specs of the `scripting` group.
pub fn all() -> Vec<Command> {
    vec![
        Command::new("eval", AtLeast(3), Server(eval::eval))
            .flags(
                Flags::NOSCRIPT
                    | Flags::STALE
                    | Flags::SKIP_MONITOR
                    | Flags::NO_MANDATORY_KEYS
                    | Flags::MOVABLEKEYS
                    | Flags::RUNS_SCRIPT,
            )
            .keys(KeyPositions::CountedAt(2), KeyUse::CHANGES | KeyUse::ACCESS)
            .syntax("script numkeys [key...] [arg...]")
            .summary("Runs a Lua script."),
        Command::new("evalsha", AtLeast(3), Server(eval::evalsha))
            .flags(
                Flags::NOSCRIPT
                    | Flags::STALE
                    | Flags::SKIP_MONITOR
                    | Flags::NO_MANDATORY_KEYS
                    | Flags::MOVABLEKEYS
                    | Flags::RUNS_SCRIPT,
            )
            .keys(KeyPositions::CountedAt(2), KeyUse::CHANGES | KeyUse::ACCESS)
            .syntax("sha1 numkeys [key...] [arg...]")
            .summary("Runs a cached script."),
        Command::new("eval_ro", AtLeast(3), Server(eval::eval_ro))
            .flags(
                Flags::READONLY
                    | Flags::NOSCRIPT
                    | Flags::STALE
                    | Flags::SKIP_MONITOR
                    | Flags::NO_MANDATORY_KEYS
                    | Flags::MOVABLEKEYS
                    | Flags::RUNS_SCRIPT,
            )
            .keys(KeyPositions::CountedAt(2), KeyUse::READS)
            .syntax("script numkeys [key...] [arg...]")
            .summary("Runs a script that may not write."),
        Command::new("evalsha_ro", AtLeast(3), Server(eval::evalsha_ro))
            .flags(
                Flags::READONLY
                    | Flags::NOSCRIPT
                    | Flags::STALE
                    | Flags::SKIP_MONITOR
                    | Flags::NO_MANDATORY_KEYS
                    | Flags::MOVABLEKEYS
                    | Flags::RUNS_SCRIPT,
            )
            .keys(KeyPositions::CountedAt(2), KeyUse::READS)
            .syntax("sha1 numkeys [key...] [arg...]")
            .summary("Runs a cached script that may not write."),
        Command::with_subcommands("script").summary("Manages scripts."),
        Command::new("script|load", Exactly(3), Server(cache::load))
            .flags(Flags::NOSCRIPT | Flags::STALE)
            .syntax("script")
            .summary("Caches a script, and answers its digest."),
        Command::new("script|exists", AtLeast(3), Server(cache::exists))
            .flags(Flags::NOSCRIPT)
            .syntax("sha1...")
            .summary("Tells which scripts are cached."),
        Command::new("script|flush", AtLeast(2), Server(cache::flush))
            .flags(Flags::NOSCRIPT)
            .syntax("[ASYNC|SYNC]")
            .summary("Empties the cache."),
        Command::new("script|kill", Exactly(2), Server(cache::kill))
            .flags(Flags::NOSCRIPT | Flags::ALLOW_BUSY)
            .summary("Ends a busy script that has not written."),
        Command::help("script|help"),
    ]
}
