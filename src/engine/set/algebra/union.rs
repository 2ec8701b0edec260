//! The union of any number of sets, which are added one by one. It needs memory of only a few times
//! the result, however many operands there are.
//!
//! Like parts are united with like: integers, each *series* (the numbers of one *form*, such as
//! `user:N`), and the hash tables of all other members.

use std::borrow::Cow;
use std::collections::BTreeMap;

use super::parts::Parts;
use crate::engine::set::large::{Large, MAX_SERIES, Series, series};
use crate::engine::set::ordered::Ordered;
use crate::engine::set::pattern::{Form, OwnedForm, TextBuffer};
use crate::engine::set::{Member, Policy, Repr, Set, View};
use crate::engine::table::{MemberEntries, Table};

/// Adding a member to a hash table costs about as much as matching this many of its entries against
/// the forms.
const INSERTION_COST: usize = 16;

/// A union in the making. An operand's parts are borrowed until they have to be merged.
pub struct UnionBuilder<'a> {
    integers: RunStack<'a>,
    series: BTreeMap<Cow<'a, OwnedForm>, GatheredSeries<'a>>,
    /// Numbers from small sets, by form. Each such set has too few to be worth a sorted run of its
    /// own.
    collected: Vec<(Form<'a>, Vec<u64>)>,
    table: Cow<'a, Table<MemberEntries>>,
    /// How many hash tables have been added to `table`. A single member counts as one.
    tables: usize,
    policy: Policy,
}

/// The numbers that all operands so far have in series of one form.
#[derive(Default)]
struct GatheredSeries<'a> {
    keys: RunStack<'a>,
    /// How many of the added hash tables are known to have no member of this form, because their
    /// set has a series for it. If that is all of them, the result's table need not be searched for
    /// duplicates of the series' members.
    tables_without: usize,
}

/// A stack of sorted runs, each more than twice as long as the next, as in a natural merge sort. So
/// all runs together hold less than twice the result, and a value is copied once for each doubling,
/// not once for each operand.
#[derive(Default)]
struct RunStack<'a>(Vec<Cow<'a, Ordered>>);

impl<'a> UnionBuilder<'a> {
    pub fn new(policy: &Policy) -> Self {
        Self {
            integers: RunStack::default(),
            series: BTreeMap::new(),
            collected: Vec::new(),
            table: Cow::default(),
            tables: 0,
            policy: *policy,
        }
    }

    /// Adds the members of a set. The union is quickest if the largest set comes first.
    pub fn add(&mut self, set: View<'a>) {
        match set {
            // A packed set is a small one. Its members that have a form are added as numbers.
            View::Packed(packed) if self.policy.compress_strings && packed.has_forms() => {
                let (forms, others) = packed.by_form();
                for (form, numbers) in forms {
                    self.collect(form, numbers);
                }
                let mut integers = Ordered::default();
                for member in others {
                    self.add_member(member, &mut integers);
                }
                self.integers.add(Cow::Owned(integers));
            }
            // Building a table for this small set would insert each string twice. That pays only if
            // the union's table has outgrown the cache, since cache misses then overlap.
            View::Packed(_) if !self.table.outgrows_cache() => {
                let mut integers = Ordered::default();
                set.for_each(
                    #[inline(always)]
                    |member| self.add_member(member, &mut integers),
                );
                self.integers.add(Cow::Owned(integers));
            }
            _ => self.add_parts(Parts::like(set, self.policy.compression())),
        }
    }

    /// As [`Self::add`], for a set whose parts the union may keep without a copy.
    pub fn add_owned(&mut self, set: Set) {
        let compression = self.policy.compression();
        let large = match set.0 {
            Repr::Large(large) if large.compression == compression => large.into_inner(),
            _ => Large::of(set.view(), compression),
        };
        self.add_parts(large.into());
    }

    /// Returns the union, in the encoding that its members would get in a new set.
    pub fn finish(self) -> Set {
        let policy = self.policy;
        Set::encoded(self.into_large(), &policy)
    }

