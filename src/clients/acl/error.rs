//! Why rules are refused.

use std::path::PathBuf;

use crate::config::unquoted_path;
use crate::formats::text::brief;

/// No user needs nearly as many passwords, patterns, selectors and rules on commands.
pub(super) const MAX_RULES: usize = 100_000;
/// Each is compared with all the others.
pub(super) const MAX_COMMAND_RULES: usize = 2000;

/// Where Redis has a text for the case, this is it.
#[derive(Debug, thiserror::Error)]
pub enum Cause {
    #[error("Syntax error")]
    Syntax,
    #[error("Unknown command or category name in ACL")]
    UnknownName,
    #[error(
        "Adding a pattern after the * pattern (or the 'allkeys' flag) is not valid and does not have any effect. \
         Try 'resetkeys' to start with an empty list of patterns"
    )]
    AfterAllKeys,
    #[error(
        "Adding a pattern after the * pattern (or the 'allchannels' flag) is not valid and does not have any effect. \
         Try 'resetchannels' to start with an empty list of channels"
    )]
    AfterAllChannels,
    #[error("The password you are trying to remove from the user does not exist")]
    NoSuchPassword,
    #[error(
        "The password hash must be exactly 64 characters and contain only lowercase hexadecimal characters"
    )]
    BadHash,
    #[error("The provided database ID is out of range")]
    DatabaseOutOfRange,
    #[error("Allowing first-arg of a subcommand is not supported")]
    ArgumentOfSubcommand,
    #[error("A rule inside a selector cannot end in ')'; in a pattern write '[)]'")]
    ParenthesisInSelector,
    #[error("A user has at most {MAX_RULES} rules, and a selector {MAX_COMMAND_RULES} on commands")]
    TooMany,
}

/// Displays as ACL SETUSER's error without the leading `ERR `.
#[derive(Debug, thiserror::Error)]
pub enum RuleError {
    #[error("Error in ACL SETUSER modifier '{}': {cause}", shortened(rule))]
    Rule { rule: Vec<u8>, position: usize, cause: Cause },
    #[error("Unmatched parenthesis in acl selector starting at '{}'.", shortened(.0))]
    OpenSelector(Vec<u8>),
    #[error("Usernames can't contain spaces or null characters")]
    BadName,
    #[error("Usernames can't be empty")]
    NoName,
}

/// As much of a rule as other errors repeat of a client's word.
fn shortened(rule: &[u8]) -> String {
    const MAX_LEN: usize = 128;
    String::from_utf8_lossy(&rule[..rule.len().min(MAX_LEN)]).into_owned()
}

impl RuleError {
    /// A mistyped rule can be a password, so only those on commands are repeated.
    pub(super) fn without_secrets(&self) -> String {
        match self {
            Self::Rule { rule, cause: cause @ Cause::UnknownName, .. }
                if matches!(rule[..], [b'+' | b'-', ..]) =>
            {
                format!("rule \"{}\": {cause}", brief(rule).escape_ascii())
            }
            Self::Rule { position, cause, .. } => format!("rule {}: {cause}", position + 1),
            Self::OpenSelector(_) => "a selector's parenthesis is not closed".to_owned(),
            Self::BadName | Self::NoName => self.to_string(),
        }
    }
}

/// Users that cannot be read or written. The text holds no password.
#[derive(Debug, thiserror::Error)]
pub enum SourceError {
    #[error("{place}: {cause}")]
    Line { place: String, cause: String },
    #[error("cannot {action} the aclfile {}: {cause}", unquoted_path(path))]
    File { action: &'static str, path: PathBuf, cause: std::io::Error },
    #[error("there are both \"user\" lines and an aclfile; keep the users in one of them")]
    TwoSources,
}
