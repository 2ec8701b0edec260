//! The pairwise *kernels*: the algorithms for the intersection, union and difference of whole sets,
//! two at a time.
//!
//! The planner chooses among these kernels, and puts their operands in order. They take stored sets
//! and know nothing of expiry. An intersection and a difference are both a *filter*: of the members
//! of a first set, the *driver*, it keeps those that the other sets share, or those that they lack.
//!
//! | File | Job |
//! |---|---|
//! | `parts` | Splits a set into its integers, series and hash table, and filters each part by the same part of another set |
//! | `crossing` | Finds the members that two sets keep in different parts |
//! | `union` | Merges any number of sets |
//! | `probing` | Looks the members of a small driver up one by one |
//! | `small_sets` | Combines a few small sets in one hash table, without building a set |
//!
//! A result gets the encoding that its members would get in a new set. A *series* is the members of
//! a large set that share the text around a number, as in `user:N`.

mod crossing;
mod parts;
mod probing;
mod small_sets;
mod union;

use parts::Parts;
pub use parts::{CONVERSION_RATIO, LOOKUP_COST};
pub use probing::{HANDFUL, probe};
pub use small_sets::HashAggregate;
pub use union::UnionBuilder;

use super::{Policy, Set, View};
use crate::engine::table::Keep;

/// Builds the set of the driver's members that all `others` have, or that none has, as `keep` says.
pub fn filter(driver: View<'_>, others: &[View<'_>], keep: Keep, policy: &Policy) -> Set {
    Parts::of(driver, policy).filtered(others, keep).into_set(policy)
}

/// Returns the size of the set that [`filter`] would build, or `limit` if that is less. There is at
/// least one other set.
pub fn count_filtered(
    driver: View<'_>,
    others: &[View<'_>],
    keep: Keep,
    limit: usize,
    policy: &Policy,
) -> usize {
    Parts::of(driver, policy).count(others, keep, limit)
}

/// Builds the union of tiny sets by inserting their members in turn, which keeps their order.
pub fn insert_each<'a>(sets: impl Iterator<Item = View<'a>>, policy: &Policy) -> Set {
    let mut result = Set::default();
    for set in sets {
        set.for_each(|member| _ = result.insert(member, policy));
    }
    result
}
