//! Hash aggregation for a few small sets in the packed layout, which lists or counts the result of
//! an operation without building a set. For such operands, building the set would be most of the
//! work.
//!
//! The members of the first set go into a temporary hash table, each with a counter of *hits*. Each
//! later set increments the counters of the members that it has too, and that are still in the
//! result. The result is the members whose counter has the wanted value: the number of later sets
//! for an intersection, and 0 for a difference. A union just adds all sets to the table. Members
//! keep the order in which they were added.

use crate::engine::set::View;
use crate::engine::set::pattern::{Form, TextBuffer, number_of};
use crate::engine::table::{Hash, same_bytes};

/// The most members that all operands together may have.
const MAX_MEMBERS: usize = 1024;
/// The most text that all operands together may have.
const MAX_BYTES: usize = 64 * 1024;
/// Other algorithms are quicker if the operands are on average this many times as large as the
/// first, since one lookup in a packed set costs as much as hashing that many of its members.
const MAX_SKEW: usize = 4;
/// Sets that store numbers of different forms are only formatted as text, and aggregated, up to
/// this many members in all. Beyond that, comparing form by form is quicker.
const MAX_FORMATTED: usize = 64;

/// The result of one intersection, difference or union, as distinct members with their hits.
pub struct HashAggregate<'a> {
    /// The form (fixed text around a number, as in `user:N`) that all members have, if there is
    /// one. Each member's key is then its number in eight bytes, and otherwise its text.
    form: Option<Form<'a>>,
    /// The keys of all entries, one after another.
    keys: Vec<u8>,
    entries: Vec<AggregateEntry>,
    /// A hash table with linear probing. A slot holds 0 if it is empty, and else an entry's index
    /// plus one.
    slots: Vec<u16>,
    /// A member is in the result if its `hits` equal this.
    wanted_hits: u16,
    /// The number of members in the result.
    count: usize,
    text_len: usize,
}

/// One distinct member, whose key is `keys[start..end]`.
#[derive(Clone, Copy)]
struct AggregateEntry {
    start: u32,
    end: u32,
    hits: u16,
}

impl<'a> HashAggregate<'a> {
    /// Intersects sets that are sorted with the smallest first. Like the other constructors, this
    /// returns `None` if another algorithm suits the sets better.
    pub fn intersection(sets: impl ExactSizeIterator<Item = View<'a>> + Clone) -> Option<Self> {
        let mut aggregate = Self::of_first(sets.clone())?;
        for set in sets.skip(1) {
            aggregate.count = aggregate.count_hits(set);
            aggregate.wanted_hits += 1;
            if aggregate.count == 0 {
                break;
            }
        }
        Some(aggregate)
    }

    /// Subtracts the later sets from the first.
    pub fn difference(sets: impl ExactSizeIterator<Item = View<'a>> + Clone) -> Option<Self> {
        let mut aggregate = Self::of_first(sets.clone())?;
        for set in sets.skip(1) {
            aggregate.count -= aggregate.count_hits(set);
            if aggregate.count == 0 {
                break;
            }
        }
        Some(aggregate)
    }

    pub fn union(sets: impl ExactSizeIterator<Item = View<'a>> + Clone) -> Option<Self> {
        let mut aggregate =
            Self::for_operands(sets.clone(), sets.clone().map(|set| set.len()).sum())?;
        for set in sets {
            aggregate.add(set);
        }
        Some(aggregate)
    }

    /// The number of members in the result.
    pub fn count(&self) -> usize {
        self.count
    }

    /// The approximate length in bytes of the members of all operands, which bounds the result's.
    pub fn text_len(&self) -> usize {
        self.text_len
    }

    /// Visits the text of each member of the result.
    #[inline]
    pub fn for_each(&self, mut visit: impl FnMut(&[u8])) {
        let mut buffer = TextBuffer::default();
        for &entry in self.entries.iter().filter(|entry| entry.hits == self.wanted_hits) {
            let key = self.key(entry);
            visit(self.form.map_or(key, |form| form.format_member(number_of(key), &mut buffer)));
        }
    }

