//! Chooses how a query is evaluated. Every choice between *kernels*, the algorithms that combine
//! sets, is made in [`choose`]. The *pairwise* kernels combine whole sets, two at a time. The
//! *streaming* kernel evaluates any expression a batch of members at a time.
//!
//! An *operation* is an expression that `SINTER`, `SUNION` or `SDIFF` could ask for: one operator,
//! applied directly to sets. Any other expression goes to the streaming kernel. The *driver* of an
//! operation is the operand that the work starts from: the smallest of an intersection, the first
//! of a difference, and the largest of a union.
//!
//! Kernels read *stored* sets, which include the members that have expired but are not yet deleted.
//! So `set.stored().len()` includes such members, and `set.count()` does not.

use std::borrow::Cow;
use std::hash::Hash;

use super::expired::{total_count, total_expired};
use super::{BoundQuery, Budget, Exhausted, cost, limit};
use crate::engine::expiry::{LiveView, are_few};
use crate::engine::expression::Operator;
use crate::engine::set::algebra::{CONVERSION_RATIO, HANDFUL, HashAggregate};
use crate::engine::set::{Policy, View};
use crate::engine::table::Keep;

/// What the caller wants of a query's result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Goal {
    /// The number of members, which need not be counted beyond `limit`.
    Count { limit: usize },
    /// A set that a key can hold.
    Set,
    /// All members, for a reply. A few small sets give them without a set being built.
    List,
    /// A page, a sample, or the overlaps with other sets (`SQUERYFACETS`), which only the streaming
    /// kernel can give.
    Streamed,
}

/// A way to evaluate a query. All but `Streaming` work on the operands that [`choose`] returns with
/// the strategy. A [`Keep`] tells an intersection (`Present`) from a difference (`Absent`).
pub(super) enum Strategy<'a> {
    /// Runs the query's expression in the streaming kernel, which charges the budget as it goes.
    Streaming,
    /// The count is already known, from the operands' sizes or from a look at a few members.
    KnownCount(usize),
    /// A few small sets have already been combined in one hash table.
    Aggregated(HashAggregate<'a>),
    /// Looks each member of the driver up in the other operands.
    Probe(Keep),
    /// Filters the driver by each other operand in turn, in the kernel for their two layouts.
    Pairwise(Keep),
    /// Inserts the members of a tiny union one by one.
    InsertEach,
    /// Merges the operands of a union.
    Merge,
    /// Counts an operation on three or more large sets in the streaming kernel.
    StreamingCount(Operator),
    /// Counts a difference as `|driver| - |driver ∩ others|`, with the other operands united.
    SubtractIntersection,
    /// Counts a union as `|driver| + |others - driver|`, with the other operands united.
    AddToLargest,
    /// Builds an intersection or a difference of the stored sets, and corrects it for their expired
    /// members. For a count, the caller takes the size of that set.
    BuildWithoutExpired(Keep),
    /// Counts the intersection of the stored sets, and subtracts the expired members in it.
    CountWithoutExpired,
}

