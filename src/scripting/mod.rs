//! The Lua sandbox behind EVAL: compiles and caches scripts, and runs them within limits on time
//! and memory.
//!
//! Scripts are written for Redis's Lua 5.1, and run here on Luau. [`Scripts`] caches them and
//! starts a [`ScriptRun`], which the server resumes one time slice after another. A script reaches
//! the server only through the [`ScriptHost`] trait, so this folder uses no other but `formats`.
//!
//! A file may use only those on lower rows, and those after it in its own row:
//!
//! | Files | Role |
//! |---|---|
//! | `cache`, `run`, `vm` | The script cache, one execution, and the Lua state |
//! | `libraries/` | What scripts can call: `redis`, `cjson`, `cmsgpack`, `struct`, `bit` |
//! | `compile`, `dialect`, `error`, `id` | From source to bytecode, and a script's SHA-1 |
//! | `coroutine`, `command` | Suspending and resuming a script, and `redis.call` |
//! | `result`, `reply_to_lua` | From Lua values to RESP, and back |
//! | `stack`, `native` | Calls between Lua and Rust: the fast way, and the general one |
//! | `session`, `watchdog`, `json_options`, `rand48` | The running script's state and limits |
//! | `number_hook`, `number` | Numbers as text, in Lua 5.1's format |

mod cache;
mod command;
mod compile;
mod coroutine;
mod dialect;
mod error;
mod id;
mod json_options;
mod libraries;
mod native;
mod number;
mod number_hook;
mod rand48;
mod reply_to_lua;
mod result;
mod run;
mod session;
mod stack;
mod vm;
mod watchdog;

#[cfg(test)]
mod tests;

pub use cache::{Origin, ScriptLimits, Scripts};
pub use compile::{ScriptFlags, declared_flags};
pub use error::ScriptError;
pub use id::ScriptId;
pub use run::{RunStatus, ScriptRun};
pub use session::ScriptHost;
