//! Evaluates a set expression on keys, for every algebra and query command. The planner
//! (`engine::planner`) chooses how, and this file chooses on which thread.
//!
//! A query is first tried on the executor thread, within a small budget. If it does not fit, it is
//! run as a job, on a worker thread. The handler then fails with [`Error::Postponed`], and is called
//! again when the job's result is ready.

use crate::commands::common::{Error, LiveSet, Outcome, Words, listed_len, write_members};
use crate::commands::dispatch::{DataContext, LongContext};
use crate::engine::expiry::{LiveSnapshot, LiveView};
use crate::engine::expression::Expression;
use crate::engine::planner::{Answer, BoundQuery, Budget, Exhausted, Goal, IncrementalResult};
use crate::engine::runtime::cost::Cost;
use crate::engine::set::Set;
use crate::formats::resp::Reply;
use crate::keyspace::jobs::{KeyId, Operands};
use crate::keyspace::{Access, StoreRecipe};

/// An expression, and the keys that its operands stand for.
#[derive(Clone, Copy)]
pub struct KeyQuery<'a> {
    pub expression: &'a Expression,
    /// Operand `i` of the expression is `keys[i]`. Any further keys are the facets of
    /// `SQUERYFACETS`: sets against which the result is counted.
    pub keys: Words<'a>,
}