/// Returns the quickest strategy for the goal, and the operands in the order that it needs them.
///
/// An operation is charged to the budget in advance, by its estimated cost, because the pairwise
/// kernels cannot stop halfway.
#[inline(always)]
pub(super) fn choose<'a>(
    query: BoundQuery<'a>,
    goal: Goal,
    budget: &mut Budget,
) -> Result<(Strategy<'a>, Cow<'a, [LiveView<'a>]>), Exhausted> {
    use Operator::{Difference, Intersection, Union};

    let Some((operator, mut sets)) = query.as_operation().filter(|_| goal != Goal::Streamed) else {
        return Ok((Strategy::Streaming, Cow::default()));
    };
    let policy = query.policy;
    if budget.is_limited()
        && budget.charge(cost::of_operation(operator, &sets, goal, policy)).is_err()
    {
        // The whole operation costs too much, but a few members may show that a limit is reached.
        return match goal {
            Goal::Count { limit } if limit::first_members_reach(operator, &sets, limit) => {
                Ok((Strategy::KnownCount(limit), sets))
            }
            _ => Err(Exhausted),
        };
    }

    let has_expired = sets.iter().any(|set| set.has_expired_members());
    // Small operands take shortcuts, because sorting them and building sets would be most of the
    // work. The shortcuts cannot leave out expired members.
    if !has_expired {
        if suits_aggregate(goal, &sets)
            && let Some(aggregate) = aggregate(operator, &mut sets)
        {
            return Ok((Strategy::Aggregated(aggregate), sets));
        }
        let wants_members = !matches!(goal, Goal::Count { .. });
        if operator == Union && wants_members && total_count(&sets) <= 2 * HANDFUL {
            return Ok((Strategy::InsertEach, sets));
        }
    }

    put_driver_first(operator, &mut sets, has_expired);
    let (driver, others) = (sets[0], &sets[1..]);
    let keep = if operator == Difference { Keep::Absent } else { Keep::Present };
    let Goal::Count { limit } = goal else {
        // The members themselves are wanted.
        let strategy = match operator {
            // A merge leaves out expired members by itself.
            Union => Strategy::Merge,
            _ if has_expired => Strategy::BuildWithoutExpired(keep),
            _ if suits_probing(driver, others) => Strategy::Probe(keep),
            _ => Strategy::Pairwise(keep),
        };
        return Ok((strategy, sets));
    };

    // Only a count is wanted. The first arm that applies wins.
    let size = driver.count();
    let others_are_small = || total_count(others).saturating_mul(CONVERSION_RATIO) < size;
    let strategy = match operator {
        // There was one operand, or all were the same set.
        _ if others.is_empty() => Strategy::KnownCount(size),
        // The sizes alone prove that the limit is reached.
        _ if limit::sizes_reach(operator, size, || total_count(others), limit) => {
            Strategy::KnownCount(limit)
        }
        // Expired members make a whole count slow, so a sample that reaches the limit is worth a
        // try.
        Intersection | Difference if has_expired && limit::samples_reach(keep, &sets, limit) => {
            Strategy::KnownCount(limit)
        }
        // Looking up a few expired members is quicker than building the result.
        Intersection if has_expired && are_few(total_expired(&sets), size) => {
            Strategy::CountWithoutExpired
        }
        // Counting the intersection instead has two advantages: it starts from the smaller set, and
        // it copes with expired members. But it must run to its end. So if neither applies, and a
        // limit may end a pass over the driver early, the later arms are quicker.
        Difference if others.len() == 1 && (has_expired || limit >= size || others_are_small()) => {
            Strategy::SubtractIntersection
        }
        // The driver is so small that looking its members up beats any conversion.
        Intersection | Difference if !has_expired && suits_probing(driver, others) => {
            Strategy::Probe(keep)
        }
        // Uniting several small operands, and looking those up, spares a pass over a large driver.
        Difference if others_are_small() => Strategy::SubtractIntersection,
        // With three or more large operands, the pairwise kernels would build intermediate sets.
        _ if !has_expired && suits_streaming(&sets, policy) => Strategy::StreamingCount(operator),
        // The largest operand is not copied: only the members that it lacks are counted.
        Union => Strategy::AddToLargest,
        // Intersections and differences remain. With expired members, no way is left to count them
        // without building them.
        _ if has_expired => Strategy::BuildWithoutExpired(keep),
        _ => Strategy::Pairwise(keep),
    };
    Ok((strategy, sets))
}

impl<'a> BoundQuery<'a> {
    /// Returns the operator and its operands, if the expression is one operation.
    #[inline(always)]
    pub(super) fn as_operation(self) -> Option<(Operator, Cow<'a, [LiveView<'a>]>)> {
        let (operator, operands) = self.expression.as_operation()?;
        // Usually the operands are all the sets in their order, and need no copy.
        let sets = if operands.clone().eq(0..self.sets.len()) {
            Cow::Borrowed(self.sets)
        } else {
            operands.map(|operand| self.sets[operand]).collect()
        };
        Some((operator, sets))
    }
}

