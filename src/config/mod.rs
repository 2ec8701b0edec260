//! Configuration: redis.conf's syntax, flags, and the logic of CONFIG GET, SET and REWRITE.
//!
//! Each directive is declared once, in `directives`; everything else here reads that table.

mod arguments;
mod bind;
mod capacity;
mod directives;
mod error;
mod events;
mod file;
mod load;
pub mod logging;
pub(crate) mod open_files;
mod rewrite;
mod runtime;
mod shutdown;
mod syntax;
mod table;
pub(crate) mod tls;
mod unsupported;
mod values;

pub use bind::{BindAddress, Host};
pub use capacity::{ClientMemory, ClientMemoryLimits, ScriptMemory, WorkerThreads};
pub use directives::{Config, Declaration};
pub use error::{ConfigError, unquoted_path};
pub use events::EventClasses;
pub use file::{lines, read_at_most, read_regular, replace as replace_file};
pub use load::Loaded;
pub use rewrite::RewriteError;
pub use runtime::{SetError, is_ignored};
pub use shutdown::ShutdownOptions;
pub use syntax::is_host;
pub use table::{directive_summary, is_secret};
pub use values::{
    ChannelDefault, ClientAuth, EndpointType, EvictionPolicy, FsyncPolicy, LogLevel, OutputLimit,
    OutputLimits, PrimaryAddress, SaddexReply, SaveRule, Supervision, TlsProtocols,
};
