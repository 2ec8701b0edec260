//! The errors in reading a configuration: what is wrong, and where (a file and line, the command
//! line, or an environment variable). They are printed and logged, so they take care never to show
//! a password.

use std::path::{Path, PathBuf};
use std::{fmt, io};

use super::directives::{DIRECTIVES, Directive};
use super::syntax::ValueError;
use super::table::is_secret;
use super::unsupported::{Unsupported, is_name_byte};
use crate::formats::text::UnbalancedQuotes;

/// A configuration that cannot be used. Neither its text nor its fields hold a password.
#[derive(Debug, thiserror::Error)]
#[error("{location}: {problem}")]
pub struct ConfigError {
    location: ConfigLocation,
    problem: Box<Problem>,
}

/// Where a piece of configuration came from.
#[derive(Clone, Debug)]
pub(super) enum ConfigLocation {
    CommandLine,
    /// An environment variable.
    Variable(&'static str),
    File(PathBuf),
    /// A file, and a line number from 1.
    Line(PathBuf, usize),
}

impl ConfigLocation {
    pub fn error(&self, problem: impl Into<Problem>) -> ConfigError {
        ConfigError { location: self.clone(), problem: Box::new(problem.into()) }
    }
}

/// Formats a path for a one-line message such as `my.conf, line 12`: without quotes, and with
/// control characters replaced.
pub fn unquoted_path(path: &Path) -> String {
    path.to_string_lossy().replace(char::is_control, "\u{fffd}")
}

impl fmt::Display for ConfigLocation {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::CommandLine => out.write_str("command line"),
            Self::Variable(name) => out.write_str(name),
            Self::File(path) => out.write_str(&unquoted_path(path)),
            Self::Line(path, number) => write!(out, "{}, line {number}", unquoted_path(path)),
        }
    }
}

/// What is wrong with a piece of configuration.
#[derive(Debug, thiserror::Error)]
pub(super) enum Problem {
    #[error("cannot read the file: {0}")]
    Unreadable(#[from] io::Error),
    #[error("cannot include {}: {cause}", unquoted_path(path))]
    Include { path: PathBuf, cause: io::Error },
    #[error(transparent)]
    Quotes(#[from] UnbalancedQuotes),
    /// The position of the argument, from 1.
    #[error("argument {0} is no flag; the form is [file] [--directive value ...]")]
    StrayArgument(usize),
    #[error("unknown directive \"{name}\"; the nearest is \"{nearest}\"")]
    Unknown { name: String, nearest: &'static str },
    #[error("not a directive")]
    NoDirective,
    /// A known name runs into its value, as in `port=1`.
    #[error("\"{0}\" must be followed by a plain space and its value")]
    Separator(&'static str),
    #[error("\"{name}\" takes one value, not {count}; put a value with spaces in quotes")]
    ValueCount { name: String, count: usize },
    #[error("\"{0}\" needs a value")]
    NoValue(String),
    #[error("\"rename-command\" takes a command, and its new name or \"\"")]
    RenameForm,
    #[error("a comment must have a line of its own")]
    TrailingComment,
    #[error("bad value {value} for \"{name}\": {cause}")]
    Value { name: String, value: String, cause: ValueError },
    #[error("\"{name}\" is not supported, and ignoring it would be unsafe: {reason}")]
    Refused { name: String, reason: &'static str },
    #[error("the password is empty")]
    EmptyPassword,
    #[error("{0} is set too; use only one of them")]
    Conflict(&'static str),
}

impl Problem {
    /// Describes a lower-case word that names no directive, and suggests the nearest name. A
    /// mistyped line can put a password in that word, so only a part that looks like a name is
    /// shown.
    pub fn unknown(word: &[u8], has_values: bool) -> Self {
        let length = word.iter().take(64).take_while(|byte| is_name_byte(byte)).count();
        let name = String::from_utf8_lossy(&word[..length]).into_owned();
        let known = || {
            let supported = DIRECTIVES.iter().flat_map(Directive::names);
            Unsupported::names().chain(supported).chain(["include", "user", "rename-command"])
        };
        // The word may be a secret directive's name with the password joined to it.
        let hides_password =
            |known: &str| !has_values && is_secret(known.as_bytes()) && name.starts_with(known);
        if let Some(known) = known().find(|known| *known == name || hides_password(known)) {
            return Self::Separator(known);
        }
        let (similarity, nearest) = known()
            .map(|known| (strsim::normalized_damerau_levenshtein(&name, known), known))
            .max_by(|left, right| left.0.total_cmp(&right.0))
            .unwrap_or_default();
        // A lone word that resembles no directive may be a stray password, so it is not shown.
        if name.is_empty() || !has_values && similarity < 0.7 {
            return Self::NoDirective;
        }
        Self::Unknown { name, nearest }
    }
}
