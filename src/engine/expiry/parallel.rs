//! The deadlines of a small set: six bytes for each member, in the set's own order.

use super::Span;
use crate::engine::runtime::memory;
use crate::engine::set::{Member, View};

/// Every access reads all the times, so longer sets get an index.
const MAX_MEMBERS: usize = 128;

/// Milliseconds since 1970, little-endian.
pub type Time = [u8; 6];

/// Later than any deadline.
const NEVER: i64 = (1 << 48) - 1;
const _: () = assert!(super::MAX_MEMBER_EXPIRY < NEVER);

pub fn suits(set: View<'_>) -> bool {
    !matches!(set, View::Large(_)) && set.len() <= MAX_MEMBERS
}

#[inline]
pub fn encode(expiry_time: Option<i64>) -> Time {
    let [time @ .., _, _] = expiry_time.unwrap_or(NEVER).to_le_bytes();
    time
}

#[inline]
fn number([a, b, c, d, e, f]: Time) -> i64 {
    i64::from(u32::from_le_bytes([a, b, c, d])) | i64::from(u16::from_le_bytes([e, f])) << 32
}

#[inline]
pub fn decode(time: Time) -> Option<i64> {
    Some(number(time)).filter(|&at| at != NEVER)
}

#[inline]
pub fn count_expired(times: &[Time], now: i64) -> usize {
    let now = now.min(NEVER - 1);
    times.iter().map(|&time| usize::from(number(time) <= now)).sum()
}

pub fn span(times: &[Time]) -> Span {
    let mut first = NEVER;
    let mut last = 0;
    for &time in times {
        first = first.min(number(time));
        last = last.max(number(time));
    }
    Span { first: (first != NEVER).then_some(first), last: (last != NEVER).then_some(last) }
}

pub fn expiries(times: &[Time]) -> impl Iterator<Item = i64> {
    times.iter().filter_map(|&time| decode(time))
}

/// The members that have a deadline.
pub fn entries<'a>(times: &'a [Time], set: View<'a>) -> impl Iterator<Item = (Member<'a>, i64)> {
    set.small_members().zip(times).filter_map(|(member, &time)| Some((member, decode(time)?)))
}

/// Makes room for the members that `after` has beyond `before`, whose order it keeps.
pub fn realign(times: &mut Vec<Time>, before: View<'_>, after: View<'_>) {
    memory::reserve_snugly(times, after.len() - before.len());
    if matches!(before, View::Packed(_)) || after.len() == before.len() {
        return times.resize(after.len(), encode(None));
    }
    let mut earlier = before.small_members().peekable();
    for (position, member) in after.small_members().enumerate() {
        if earlier.next_if_eq(&member).is_none() {
            times.insert(position, encode(None));
        }
    }
}
