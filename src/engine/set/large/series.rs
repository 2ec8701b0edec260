//! The members of a large set that have one form, as their numbers in the ordered layout.

use std::convert::Infallible;
use std::ops::ControlFlow;

use crate::engine::set::ordered::Ordered;
pub use crate::engine::set::ordered::{restored as key, stored as number};
use crate::engine::set::pattern::{Form, OwnedForm};
use crate::engine::set::{Coded, Member};

/// A series takes some 400 bytes of its own, so its members must have more text than that.
const LEAST_TEXT_LEN: usize = 700;

#[derive(Clone, Debug)]
pub struct Series {
    pub form: OwnedForm,
    /// Each number is there as its [`key`]: the signed value that has its place in the order.
    pub keys: Ordered,
    /// What a scan's cursors count from. It stays as it is.
    pub origin: u64,
}

/// `numbers` may come in any order, and repeat.
pub fn keys_of(mut numbers: Vec<u64>) -> Ordered {
    numbers.sort_unstable();
    numbers.dedup();
    Ordered::of_ascending(numbers.into_iter().map(key))
}

/// Whether so many members like the one with `number` take less room in a series than in a table.
pub fn pays(form: Form<'_>, number: u64, members: usize) -> bool {
    members * form.len_with(number) >= LEAST_TEXT_LEN
}

impl Series {
    /// `keys` are not empty.
    pub fn new(form: OwnedForm, keys: Ordered) -> Self {
        let quartile = |quarters| number(keys.select(keys.len() * quarters / 4));
        let origin = origin_for(quartile(2), quartile(3) - quartile(1));
        Self { form, keys, origin }
    }

    #[inline(always)]
    pub fn member(&self, number: u64) -> Member<'_> {
        Member::Coded(Coded::Numbered(&self.form, number))
    }

    /// Visits the numbers from `from` up.
    #[inline]
    pub fn visit_from<B>(
        &self,
        from: u64,
        mut visit: impl FnMut(u64) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        self.keys.visit_from(key(from), |key| visit(number(key)))
    }

    #[inline]
    pub fn for_each(&self, mut visit: impl FnMut(u64)) {
        let ControlFlow::<Infallible>::Continue(()) = self.visit_from(0, |number| {
            visit(number);
            ControlFlow::Continue(())
        });
    }

    pub fn pays(&self) -> bool {
        !self.keys.is_empty() && pays(self.form.borrowed(), self.highest(), self.keys.len())
    }

    /// All members together are at least this long.
    pub fn least_text_len(&self) -> usize {
        if self.keys.is_empty() {
            return 0;
        }
        self.keys.len() * self.form.borrowed().least_len_with(number(self.keys.select(0)))
    }

    fn highest(&self) -> u64 {
        number(self.keys.select(self.keys.len() - 1))
    }
}

/// A cursor drops at most so many low bits of a number's distance from the origin.
pub const ORIGIN_ALIGNMENT: u32 = 34;

/// A round number near the `median`: the rounder, the wider the numbers are `spread`. So sets of like
/// members get the same one.
fn origin_for(median: u64, spread: u64) -> u64 {
    let bits = (spread.checked_ilog2().unwrap_or(0) + 4).max(ORIGIN_ALIGNMENT);
    if bits >= u64::BITS {
        return 0;
    }
    median.wrapping_add(1 << (bits - 1)) >> bits << bits
}
