//! The first few of many members in an order.

use std::cmp::Ordering;

use super::{Direction, Member};

/// A member, behind a number that decides most comparisons. Its bytes decide the others.
type Keyed<'a> = (u64, Member<'a>);

/// Holds at most twice the wanted members at a time, and a few.
pub struct Leaders<'a> {
    wanted: usize,
    room: usize,
    direction: Direction,
    kept: Vec<Keyed<'a>>,
    first_dropped: Option<Keyed<'a>>,
}

impl<'a> Leaders<'a> {
    /// At least so many members will be `offered`.
    pub fn new(wanted: usize, direction: Direction, offered: usize) -> Self {
        let room = wanted.saturating_mul(2).max(64);
        let kept = Vec::with_capacity(room.min(offered));
        Self { wanted, room, direction, kept, first_dropped: None }
    }

    /// Tells whether it keeps the member for now.
    #[inline(always)]
    pub fn offer(&mut self, key: u64, member: Member<'a>) -> bool {
        let keyed = (key, member);
        let direction = self.direction;
        if self.first_dropped.is_some_and(|dropped| compare(direction, &keyed, &dropped).is_gt()) {
            return false;
        }
        if self.kept.len() == self.room {
            let order = |a: &Keyed<'_>, b: &Keyed<'_>| compare(direction, a, b);
            self.first_dropped = Some(*self.kept.select_nth_unstable_by(self.wanted, order).1);
            self.kept.truncate(self.wanted);
        }
        self.kept.push(keyed);
        true
    }

    pub fn finish(mut self) -> Vec<Member<'a>> {
        self.kept.sort_unstable_by(|a, b| compare(self.direction, a, b));
        self.kept.into_iter().take(self.wanted).map(|(_, member)| member).collect()
    }
}

/// The key that orders members by their bytes: the first eight.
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
