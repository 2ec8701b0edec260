//! The errors that command handlers return. Each displays as the text of its error reply, which
//! matches Redis's wherever Redis has the same error.

use std::io;

use crate::instance::ServerRefusal;
use crate::persistence::FileError;
use crate::scripting::ScriptError;

/// What a handler returns. On an error, whatever it has written of its reply is discarded.
pub type Outcome = Result<(), Error>;

/// Why a command did not complete.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("ERR syntax error")]
    Syntax,
    #[error("ERR value is not an integer or out of range")]
    NotAnInteger,
    /// The named command got the wrong number of arguments.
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
    /// A complete text, code included, that may quote the request and so need not be UTF-8.
    #[error("{}", String::from_utf8_lossy(.0))]
    Composed(Vec<u8>),
    /// MOVED or CLUSTERDOWN, which a cluster client must get unchanged, even from EXEC.
    #[error("{0}")]
    Redirection(String),
    /// The server's present state does not allow the command.
    #[error(transparent)]
    Refused(#[from] ServerRefusal),
    /// Not sent as a reply. The request waits for a job on a worker thread, or for a set that one
    /// reads, and its handler then runs again from the start.
    #[error("ERR the command has to wait")]
    Postponed,
}

/// An error reply quotes at most this many bytes of a client's word.
pub const MAX_QUOTED: usize = 128;

impl Error {
    /// An error with the code `ERR` and this text.
    pub fn of(text: impl std::fmt::Display) -> Self {
        Self::Composed(format!("ERR {text}").into_bytes())
    }

    /// An error with the code `ERR` that quotes a word of the request between two texts.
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
