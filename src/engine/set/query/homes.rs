//! Divides all possible members among a few *homes*. An expression can be worked out in each home by
//! itself, since whether it has a member depends on no other.

use std::cmp::Reverse;

use crate::engine::runtime::cost::Cost;
use crate::engine::set::large::{Compression, Large};
use crate::engine::set::ordered::stored;
use crate::engine::set::pattern::{MAX_FORMS, OwnedForm, Sieve};
use crate::engine::set::{Coded, Member, Policy};

/// Each form is compared with all others, and each loose member is tried on a sieve for every 16.
const MOST_FORMS: usize = 16 * MAX_FORMS;

/// A home whose members are numbers.
#[derive(Clone, Copy, Debug)]
pub enum Numbering<'a> {
    Integers,
    Series(&'a OwnedForm),
}

impl<'a> Numbering<'a> {
    #[inline(always)]
    pub fn member(self, number: u64) -> Member<'a> {
        match self {
            Self::Integers => Member::Integer(crate::engine::set::ordered::restored(number)),
            Self::Series(form) => Member::Coded(Coded::Numbered(form, number)),
        }
    }
}

/// Names a [`Numbering`] by its position among them.
pub type Home = usize;
pub const INTEGERS: Home = 0;

/// The integers, the forms of the operands' largest series, and a table for all other members.
pub struct Homes<'a> {
    /// No two have a member in common.
    forms: Vec<&'a OwnedForm>,
    sieves: Vec<Sieve>,
    /// Of the table's entries. A table that is borrowed may hold integers too.
    pub coding: Compression,
}

impl<'a> Homes<'a> {
    /// For an expression with so many `mentions` of the `sets`.
    pub fn of(sets: impl Iterator<Item = &'a Large>, mentions: usize, policy: &Policy) -> Self {
        let forms =
            if policy.compress_strings { largest_forms(sets, mentions) } else { Vec::new() };
        let borrowed: Vec<_> = forms.iter().map(|form| form.borrowed()).collect();
        let sieves = borrowed.chunks(MAX_FORMS).map(Sieve::of).collect();
        let coding = Compression { integers: false, strings: policy.compress_strings };
        Self { forms, sieves, coding }
    }

    pub fn numbering(&self, home: Home) -> Numbering<'a> {
        home.checked_sub(1).map_or(Numbering::Integers, |at| Numbering::Series(self.forms[at]))
    }

    /// All homes of numbers.
    pub fn numbered(&self) -> std::ops::RangeInclusive<Home> {
        INTEGERS..=self.forms.len()
    }

    pub fn series(&self) -> impl Iterator<Item = (Home, &'a OwnedForm)> {
        (1..).zip(self.forms.iter().copied())
    }

    pub fn has_form(&self, form: &OwnedForm) -> bool {
        self.forms.contains(&form)
    }

    /// Of [`Self::number_of`].
    pub fn sorting_cost(&self) -> Cost {
        Cost::VISIT * (1 + self.sieves.len())
    }

    /// The member's home and its number there, unless it belongs in the table.
    #[inline]
    pub fn number_of(&self, member: Member<'_>) -> Option<(Home, u64)> {
        if let Member::Integer(value) = member {
            return Some((INTEGERS, stored(value)));
        } else if self.forms.is_empty() {
            return None;
        }
        member.with_bytes(|text| {
            for (sieve, first) in self.sieves.iter().zip((0..).step_by(MAX_FORMS)) {
                for at in sieve.candidates(text) {
                    if let Some(number) = self.forms[first + at].borrowed().number_in(text) {
                        return Some((1 + first + at, number));
                    }
                }
            }
            None
        })
    }
}

/// Each home has a plan of its own, so beyond the first few a form needs a member for each mention.
fn largest_forms<'a>(sets: impl Iterator<Item = &'a Large>, mentions: usize) -> Vec<&'a OwnedForm> {
    let mut sizes = ahash::HashMap::<&OwnedForm, usize>::default();
    for series in sets.flat_map(Large::series).filter(|series| !series.keys.is_empty()) {
        *sizes.entry(&series.form).or_default() += series.keys.len();
    }
    let mut sizes: Vec<_> = sizes.into_iter().collect();
    sizes.sort_unstable_by_key(|&(form, size)| (Reverse(size), form));
    let mut forms: Vec<&OwnedForm> = Vec::new();
    for (form, size) in sizes {
        if forms.len() == MOST_FORMS || (forms.len() >= MAX_FORMS && size < mentions) {
            break;
        } else if forms.iter().all(|taken| taken.borrowed().overlap(form.borrowed()).is_none()) {
            forms.push(form);
        }
    }
    forms
}
