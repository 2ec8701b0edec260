//! A database's keys in the order of their times. It holds handles, not names.

use crate::engine::counted_tree::Timeline;
use crate::engine::expiry::{Lasting, Share, Span};
use crate::engine::runtime::memory::Movable;
use crate::engine::table::Handle;

/// All that the schedule knows of a key. The default is a key without any deadline.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Dates {
    pub expiry_time: Option<i64>,
    pub members: Span,
}

/// A key that ends by itself is on just one of the first two lists, so they add up to DBSIZE.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum List {
    /// It ends with its own deadline; by the last millisecond that it lives through.
    Expiring,
    /// It ends with its last member; by that one's deadline.
    Emptying,
    /// It is `Emptying` though it has a deadline of its own; by that deadline.
    Outrun,
    /// Some of its members go before others; by the first one's deadline.
    Thinning,
}

impl List {
    pub const ALL: [Self; 4] = [Self::Expiring, Self::Emptying, Self::Outrun, Self::Thinning];
    pub const ENDING: [Self; 2] = [Self::Expiring, Self::Emptying];
    pub const WITH_EXPIRY: [Self; 2] = [Self::Expiring, Self::Outrun];
    pub const DELETED_EXPIRED: [Self; 3] = [Self::Expiring, Self::Emptying, Self::Thinning];

    /// A key lives through the millisecond of its deadline, as in Redis; a member does not.
    pub fn grace(self) -> i64 {
        i64::from(self == Self::Expiring)
    }
}

impl Dates {
    /// The key's time on a list, if it is on it.
    #[inline]
    pub fn on(self, list: List) -> Option<i64> {
        let Span { first, last } = self.members;
        let empties = last.is_some_and(|last| self.expiry_time.is_none_or(|at| last <= at));
        let (is_listed, time) = match list {
            List::Expiring => (!empties, self.expiry_time),
            List::Emptying => (empties, last),
            List::Outrun => (empties, self.expiry_time),
            List::Thinning => (first != last, first),
        };
        if is_listed { time } else { None }
    }

    /// Whether the key stays until somebody removes it.
    #[inline]
    pub fn lasts(self) -> bool {
        self.expiry_time.is_none() && self.members.last.is_none()
    }
}

#[derive(Debug, Default)]
pub struct Schedule {
    /// By [`List`].
    lists: [Timeline; 4],
    pub lasting: Lasting,
    /// Of the keys' own deadlines.
    sum: i128,
}

impl Schedule {
    #[inline]
    pub fn list(&self, list: List) -> &Timeline {
        &self.lists[list as usize]
    }

    pub fn heap_size(&self) -> usize {
        self.lists.iter().map(Timeline::heap_size).sum()
    }

    pub fn shift(&mut self, handle: Handle, from: Dates, to: Dates) {
        for list in List::ALL {
            self.lists[list as usize].shift(handle.0.into(), from.on(list), to.on(list));
        }
        self.sum +=
            i128::from(to.expiry_time.unwrap_or(0)) - i128::from(from.expiry_time.unwrap_or(0));
    }

    /// How many keys end by themselves.
    #[inline]
    pub fn ending(&self) -> usize {
        List::ENDING.into_iter().map(|list| self.list(list).len()).sum()
    }

    #[inline]
    pub fn share(&self, keys: usize) -> Share {
        Share { lasting: keys - self.ending(), total: keys }
    }

    /// How many keys have ended, of those on one of [`List::ENDING`].
    pub fn count_ended(&self, list: List, now: i64) -> usize {
        self.list(list).count_expired(now.saturating_sub(list.grace()))
    }

    pub fn expiry_count(&self) -> usize {
        List::WITH_EXPIRY.into_iter().map(|list| self.list(list).len()).sum()
    }

    pub fn mean_expiry(&self) -> Option<i64> {
        self.sum.checked_div(self.expiry_count() as i128).map(|mean| mean as i64)
    }

    pub fn list_movables<'a>(&'a mut self, movables: &mut Vec<&'a mut dyn Movable>) {
        movables.extend(self.lists.iter_mut().map(Timeline::movable));
        movables.push(self.lasting.movable());
    }
}
