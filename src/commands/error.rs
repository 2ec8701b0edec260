//! Error replies, in Redis's words.

use crate::instance::Refusal;
use crate::persistence::FileError;
use crate::resp::Reply;
use crate::scripting::ScriptError;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("ERR syntax error")]
    Syntax,
    #[error("ERR value is not an integer or out of range")]
    NotAnInteger,
    #[error("ERR wrong number of arguments for '{0}' command")]
    Arity(&'static str),
    /// A fixed text with the code `ERR`.
    #[error("ERR {0}")]
    Plain(&'static str),
    /// A fixed text that starts with a code of its own.
    #[error("{0}")]
    Coded(&'static str),
    /// A whole text with parts of the request in it, which need not be UTF-8.
    #[error("{}", String::from_utf8_lossy(.0))]
    Composed(Vec<u8>),
    #[error(transparent)]
    Refused(#[from] Refusal),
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

    #[cold]
    pub fn write(&self, reply: &mut Reply) {
        match self {
            Self::Composed(text) => reply.error(text),
            _ => reply.error(self.to_string()),
        }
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
