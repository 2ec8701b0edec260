//! The kinds of command handler, and the context that each kind receives.
//!
//! A handler gets the narrowest context that serves it: [`DataContext`] has the keyspace and the
//! reply, [`LongContext`] adds jobs (work on worker threads), and [`Context`] has the whole server.

use rand::rngs::SmallRng;

use super::batch::Batch;
use super::job_context::JobContext;
use super::spec::CommandSpec;
use super::stopwatch::Stopwatch;
use super::table::CommandTable;
use crate::clients::{Client, ClientId};
use crate::commands::common::{Outcome, Words};
use crate::engine::runtime::cost::Cost;
use crate::formats::resp::Reply;
use crate::instance::{Instance, ScriptRights};
use crate::keyspace::Access;
use crate::keyspace::jobs::LockOwner;

/// One command's spec, with its handler.
pub type Command = CommandSpec<Handler>;
/// The command table.
pub type Commands = CommandTable<Handler>;

/// The function that runs a command. It receives the request's words, starting with the name.
#[derive(Clone, Copy)]
pub enum Handler {
    /// The command only reads or changes data.
    Data(fn(&mut DataContext<'_>, Words<'_>) -> Outcome),
    /// A data command whose pipelined requests can run as a [`Batch`]. With exactly one key and one
    /// member as its arguments, it must never fail.
    Batchable {
        /// Runs one request of any shape.
        single: fn(&mut DataContext<'_>, Words<'_>) -> Outcome,
        /// Runs the next requests of a batch, with the replies and effects that `single` would
        /// have.
        batched: fn(&mut DataContext<'_>, &mut Batch<'_>),
    },
    /// A data command that can take long enough to need a job, or have a reply long enough to be
    /// streamed.
    Long(fn(&mut LongContext<'_>, Words<'_>) -> Outcome),
    /// A `Long` command whose requests are mostly small enough to skip timing and the job context.
    MostlyQuick {
        /// Answers a small request and returns true. Otherwise it returns false and has no effect.
        attempt: fn(&mut DataContext<'_>, Words<'_>) -> bool,
        /// Runs the requests that `attempt` declines.
        long: fn(&mut LongContext<'_>, Words<'_>) -> Outcome,
    },
    /// The command needs more of the server than its data.
    Server(fn(&mut Context<'_>, Words<'_>) -> Outcome),
}

/// Who is running a command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Caller {
    /// A client, with a request that it has sent.
    Client,
    /// EXEC, for a command that was queued.
    Transaction,
    /// A script, through `redis.call` or `redis.pcall`.
    Script(ScriptRights),
    /// The replay of the AOF, or of a primary's replication stream.
    Replay,
}

impl Caller {
    #[inline]
    pub fn is_script(self) -> bool {
        matches!(self, Self::Script(_))
    }
}

/// All that a [`Handler::Data`] sees.
pub struct DataContext<'a> {
    pub keyspace: Access<'a>,
    /// The selected database.
    pub db: usize,
    pub reply: &'a mut Reply,
    pub rng: &'a mut SmallRng,
    /// The limit in bytes for a reply whose size the data does not bound, such as that of
    /// SRANDMEMBER with a negative count.
    pub reply_limit: usize,
    pub caller: Caller,
}

impl DataContext<'_> {
    /// Replies with `OK`.
    pub fn reply_ok(&mut self) -> Outcome {
        self.reply.ok();
        Ok(())
    }

    /// Replies with an integer.
    #[inline]
    pub fn reply_count(&mut self, count: usize) -> Outcome {
        self.reply.count(count);
        Ok(())
    }

    /// Replies with 1 or 0.
    #[inline]
    pub fn reply_flag(&mut self, flag: bool) -> Outcome {
        self.reply_count(flag.into())
    }
}

/// All that a [`Handler::Long`] sees: the context of a command that may run long, and so may hand
/// its work to a job or stream its reply.
pub struct LongContext<'a> {
    pub data: DataContext<'a>,
    pub job_context: JobContext<'a>,
}

/// The whole server and the client being served, for dispatch and for a [`Handler::Server`].
pub struct Context<'a> {
    pub instance: &'a mut Instance,
    /// The command table, under the names that this source of requests uses.
    pub table: &'static Commands,
    /// The client on whose behalf commands run.
    pub id: ClientId,
    /// The selected database.
    pub db: usize,
    pub caller: Caller,
    /// Whether the running request, or command or transaction of the replication stream, can be
    /// postponed and run again from its start, because no part of it has taken effect.
    pub is_retryable: bool,
    /// The buffer for all replies of this turn (the client's current share of the executor).
    pub reply: &'a mut Reply,
    pub stopwatch: &'a mut Stopwatch,
}

impl Context<'_> {
    #[inline]
    pub fn client(&mut self) -> &mut Client {
        self.instance.client_mut(self.id)
    }

    /// Replies with `OK`.
    pub fn reply_ok(&mut self) -> Outcome {
        self.reply.ok();
        Ok(())
    }

    /// Replies with an integer.
    pub fn reply_count(&mut self, count: usize) -> Outcome {
        self.reply.count(count);
        Ok(())
    }

    /// Narrows this context to that of a [`Handler::Data`].
    #[inline(always)]
    pub fn for_data(&mut self) -> DataContext<'_> {
        let reply_limit = self.instance.config().proto_max_bulk_len;
        let (keyspace, rng) = self.instance.access_with_rng();
        DataContext {
            keyspace,
            db: self.db,
            reply: self.reply,
            rng,
            reply_limit,
            caller: self.caller,
        }
    }

    /// Narrows this context to that of a [`Handler::Long`].
    #[inline(always)]
    pub(super) fn for_long(&mut self) -> LongContext<'_> {
        let reply_limit = self.instance.config().proto_max_bulk_len;
        let Self { db, caller, .. } = *self;
        let (keyspace, rng, jobs, config) = self.instance.access_with_jobs();
        let job_context = JobContext {
            jobs,
            owner: LockOwner::Client(self.id),
            db,
            config,
            may_wait: self.is_retryable && matches!(caller, Caller::Client | Caller::Replay),
            cost: Cost::ZERO,
            receipt: None,
        };
        let data = DataContext { keyspace, db, reply: self.reply, rng, reply_limit, caller };
        LongContext { data, job_context }
    }
}
