//! Incremental view maintenance for a `STORE` that runs as a *job*, on a worker thread.
//!
//! A job computes on snapshots of its operands, as of the moment at which it started. But the
//! result is stored when the job has ended, and must be right for that later moment. Rather than
//! start over, the command calls [`IncrementalResult::catch_up`], which looks again at only the
//! members that have expired in between. More can expire during that call, so the command may
//! repeat it.

use std::sync::Arc;

use super::{BoundQuery, Budget};
use crate::engine::expiry::LiveSnapshot;
use crate::engine::expression::Expression;
use crate::engine::runtime::cost::Cost;
use crate::engine::set::{Policy, Set};

/// The result of an expression over set snapshots, which can be moved to another time.
pub struct IncrementalResult {
    expression: Expression,
    operands: Arc<[LiveSnapshot]>,
    result: Set,
    /// The time for which `result` is right, in Unix milliseconds.
    as_of: i64,
    /// How often [`Self::catch_up`] has run.
    pub rounds: usize,
}

impl IncrementalResult {
    /// Evaluates the expression on `operands`, which are snapshots that were taken at `now`.
    pub fn of(
        expression: Expression,
        operands: Arc<[LiveSnapshot]>,
        now: i64,
        policy: &Policy,
    ) -> Self {
        let sets = &LiveSnapshot::live_views(&operands);
        let query = BoundQuery { expression: &expression, sets, policy };
        let result = Budget::unlimited(|budget| query.to_set(budget));
        Self { expression, operands, result, as_of: now, rounds: 0 }
    }

    /// Estimates the cost of [`Self::catch_up`].
    pub fn catch_up_cost(&self, now: i64) -> Cost {
        let expired = |operand: &LiveSnapshot, time| operand.live_view().at(time).count_expired();
        let changed =
            self.operands.iter().map(|it| expired(it, now).abs_diff(expired(it, self.as_of)));
        Cost::PICK * changed.sum::<usize>() * (self.expression.size() + 1)
    }

    /// Makes the result right for `now`, which is an earlier time if the clock was put back.
    pub fn catch_up(mut self, now: i64, policy: &Policy) -> Self {
        let sets = &LiveSnapshot::live_views(&self.operands);
        let query = BoundQuery { expression: &self.expression, sets, policy };
        // A result that has gained or lost members may need another encoding.
        if query.correct(&mut self.result, self.as_of, now) {
            self.result = self.result.reencoded(policy);
        }
        Self { as_of: now, rounds: self.rounds + 1, ..self }
    }

    /// Returns the result, and the snapshots that it was computed from.
    pub fn into_parts(self) -> (Set, Arc<[LiveSnapshot]>) {
        (self.result, self.operands)
    }
}
