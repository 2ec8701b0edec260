//! Members that an operand does not keep as their home would: they are looked up where they are, or
//! sorted out among the homes.

use super::budget::{Budget, Exhausted};
use super::homes::{Home, Homes, INTEGERS, Numbering};
use super::rent::Rent;
use crate::engine::runtime::cost::Cost;
use crate::engine::set::large::{Large, Series, series};
use crate::engine::set::ordered::Ordered;
use crate::engine::set::{Member, View};
use crate::engine::table::{Members, Table};

/// Members that are in no set of their own.
pub trait MemberList: Sync {
    fn count(&self) -> usize;

    /// About the length of all together.
    fn text_len(&self) -> usize;

    fn contains(&self, member: Member<'_>) -> bool;

    fn for_each(&self, visit: &mut dyn FnMut(Member<'_>));
}

#[derive(Clone, Copy)]
pub enum Source<'a> {
    Small(View<'a>),
    /// Of its table, what has a number. If it is coded otherwise than the homes' table, all.
    Table(&'a Large),
    /// One whose form has no home.
    Series(&'a Series),
    Listed(&'a dyn MemberList),
}

pub struct Loose<'a> {
    source: Source<'a>,
    pub rent: Rent<Sorted>,
}

#[derive(Default)]
pub struct Sorted {
    numbers: Vec<(Home, Ordered)>,
    pub table: Table<Members>,
}

impl Sorted {
    pub fn numbers(&self, home: Home) -> Option<&Ordered> {
        self.numbers.iter().find(|(ours, _)| *ours == home).map(|(_, numbers)| numbers)
    }
}

impl<'a> Loose<'a> {
    pub fn new(source: Source<'a>, homes: &Homes<'_>) -> Self {
        const SETTING_UP: Cost = Cost::nanoseconds(400);
        let price = match source {
            Source::Small(View::Intset(intset)) => Cost::VISIT * intset.len(),
            Source::Small(set) => Cost::LOOKUP * set.len(),
            Source::Table(large) if is_coded_for(large, homes) && large.compression.integers => {
                let moving = if large.has_strays() { Cost::LOOKUP } else { Cost::ZERO };
                (homes.sorting_cost() + moving) * large.table.len()
            }
            Source::Table(large) => {
                Cost::PICK * large.table.len() + Cost::of_bytes(large.table.byte_len())
            }
            Source::Series(series) => {
                Cost::PICK * series.keys.len() + Cost::of_bytes(series.least_text_len())
            }
            Source::Listed(listing) => {
                Cost::PICK * listing.count() + Cost::of_bytes(listing.text_len())
            }
        };
        Self { source, rent: Rent::new(SETTING_UP + price) }
    }

    /// A bound on its members in a home of numbers.
    pub fn most_numbers(&self, numbering: Numbering<'_>) -> usize {
        match (self.source, numbering) {
            (Source::Small(View::Intset(_)), Numbering::Series(_)) => 0,
            (Source::Small(set), _) => set.len(),
            (Source::Table(large), Numbering::Integers) if large.compression.integers => 0,
            (Source::Table(large), Numbering::Series(form))
                if !large.has_strays() && large.series_of(form).is_some() =>
            {
                0
            }
            (Source::Table(large), _) => large.table.len(),
            (Source::Series(_), Numbering::Integers) => 0,
            (Source::Series(series), Numbering::Series(form)) => {
                series.form.borrowed().overlap(form.borrowed()).is_some().into()
            }
            (Source::Listed(listing), _) => listing.count(),
        }
    }

    /// The same for the table.
    pub fn most_entries(&self, homes: &Homes<'_>) -> usize {
        match self.source {
            Source::Small(View::Intset(_)) => 0,
            Source::Small(set) => set.len(),
            Source::Table(large) if is_coded_for(large, homes) => 0,
            Source::Table(large) => large.table.len(),
            Source::Series(series) => series.keys.len(),
            Source::Listed(listing) => listing.count(),
        }
    }

    /// Whether it stands for numbers in a table that is borrowed as it is.
    pub fn is_mingled(&self, homes: &Homes<'_>) -> bool {
        matches!(self.source, Source::Table(large) if is_coded_for(large, homes))
            && homes.numbered().any(|home| self.most_numbers(homes.numbering(home)) > 0)
    }

    /// Of [`Self::contains`].
    pub fn lookup_cost(&self) -> Cost {
        match self.source {
            Source::Small(View::Intset(_)) => Cost::VISIT * 2,
            Source::Small(set) => Cost::VISIT * 2 + Cost::nanoseconds(2) * set.len(),
            Source::Table(_) | Source::Series(_) | Source::Listed(_) => Cost::PICK,
        }
    }

    pub fn contains(&self, member: Member<'_>) -> bool {
        match self.source {
            Source::Small(set) => set.contains(member),
            Source::Table(large) => member.with_bytes(|text| large.is_in_table(text)),
            Source::Series(series) => {
                let number = member.with_bytes(|text| series.form.borrowed().number_in(text));
                number.is_some_and(|number| series.keys.contains(series::key(number)))
            }
            Source::Listed(listing) => listing.contains(member),
        }
    }

    pub fn sorted(&self, homes: &Homes<'_>, budget: &mut Budget) -> Result<&Sorted, Exhausted> {
        self.rent.buy(budget, || self.sort_out(homes))
    }

    fn sort_out(&self, homes: &Homes<'_>) -> Sorted {
        if let Source::Small(View::Intset(intset)) = self.source {
            let numbers = vec![(INTEGERS, Ordered::of_ascending(intset.iter()))];
            return Sorted { numbers, table: Table::default() };
        }
        let has_entries = self.most_entries(homes) > 0;
        let mut numbers = vec![Vec::new(); homes.numbered().count()];
        let mut table = Table::default();
        let mut sort = |member: Member<'_>| match homes.number_of(member) {
            Some((home, number)) => numbers[home].push(number),
            None if has_entries => {
                member.with_bytes(|text| homes.coding.with_entry(text, |it| table.insert(it)));
            }
            None => {}
        };
        match self.source {
            Source::Small(set) => set.for_each(sort),
            Source::Table(large) => large.table.for_each(|entry| sort(large.member(entry))),
            Source::Series(series) => series.for_each(|number| sort(series.member(number))),
            Source::Listed(listing) => listing.for_each(&mut sort),
        }
        let present = numbers.into_iter().enumerate().filter(|(_, numbers)| !numbers.is_empty());
        let numbers = present.map(|(home, numbers)| (home, series::keys_of(numbers))).collect();
        Sorted { numbers, table }
    }
}

/// Whether the set's table can serve as its part of the homes' table.
pub fn is_coded_for(large: &Large, homes: &Homes<'_>) -> bool {
    large.compression.strings == homes.coding.strings
}
