//! A scan that owes nothing to the layout. Each step walks the whole set for the members whose
//! text has its hash in one *slice*, so it is only for cursors that no longer fit their set.

use crate::engine::set::{Member, View};
use crate::engine::table::Hash;

pub const SLICES: u64 = 32;

/// Visits the slices from `first` on that have about `count` members, and returns the next.
pub fn scan<'a>(set: View<'a>, first: u64, count: usize, visit: &mut dyn FnMut(Member<'a>)) -> u64 {
    let wanted = (count as u64).saturating_mul(SLICES) / set.len().max(1) as u64;
    let slices = first..first.saturating_add(wanted.max(1)).min(SLICES);
    set.for_each(|member| {
        if slices.contains(&(u64::from(member.with_bytes(Hash::of).handle().0) % SLICES)) {
            visit(member);
        }
    });
    slices.end
}
