//! Divides all possible members into a few disjoint *partitions*: the integers, the numbers of each
//! form (fixed text around a number, as in `user:N`), and a hash table for all other strings.
//!
//! Whether a result has a member depends on no other member. So an expression can be evaluated in
//! each partition by itself, in the layout that suits that partition.
//!
//! A *series* is the numbers of one form in one large set. A form's partition takes in that form's
//! series of every operand.

use std::cmp::Reverse;

use crate::engine::runtime::cost::Cost;
use crate::engine::set::large::{Compression, Large};
use crate::engine::set::ordered::stored;
use crate::engine::set::pattern::{FormPrefilter, MAX_FORMS, OwnedForm};
use crate::engine::set::{Coded, Member, Policy};

/// The most forms that get a partition. Each form is compared with all others, and a member that is
/// stored as text is tested by one prefilter for every 16 forms to find its partition.
const MAX_PARTITIONED_FORMS: usize = 16 * MAX_FORMS;

/// What the numbers of a partition stand for.
#[derive(Clone, Copy, Debug)]
pub enum Numbering<'a> {
    Integers,
    /// The members of this form, such as `user:7` for 7.
    Form(&'a OwnedForm),
}

impl<'a> Numbering<'a> {
    #[inline(always)]
    pub fn member(self, number: u64) -> Member<'a> {
        match self {
            // An ordered set stores an integer with its sign bit flipped, which `restored` undoes.
            Self::Integers => Member::Integer(crate::engine::set::ordered::restored(number)),
            Self::Form(form) => Member::Coded(Coded::Numbered(form, number)),
        }
    }
}

/// Identifies a partition of numbers: 0 is the integers, and `1 + i` is form `i`.
pub type PartitionId = usize;
pub const INTEGERS: PartitionId = 0;

/// The partitions of one query: the integers, the forms of the operands' largest series, and the
/// hash table.
pub struct Partitions<'a> {
    /// The forms that have a partition. No two of them have a member in common.
    forms: Vec<&'a OwnedForm>,
    /// One prefilter for every `MAX_FORMS` forms. It quickly rules out the forms that a member
    /// cannot have.
    prefilters: Vec<FormPrefilter>,
    /// How entries of the hash table partition are encoded. Its `integers` is false, so that an
    /// entry is parsed as an integer if it is one: under `set-compress-integers no`, an operand's
    /// table holds integers too.
    pub coding: Compression,
}

impl<'a> Partitions<'a> {
    /// Chooses the partitions for the large `sets` of an expression. `mentions` is how often
    /// operands occur in the expression.
    pub fn of(sets: impl Iterator<Item = &'a Large>, mentions: usize, policy: &Policy) -> Self {
        let forms =
            if policy.compress_strings { largest_forms(sets, mentions) } else { Vec::new() };
        let borrowed: Vec<_> = forms.iter().map(|form| form.borrowed()).collect();
        let prefilters = borrowed.chunks(MAX_FORMS).map(FormPrefilter::of).collect();
        let coding = Compression { integers: false, strings: policy.compress_strings };
        Self { forms, prefilters, coding }
    }

    pub fn numbering(&self, partition: PartitionId) -> Numbering<'a> {
        partition.checked_sub(1).map_or(Numbering::Integers, |at| Numbering::Form(self.forms[at]))
    }

    /// All partitions of numbers: the integers and each form.
    pub fn numbered(&self) -> std::ops::RangeInclusive<PartitionId> {
        INTEGERS..=self.forms.len()
    }

    /// The partitions that belong to a form, each with that form.
    pub fn series(&self) -> impl Iterator<Item = (PartitionId, &'a OwnedForm)> {
        (1..).zip(self.forms.iter().copied())
    }

    pub fn has_form(&self, form: &OwnedForm) -> bool {
        self.forms.contains(&form)
    }

    /// The cost of one call of [`Self::number_of`].
    pub fn partitioning_cost(&self) -> Cost {
        Cost::VISIT * (1 + self.prefilters.len())
    }

    /// Returns the member's partition and its number there, or `None` if it belongs in the hash
    /// table.
    #[inline]
    pub fn number_of(&self, member: Member<'_>) -> Option<(PartitionId, u64)> {
        if let Member::Integer(value) = member {
            return Some((INTEGERS, stored(value)));
        } else if self.forms.is_empty() {
            return None;
        }
        member.with_bytes(|text| {
            for (prefilter, first) in self.prefilters.iter().zip((0..).step_by(MAX_FORMS)) {
                for at in prefilter.candidates(text) {
                    if let Some(number) = self.forms[first + at].borrowed().number_in(text) {
                        return Some((1 + first + at, number));
                    }
                }
            }
            None
        })
    }
}

/// Chooses the forms that get a partition, those with the most members first. Planning a partition
/// takes one step for each of the `mentions` of operands. So after the first `MAX_FORMS`, a form
/// needs at least that many members to repay its plan.
fn largest_forms<'a>(sets: impl Iterator<Item = &'a Large>, mentions: usize) -> Vec<&'a OwnedForm> {
    let mut sizes = ahash::HashMap::<&OwnedForm, usize>::default();
    for series in sets.flat_map(Large::series).filter(|series| !series.keys.is_empty()) {
        *sizes.entry(&series.form).or_default() += series.keys.len();
    }
    let mut sizes: Vec<_> = sizes.into_iter().collect();
    sizes.sort_unstable_by_key(|&(form, size)| (Reverse(size), form));
    let mut forms: Vec<&OwnedForm> = Vec::new();
    for (form, size) in sizes {
        if forms.len() == MAX_PARTITIONED_FORMS || (forms.len() >= MAX_FORMS && size < mentions) {
            break;
        } else if forms.iter().all(|taken| taken.borrowed().overlap(form.borrowed()).is_none()) {
            forms.push(form);
        }
    }
    forms
}