    /// Returns an aggregate of the first set's members, if the sets suit one.
    #[inline(always)]
    fn of_first(sets: impl ExactSizeIterator<Item = View<'a>> + Clone) -> Option<Self> {
        let first = sets.clone().next()?;
        let members: usize = sets.clone().map(|set| set.len()).sum();
        if members > MAX_SKEW * first.len() * sets.len() {
            return None;
        }
        let mut aggregate = Self::for_operands(sets.clone(), first.len())?;
        let has_form = |set: View<'_>| matches!(set, View::Packed(it) if it.as_numbers().is_some());
        if aggregate.form.is_none() && members > MAX_FORMATTED && sets.clone().any(has_form) {
            return None;
        }
        aggregate.add(first);
        Some(aggregate)
    }

    /// Returns an empty aggregate with capacity for so many `members`, if all sets are packed and
    /// small enough. Intsets are quicker merged as they are.
    fn for_operands(
        sets: impl ExactSizeIterator<Item = View<'a>> + Clone,
        members: usize,
    ) -> Option<Self> {
        let mut total = 0;
        let mut text_len = 0;
        let mut form = None;
        for set in sets.clone().filter(|set| !set.is_empty()) {
            let View::Packed(packed) = set else { return None };
            let own_form = packed.as_numbers().map(|(form, _)| form);
            form = if total == 0 { own_form } else { form.filter(|_| form == own_form) };
            total += set.len();
            text_len += packed.text_len();
        }
        if total.max(sets.len()) > MAX_MEMBERS || text_len > MAX_BYTES {
            return None;
        }
        Some(Self {
            form,
            keys: Vec::with_capacity(text_len),
            entries: Vec::with_capacity(members),
            slots: vec![0; (8 * members).next_power_of_two()],
            wanted_hits: 0,
            count: 0,
            text_len,
        })
    }

    /// Adds the members of `set` to the result. No hits may have been counted yet.
    fn add(&mut self, set: View<'_>) {
        for_each_key(
            set,
            self.form,
            #[inline(always)]
            |key| {
                let slot = self.slot_of(key);
                if self.slots[slot] == 0 {
                    let start = self.keys.len() as u32;
                    self.keys.extend_from_slice(key);
                    self.entries.push(AggregateEntry {
                        start,
                        end: self.keys.len() as u32,
                        hits: 0,
                    });
                    self.slots[slot] = self.entries.len() as u16;
                }
            },
        );
        self.count = self.entries.len();
    }

    /// Increments the hits of each member of `set` that is in the result so far, and returns how
    /// many those were.
    fn count_hits(&mut self, set: View<'_>) -> usize {
        let mut count = 0;
        for_each_key(
            set,
            self.form,
            #[inline(always)]
            |key| {
                if let Some(position) = self.slots[self.slot_of(key)].checked_sub(1) {
                    let hits = &mut self.entries[usize::from(position)].hits;
                    let is_wanted = *hits == self.wanted_hits;
                    *hits += u16::from(is_wanted);
                    count += usize::from(is_wanted);
                }
            },
        );
        count
    }

    /// Returns the slot that holds the key, or else the empty slot that it would take.
    #[inline(always)]
    fn slot_of(&self, key: &[u8]) -> usize {
        let mask = self.slots.len() - 1;
        let mut slot = Hash::of(key).low_bits() & mask;
        while let Some(position) = self.slots[slot].checked_sub(1)
            && !same_bytes(self.key(self.entries[usize::from(position)]), key)
        {
            slot = (slot + 1) & mask;
        }
        slot
    }

    #[inline(always)]
    fn key(&self, entry: AggregateEntry) -> &[u8] {
        &self.keys[entry.start as usize..entry.end as usize]
    }
}

/// Visits the key of each member: its number if there is a `form`, and otherwise its text. A set
/// that is not packed is empty, since `for_operands` has declined any other.
#[inline(always)]
fn for_each_key(set: View<'_>, form: Option<Form<'_>>, mut visit: impl FnMut(&[u8])) {
    let View::Packed(packed) = set else { return };
    match form.and_then(|_| packed.as_numbers()) {
        Some((_, numbers)) => {
            for number in numbers {
                visit(&number.to_le_bytes());
            }
        }
        None => packed.for_each_text(visit),
    }
}
