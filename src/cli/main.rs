//! The `setd` binary. It parses the command line, and either runs a subcommand (`check`, `import`,
//! `health`) or loads the configuration, starts logging and runs the server.

use std::error::Error;
use std::ffi::OsString;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{ArgAction, Parser, Subcommand};
use setd::internal::cli;
use setd::internal::cli::HealthCondition;
use setd::internal::config::logging;
use setd::internal::config::{self, Config, LoadedConfig};
use setd::internal::executor::Exit;
use setd::internal::server;

const EXAMPLES: &str = "\
Examples:
  setd                                    listen on 127.0.0.1:6380
  setd --port 7000 --save \"\"              another port, and no snapshots
  setd /etc/setd/setd.conf --appendonly yes

Environment:
  SETD_CONFIG                             the file to read if none is given
  SETD_PASSWORD, SETD_PASSWORD_FILE       requirepass, or a file that holds it";

/// A server that speaks the Redis protocol and stores only sets
#[derive(Parser)]
#[command(version, args_conflicts_with_subcommands = true, disable_version_flag = true, after_help = EXAMPLES)]
#[command(override_usage = "setd [FILE] [--DIRECTIVE VALUE]...\n       setd <COMMAND>")]
#[command(after_long_help = format!("{EXAMPLES}\n\nDirectives, with their defaults (redis.conf.example explains each):\n{}", config::directive_summary()))]
struct CommandLine {
    #[command(subcommand)]
    tool: Option<Tool>,
    /// A file in redis.conf's syntax, then directives that override it
    #[arg(allow_hyphen_values = true, trailing_var_arg = true)]
    configuration: Vec<OsString>,
    /// Print version
    #[arg(short = 'v', short_alias = 'V', long, action = ArgAction::Version)]
    version: (),
}

#[derive(Subcommand)]
enum Tool {
    /// Verify a snapshot, or an append-only file by its manifest, its folder or one of its parts
    Check {
        /// Such as setd.rdb, or the folder setd-appendonly
        file: PathBuf,
    },
    /// Copy the sets out of a Redis snapshot or append-only file, into a new snapshot
    Import {
        /// Such as dump.rdb, or the folder appendonlydir
        source: PathBuf,
        /// The snapshot to write, which must not exist yet
        dest: PathBuf,
    },
    /// Succeed if the server with this configuration runs commands
    Health {
        /// Also succeed if it answers that it is loading, busy or full
        #[arg(long)]
        alive: bool,
        /// Take the configuration from the arguments of this process
        #[arg(long, conflicts_with = "configuration")]
        pid: Option<u32>,
        /// The file and the directives that the server was started with
        #[arg(allow_hyphen_values = true, trailing_var_arg = true)]
        configuration: Vec<OsString>,
    },
}

fn main() -> ExitCode {
    // Abort on any panic: after a fault in the middle of a command, the data must be neither served
    // nor saved.
    let report_panic = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report_panic(panic);
        std::process::abort();
    }));
    let arguments = CommandLine::parse();
    // After a directive, clap collects `--help` and `--version` as if they were directives too.
    // Parsing the flag alone prints its text and exits.
    if let [.., value, last] = &arguments.configuration[..]
        && !value.as_encoded_bytes().starts_with(b"--")
        && (last == "--help" || last == "--version")
    {
        CommandLine::parse_from(["setd".as_ref(), last.as_os_str()]);
    }
    let outcome = match arguments.tool {
        None => serve(arguments.configuration),
        Some(tool) => run_tool(tool).map(|report| {
            // Ignore a closed stdout: the exit status still tells the outcome.
            let _ = writeln!(io::stdout(), "{report}");
            ExitCode::SUCCESS
        }),
    };
    outcome.unwrap_or_else(|error| {
        let _ = writeln!(io::stderr(), "setd: {error}");
        ExitCode::FAILURE
    })
}

/// Loads the configuration from `arguments`. If they name no file, `SETD_CONFIG` may.
fn load_config(mut arguments: Vec<OsString>) -> Result<LoadedConfig, config::ConfigError> {
    if arguments.first().is_none_or(|first| first.as_encoded_bytes().starts_with(b"--")) {
        arguments.splice(..0, std::env::var_os("SETD_CONFIG").filter(|file| !file.is_empty()));
    }
    Config::load(&arguments, |name| std::env::var_os(name))
}

fn serve(arguments: Vec<OsString>) -> Result<ExitCode, Box<dyn Error>> {
    let LoadedConfig { config, ignored, skipped, asks_to_fork } = load_config(arguments)?;
    let logfile = config.logfile.clone();
    logging::set_level(config.loglevel);
    logging::start(logfile.as_deref()).map_err(|error| {
        format!("cannot open the logfile {:?}: {error}", logfile.as_deref().unwrap_or("".as_ref()))
    })?;
    if !ignored.is_empty() {
        tracing::warn!(
            "these directives have no meaning in setd and are ignored: {}",
            ignored.join(", ")
        );
    }
    for error in skipped {
        tracing::warn!("this line is left out: {error}");
    }
    if asks_to_fork {
        tracing::warn!(
            "setd stays in the foreground in spite of \"daemonize yes\". In a systemd unit, replace \
             Type=forking with Type=notify and add --supervised systemd; in an init script, use \
             start-stop-daemon --background"
        );
    }
    match server::run(config) {
        Ok(Exit::Clean) => Ok(ExitCode::SUCCESS),
        Ok(Exit::Unsaved) => Ok(ExitCode::FAILURE),
        Err(error) => {
            // `main` prints the error to standard error, which does not reach the log file.
            if logfile.is_some() {
                tracing::error!("{error}");
            }
            Err(error.into())
        }
    }
}

/// Runs a subcommand, and returns the report to print.
fn run_tool(tool: Tool) -> Result<String, Box<dyn Error>> {
    logging::start(None)?;
    Ok(match tool {
        Tool::Check { file } => cli::check(&file)?,
        Tool::Import { source, dest } => cli::import(&source, &dest)?,
        Tool::Health { alive, pid, configuration } => {
            let condition = if alive { HealthCondition::Alive } else { HealthCondition::Ready };
            let arguments = pid.map_or(Ok(configuration), cli::arguments_of_process)?;
            cli::health(&load_config(arguments)?.config, condition)?
        }
    })
}
