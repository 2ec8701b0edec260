//! The Lua sandbox: compiles and caches scripts, and runs them in slices against a [`Host`].

mod bit;
mod cache;
mod compile;
mod json_decode;
mod json_encode;
mod native;
mod number;
mod random;
mod redis;
mod reply_to_lua;
mod result;
mod run;
mod session;
mod vm;
mod watchdog;

pub use cache::{Origin, ScriptId, Scripts};
pub use compile::{ScriptFlags, declared_flags};
pub use run::{Progress, Run};

use crate::resp::Reply;

/// The server, as a script sees it.
pub trait Host {
    /// Runs one command and appends its reply (errors too) to `reply`, whose protocol is the
    /// script's `setresp`. There is at least one argument.
    fn call(&mut self, arguments: &[&[u8]], reply: &mut Reply);
}

#[derive(Clone, Copy, Debug)]
pub struct ScriptLimits {
    /// Bytes that one run may allocate. It also bounds a result, a JSON text and a command.
    pub memory: usize,
    /// Bytes of compiled scripts to keep.
    pub cache_memory: usize,
}

/// Why a script cannot be cached or started. It displays as the whole error reply.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum ScriptError {
    #[error("NOSCRIPT No matching script. Please use EVAL.")]
    Unknown,
    #[error("ERR Error compiling script (new function): {0}")]
    Compile(String),
    #[error("ERR Script is longer than {} bytes", compile::MAX_SOURCE)]
    TooLong,
    #[error("ERR Invalid script shebang")]
    ShebangWithoutBody,
    #[error("ERR Invalid engine in script shebang")]
    ShebangQuotes,
    #[error("ERR Unexpected engine in script shebang: {0}")]
    ShebangEngine(String),
    #[error("ERR Unknown lua shebang option: {0}")]
    ShebangOption(String),
    #[error("ERR Unexpected flag in script shebang: {0}")]
    ShebangFlag(String),
    #[error("ERR The script cache is full: use SCRIPT FLUSH or raise script-cache-max-memory")]
    CacheFull,
    #[error("ERR Error starting script: {0}")]
    Start(String),
}

impl From<mlua::Error> for ScriptError {
    fn from(error: mlua::Error) -> Self {
        Self::Start(native::explain(native::message(&error)))
    }
}
