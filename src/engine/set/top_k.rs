//! Top-k selection: the first k of many members in a sort order, without sorting them all.
//!
//! SORT uses it, and so does a query that returns one sorted page of its result. It uses
//! quickselect where a heap is usual: candidates are appended to a buffer of 2k, and a full buffer
//! is cut back to its best k. The best member that was cut then serves as a threshold, which
//! rejects most later candidates with one comparison.

use std::cmp::Ordering;

use super::{Direction, Member};

/// A sort key and its member. Members with equal keys are ordered by their bytes.
type Keyed<'a> = (u64, Member<'a>);

/// Collects the first `wanted` of the members that are offered to it.
pub struct TopK<'a> {
    wanted: usize,
    /// The length at which `kept` is cut back: twice `wanted`, and at least 64.
    capacity: usize,
    direction: Direction,
    /// The candidates, in no order.
    kept: Vec<Keyed<'a>>,
    /// The best member that the last cut dropped. No member that sorts after it can be in the
    /// result.
    first_dropped: Option<Keyed<'a>>,
}

impl<'a> TopK<'a> {
    /// `min_offered` is a lower bound on the number of members to come. It only sizes the buffer.
    pub fn new(wanted: usize, direction: Direction, min_offered: usize) -> Self {
        let capacity = wanted.saturating_mul(2).max(64);
        let kept = Vec::with_capacity(capacity.min(min_offered));
        Self { wanted, capacity, direction, kept, first_dropped: None }
    }

    /// Offers a member with its sort key. Returns whether it is kept for now; a later cut may drop
    /// it.
    #[inline(always)]
    pub fn offer(&mut self, key: u64, member: Member<'a>) -> bool {
        let keyed = (key, member);
        let direction = self.direction;
        if self.first_dropped.is_some_and(|dropped| compare(direction, &keyed, &dropped).is_gt()) {
            return false;
        }
        if self.kept.len() == self.capacity {
            let order = |a: &Keyed<'_>, b: &Keyed<'_>| compare(direction, a, b);
            self.first_dropped = Some(*self.kept.select_nth_unstable_by(self.wanted, order).1);
            self.kept.truncate(self.wanted);
        }
        self.kept.push(keyed);
        true
    }

    /// Returns the first `wanted` members, sorted.
    pub fn finish(mut self) -> Vec<Member<'a>> {
        self.kept.sort_unstable_by(|a, b| compare(self.direction, a, b));
        self.kept.into_iter().take(self.wanted).map(|(_, member)| member).collect()
    }
}

/// The sort key for byte order: the member's first eight bytes, big-endian and padded with zeros.
#[inline]
pub fn text_key(member: Member<'_>) -> u64 {
    let mut key = [0; 8];
    member.with_bytes(|bytes| {
        let len = bytes.len().min(key.len());
        key[..len].copy_from_slice(&bytes[..len]);
    });
    u64::from_be_bytes(key)
}

#[inline(always)]
fn compare(direction: Direction, a: &Keyed<'_>, b: &Keyed<'_>) -> Ordering {
    let by_text = || match (a.1, b.1) {
        (Member::Text(a), Member::Text(b)) => a.cmp(b),
        (a, b) => a.with_bytes(|a| b.with_bytes(|b| a.cmp(b))),
    };
    direction.orient(a.0.cmp(&b.0).then_with(by_text))
}
