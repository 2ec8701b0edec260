//! SSCAN's fallback, which does not depend on the set's layout.
//!
//! The hash of a member's text assigns it to one of 32 *slices*, and the cursor is the next slice.
//! Each step iterates over the whole set to find the members of its slices. That is slow, so it is
//! used only after the set has changed its layout in a way that made the client's cursor invalid.

use crate::engine::set::{Member, View};
use crate::engine::table::Hash;

pub const SLICES: u64 = 32;

/// Visits the members of at least one slice from `first` on, and of as many as hold about `count`
/// members. Returns the next slice, which is [`SLICES`] at the end.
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
