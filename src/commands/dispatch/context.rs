//! What handlers can reach.

use rand::rngs::SmallRng;

use super::job_context::JobContext;
use super::repeats::Repeat;
use super::spec::CommandSpec;
use super::stopwatch::Stopwatch;
use super::table::Table;
use crate::clients::{Client, ClientId};
use crate::commands::common::{Outcome, Words};
use crate::engine::runtime::cost::Cost;
use crate::formats::resp::Reply;
use crate::instance::{Instance, ScriptRights};
use crate::keyspace::Access;
use crate::keyspace::jobs::Owner;

pub type Command = CommandSpec<Handler>;
pub type Commands = Table<Handler>;

#[derive(Clone, Copy)]
pub enum Handler {
    /// For a command that only reads or changes data.
    Data(fn(&mut DataContext<'_>, Words<'_>) -> Outcome),
    /// For such a one whose arguments are often a key and one member, and which then never fails.
    Repeatable {
        once: fn(&mut DataContext<'_>, Words<'_>) -> Outcome,
        /// Answers as `once` would for each.
        repeats: fn(&mut DataContext<'_>, &[Repeat<'_>]),
    },
    /// For one that can also take long, or have a long reply.
    Long(fn(&mut LongContext<'_>, Words<'_>) -> Outcome),
    /// For a long one that is mostly as quick as a fast one.
    MostlyQuick {
        /// Tells whether it has answered. If not, it has had no effect.
        attempt: fn(&mut DataContext<'_>, Words<'_>) -> bool,
        long: fn(&mut LongContext<'_>, Words<'_>) -> Outcome,
    },
    Server(fn(&mut Context<'_>, Words<'_>) -> Outcome),
}

/// Who is running a command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Caller {
    Client,
    /// EXEC, for a command that was queued.
    Transaction,
    Script(ScriptRights),
    /// The append-only file, or the primary.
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
    pub db: usize,
    pub reply: &'a mut Reply,
    pub rng: &'a mut SmallRng,
    /// The bytes allowed for a reply that the data does not bound.
    pub reply_limit: usize,
    pub caller: Caller,
}

impl DataContext<'_> {
    pub fn ok(&mut self) -> Outcome {
        self.reply.ok();
        Ok(())
    }

    #[inline]
    pub fn count(&mut self, count: usize) -> Outcome {
        self.reply.count(count);
        Ok(())
    }

    #[inline]
    pub fn flag(&mut self, flag: bool) -> Outcome {
        self.count(flag.into())
    }
}

/// All that a [`Handler::Long`] sees.
pub struct LongContext<'a> {
    pub data: DataContext<'a>,
    pub job_context: JobContext<'a>,
}

/// What the dispatch and a [`Handler::Server`] see.
pub struct Context<'a> {
    pub instance: &'a mut Instance,
    pub table: &'static Commands,
    pub id: ClientId,
    pub db: usize,
    pub caller: Caller,
    /// Whether what is being run can be offered again, since nothing of it has taken effect.
    pub is_repeatable: bool,
    pub reply: &'a mut Reply,
    pub stopwatch: &'a mut Stopwatch,
}

impl Context<'_> {
    #[inline]
    pub fn client(&mut self) -> &mut Client {
        &mut self.instance.clients[self.id]
    }

    pub fn ok(&mut self) -> Outcome {
        self.reply.ok();
        Ok(())
    }

    pub fn count(&mut self, count: usize) -> Outcome {
        self.reply.count(count);
        Ok(())
    }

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

    #[inline(always)]
    pub(super) fn for_long(&mut self) -> LongContext<'_> {
        let reply_limit = self.instance.config().proto_max_bulk_len;
        let Self { db, caller, .. } = *self;
        let (keyspace, rng, jobs, config) = self.instance.access_with_jobs();
        let job_context = JobContext {
            jobs,
            owner: Owner::Client(self.id),
            db,
            config,
            may_wait: self.is_repeatable && matches!(caller, Caller::Client | Caller::Replay),
            cost: Cost::ZERO,
            receipt: None,
        };
        let data = DataContext { keyspace, db, reply: self.reply, rng, reply_limit, caller };
        LongContext { data, job_context }
    }
}