impl KeyQuery<'_> {
    /// Replies with the number of members in the result, or with `limit` if that is less.
    pub fn count(self, context: &mut LongContext<'_>, limit: usize) -> Outcome {
        let goal = Goal::Count { limit };
        let count = self.run(context, goal, move |query, budget| query.count(limit, budget))?;
        context.data.reply_count(count)
    }

    /// Replies with all members of the result. `header` writes the start of a RESP set or array,
    /// given the number of members.
    #[inline]
    pub fn list(self, context: &mut LongContext<'_>, header: fn(&mut Reply, usize)) -> Outcome {
        let LongContext { data: DataContext { keyspace, db, reply, .. }, job_context } = context;
        let allowance = job_context.allowance(self.keys.len());
        // Gives `None` if it has written the whole reply.
        let write_or_build = |query: BoundQuery<'_>, budget: &mut Budget| {
            Ok(match query.evaluate(Goal::List, budget)? {
                Answer::Set(result) => Some(result),
                // The operands were small, and the planner has the members without building a set.
                Answer::Aggregate(members) if !job_context.is_streamed(members.text_len()) => {
                    header(reply, members.count());
                    members.for_each(|member| reply.bulk(member));
                    None
                }
                // A streamed reply outlives the operands, so it needs a set of its own.
                _ => Some(Budget::unlimited(|budget| query.to_set(budget))),
            })
        };
        let result = match self.try_within(allowance, keyspace, *db, Goal::List, write_or_build) {
            Ok(None) => return Ok(()),
            Ok(Some(result)) => result,
            Err(cost) => self.run_as_job(context, cost, |query, budget| query.to_set(budget))?,
        };
        let reply = &mut *context.data.reply;
        header(reply, result.len());
        let len = listed_len(result.len(), result.view().mean_text_len());
        if context.job_context.is_streamed(len) {
            LiveSet::of_result(result).list(reply);
        } else {
            // The result is freed here, not in the background. Writers over `maxmemory` wait until
            // background freeing is idle, and a stream of reads could keep it busy.
            write_members(reply, result.view().into());
        }
        Ok(())
    }

    /// Stores the result in the key `destination`, and replies with its size. `request` is the whole
    /// `SQUERYSTORE` request, or `None` for one of Redis's own `STORE` commands.
    pub fn store(
        self,
        context: &mut LongContext<'_>,
        destination: &[u8],
        request: Option<Words<'_>>,
    ) -> Outcome {
        // The AOF may record this command in place of its result, so the sources must replay as the
        // job saw them. While the job's snapshots are held, expiry deletes no members from the
        // sources. `_snapshots` holds them until the result is stored, so that no such deletion can
        // enter the AOF before this command.
        let (result, _snapshots) =
            match self.try_now(context, Goal::Set, |query, budget| query.to_set(budget)) {
                Ok(result) => (result, None),
                Err(cost) => {
                    let (result, snapshots) = self.build_as_job(context, cost, destination)?;
                    (result, Some(snapshots))
                }
            };
        let recipe = StoreRecipe { expression: self.expression, sources: self.keys, request };
        let DataContext { keyspace, db, .. } = &mut context.data;
        let len = keyspace.store(*db, destination, &recipe, result)?;
        context.data.reply_count(len)
    }

    /// Returns what `work` makes of the query: at once if it fits the budget, and else from a job.
    /// `goal` is what `work` asks of the planner.
    #[inline]
    pub fn run<R: Send + 'static>(
        self,
        context: &mut LongContext<'_>,
        goal: Goal,
        work: impl Fn(BoundQuery<'_>, &mut Budget) -> Result<R, Exhausted> + Send + 'static,
    ) -> Result<R, Error> {
        self.try_now(context, goal, &work).or_else(|cost| self.run_as_job(context, cost, work))
    }

    /// As [`Self::try_within`], with the allowance: the time that the executor thread may spend on
    /// this request.
    #[inline]
    fn try_now<R>(
        self,
        context: &mut LongContext<'_>,
        goal: Goal,
        work: impl FnOnce(BoundQuery<'_>, &mut Budget) -> Result<R, Exhausted>,
    ) -> Result<R, Cost> {
        let LongContext { data: DataContext { keyspace, db, .. }, job_context } = context;
        let allowance = job_context.allowance(self.keys.len());
        self.try_within(allowance, keyspace, *db, goal, work)
    }

    /// Runs `work` on this thread. If there is no `allowance` (the request has a job already), or
    /// the work exceeds it, this fails with the estimated cost of the job that has to follow.
    #[inline]
    fn try_within<R>(
        self,
        allowance: Option<Cost>,
        keyspace: &mut Access<'_>,
        db: usize,
        goal: Goal,
        work: impl FnOnce(BoundQuery<'_>, &mut Budget) -> Result<R, Exhausted>,
    ) -> Result<R, Cost> {
        let policy = keyspace.policy();
        let mut outcome = Err(Cost::ZERO);
        // The keys count as read, for hit statistics and eviction, only if the closure returns true.
        // Otherwise they are counted when the job has ended.
        keyspace.read_all_if_accepted(db, self.keys, |sets: &[LiveView<'_>]| {
            let query = BoundQuery { expression: self.expression, sets, policy: &policy };
            let answer = allowance.and_then(|it| work(query, &mut Budget::within(it)).ok());
            outcome = answer.ok_or_else(|| query.cost(goal));
            outcome.is_ok()
        });
        outcome
    }

    /// Starts a job for `work` and fails with [`Error::Postponed`], or returns the result of that job
    /// once it has ended.
    fn run_as_job<R: Send + 'static>(
        self,
        context: &mut LongContext<'_>,
        cost: Cost,
        work: impl FnOnce(BoundQuery<'_>, &mut Budget) -> Result<R, Exhausted> + Send + 'static,
    ) -> Result<R, Error> {
        let LongContext { data: DataContext { keyspace, db, .. }, job_context } = context;
        job_context.expect_job(cost);
        let (expression, policy) = (self.expression.clone(), keyspace.policy());
        let answer =
            job_context.run_for_read(keyspace, self.keys, move |snapshots: &Operands| {
                let sets = &LiveSnapshot::live_views(snapshots);
                let query = BoundQuery { expression: &expression, sets, policy: &policy };
                Budget::unlimited(|budget| work(query, budget))
            })?;
        keyspace.count_reads(*db, self.keys);
        Ok(answer)
    }

    /// Returns the result as of this moment, from a job, with the snapshots that it was built from. If
    /// many members have expired while the job ran, further and ever shorter jobs correct the result.
    fn build_as_job(
        self,
        context: &mut LongContext<'_>,
        cost: Cost,
        destination: &[u8],
    ) -> Result<(Set, Operands), Error> {
        /// After so many further jobs, the executor thread makes the last correction, however long.
        const MAX_ROUNDS: usize = 4;
        /// A correction up to this cost is made on the executor thread.
        const SHORT_ROUND: Cost = Cost::microseconds(500);
        let LongContext { data: DataContext { keyspace, db, .. }, job_context } = context;
        job_context.expect_job(cost);
        let destination = KeyId::of(*db, destination);
        let (expression, policy) = (self.expression.clone(), keyspace.policy());
        let now = keyspace.expiry_cutoff();
        let build =
            move |sets: &Operands| IncrementalResult::of(expression, sets.clone(), now, &policy);
        // Each round starts a job and fails with `Error::Postponed`. When that job has ended, the
        // handler runs again, and this first call returns the latest job's result.
        let mut result = job_context.run_for_store(keyspace, self.keys, destination, build)?;
        if result.catch_up_cost(now) > SHORT_ROUND && result.rounds < MAX_ROUNDS {
            let catch_up = move |_: &Operands| result.catch_up(now, &policy);
            result = job_context.run_for_store(keyspace, self.keys, destination, catch_up)?;
        }
        keyspace.count_reads(*db, self.keys);
        Ok(result.catch_up(now, &policy).into_parts())
    }
}
