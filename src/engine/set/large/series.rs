//! A *series*: the members of a large set that have one form, stored as their numbers.
//!
//! A *form* is fixed text around a number. The series keeps that text once, and the numbers in the
//! ordered (Roaring-like) layout that integers use.
//!
//! ```text
//! {user:1, user:2, user:70}  =  form "user:N"  +  numbers {1, 2, 70}
//! ```
//!
//! Numbers are `u64`, and [`Ordered`] holds `i64`. [`key`] maps a number to the signed value with
//! the same position in the order, and [`number`] maps it back.

use std::convert::Infallible;
use std::ops::ControlFlow;

use crate::engine::set::ordered::Ordered;
// The ordered layout flips the sign bit to store an `i64` as a `u64`. A series starts from a `u64`,
// so it uses the same two conversions in the opposite roles.
pub use crate::engine::set::ordered::{restored as key, stored as number};
use crate::engine::set::pattern::{Form, OwnedForm};
use crate::engine::set::{Coded, Member};

/// The minimum total length in bytes of the members of a series. A series has an overhead of about
/// 400 bytes, so it saves nothing on much less text.
const MIN_TEXT_LEN: usize = 700;

/// The members of one form.
#[derive(Clone, Debug)]
pub struct Series {
    pub form: OwnedForm,
    /// The members' numbers, each as its [`key`].
    pub keys: Ordered,
    /// A number near the middle of the series, relative to which SSCAN cursors give their position.
    /// It never changes, since cursors would become invalid.
    pub origin: u64,
}

/// Builds the `keys` of a series from `numbers`, which may be unsorted and have duplicates.
pub fn keys_of(mut numbers: Vec<u64>) -> Ordered {
    numbers.sort_unstable();
    numbers.dedup();
    Ordered::of_ascending(numbers.into_iter().map(key))
}

/// Whether this many `members`, each as long as the one with `number`, take less memory in a series
/// than in a hash table.
pub fn saves_memory(form: Form<'_>, number: u64, members: usize) -> bool {
    members * form.len_with(number) >= MIN_TEXT_LEN
}

impl Series {
    /// Builds a series, and chooses its `origin` from `keys`, which must not be empty.
    pub fn new(form: OwnedForm, keys: Ordered) -> Self {
        let quartile = |quarters| number(keys.select(keys.len() * quarters / 4));
        let origin = origin_for(quartile(2), quartile(3) - quartile(1));
        Self { form, keys, origin }
    }

    #[inline(always)]
    pub fn member(&self, number: u64) -> Member<'_> {
        Member::Coded(Coded::Numbered(&self.form, number))
    }

    /// Visits the numbers that are at least `from`, in ascending order, until `visit` breaks.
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

    /// Whether the members take less memory in this series than they would in a hash table.
    pub fn saves_memory(&self) -> bool {
        !self.keys.is_empty() && saves_memory(self.form.borrowed(), self.highest(), self.keys.len())
    }

    /// A lower bound on the members' total length as text, in bytes.
    pub fn min_text_len(&self) -> usize {
        if self.keys.is_empty() {
            return 0;
        }
        self.keys.len() * self.form.borrowed().min_len_with(number(self.keys.select(0)))
    }

    /// The highest number. The series must not be empty.
    fn highest(&self) -> u64 {
        number(self.keys.select(self.keys.len() - 1))
    }
}

/// An origin is a multiple of 2 to this power. An SSCAN cursor drops at most this many low bits of
/// a number's distance from the origin.
pub const ORIGIN_ALIGNMENT: u32 = 34;

/// Rounds `median` to a multiple of a power of two that grows with `spread`, the numbers'
/// interquartile range. Sets with similar members thus get the same origin, and accept each other's
/// cursors.
fn origin_for(median: u64, spread: u64) -> u64 {
    let bits = (spread.checked_ilog2().unwrap_or(0) + 4).max(ORIGIN_ALIGNMENT);
    if bits >= u64::BITS {
        return 0;
    }
    median.wrapping_add(1 << (bits - 1)) >> bits << bits
}
