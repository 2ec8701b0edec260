//! The two specs that every command with subcommands has: the container itself, and its HELP. The
//! text of HELP is generated from the command table.

use super::context::{Command, Context, Handler};
use super::spec::{Arity, Flags};
use crate::commands::common::{Outcome, Words};

impl Command {
    /// The spec of a container such as CONFIG. It needs a subcommand, so its handler never runs.
    pub fn with_subcommands(name: &'static str) -> Self {
        Self::new(name, Arity::AtLeast(2), Handler::Server(help))
    }

    /// The spec of a HELP subcommand. `name` must end in `|help`.
    pub fn help(name: &'static str) -> Self {
        Self::new(name, Arity::Exactly(2), Handler::Server(help))
            .flags(Flags::LOADING | Flags::STALE)
            .summary("Lists the subcommands.")
    }
}

fn help(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let container = context.table.find(&words[..1])?;
    let subcommands = context.table.subcommands(container);
    let reply = &mut *context.reply;
    reply.array(1 + 2 * subcommands.clone().count());
    let name = container.name.to_uppercase();
    reply.status(format!("{name} <subcommand> [<arg> [value] [opt] ...]. Subcommands are:"));
    for command in subcommands {
        reply
            .status(format!("{} {}", command.own_name().to_uppercase(), command.syntax).trim_end());
        reply.status(format!("    {}", command.summary));
    }
    Ok(())
}
