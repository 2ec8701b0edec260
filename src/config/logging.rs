//! Sets up the server log: a `tracing` subscriber that writes to `logfile` or to standard output,
//! and filters by `loglevel`, which can change at run time.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use tracing::Level;
use tracing_subscriber::filter::dynamic_filter_fn;
use tracing_subscriber::fmt::writer::BoxMakeWriter;
use tracing_subscriber::prelude::*;

use crate::config::LogLevel;

/// The least severe [`LogLevel`] that is written.
static MIN_LEVEL: AtomicU8 = AtomicU8::new(LogLevel::Notice as u8);

pub fn set_level(level: LogLevel) {
    MIN_LEVEL.store(level as u8, Relaxed);
}

fn is_shown(level: Level) -> bool {
    let severity = match level {
        Level::TRACE => LogLevel::Debug,
        Level::DEBUG => LogLevel::Verbose,
        Level::INFO => LogLevel::Notice,
        Level::WARN | Level::ERROR => LogLevel::Warning,
    };
    severity as u8 >= MIN_LEVEL.load(Relaxed)
}

/// Starts logging to `file`, or else to standard output. Fails if the file cannot be opened.
pub fn start(file: Option<&Path>) -> io::Result<()> {
    let writer = match file.map(PathBuf::from) {
        None => BoxMakeWriter::new(io::stdout),
        Some(path) => {
            // The file is opened for each line, so that log rotation needs no signal.
            let open = move || File::options().create(true).append(true).open(&path);
            open()?;
            BoxMakeWriter::new(move || {
                open().map_or_else(
                    |_| Box::new(io::stderr()) as Box<dyn io::Write>,
                    |file| Box::new(file),
                )
            })
        }
    };
    let lines = tracing_subscriber::fmt::layer()
        .with_target(false)
        .with_writer(writer)
        .log_internal_errors(false);
    let filter = dynamic_filter_fn(|event, _| is_shown(*event.level()));
    tracing::subscriber::set_global_default(
        tracing_subscriber::registry().with(lines.with_filter(filter)),
    )
    .map_err(io::Error::other)
}
