//! *Unpartitioned* members: those that an operand does not store in the layout of their partition.
//!
//! A streaming query divides members into *partitions*. It wants the integers, and the numbers of
//! each *form* (as in `user:N`), as ordered sets, and other strings as a hash table. A small set,
//! for example, has neither. Such members are looked up one by one where they are, until it pays to
//! copy them into partitions. A *series* is the numbers of one form in one large set.

use super::budget::{Budget, Exhausted};
use super::materialization::Materialization;
use super::partitions::{INTEGERS, Numbering, PartitionId, Partitions};
use crate::engine::runtime::cost::Cost;
use crate::engine::set::large::{Large, Series, series};
use crate::engine::set::ordered::Ordered;
use crate::engine::set::{Member, View};
use crate::engine::table::{MemberEntries, Table};

/// Members that are not stored as a set of their own, such as a set's expired members.
pub trait MemberList: Sync {
    fn count(&self) -> usize;

    /// The approximate length in bytes of all members together.
    fn text_len(&self) -> usize;

    fn contains(&self, member: Member<'_>) -> bool;

    fn for_each(&self, visit: &mut dyn FnMut(Member<'_>));
}

/// Where some unpartitioned members are stored.
#[derive(Clone, Copy)]
pub enum MemberStorage<'a> {
    /// All members of an intset or a packed set.
    Small(View<'a>),
    /// The members in a large set's hash table that belong in a partition of numbers. If the
    /// table's entries are encoded otherwise than the query's, all members of the table.
    Table(&'a Large),
    /// A series whose form has no partition.
    Series(&'a Series),
    Listed(&'a dyn MemberList),
}

/// Some unpartitioned members of one operand.
pub struct Unpartitioned<'a> {
    source: MemberStorage<'a>,
    /// The partitioned copy, which is built when lookups have become too costly or a scan needs it.
    pub materialization: Materialization<Partitioned>,
}

/// A copy of unpartitioned members, divided into the query's partitions.
#[derive(Default)]
pub struct Partitioned {
    numbers: Vec<(PartitionId, Ordered)>,
    pub table: Table<MemberEntries>,
}

impl Partitioned {
    pub fn numbers(&self, partition: PartitionId) -> Option<&Ordered> {
        self.numbers.iter().find(|(ours, _)| *ours == partition).map(|(_, numbers)| numbers)
    }
}

impl<'a> Unpartitioned<'a> {
    pub fn new(source: MemberStorage<'a>, partitions: &Partitions<'_>) -> Self {
        const SETTING_UP: Cost = Cost::nanoseconds(400);
        let build_cost = match source {
            MemberStorage::Small(View::Intset(intset)) => Cost::VISIT * intset.len(),
            MemberStorage::Small(set) => Cost::LOOKUP * set.len(),
            MemberStorage::Table(large)
                if is_coded_for(large, partitions) && large.compression.integers =>
            {
                let moving = if large.is_migrating() { Cost::LOOKUP } else { Cost::ZERO };
                (partitions.partitioning_cost() + moving) * large.table.len()
            }
            MemberStorage::Table(large) => {
                Cost::PICK * large.table.len() + Cost::of_bytes(large.table.byte_len())
            }
            MemberStorage::Series(series) => {
                Cost::PICK * series.keys.len() + Cost::of_bytes(series.min_text_len())
            }
            MemberStorage::Listed(list) => {
                Cost::PICK * list.count() + Cost::of_bytes(list.text_len())
            }
        };
        Self { source, materialization: Materialization::new(SETTING_UP + build_cost) }
    }

    /// An upper bound on how many of these members belong in a partition of numbers.
    pub fn max_numbers(&self, numbering: Numbering<'_>) -> usize {
        match (self.source, numbering) {
            (MemberStorage::Small(View::Intset(_)), Numbering::Form(_)) => 0,
            (MemberStorage::Small(set), _) => set.len(),
            (MemberStorage::Table(large), Numbering::Integers) if large.compression.integers => 0,
            // A set with a series for the form has moved all such members out of its table, unless
            // it is still migrating them.
            (MemberStorage::Table(large), Numbering::Form(form))
                if !large.is_migrating() && large.series_of(form).is_some() =>
            {
                0
            }
            (MemberStorage::Table(large), _) => large.table.len(),
            (MemberStorage::Series(_), Numbering::Integers) => 0,
            // Two different forms spell at most one member alike.
            (MemberStorage::Series(series), Numbering::Form(form)) => {
                series.form.borrowed().overlap(form.borrowed()).is_some().into()
            }
            (MemberStorage::Listed(list), _) => list.count(),
        }
    }

    /// An upper bound on how many of these members belong in the hash table partition.
    pub fn max_entries(&self, partitions: &Partitions<'_>) -> usize {
        match self.source {
            MemberStorage::Small(View::Intset(_)) => 0,
            MemberStorage::Small(set) => set.len(),
            MemberStorage::Table(large) if is_coded_for(large, partitions) => 0,
            MemberStorage::Table(large) => large.table.len(),
            MemberStorage::Series(series) => series.keys.len(),
            MemberStorage::Listed(list) => list.count(),
        }
    }

    /// Whether these members lie in a table that also serves, as it is, as the operand's part of
    /// the hash table partition. A scan of that partition must then skip them.
    pub fn is_in_scanned_table(&self, partitions: &Partitions<'_>) -> bool {
        matches!(self.source, MemberStorage::Table(large) if is_coded_for(large, partitions))
            && partitions
                .numbered()
                .any(|partition| self.max_numbers(partitions.numbering(partition)) > 0)
    }

    /// The cost of one call of [`Self::contains`].
    pub fn lookup_cost(&self) -> Cost {
        match self.source {
            MemberStorage::Small(View::Intset(_)) => Cost::VISIT * 2,
            MemberStorage::Small(set) => Cost::VISIT * 2 + Cost::nanoseconds(2) * set.len(),
            MemberStorage::Table(_) | MemberStorage::Series(_) | MemberStorage::Listed(_) => {
                Cost::PICK
            }
        }
    }

    pub fn contains(&self, member: Member<'_>) -> bool {
        match self.source {
            MemberStorage::Small(set) => set.contains(member),
            MemberStorage::Table(large) => member.with_bytes(|text| large.is_in_table(text)),
            MemberStorage::Series(series) => {
                let number = member.with_bytes(|text| series.form.borrowed().number_in(text));
                number.is_some_and(|number| series.keys.contains(series::key(number)))
            }
            MemberStorage::Listed(list) => list.contains(member),
        }
    }

    /// Returns the partitioned copy, which the first call builds and charges.
    pub fn partitioned(
        &self,
        partitions: &Partitions<'_>,
        budget: &mut Budget,
    ) -> Result<&Partitioned, Exhausted> {
        self.materialization.get_or_build(budget, || self.build_partitioned(partitions))
    }

    fn build_partitioned(&self, partitions: &Partitions<'_>) -> Partitioned {
        if let MemberStorage::Small(View::Intset(intset)) = self.source {
            let numbers = vec![(INTEGERS, Ordered::of_ascending(intset.iter()))];
            return Partitioned { numbers, table: Table::default() };
        }
        let has_entries = self.max_entries(partitions) > 0;
        let mut numbers = vec![Vec::new(); partitions.numbered().count()];
        let mut table = Table::default();
        let mut distribute = |member: Member<'_>| match partitions.number_of(member) {
            Some((partition, number)) => numbers[partition].push(number),
            None if has_entries => {
                member.with_bytes(|text| partitions.coding.with_entry(text, |it| table.insert(it)));
            }
            None => {}
        };
        match self.source {
            MemberStorage::Small(set) => set.for_each(distribute),
            MemberStorage::Table(large) => {
                large.table.for_each(|entry| distribute(large.member(entry)))
            }
            MemberStorage::Series(series) => {
                series.for_each(|number| distribute(series.member(number)))
            }
            MemberStorage::Listed(list) => list.for_each(&mut distribute),
        }
        let present = numbers.into_iter().enumerate().filter(|(_, numbers)| !numbers.is_empty());
        let numbers =
            present.map(|(partition, numbers)| (partition, series::keys_of(numbers))).collect();
        Partitioned { numbers, table }
    }
}

/// Whether the set's table encodes its entries as the query does, so that it can serve as the set's
/// part of the hash table partition.
pub fn is_coded_for(large: &Large, partitions: &Partitions<'_>) -> bool {
    large.compression.strings == partitions.coding.strings
}
