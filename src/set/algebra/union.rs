//! A union that takes its operands one by one, in memory of a few times the result.

use std::borrow::Cow;

use super::parts::Parts;
use crate::set::large::Large;
use crate::set::ordered::Ordered;
use crate::set::{Member, Policy, Repr, Set, View};
use crate::table::{Members, Table};

pub struct Union<'a> {
    /// Merged runs of integers, each over twice as long as the next. So all together hold less
    /// than twice the result, and a value is copied once for each doubling, not each operand.
    runs: Vec<Cow<'a, Ordered>>,
    table: Cow<'a, Table<Members>>,
    policy: Policy,
}

impl<'a> Union<'a> {
    pub fn new(policy: &Policy) -> Self {
        Self { runs: Vec::new(), table: Cow::default(), policy: *policy }
    }

    /// Quickest with the largest set first.
    pub fn add(&mut self, set: View<'a>) {
        let compressed = self.policy.compress_integers;
        if matches!(set, View::Packed(_)) && !self.table.outgrows_cache() {
            return self.add_packed(set);
        }
        let Parts { integers, table, .. } = Parts::like(set, compressed);
        self.add_integers(integers);
        self.add_table(table);
    }

    pub fn add_owned(&mut self, set: Set) {
        let compressed = self.policy.compress_integers;
        let large = match set.0 {
            Repr::Large(large) if large.compressed == compressed => large.into_inner(),
            _ => Large::of(set.view(), compressed),
        };
        self.add_integers(Cow::Owned(large.integers));
        self.add_table(Cow::Owned(large.table));
    }

    pub fn finish(self) -> Set {
        let policy = self.policy;
        Set::encoded(self.into_large(), &policy)
    }

    pub(super) fn into_large(mut self) -> Large {
        while self.runs.len() > 1 {
            self.merge_last_runs();
        }
        Large {
            integers: self.runs.pop().unwrap_or_default().into_owned(),
            table: self.table.into_owned(),
            compressed: self.policy.compress_integers,
        }
    }

    /// A table of its own would cost each string a second insertion, which pays only where it lets
    /// cache misses overlap.
    fn add_packed(&mut self, set: View<'_>) {
        let mut integers = Ordered::default();
        set.for_each(|member| match member {
            Member::Integer(value) if self.policy.compress_integers => _ = integers.insert(value),
            _ => _ = member.with_bytes(|bytes| self.table.to_mut().insert(bytes)),
        });
        self.add_integers(Cow::Owned(integers));
    }

    fn add_integers(&mut self, integers: Cow<'a, Ordered>) {
        if integers.is_empty() {
            return;
        }
        self.runs.push(integers);
        while let [.., earlier, last] = &self.runs[..]
            && earlier.len() <= 2 * last.len()
        {
            self.merge_last_runs();
        }
    }

    fn merge_last_runs(&mut self) {
        if let (Some(last), Some(earlier)) = (self.runs.pop(), self.runs.pop()) {
            self.runs.push(Cow::Owned(earlier.union(&last)));
        }
    }

    fn add_table(&mut self, mut table: Cow<'a, Table<Members>>) {
        if table.len() > self.table.len() {
            std::mem::swap(&mut self.table, &mut table);
        }
        if self.table.is_quicker_united(&table, matches!(self.table, Cow::Borrowed(_))) {
            self.table = Cow::Owned(self.table.united(&table));
        } else if !table.is_empty() {
            self.table.to_mut().add_all(&table);
        }
    }
}
