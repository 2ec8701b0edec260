//! The expiry times of a small set's members, as a parallel array: six bytes for each member, in
//! the set's own order.
//!
//! ```text
//! members: | a           | b           | c           |
//! times:   | time (6)    | NEVER (6)   | time (6)    |      b has no TTL
//! ```
//!
//! The array always has exactly one element for each member, so every insertion and removal has to
//! update it too. It holds no pointers, so the keyspace can store it inside a key's entry. Larger
//! sets use an expiry index.

use super::Span;
use crate::engine::runtime::memory;
use crate::engine::set::{Member, View};

/// The most members of a set that uses the array. Every access reads all the times, so a longer set
/// gets an index.
const MAX_MEMBERS: usize = 128;

/// An expiry time in Unix milliseconds, as 48 little-endian bits.
pub type PackedTime = [u8; 6];

/// The value that stands for no expiry time. It is later than any real one.
const NEVER: i64 = (1 << 48) - 1;
const _: () = assert!(super::MAX_MEMBER_EXPIRY < NEVER);

/// Whether `set` can keep its expiry times in a parallel array.
pub fn suits(set: View<'_>) -> bool {
    !matches!(set, View::Large(_)) && set.len() <= MAX_MEMBERS
}

/// Packs an expiry time, where `None` means that the member has no TTL.
#[inline]
pub fn encode(expiry_time: Option<i64>) -> PackedTime {
    let [time @ .., _, _] = expiry_time.unwrap_or(NEVER).to_le_bytes();
    time
}

/// Unpacks a time, leaving [`NEVER`] as it is.
#[inline]
fn number([a, b, c, d, e, f]: PackedTime) -> i64 {
    i64::from(u32::from_le_bytes([a, b, c, d])) | i64::from(u16::from_le_bytes([e, f])) << 32
}

/// The inverse of [`encode`].
#[inline]
pub fn decode(time: PackedTime) -> Option<i64> {
    Some(number(time)).filter(|&at| at != NEVER)
}

#[inline]
pub fn count_expired(times: &[PackedTime], now: i64) -> usize {
    let now = now.min(NEVER - 1);
    times.iter().map(|&time| usize::from(number(time) <= now)).sum()
}

/// The times at which the first and the last member expire. `first` is `None` if no member has a
/// TTL, and `last` is `None` if any member has none.
pub fn span(times: &[PackedTime]) -> Span {
    let mut first = NEVER;
    let mut last = 0;
    for &time in times {
        first = first.min(number(time));
        last = last.max(number(time));
    }
    Span { first: (first != NEVER).then_some(first), last: (last != NEVER).then_some(last) }
}

/// Iterates over the expiry times of the members that have one.
pub fn expiries(times: &[PackedTime]) -> impl Iterator<Item = i64> {
    times.iter().filter_map(|&time| decode(time))
}

/// Iterates over the members that have an expiry time, each with that time.
pub fn entries<'a>(
    times: &'a [PackedTime],
    set: View<'a>,
) -> impl Iterator<Item = (Member<'a>, i64)> {
    set.small_members().zip(times).filter_map(|(member, &time)| Some((member, decode(time)?)))
}

/// Updates `times` after insertions have turned the set `before` into `after`: each new member gets
/// an element without a TTL. The old members must have kept their relative order. A packed set
/// appends new members, and an intset sorts them in.
pub fn realign(times: &mut Vec<PackedTime>, before: View<'_>, after: View<'_>) {
    memory::reserve_tight(times, after.len() - before.len());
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
