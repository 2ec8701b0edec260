//! Runs the [`Strategy`] that the planner has chosen for a query. `strategy.rs` says when each is
//! chosen. The work is done by the *kernels*, the algorithms that combine sets: those in
//! [`algebra`] take whole sets two at a time, and [`StreamingQuery`] evaluates any expression a
//! batch of members at a time.
//!
//! For one operation, `sets[0]` is the *driver*, the operand that the work starts from. An
//! intersection keeps the driver's members that are present in the other operands
//! ([`Keep::Present`]), and a difference keeps those that are absent ([`Keep::Absent`]). A strategy
//! that reduces an operation to simpler ones hands those back to the planner, through [`combine`]
//! and [`count`].
//!
//! Kernels read *stored* sets, which include the members that have expired but are not yet deleted.
//! Where an operand has such members, the work goes through [`expired`], which leaves them out.

use super::strategy::{Goal, Strategy, choose};
use super::{BoundQuery, Budget, Exhausted, expired};
use crate::engine::expiry::LiveView;
use crate::engine::expression::{Expression, Operator};
use crate::engine::set::algebra::{self, HashAggregate};
use crate::engine::set::streaming::StreamingQuery;
use crate::engine::set::{Policy, Set, View};
use crate::engine::table::Keep;

/// A limit that no result reaches.
const NO_LIMIT: usize = usize::MAX;

/// The result of a query, in whichever form its strategy produced.
pub enum Answer<'a> {
    /// The number of members, only for [`Goal::Count`]. It may lie above the goal's limit.
    Count(usize),
    /// The built result. [`Goal::Count`] may get this too, and then takes its size.
    Set(Set),
    /// The result of an operation on small sets, as a temporary hash table from which its members
    /// can be listed or counted. [`Goal::Set`] never gets this.
    Aggregate(HashAggregate<'a>),
}

