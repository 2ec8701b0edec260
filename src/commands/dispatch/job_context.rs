//! Lets a handler hand its work to a worker, or its set to a streamed reply.
//!
//! The handler runs each time that its request is offered. It asks [`JobContext::is_short`], and if not
//! calls one of the other methods, which end in [`Error::Postponed`] until there is a result.

use std::time::Duration;

use bytes::Bytes;

use crate::commands::common::{Error, Words};
use crate::config::Config;
use crate::engine::expiry::LiveSnapshot;
use crate::engine::runtime::cost::Cost;
use crate::engine::runtime::disposal::dispose;
use crate::formats::resp::PIECE;
use crate::keyspace::Access;
use crate::keyspace::jobs::{Jobs, KeyId, Operands, Order, Output, Owner};

/// After so many outdated results a store runs on the executor, where nothing can come between.
const MAX_OUTDATED: usize = 3;
/// A job would leave about this much of each operand to the executor anyway.
const SHARING: Cost = Cost::microseconds(4);

pub struct JobContext<'a> {
    pub(super) jobs: &'a mut Jobs,
    pub(super) owner: Owner,
    pub(super) db: usize,
    pub(super) config: &'a Config,
    /// Transactions and scripts run whole.
    pub(super) may_wait: bool,
    /// As last given to [`Self::is_short`].
    pub(super) cost: Cost,
    pub(super) receipt: Option<Receipt>,
}

/// What the dispatch has to know of a job that a handler has used.
pub(super) struct Receipt {
    pub took: Duration,
    /// A key has changed, or a member has expired, since the moment that the reply shows.
    pub is_stale: bool,
}

impl JobContext<'_> {
    /// Whether the handler is to do work of this cost by itself.
    #[inline]
    pub fn is_short(&mut self, cost: Cost) -> bool {
        self.cost = cost;
        if !self.may_wait {
            return true;
        }
        !self.jobs.has_job(self.owner) && (cost < self.threshold() || self.is_alone())
    }

    /// As [`Self::is_short`], for work on so many sets.
    #[inline]
    pub fn is_short_for(&mut self, operands: usize, cost: Cost) -> bool {
        self.is_short(cost.less(SHARING * operands))
    }

    /// How much work on so many sets the handler may try by itself, if that is only known to take
    /// about `cost` or less. A job is to follow if it does not finish.
    pub fn allowance(&mut self, operands: usize, cost: Cost) -> Option<Cost> {
        self.cost = cost.max(self.threshold());
        if self.may_wait && self.jobs.has_job(self.owner) {
            None
        } else if !self.may_wait || self.is_alone() {
            Some(Cost::MAX)
        } else if self.threshold() == Cost::ZERO {
            None
        } else {
            Some(self.threshold() + SHARING * operands)
        }
    }

    /// Whether a reply of about this length is to be produced as its socket takes it.
    #[inline]
    pub fn is_streamed(&self, len: usize) -> bool {
        /// A lower `worker-threshold` lowers it too.
        const LONGEST_WHOLE: usize = 2 * PIECE;
        self.may_wait && (len > LONGEST_WHOLE || Cost::of_bytes(len) * 16 > self.threshold())
    }

    /// Lends the key's set to a streamed reply, with the members that are due.
    pub fn share(&mut self, keyspace: &mut Access<'_>, key: &[u8]) -> Result<LiveSnapshot, Error> {
        if !self.jobs.admit_stream(self.owner, KeyId::of(self.db, key)) {
            return Err(Error::Postponed);
        }
        Ok(keyspace.share(self.db, key))
    }

    /// What `work` makes of the keys' sets. The read takes effect when they are lent.
    pub fn read<R: Send + 'static>(
        &mut self,
        keyspace: &mut Access<'_>,
        sources: Words<'_>,
        work: impl FnOnce(&Operands) -> R + Send + 'static,
    ) -> Result<R, Error> {
        if let Some(output) = self.jobs.take_output(self.owner) {
            let now = keyspace.expiry_time();
            // A member that has expired during the job may be deleted and announced already.
            let is_stale = !keyspace.are_unchanged(self.db, sources, &output.operands)
                || output.operands.iter().any(|operand| operand.has_lost_member(now));
            if let Some(value) = self.accept(output, is_stale) {
                return Ok(value);
            }
        }
        Err(self.start(keyspace, sources, None, work))
    }

    /// As [`Self::read`], for a result that the key `destination` is to get now. So it is one of
    /// sets that the keys still have.
    pub fn store<R: Send + 'static>(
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
            self.jobs.count_outdated(self.owner);
        }
        Err(self.start(keyspace, sources, Some(destination), work))
    }

    /// A word of the request for a job to keep, without a copy if it is in a large input.
    pub fn keep(&self, word: &[u8]) -> Bytes {
        match &self.jobs.input {
            Some(input) if input.as_ptr_range().contains(&word.as_ptr()) => input.slice_ref(word),
            _ => Bytes::copy_from_slice(word),
        }
    }

    /// Whether no worker is to be asked, however long the work.
    #[inline]
    fn is_alone(&self) -> bool {
        self.jobs.capacity(self.config).workers == 0
            || self.jobs.outdated(self.owner) >= MAX_OUTDATED
    }

    #[inline]
    fn threshold(&self) -> Cost {
        Cost::microseconds(self.config.worker_threshold)
    }

    fn accept<R: 'static>(&mut self, output: Output, is_stale: bool) -> Option<R> {
        self.receipt = Some(Receipt { took: self.jobs.time_spent(self.owner), is_stale });
        output.into_value()
    }

    fn start<R: Send + 'static>(
        &mut self,
        keyspace: &mut Access<'_>,
        sources: Words<'_>,
        destination: Option<KeyId>,
        work: impl FnOnce(&Operands) -> R + Send + 'static,
    ) -> Error {
        if self.is_short(self.cost) {
            // The handler is past the point at which it would have done the work.
            self.jobs.wait_to_write(self.owner, Vec::new());
        } else if !self.jobs.has_job(self.owner) {
            let order = Order { db: self.db, sources, destination, cost: self.cost };
            self.jobs.start(self.owner, keyspace, self.jobs.capacity(self.config), order, work);
        }
        Error::Postponed
    }
}
