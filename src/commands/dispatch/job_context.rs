//! Lets a handler run its work as a *job* on a worker thread, or share its set with a streamed
//! reply, so that a long command does not stall the executor.
//!
//! A handler never blocks. It asks [`JobContext::is_short`], and if the work is not short it calls
//! [`JobContext::run_for_read`] or [`JobContext::run_for_store`]. These start a job on snapshots of
//! the sets and return [`Error::Postponed`]. When the job has ended, the request is offered again,
//! the handler runs from its start, and the same call returns the result.

use std::time::Duration;

use bytes::Bytes;

use crate::commands::common::{Error, Words};
use crate::config::Config;
use crate::engine::expiry::LiveSnapshot;
use crate::engine::runtime::cost::Cost;
use crate::engine::runtime::disposal::dispose;
use crate::formats::resp::REPLY_CHUNK_LEN;
use crate::keyspace::Access;
use crate::keyspace::jobs::{JobOutput, JobSpec, Jobs, KeyId, LockOwner, Operands};

/// After this many results were outdated by writes, a storing command runs on the executor, where
/// no write can come between.
const MAX_OUTDATED: usize = 3;
/// The executor's cost of sharing one operand with a job. A job cannot save this part of the work.
const SHARING_COST: Cost = Cost::microseconds(4);

/// A handler's access to jobs, for one run of one request.
pub struct JobContext<'a> {
    pub(super) jobs: &'a mut Jobs,
    /// The client whose request this is.
    pub(super) owner: LockOwner,
    pub(super) db: usize,
    pub(super) config: &'a Config,
    /// Whether the request may be postponed. A command in a transaction or script may not.
    pub(super) may_wait: bool,
    /// The estimated cost of the work, from the last [`Self::is_short`] or [`Self::expect_job`].
    pub(super) cost: Cost,
    /// Set once the handler has accepted a job's result.
    pub(super) receipt: Option<JobReceipt>,
}

/// What dispatch has to know about a job whose result a handler has used.
pub(super) struct JobReceipt {
    /// The time that the request has spent on worker threads.
    pub took: Duration,
    /// Whether a key has changed, or a member has expired, since the moment that the reply shows.
    pub is_stale: bool,
}

