//! Error replies, in Redis's words.

use std::io;

use crate::instance::Refusal;
use crate::persistence::FileError;
use crate::scripting::ScriptError;

/// On an error, whatever the handler has written of its reply is taken back.
pub type Outcome = Result<(), Error>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("ERR syntax error")]
    Syntax,
    #[error("ERR value is not an integer or out of range")]
    NotAnInteger,
    #[error("ERR wrong number of arguments for '{0}' command")]
    Arity(&'static str),
    #[error("ERR Write commands are not allowed from read-only scripts.")]
    ReadOnlyScript,
    /// A fixed text with the code `ERR`.
    #[error("ERR {0}")]
    Plain(&'static str),
    /// A fixed text that starts with a code of its own.
    #[error("{0}")]
    Coded(&'static str),
    /// A whole text with parts of the request in it, which need not be UTF-8.
    #[error("{}", String::from_utf8_lossy(.0))]
    Composed(Vec<u8>),
    /// MOVED or CLUSTERDOWN, which a cluster client must get as they are, also from EXEC.
    #[error("{0}")]
    Redirection(String),
    #[error(transparent)]
    Refused(#[from] Refusal),
    /// No reply: the request has a place in the line of the jobs, and is to be offered again.
    #[error("ERR the command has to wait")]
    Postponed,
}

/// So much of a client's word is repeated in an error.
pub const MAX_QUOTED: usize = 128;

impl Error {
    pub fn of(text: impl std::fmt::Display) -> Self {
        Self::Composed(format!("ERR {text}").into_bytes())
    }

    /// `ERR`, then a word of the request between two texts.
    pub fn quoting(before: &str, word: &[u8], after: &str) -> Self {
        Self::Composed(
            [b"ERR ", before.as_bytes(), &word[..word.len().min(MAX_QUOTED)], after.as_bytes()]
                .concat(),
        )
    }

    /// The reply's text, which starts with its code.
    #[cold]
    pub fn text(&self) -> Vec<u8> {
        match self {
            Self::Composed(text) => text.clone(),
            _ => self.to_string().into_bytes(),
        }
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Self::of(error)
    }
}

impl From<FileError> for Error {
    fn from(error: FileError) -> Self {
        Self::of(error)
    }
}

impl From<ScriptError> for Error {
    fn from(error: ScriptError) -> Self {
        Self::Composed(error.to_string().into_bytes())
    }
}
