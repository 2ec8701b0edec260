//! The cost model: how long a query will take, estimated from its operands' sizes and layouts.
//!
//! The model has one rule, [`Estimate::access_cost`]: a term of an expression is either scanned
//! whole or probed once for each candidate member, whichever is cheaper. The *streaming kernel*,
//! which evaluates any expression in batches, pays only that. The *pairwise kernels*, which apply
//! one operator to whole sets, also pay for converting members between layouts. They start from one
//! operand, the *driver*, and filter it by the others or merge the others into it.
//!
//! Estimates are good to a small factor. They decide whether a query runs on the executor thread or
//! as a job on a worker thread. They also steer sampling, and the counting of a result against
//! other sets, its *facets*.

use super::{BoundQuery, Goal};
use crate::engine::expiry::LiveView;
use crate::engine::expression::{Expression, Operator};
use crate::engine::runtime::cost::Cost;
use crate::engine::set::algebra::CONVERSION_RATIO;
use crate::engine::set::{Policy, View, surplus_forms_cost};

/// What is known about the members of an expression before it is evaluated.
#[derive(Clone, Copy)]
pub(super) struct Estimate {
    /// An upper bound on the number of members.
    pub size: usize,
    /// The cost of going through all members, and building a set of them.
    pub scan: Cost,
    /// The cost of testing whether one member is among them.
    pub lookup: Cost,
}

impl Estimate {
    #[inline]
    fn of_set(set: LiveView<'_>) -> Self {
        let expired = set.count_expired();
        Self {
            size: set.stored().len() - expired,
            scan: set.stored().merge_cost() + Cost::PICK * expired,
            lookup: if expired > 0 { Cost::PICK } else { Cost::LOOKUP },
        }
    }

    /// The cost of finding out which of so many `candidates` are among the members.
    #[inline]
    fn access_cost(self, candidates: usize) -> Cost {
        self.scan.min(self.lookup * candidates)
    }

    /// The cost of going through all members without building a set, which is half of the work.
    pub fn streaming_cost(self) -> Cost {
        self.scan.half()
    }
}

impl BoundQuery<'_> {
    /// Estimates the time that the query takes for the goal, if no limit ends it early.
    pub fn cost(self, goal: Goal) -> Cost {
        if goal != Goal::Streamed
            && let Some((operator, sets)) = self.as_operation()
        {
            return of_operation(operator, &sets, goal, self.policy);
        }
        self.streaming_cost()
    }

    /// Estimates the time that the streaming kernel takes to go through the whole result, and to
    /// count it against any facets.
    pub(super) fn streaming_cost(self) -> Cost {
        let facets = &self.sets[self.expression.operands_needed()..];
        let facets: Cost = facets.iter().map(|set| set.stored().merge_cost().half()).sum();
        self.estimate().streaming_cost() + facets
    }

    pub(super) fn estimate(self) -> Estimate {
        self.estimate_of(self.expression)
    }

    fn estimate_of(self, expression: &Expression) -> Estimate {
        let (operator, terms) = match expression {
            Expression::Operand(operand) => return Estimate::of_set(self.sets[*operand]),
            Expression::Combined(operator, terms) => (operator, terms),
        };
        let terms: Vec<_> = terms.iter().map(|term| self.estimate_of(term)).collect();
        let sizes = terms.iter().map(|term| term.size);
        let size = match operator {
            Operator::Intersection => sizes.min().unwrap_or(0),
            Operator::Difference => terms[0].size,
            Operator::Union | Operator::SymmetricDifference => sizes.sum(),
            // A member of `min` terms is in one that is not among the `min - 1` largest.
            Operator::AtLeast(min) => {
                let mut sizes: Vec<_> = sizes.collect();
                sizes.sort_unstable();
                let smallest: usize = sizes[..=sizes.len() - min].iter().sum();
                smallest.min(sizes.iter().sum::<usize>() / min)
            }
        };
        Estimate {
            size,
            scan: terms.iter().map(|term| term.access_cost(size)).sum(),
            lookup: terms.iter().map(|term| term.lookup).sum(),
        }
    }
}

