//! The errors that prevent a script from being compiled, cached or started. An error while a script
//! runs is reported by `ScriptRun::resume` instead.

use super::native;

/// The longest source of a script, in bytes.
pub const MAX_SOURCE: usize = 1 << 20;

/// Why a script cannot be cached or started. The `Display` text is the whole error reply, including
/// its code.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum ScriptError {
    #[error("NOSCRIPT No matching script. Please use EVAL.")]
    Unknown,
    #[error("ERR Error compiling script (new function): {0}")]
    Compile(String),
    #[error("ERR Script is longer than {MAX_SOURCE} bytes")]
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
