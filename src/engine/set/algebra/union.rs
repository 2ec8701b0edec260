//! A union that takes its operands one by one, in memory of a few times the result.

use std::borrow::Cow;
use std::collections::BTreeMap;

use super::parts::Parts;
use crate::engine::set::large::{Large, MAX_SERIES, Series, series};
use crate::engine::set::ordered::Ordered;
use crate::engine::set::pattern::{Form, OwnedForm, Room};
use crate::engine::set::{Member, Policy, Repr, Set, View};
use crate::engine::table::{Members, Table};

/// Adding a member to a table costs about as much as trying the forms on this many entries.
const INSERTION_COST: usize = 16;

pub struct UnionBuilder<'a> {
    integers: Runs<'a>,
    series: BTreeMap<Cow<'a, OwnedForm>, Gathered<'a>>,
    /// The numbers of packed runs, which are too few for a series each.
    collected: Vec<(Form<'a>, Vec<u64>)>,
    table: Cow<'a, Table<Members>>,
    /// How many tables and single members have gone into it.
    tables: usize,
    policy: Policy,
}

/// The series of one form.
#[derive(Default)]
struct Gathered<'a> {
    keys: Runs<'a>,
    /// How many of the tables are known to have no member of this form.
    tables_without: usize,
}

/// Merged runs of values, each over twice as long as the next. So all together hold less than twice
/// the result, and a value is copied once for each doubling, not each operand.
#[derive(Default)]
struct Runs<'a>(Vec<Cow<'a, Ordered>>);

impl<'a> UnionBuilder<'a> {
    pub fn new(policy: &Policy) -> Self {
        Self {
            integers: Runs::default(),
            series: BTreeMap::new(),
            collected: Vec::new(),
            table: Cow::default(),
            tables: 0,
            policy: *policy,
        }
    }

    /// Quickest with the largest set first.
    pub fn add(&mut self, set: View<'a>) {
        match set {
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
            // A table of its own would cost each string a second insertion, which pays only where it
            // lets cache misses overlap.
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

    pub fn add_owned(&mut self, set: Set) {
        let compression = self.policy.compression();
        let large = match set.0 {
            Repr::Large(large) if large.compression == compression => large.into_inner(),
            _ => Large::of(set.view(), compression),
        };
        self.add_parts(large.into());
    }

    pub fn finish(self) -> Set {
        let policy = self.policy;
        Set::encoded(self.into_large(), &policy)
    }

    pub fn into_large(mut self) -> Large {
        for (form, numbers) in std::mem::take(&mut self.collected) {
            self.add_numbers(form, numbers);
        }
        let table = self.table.into_owned();
        let mut large =
            Large::of_parts(self.integers.merged(), table, Vec::new(), self.policy.compression());
        let mut apart = Vec::new();
        let mut mingled = Vec::new();
        for (form, Gathered { keys, tables_without }) in self.series {
            let keys = keys.merged();
            if !keys.is_empty() {
                let list = if tables_without == self.tables { &mut apart } else { &mut mingled };
                list.push(Series::new(form.into_owned(), keys));
            }
        }
        // Forms that the table may have too: either it is searched for them, or it takes them all.
        let mingled_len: usize = mingled.iter().map(|series| series.keys.len()).sum();
        if mingled_len * INSERTION_COST < large.table.len() {
            large.adopt(apart, false);
            large.insert_members_of(&mingled);
        } else {
            apart.append(&mut mingled);
            large.adopt(apart, mingled_len > 0);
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

    fn collect(&mut self, form: Form<'a>, numbers: Vec<u64>) {
        /// So many numbers make a run.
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
            let mut room = Room::default();
            for number in numbers {
                self.add_text(form.spell(number, &mut room));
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
            gathered.tables_without += usize::from(has_table && !parts.has_strays);
        }
        if has_table {
            self.tables += 1;
            self.add_table(parts.table);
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

impl<'a> Runs<'a> {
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
