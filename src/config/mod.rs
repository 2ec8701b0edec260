//! The server's configuration: redis.conf's syntax, command-line flags, and the logic of CONFIG
//! GET, SET and REWRITE. This folder also applies the settings for logging, TLS and the limit on
//! open files.
//!
//! Each *directive* (one named setting) is declared once, in `directives`, which generates both the
//! [`Config`] struct and the table that the other files read. This folder may use `formats`,
//! `engine` and `system`.
//!
//! | Files | Role |
//! |---|---|
//! | `directives`, `table` | The supported directives, and lookups by name |
//! | `unsupported` | Redis's directives that setd ignores or refuses |
//! | `syntax`, `values` | How values are parsed and written |
//! | `bind`, `capacity`, `events`, `shutdown` | The types of particular directives |
//! | `load`, `arguments`, `file`, `error` | Reading the configuration at start-up |
//! | `runtime`, `rewrite` | CONFIG GET and SET, and CONFIG REWRITE |
//! | `logging`, `open_files`, `tls/` | The server log, the limit on file descriptors, and rustls |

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

#[cfg(test)]
mod tests;

pub use bind::BindHost;
pub use directives::Config;
pub(crate) use directives::Declaration;
pub use error::ConfigError;
pub(crate) use error::unquoted_path;
pub(crate) use events::EventClasses;
pub(crate) use file::{lines, read_at_most, read_regular, replace as replace_file};
pub use load::LoadedConfig;
pub(crate) use rewrite::RewriteError;
pub(crate) use runtime::is_unsupported;
pub(crate) use shutdown::ShutdownOptions;
pub(crate) use syntax::is_host;
pub use table::directive_summary;
pub(crate) use table::is_secret;
pub(crate) use values::{
    ChannelDefault, ClientAuth, EndpointType, EvictionPolicy, FsyncPolicy, LogLevel, OutputLimit,
    PrimaryAddress, SaddexReply, Supervision,
};
