//! The errors from parsing ACL rules and from reading or writing the aclfile, and the limits on the
//! number of rules.

use std::path::PathBuf;

use crate::config::unquoted_path;
use crate::formats::text::truncate_name;

/// The maximum total of one user's passwords, patterns, databases, selectors and command rules. No
/// real user needs nearly as many.
pub(super) const MAX_RULES: usize = 100_000;
/// The maximum number of command rules in one selector. It is lower because each new rule is
/// compared with all the others.
pub(super) const MAX_COMMAND_RULES: usize = 2000;

/// What is wrong with one rule. The text is the same as Redis's wherever Redis has one for the
/// case.
#[derive(Debug, thiserror::Error)]
pub enum RuleErrorCause {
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

/// Why a user's name or rules were refused. It displays as ACL SETUSER's error without the leading
/// `ERR `.
#[derive(Debug, thiserror::Error)]
pub enum RuleError {
    /// One rule is invalid. `position` is the index of its first word among the rules, from 0.
    #[error("Error in ACL SETUSER modifier '{}': {cause}", shortened(rule))]
    Rule { rule: Vec<u8>, position: usize, cause: RuleErrorCause },
    /// The selector that starts with this word has no closing parenthesis.
    #[error("Unmatched parenthesis in acl selector starting at '{}'.", shortened(.0))]
    OpenSelector(Vec<u8>),
    #[error("Usernames can't contain spaces or null characters")]
    BadName,
    #[error("Usernames can't be empty")]
    NoName,
}

/// Truncates a rule for an error message, to the length at which other errors truncate a client's
/// argument.
fn shortened(rule: &[u8]) -> String {
    const MAX_LEN: usize = 128;
    String::from_utf8_lossy(&rule[..rule.len().min(MAX_LEN)]).into_owned()
}

impl RuleError {
    /// Returns a message that is safe for the server log. A mistyped rule can be a password, so
    /// only command rules are quoted, and other rules are identified by position.
    pub(super) fn without_secrets(&self) -> String {
        match self {
            Self::Rule { rule, cause: cause @ RuleErrorCause::UnknownName, .. }
                if matches!(rule[..], [b'+' | b'-', ..]) =>
            {
                format!("rule \"{}\": {cause}", truncate_name(rule).escape_ascii())
            }
            Self::Rule { position, cause, .. } => format!("rule {}: {cause}", position + 1),
            Self::OpenSelector(_) => "a selector's parenthesis is not closed".to_owned(),
            Self::BadName | Self::NoName => self.to_string(),
        }
    }
}

/// Why users could not be loaded or saved. The text never contains a password.
#[derive(Debug, thiserror::Error)]
pub enum SourceError {
    /// A line is invalid. `location` says which, for example by file name and line number.
    #[error("{location}: {cause}")]
    Line { location: String, cause: String },
    #[error("cannot {action} the aclfile {}: {cause}", unquoted_path(path))]
    File { action: &'static str, path: PathBuf, cause: std::io::Error },
    #[error("there are both \"user\" lines and an aclfile; keep the users in one of them")]
    TwoSources,
}