impl JobContext<'_> {
    /// Whether the handler should do work of this cost itself, on the executor. This also remembers
    /// `cost`, for the job that the handler starts otherwise. A request that has a job already gets
    /// false, so that its handler goes on to collect the result.
    #[inline]
    pub fn is_short(&mut self, cost: Cost) -> bool {
        self.cost = cost;
        if !self.may_wait {
            return true;
        }
        !self.jobs.has_job(self.owner) && (cost < self.threshold() || self.must_run_on_executor())
    }

    /// The time that the handler may spend on the executor, for a query on `operands` sets. If the
    /// query does not finish within it, a job must follow. `None` means that the job is under way.
    #[inline]
    pub fn allowance(&self, operands: usize) -> Option<Cost> {
        if self.may_wait && self.jobs.has_job(self.owner) {
            None
        } else if !self.may_wait || self.must_run_on_executor() {
            Some(Cost::MAX)
        } else if self.threshold() == Cost::ZERO {
            Some(Cost::ZERO)
        } else {
            Some(self.threshold() + SHARING_COST * operands)
        }
    }

    /// Records the estimated cost of the job that is about to start, for a query that has exceeded
    /// its [`Self::allowance`].
    pub fn expect_job(&mut self, cost: Cost) {
        self.cost = cost.max(self.threshold());
    }

    /// Whether a reply of about `len` bytes should be streamed: written in chunks as the socket
    /// takes them.
    #[inline]
    pub fn is_streamed(&self, len: usize) -> bool {
        /// A longer reply is always streamed. A low `worker-threshold` streams shorter ones too.
        const MAX_UNSTREAMED_BYTES: usize = 2 * REPLY_CHUNK_LEN;
        self.may_wait && (len > MAX_UNSTREAMED_BYTES || Cost::of_bytes(len) * 16 > self.threshold())
    }

    /// Takes a snapshot of the key's set for a streamed reply, including expired members that are
    /// not yet deleted. Returns [`Error::Postponed`] if the request must first wait behind writers
    /// that are queued for the key.
    pub fn share(&mut self, keyspace: &mut Access<'_>, key: &[u8]) -> Result<LiveSnapshot, Error> {
        if !self.jobs.admit_streamed_reply(self.owner, KeyId::of(self.db, key)) {
            return Err(Error::Postponed);
        }
        Ok(keyspace.share(self.db, key))
    }

    /// The result of running `work` as a job on the sets of the keys `sources`. The first call
    /// starts the job and returns [`Error::Postponed`], and the handler's next run gets the result.
    /// The read takes effect at the moment when their snapshots are taken.
    pub fn run_for_read<R: Send + 'static>(
        &mut self,
        keyspace: &mut Access<'_>,
        sources: Words<'_>,
        work: impl FnOnce(&Operands) -> R + Send + 'static,
    ) -> Result<R, Error> {
        if let Some(output) = self.jobs.take_output(self.owner) {
            let now = keyspace.expiry_cutoff();
            // A member that has expired during the job is still in the result, but may be deleted
            // already, with its invalidation sent. A tracking client that cached this reply would
            // then never hear of it.
            let is_stale = !keyspace.are_unchanged(self.db, sources, &output.operands)
                || output.operands.iter().any(|operand| operand.has_lost_member(now));
            if let Some(value) = self.accept(output, is_stale) {
                return Ok(value);
            }
        }
        Err(self.start(keyspace, sources, None, work))
    }

    /// As [`Self::run_for_read`], for a result that is to be stored in `destination` now. A result is
    /// returned only if the sources are unchanged since their snapshots. Otherwise the job starts
    /// again.
    pub fn run_for_store<R: Send + 'static>(
        &mut self,
        keyspace: &mut Access<'_>,
        sources: Words<'_>,
        destination: KeyId,
        work: impl FnOnce(&Operands) -> R + Send + 'static,
    ) -> Result<R, Error> {
        if let Some(output) = self.jobs.take_output(self.owner) {
            let is_current = output.policy == keyspace.policy()
                && keyspace.are_unchanged(self.db, sources, &output.operands);
            if !is_current {
                dispose(output);
            } else if let Some(value) = self.accept(output, false) {
                return Ok(value);
            }
            self.jobs.record_outdated(self.owner);
        }
        Err(self.start(keyspace, sources, Some(destination), work))
    }

    /// An owned copy of a word of the request, for a job. A word in a large input buffer shares
    /// that buffer and is not copied.
    pub fn to_owned_word(&self, word: &[u8]) -> Bytes {
        match &self.jobs.input {
            Some(input) if input.as_ptr_range().contains(&word.as_ptr()) => input.slice_ref(word),
            _ => Bytes::copy_from_slice(word),
        }
    }

    /// Whether the work must run on the executor however long it is: there are no workers, or too
    /// many results were outdated.
    #[inline]
    fn must_run_on_executor(&self) -> bool {
        self.jobs.limits(self.config).workers == 0
            || self.jobs.outdated_count(self.owner) >= MAX_OUTDATED
    }

    #[inline]
    fn threshold(&self) -> Cost {
        Cost::microseconds(self.config.worker_threshold)
    }

    /// Takes the value out of a finished job, and leaves a receipt for dispatch. `is_stale` goes
    /// into the receipt. Returns `None` if the job's value is not an `R`.
    fn accept<R: 'static>(&mut self, output: JobOutput, is_stale: bool) -> Option<R> {
        self.receipt = Some(JobReceipt { took: self.jobs.time_spent(self.owner), is_stale });
        output.into_value()
    }

    /// Starts the job or queues for it, unless it is running already. Always returns
    /// [`Error::Postponed`].
    fn start<R: Send + 'static>(
        &mut self,
        keyspace: &mut Access<'_>,
        sources: Words<'_>,
        destination: Option<KeyId>,
        work: impl FnOnce(&Operands) -> R + Send + 'static,
    ) -> Error {
        if self.is_short(self.cost) {
            // The work belongs on the executor after all, but the handler is past the point at
            // which it would do it. Queueing for no keys has the request offered again.
            self.jobs.wait_to_write(self.owner, Vec::new());
        } else if !self.jobs.has_job(self.owner) {
            let spec = JobSpec { db: self.db, sources, destination, cost: self.cost };
            self.jobs.start(self.owner, keyspace, self.jobs.limits(self.config), spec, work);
        }
        Error::Postponed
    }
}
