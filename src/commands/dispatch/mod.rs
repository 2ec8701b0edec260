//! Command dispatch: the way from a request's words to its handler.
//!
//! ```text
//! request, queued command, script's call → dispatch  → gate → call → handler
//!      AOF, primary's replication stream → replay    → gate → call → handler
//!    pipelined requests behind a request → run_batch → batch's handler
//! ```
//!
//! | Files | Purpose |
//! |---|---|
//! | `request`, `replay` | The entry points: a client's request, and a replayed command |
//! | `gate` | The admission gate: every check that precedes a handler |
//! | `needs`, `permission`, `databases`, `hash_tags`, `redirection`, `conflicts` | The gate's checks |
//! | `batch`, `batch_scope` | Pipelined requests that share one verdict of the gate |
//! | `call`, `stopwatch`, `monitor` | Running and timing a handler, and telling its observers |
//! | `context`, `job_context` | What a handler can reach |
//! | `spec`, `table`, `naming`, `help` | Command specs, and the table that finds them by name |
//! | `queue` | The commands between MULTI and EXEC |
//! | `foreign` | What is known of Redis's commands for other data types |
//! | `description` | A client's line in CLIENT LIST |
//!
//! Dispatch may use `commands::common` and the layers below `commands`, and its files import each
//! other without cycles. It imports none of the folders of handlers: it calls them through the
//! command table, which comes with the [`Context`].

mod batch;
mod batch_scope;
mod call;
mod conflicts;
mod context;
mod databases;
mod description;
mod foreign;
mod gate;
mod hash_tags;
mod help;
mod job_context;
mod monitor;
mod naming;
mod needs;
mod permission;
mod queue;
mod redirection;
mod replay;
mod request;
mod spec;
mod stopwatch;
mod table;

pub use batch::Batch;
pub use context::{Caller, Command, Commands, Context, DataContext, Handler, LongContext};
pub use databases::AclRequest;
pub use description::describe_client;
pub use foreign::is_known as is_of_other_type;
pub use gate::{BUSY, LOADING, admit_script};
pub use monitor::show_to_monitors;
pub use naming::RenameError;
pub use permission::{check_rights, log_failed_login};
pub use queue::{end_multi, forget_watches};
pub use replay::{ReplayError, Replayed, check_replicated_write_conflicts, replay};
pub use request::{
    Dispatched, PreviousRequest, dispatch, finish_request, handle_request, run_batch, run_queued,
};
pub use spec::{Arity, ChannelUse, DatabaseUse, Flags, KeyPositions, KeyUse, Writes};
pub use stopwatch::Stopwatch;
