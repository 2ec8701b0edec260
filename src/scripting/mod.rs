//! The Lua sandbox: compiles and caches scripts, and runs them in slices against a [`Host`].

mod bit;
mod cache;
mod command;
mod compile;
mod coroutine;
mod dialect;
mod error;
mod id;
mod json;
mod json_decode;
mod json_encode;
mod json_options;
mod loader;
mod msgpack_decode;
mod msgpack_encode;
mod native;
mod number;
mod number_hook;
mod rand48;
mod random;
mod record;
mod record_format;
mod redis;
mod reply_to_lua;
mod result;
mod run;
mod session;
mod stack;
mod vm;
mod watchdog;

pub use cache::{Origin, ScriptLimits, Scripts};
pub use compile::{ScriptFlags, declared_flags};
pub use error::ScriptError;
pub use id::ScriptId;
pub use run::{Progress, Run};
pub use session::Host;