/// Whether to try a [`HashAggregate`], which takes only sets in the packed layout (that of small
/// sets of strings). A count with a limit, or with only one operand that is not empty, can often be
/// told from the sizes instead.
#[inline]
fn suits_aggregate(goal: Goal, sets: &[LiveView<'_>]) -> bool {
    let suits_goal = match goal {
        Goal::List => true,
        Goal::Count { limit: usize::MAX } => {
            sets.iter().filter(|set| !set.stored().is_empty()).count() > 1
        }
        _ => false,
    };
    suits_goal
        && sets.iter().all(|set| matches!(set.stored(), View::Packed(_)) || set.stored().is_empty())
}

/// Computes the operation in a [`HashAggregate`], or returns `None` if that declines the sets.
/// Either way, the operands of an intersection are left sorted with the smallest first.
#[inline]
fn aggregate<'a>(
    operator: Operator,
    sets: &mut Cow<'a, [LiveView<'a>]>,
) -> Option<HashAggregate<'a>> {
    if operator == Operator::Intersection && !sets.is_sorted_by_key(|set| set.stored().len()) {
        sets.to_mut().sort_by_key(|set| set.stored().len());
    }
    let stored = sets.iter().map(|set| set.stored());
    match operator {
        Operator::Intersection => HashAggregate::intersection(stored),
        Operator::Difference => HashAggregate::difference(stored),
        _ => HashAggregate::union(stored),
    }
}

/// Whether looking up each member of the driver is quicker than converting any operand to the
/// layout of another. That holds for a tiny driver, and for a small one among large sets.
fn suits_probing(driver: LiveView<'_>, others: &[LiveView<'_>]) -> bool {
    driver.stored().len() <= HANDFUL
        || matches!(driver.stored(), View::Packed(_))
            && others.iter().all(|other| matches!(other.stored(), View::Large(_)))
}

/// Whether an operation is counted quicker without intermediate sets. That holds for more than two
/// operands of similar size that keep each member in the same part of their layouts: all hold only
/// numbers, or all have the same *forms* (fixed text around a number, as in `user:N`). Sparse
/// numbers are quicker merged in pairs.
fn suits_streaming(sets: &[LiveView<'_>], policy: &Policy) -> bool {
    /// With fewer members in an operand, setting up the stream would be a large part of the work.
    const MIN_LEN: usize = 4096;
    let [driver, _, _, ..] = *sets else { return false };
    let stored = || sets.iter().map(|set| set.stored());
    let largest = stored().map(View::len).max().unwrap_or(0);
    let are_all_numbers = stored().all(|set| set.numbers_len() == set.len());
    stored().all(|set| {
        set.len() >= MIN_LEN.max(largest / CONVERSION_RATIO)
            && (are_all_numbers || set.has_forms_of(driver.stored()))
            && !(set.has_outdated_compression(policy) || set.has_sparse_numbers())
    })
}

/// Drops duplicate operands, and sorts the rest so that each rules out as many members as it can:
/// the smallest first for an intersection, and otherwise the largest. The first operand of a
/// difference stays first, and is no duplicate of a later one, since `a - a` is not `a`.
fn put_driver_first(operator: Operator, sets: &mut Cow<'_, [LiveView<'_>]>, has_expired: bool) {
    let smallest_first = operator == Operator::Intersection;
    let rank = |count: usize| if smallest_first { count } else { usize::MAX - count };
    // Two operands are the common case, and need no copy if they are in order already.
    if let [first, second] = &sets[..]
        && first.stored().identity() != second.stored().identity()
        && (operator == Operator::Difference || rank(first.count()) <= rank(second.count()))
    {
        return;
    }
    let sets = sets.to_mut();
    let minuend = (operator == Operator::Difference).then(|| sets.swap_remove(0));
    if has_expired {
        // One stored set can be given both with and without its expiry times, as two operands.
        drop_duplicates(sets, |set| (set.stored().identity(), set.count()));
        sets.sort_by_cached_key(|set| rank(set.count()));
    } else {
        drop_duplicates(sets, |set| set.stored().identity());
        sets.sort_by_key(|set| rank(set.stored().len()));
    }
    if let Some(minuend) = minuend {
        sets.insert(0, minuend);
    }
}

/// Drops each operand whose `identity` is that of an earlier one.
fn drop_duplicates<T, K: Eq + Hash>(operands: &mut Vec<T>, identity: impl Fn(&T) -> K) {
    match &operands[..] {
        [first, second] if identity(first) == identity(second) => operands.truncate(1),
        [] | [_] | [_, _] => {}
        _ => {
            let mut seen =
                ahash::HashSet::with_capacity_and_hasher(operands.len(), Default::default());
            operands.retain(|operand| seen.insert(identity(operand)));
        }
    }
}