impl<'a> BoundQuery<'a> {
    /// Chooses a strategy for the goal, and runs it.
    ///
    /// Only [`Strategy::Streaming`] charges the budget as it goes. [`choose`] has charged every
    /// other strategy in advance, so those run without a limit.
    pub fn evaluate(self, goal: Goal, budget: &mut Budget) -> Result<Answer<'a>, Exhausted> {
        let (strategy, sets) = choose(self, goal, budget)?;
        let policy = self.policy;
        // `None` means that the members are wanted, and not just their number.
        let count_limit = if let Goal::Count { limit } = goal { Some(limit) } else { None };
        let limit = count_limit.unwrap_or(NO_LIMIT);
        Ok(match strategy {
            Strategy::Streaming => self.stream_up_to(limit, budget, |query, budget| {
                Ok(match count_limit {
                    Some(limit) => Answer::Count(query.count(limit, budget)?),
                    None => Answer::Set(query.to_set(budget)?),
                })
            })?,
            Strategy::KnownCount(count) => Answer::Count(count),
            Strategy::Aggregated(aggregate) => Answer::Aggregate(aggregate),
            // Each member of the driver is looked up in the other operands.
            Strategy::Probe(keep) => {
                let members = algebra::probe(sets[0].stored(), stored(&sets[1..]), keep);
                match count_limit {
                    Some(_) => Answer::Count(members.len()),
                    None => Answer::Set(Set::of_distinct(&members, policy)),
                }
            }
            // The driver is filtered by one other operand after another.
            Strategy::Pairwise(keep) => {
                let driver = sets[0].stored();
                let others: Vec<_> = stored(&sets[1..]).collect();
                match count_limit {
                    Some(limit) => {
                        Answer::Count(algebra::count_filtered(driver, &others, keep, limit, policy))
                    }
                    None => Answer::Set(algebra::filter(driver, &others, keep, policy)),
                }
            }
            // A union is built: by single insertions if it is tiny, and otherwise by merging.
            Strategy::InsertEach => Answer::Set(algebra::insert_each(stored(&sets), policy)),
            Strategy::Merge => Answer::Set(expired::unite_live(&sets, policy).finish()),
            // `choose` has reordered the operands and dropped duplicates, so they need a new
            // expression.
            Strategy::StreamingCount(operator) => {
                let expression = &Expression::operation(operator, sets.len());
                let query = BoundQuery { expression, sets: &sets, policy };
                Answer::Count(Budget::unlimited(|budget| {
                    query.stream(budget, |query, budget| query.count(limit, budget))
                }))
            }
            // |driver - others| = |driver| - |driver ∩ others|
            Strategy::SubtractIntersection => {
                let common = with_united(&sets[1..], policy, |others| {
                    count(Operator::Intersection, &[sets[0], others], NO_LIMIT, policy)
                });
                Answer::Count(sets[0].count() - common)
            }
            // |driver ∪ others| = |driver| + |others - driver|
            Strategy::AddToLargest => {
                // `choose` has ruled out that the driver alone reaches the limit.
                let size = sets[0].count();
                let further = with_united(&sets[1..], policy, |others| {
                    count(Operator::Difference, &[others, sets[0]], limit - size, policy)
                });
                Answer::Count(size + further)
            }
            Strategy::BuildWithoutExpired(Keep::Present) => {
                Answer::Set(expired::intersect_live(&sets, policy))
            }
            Strategy::BuildWithoutExpired(Keep::Absent) => {
                Answer::Set(expired::subtract_live(&sets, policy))
            }
            Strategy::CountWithoutExpired => {
                Answer::Count(expired::count_intersection_live(&sets, limit, policy))
            }
        })
    }

    /// As [`Self::stream`], for work that ends after `limit` members of the result. Work without a
    /// limit ([`NO_LIMIT`]) cannot end early, so it is not begun if its estimate exceeds the
    /// budget.
    pub(super) fn stream_up_to<R>(
        self,
        limit: usize,
        budget: &mut Budget,
        work: impl FnOnce(&StreamingQuery<'_>, &mut Budget) -> Result<R, Exhausted>,
    ) -> Result<R, Exhausted> {
        if limit == NO_LIMIT && budget.is_limited() && !budget.covers(self.streaming_cost()) {
            return Err(Exhausted);
        }
        self.stream(budget, work)
    }

    /// Prepares the expression for the streaming kernel, and runs `work` on it.
    pub(super) fn stream<R>(
        self,
        budget: &mut Budget,
        work: impl FnOnce(&StreamingQuery<'_>, &mut Budget) -> Result<R, Exhausted>,
    ) -> Result<R, Exhausted> {
        // Any further sets are only counted against the result, and are no operands.
        let sets = &self.sets[..self.expression.operands_needed()];
        expired::with_operands(sets, |operands| {
            work(&StreamingQuery::new(self.expression, operands, self.policy, budget)?, budget)
        })
    }
}

/// Applies an operator to one or more sets, however long that takes.
pub fn combine(operator: Operator, sets: &[LiveView<'_>], policy: &Policy) -> Set {
    let expression = &Expression::operation(operator, sets.len());
    Budget::unlimited(|budget| BoundQuery { expression, sets, policy }.to_set(budget))
}

/// Returns the size of the set that [`combine`] would build, or `limit` if that is less.
pub fn count(operator: Operator, sets: &[LiveView<'_>], limit: usize, policy: &Policy) -> usize {
    let expression = &Expression::operation(operator, sets.len());
    Budget::unlimited(|budget| BoundQuery { expression, sets, policy }.count(limit, budget))
}

/// Runs `work` on the union of the sets. A single set is passed as it is.
fn with_united<R>(
    sets: &[LiveView<'_>],
    policy: &Policy,
    work: impl FnOnce(LiveView<'_>) -> R,
) -> R {
    match *sets {
        [only] => work(only),
        _ => work(View::Large(&expired::unite_live(sets, policy).into_large()).into()),
    }
}

/// The stored sets, with any expired members still in them.
fn stored<'a>(sets: &[LiveView<'a>]) -> impl Iterator<Item = View<'a>> {
    sets.iter().map(|set| set.stored())
}
