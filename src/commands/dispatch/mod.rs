//! The way from a request's words to its handler. It names no handler: the table comes with the
//! [`Context`].
//!
//! ```text
//! request, queued command, script's call → dispatch → gate → call → handler
//!                  log, primary's stream →   replay → gate → call → handler
//! ```

mod batch;
mod batch_scope;
mod call;
mod context;
mod databases;
mod description;
mod foreign;
mod gate;
mod hash_tags;
mod help;
mod holdups;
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
pub use databases::Request;
pub use description::describe_client;
pub use foreign::is_known as is_of_other_type;
pub use gate::{BUSY, LOADING, admit_script};
pub use monitor::show_to_monitors;
pub use naming::RenameError;
pub use permission::{check_rights, log_failed_login};
pub use queue::{end_multi, forget_watches};
pub use replay::{ReplayError, Replayed, replay, wait_for_unit};
pub use request::{
    Dispatched, Recent, dispatch, finish_request, handle_request, run_batch, run_queued,
};
pub use spec::{Arity, ChannelUse, DatabaseUse, Flags, KeyUse, Keys, Writes};
pub use stopwatch::Stopwatch;
