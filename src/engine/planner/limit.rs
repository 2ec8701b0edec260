//! Quick tests of whether a count reaches its `LIMIT`, which spare counting the whole operation.
//!
//! A test that returns `true` has proved that the result has at least `limit` members. One that
//! returns `false` has proved nothing.
//!
//! The *driver* is the operand that an operation starts from: the smallest of an intersection, the
//! first of a difference, and the largest of a union.

use std::ops::ControlFlow;

use rand::SeedableRng;
use rand::rngs::SmallRng;

use super::cost::driver_of;
use super::expired::{total_count, total_expired};
use crate::engine::expiry::LiveView;
use crate::engine::expression::Operator;
use crate::engine::set::algebra::LOOKUP_COST;
use crate::engine::table::Keep;

/// Tests by the sizes alone: that of the operation's driver, and the total of the other operands.
#[inline]
pub(super) fn sizes_reach(
    operator: Operator,
    driver: usize,
    others: impl FnOnce() -> usize,
    limit: usize,
) -> bool {
    match operator {
        Operator::Union => driver >= limit,
        Operator::Difference => driver >= limit && driver.saturating_sub(others()) >= limit,
        _ => false,
    }
}

/// Tests the first members of the driver, with a fixed number of lookups. The executor thread can
/// afford this where it cannot afford the whole count. `limit` is at least 1.
pub(super) fn first_members_reach(operator: Operator, sets: &[LiveView<'_>], limit: usize) -> bool {
    const MAX_LOOKUPS: usize = 2048;
    let driver = sets[driver_of(operator, sets)];
    let others = || total_count(sets) - driver.count();
    // How many more members may be tested. Each takes a lookup in every set.
    let mut remaining = MAX_LOOKUPS / sets.len();
    if sizes_reach(operator, driver.count(), others, limit) {
        return true;
    } else if limit > remaining {
        return false;
    }
    let mut found = 0;
    let _ = driver.stored().try_for_each(|member| {
        found += usize::from(operator.includes(sets.iter().map(|set| set.contains(member))));
        remaining -= 1;
        // This holds at the latest when `remaining` is 0.
        let is_decided = found == limit || found + remaining < limit;
        if is_decided { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    found == limit
}

/// Tests random samples of the driver, which is the first of the `sets`, where correcting for
/// expired members would make the whole count slow. The samples grow for as long as they cost a
/// small part of that count.
pub(super) fn samples_reach(keep: Keep, sets: &[LiveView<'_>], limit: usize) -> bool {
    /// Drawing one member costs about as much as this many steps of a whole count.
    const DRAW_COST: usize = 32;
    let (driver, others) = (sets[0], &sets[1..]);
    // A whole count takes a step for each expired member. A difference also copies the driver's
    // strings.
    let mut steps_of_count = total_expired(sets).min(driver.count());
    if keep == Keep::Absent {
        steps_of_count += (driver.stored().len() - driver.stored().numbers_len()) / LOOKUP_COST;
    }
    // The draws only decide how the count is found, so any seed gives the same answer.
    let rng = &mut SmallRng::seed_from_u64(0);
    let mut size = limit.saturating_mul(4);
    while size.saturating_mul(others.len() + DRAW_COST) <= steps_of_count {
        let mut kept = 0;
        driver.sample(size, rng, |member| {
            kept += usize::from(others.iter().all(|other| keep.accepts(other.contains(member))));
        });
        if kept >= limit {
            return true;
        }
        size = size.saturating_mul(8);
    }
    false
}
