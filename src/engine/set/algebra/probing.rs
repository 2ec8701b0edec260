//! An index nested-loop join: each member of one set, the *driver*, is looked up in the other sets.
//! This converts no set to another layout, so it is the quickest way to an intersection or a
//! difference when the driver is small.

use std::ops::ControlFlow;

use crate::engine::set::{BATCH, Member, View};
use crate::engine::table::Keep;

/// Looking up this many members is quicker than setting up any other algorithm.
pub const HANDFUL: usize = 16;

/// Returns the members of `driver` that all `others` have, or that none has, as `keep` says.
pub fn probe<'a, 'o>(
    driver: View<'a>,
    others: impl Iterator<Item = View<'o>>,
    keep: Keep,
) -> Vec<Member<'a>> {
    let mut members = driver.to_members();
    for other in others {
        for batch in members.chunks(BATCH) {
            other.prefetch_members(batch);
        }
        members.retain(|&member| keep.accepts(other.contains(member)));
    }
    members
}

/// Counts the members that [`probe`] would return, up to `limit`, without collecting them.
pub fn count_probed(driver: View<'_>, others: &[View<'_>], keep: Keep, limit: usize) -> usize {
    let mut count = 0;
    let _ = driver.try_for_each(|member| {
        count += usize::from(passes(member, others, keep));
        stop_if(count >= limit)
    });
    count
}

/// Whether all `others` have the member, or none has, as `keep` says.
pub fn passes(member: Member<'_>, others: &[View<'_>], keep: Keep) -> bool {
    others.iter().all(|other| keep.accepts(other.contains(member)))
}

pub fn stop_if(done: bool) -> ControlFlow<()> {
    if done { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
}