/// Estimates an intersection, union or difference of one or more sets in the pairwise kernels.
#[inline]
pub(super) fn of_operation(
    operator: Operator,
    sets: &[LiveView<'_>],
    goal: Goal,
    policy: &Policy,
) -> Cost {
    of_tiny_operation(sets).unwrap_or_else(|| of_larger_operation(operator, sets, goal, policy))
}

/// Returns the position of the operation's driver, judged by the stored sizes: the smallest operand
/// of an intersection, the first of a difference, and the largest of a union.
#[inline]
pub(super) fn driver_of(operator: Operator, sets: &[LiveView<'_>]) -> usize {
    let sizes = sets.iter().map(|set| set.stored().len()).enumerate();
    let driver = match operator {
        Operator::Intersection => sizes.min_by_key(|&(_, len)| len),
        Operator::Difference => None,
        _ => sizes.max_by_key(|&(_, len)| len),
    };
    driver.map_or(0, |(position, _)| position)
}

/// A rough estimate for a few small sets, where a finer one would be a large part of the work.
/// Returns `None` for other sets.
#[inline]
fn of_tiny_operation(sets: &[LiveView<'_>]) -> Option<Cost> {
    const MAX_MEMBERS: usize = 2048;
    let mut members = 0;
    for set in sets {
        if let View::Large(_) = set.stored() {
            return None;
        }
        members += set.stored().len();
    }
    (members <= MAX_MEMBERS).then(|| Cost::VISIT * members)
}

/// Adds up the cost of combining the operands, and that of converting their members to one layout.
fn of_larger_operation(
    operator: Operator,
    sets: &[LiveView<'_>],
    goal: Goal,
    policy: &Policy,
) -> Cost {
    let position = driver_of(operator, sets);
    let (driver, driver_set) = (Estimate::of_set(sets[position]), sets[position].stored());
    let is_union = operator == Operator::Union;

    // What the other operands cost if they filter the driver, and if they are merged into a union.
    let (mut filtering, mut uniting) = (Cost::ZERO, Cost::ZERO);
    let mut other_members = 0;
    let mut conversion = recompression_cost(operator, sets, driver_set.len(), policy);
    for &set in sets[..position].iter().chain(&sets[position + 1..]) {
        let other = Estimate::of_set(set);
        // The driver's strings are hashed for lookups in a larger set, however long they are.
        let hashed_bytes = if other.size > driver.size { driver_set.string_bytes() } else { 0 };
        filtering =
            filtering + other.access_cost(driver_set.len()) + Cost::of_bytes(hashed_bytes).half();
        // Among many operands each is small beside the union, which takes its strings one by one.
        let strings = set.stored().len() - set.stored().numbers_len();
        uniting = uniting + other.scan + Cost::LOOKUP * if sets.len() > 2 { strings } else { 0 };
        other_members += other.size;
        conversion = conversion + set.stored().crossing_cost(driver_set);
    }
    if is_union {
        conversion = conversion + surplus_forms_cost(sets.iter().map(|set| set.stored()));
    }

    let combining = match (goal, operator) {
        (Goal::Count { .. }, _) => {
            // A count can look the other operands up in the driver, instead of scanning the driver.
            let counting = (driver.scan.min(Cost::LOOKUP * other_members) + filtering).half();
            // The count of a union first unites the other operands, if there are several.
            if is_union && sets.len() > 2 { counting + uniting } else { counting }
        }
        (_, Operator::Intersection) => driver.scan + filtering.half(),
        (_, Operator::Difference) => driver.scan + filtering,
        _ => driver.scan + uniting,
    };
    combining + conversion
}

/// The cost of rebuilding operands that were compressed before `set-compress-integers` or
/// `set-compress-strings` was changed.
fn recompression_cost(
    operator: Operator,
    sets: &[LiveView<'_>],
    driver_len: usize,
    policy: &Policy,
) -> Cost {
    let is_any_outdated = sets.iter().any(|set| set.stored().has_outdated_compression(policy));
    let are_alike = || sets.iter().all(|set| set.stored().is_compressed_like(sets[0].stored()));
    if !is_any_outdated || (operator != Operator::Union && are_alike()) {
        return Cost::ZERO;
    }
    // An operand far larger than the driver is not converted: the driver is looked up in it.
    let max_converted = driver_len.saturating_mul(CONVERSION_RATIO);
    sets.iter().map(|set| Cost::PICK * 3 * set.stored().len().min(max_converted)).sum()
}