    /// Returns the union in the large layout, whatever its size.
    pub fn into_large(mut self) -> Large {
        for (form, numbers) in std::mem::take(&mut self.collected) {
            self.add_numbers(form, numbers);
        }
        let table = self.table.into_owned();
        let mut large =
            Large::of_parts(self.integers.merged(), table, Vec::new(), self.policy.compression());
        let mut disjoint = Vec::new();
        let mut overlapping = Vec::new();
        for (form, GatheredSeries { keys, tables_without }) in self.series {
            let keys = keys.merged();
            if !keys.is_empty() {
                let list =
                    if tables_without == self.tables { &mut disjoint } else { &mut overlapping };
                list.push(Series::new(form.into_owned(), keys));
            }
        }
        // The table may have members of the `overlapping` series too. Either the table is searched
        // for those forms, or, if the series are small, their members are moved into the table.
        let overlapping_len: usize = overlapping.iter().map(|series| series.keys.len()).sum();
        if overlapping_len * INSERTION_COST < large.table.len() {
            let is_in_table = false;
            large.adopt(disjoint, is_in_table);
            large.insert_members_of(&overlapping);
        } else {
            disjoint.append(&mut overlapping);
            let is_in_table = overlapping_len > 0;
            large.adopt(disjoint, is_in_table);
        }
        large
    }

    #[inline(always)]
    fn add_member(&mut self, member: Member<'_>, integers: &mut Ordered) {
        match member {
            Member::Integer(value) if self.policy.compress_integers => _ = integers.insert(value),
            _ => member.with_bytes(|text| self.add_text(text)),
        }
    }

    #[inline(always)]
    fn add_text(&mut self, text: &[u8]) {
        self.policy.compression().with_entry(text, |entry| self.table.to_mut().insert(entry));
        self.tables += 1;
    }

    /// Adds a small set's numbers of one form. Forms beyond those that a set can keep as series go
    /// into the hash table as text.
    fn collect(&mut self, form: Form<'a>, numbers: Vec<u64>) {
        /// Collected numbers are sorted into a run when there are this many.
        const RUN_LEN: usize = 4096;
        if let Some((_, known)) = self.collected.iter_mut().find(|(known, _)| *known == form) {
            known.extend(numbers);
            if known.len() >= RUN_LEN {
                let run = std::mem::take(known);
                self.add_numbers(form, run);
            }
        } else if self.collected.len() < MAX_SERIES {
            self.collected.push((form, numbers));
        } else {
            let mut buffer = TextBuffer::default();
            for number in numbers {
                self.add_text(form.format_member(number, &mut buffer));
            }
        }
    }

    fn add_numbers(&mut self, form: Form<'_>, numbers: Vec<u64>) {
        let gathered = self.series.entry(Cow::Owned(form.to_owned())).or_default();
        gathered.keys.add(Cow::Owned(series::keys_of(numbers)));
    }

    fn add_parts(&mut self, parts: Parts<'a>) {
        let has_table = !parts.table.is_empty();
        self.integers.add(parts.integers);
        for (form, keys) in parts.series {
            let gathered = self.series.entry(form).or_default();
            gathered.keys.add(keys);
            gathered.tables_without += usize::from(has_table && !parts.is_migrating);
        }
        if has_table {
            self.tables += 1;
            self.add_table(parts.table);
        }
    }

    /// Merges the smaller of `table` and the union's table into the larger, or both into a new one.
    fn add_table(&mut self, mut table: Cow<'a, Table<MemberEntries>>) {
        if table.len() > self.table.len() {
            std::mem::swap(&mut self.table, &mut table);
        }
        let needs_copy = matches!(self.table, Cow::Borrowed(_));
        if self.table.is_union_faster(&table, needs_copy) {
            self.table = Cow::Owned(self.table.union(&table));
        } else if !table.is_empty() {
            self.table.to_mut().add_all(&table);
        }
    }
}

impl<'a> RunStack<'a> {
    fn add(&mut self, run: Cow<'a, Ordered>) {
        if run.is_empty() {
            return;
        }
        self.0.push(run);
        while let [.., earlier, last] = &self.0[..]
            && earlier.len() <= 2 * last.len()
        {
            self.merge_last();
        }
    }

    fn merged(mut self) -> Ordered {
        while self.0.len() > 1 {
            self.merge_last();
        }
        self.0.pop().unwrap_or_default().into_owned()
    }

    fn merge_last(&mut self) {
        if let (Some(last), Some(earlier)) = (self.0.pop(), self.0.pop()) {
            self.0.push(Cow::Owned(earlier.union(&last)));
        }
    }
}
