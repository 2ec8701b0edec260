//! The query planner: the one way in for all set algebra, from `SINTER` to `SQUERYFACETS`.
//!
//! A command states what it wants as an [`Expression`], binds that to sets as a [`BoundQuery`], and
//! asks for a count, a set, a page, a sample or *facet counts* (the sizes of the result's
//! intersections with other sets). The planner then chooses between two families of *kernels* (the
//! algorithms that combine sets), neither of which knows of the other, or of expiry:
//!
//! - The *pairwise* kernels of [`set::algebra`](super::set::algebra) apply one operator to whole
//!   sets, two at a time. They are the quickest for one operation, but cannot be interrupted.
//! - The *streaming* kernel of [`set::streaming`](super::set::streaming) evaluates any
//!   expression a batch of members at a time. It builds no intermediate sets, and can stop at any
//!   point.
//!
//! | File | Job |
//! |---|---|
//! | `strategy` | [`choose`](strategy::choose), the one function that picks a kernel |
//! | `execution` | Runs the chosen strategy |
//! | `cost` | The cost model |
//! | `expired` | Everything that keeps expired members out of results |
//! | `limit` | Quick tests of whether a count reaches its `LIMIT` |
//! | `sampling`, `facets` | Random members of a result, and its overlaps with other sets |
//! | `incremental` | A job's result, brought up to date for members that expired meanwhile |
//!
//! Each method takes a [`Budget`] of estimated time, and fails with [`Exhausted`] if the work does
//! not fit into it. A command first tries a small budget on the executor thread. If that fails, it
//! runs the query again as a *job*: on a worker thread, and without a limit.

mod cost;
mod execution;
mod expired;
mod facets;
mod incremental;
mod limit;
mod sampling;
mod strategy;

pub use execution::{Answer, combine, count};
pub use incremental::IncrementalResult;
pub use strategy::Goal;

use super::expiry::LiveView;
use super::expression::Expression;
pub use super::set::streaming::{Budget, Exhausted, PageRequest};
use super::set::{Policy, Sequence, Set};

/// An expression together with the sets that its operands stand for.
#[derive(Clone, Copy)]
pub struct BoundQuery<'a> {
    pub expression: &'a Expression,
    /// Operand `i` of the expression is `sets[i]`. Any further sets are the *facets* of
    /// `SQUERYFACETS`, against which the result is counted.
    pub sets: &'a [LiveView<'a>],
    /// The settings that decide the encoding and layout of a result.
    pub policy: &'a Policy,
}

impl BoundQuery<'_> {
    /// Returns the number of members in the result, or `limit` if that is less.
    #[inline]
    pub fn count(self, limit: usize, budget: &mut Budget) -> Result<usize, Exhausted> {
        let count = match self.evaluate(Goal::Count { limit }, budget)? {
            Answer::Count(count) => count,
            Answer::Set(set) => set.len(),
            Answer::Aggregate(aggregate) => aggregate.count(),
        };
        Ok(count.min(limit))
    }

    /// Builds the result, in the encoding that its members would get in a new set.
    #[inline]
    pub fn to_set(self, budget: &mut Budget) -> Result<Set, Exhausted> {
        match self.evaluate(Goal::Set, budget)? {
            Answer::Set(set) => Ok(set),
            _ => unreachable!("every strategy for `Goal::Set` builds a set"),
        }
    }

    /// Returns up to `limit` members of the result, in no particular order.
    pub fn first(self, limit: usize, budget: &mut Budget) -> Result<Sequence, Exhausted> {
        self.stream_up_to(limit, budget, |query, budget| query.first(limit, budget))
    }

    /// Returns one page of the sorted result.
    pub fn page(self, page: PageRequest<'_>, budget: &mut Budget) -> Result<Sequence, Exhausted> {
        self.stream_up_to(page.limit, budget, |query, budget| query.page(page, budget))
    }
}
