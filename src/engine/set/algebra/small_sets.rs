//! Algebra on a few small sets that builds no set, which would be most of the work on them.

use crate::engine::set::View;
use crate::engine::set::pattern::{Form, Room, number_of};
use crate::engine::table::{Hash, same_bytes};

/// Of all operands together.
const MAX_MEMBERS: usize = 1024;
const MAX_BYTES: usize = 64 * 1024;
/// Looking one member up in a run costs as much as tallying this many of the run's.
const MAX_SKEW: usize = 4;
/// With more members than this, sets of different forms are quicker compared by those.
const MAX_SPELLED: usize = 64;

/// Distinct members, each with the number of later operands that had it too.
pub struct HashAggregate<'a> {
    /// If all members have this, the key of each is its number, and else its text.
    form: Option<Form<'a>>,
    keys: Vec<u8>,
    entries: Vec<AggregateEntry>,
    /// Open addressing. Each is 0, or an entry's position plus one.
    slots: Vec<u16>,
    /// The hits of the members that are in the result.
    wanted_hits: u16,
    text_len: usize,
}

#[derive(Clone, Copy)]
struct AggregateEntry {
    start: u32,
    end: u32,
    hits: u16,
}

impl<'a> HashAggregate<'a> {
    /// `None`, as from the next two, if other algebra suits the sets better.
    pub fn intersection(sets: impl ExactSizeIterator<Item = View<'a>> + Clone) -> Option<Self> {
        let mut aggregate = Self::of_first(sets.clone())?;
        for set in sets.skip(1) {
            let hits = aggregate.count_hits(set);
            aggregate.wanted_hits += 1;
            if hits == 0 {
                break;
            }
        }
        Some(aggregate)
    }

    pub fn difference(sets: impl ExactSizeIterator<Item = View<'a>> + Clone) -> Option<Self> {
        let mut aggregate = Self::of_first(sets.clone())?;
        let mut left = aggregate.entries.len();
        for set in sets.skip(1) {
            left -= aggregate.count_hits(set);
            if left == 0 {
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

    pub fn count(&self) -> usize {
        self.entries.iter().filter(|entry| entry.hits == self.wanted_hits).count()
    }

    /// About the length of the members of all operands.
    pub fn text_len(&self) -> usize {
        self.text_len
    }

    /// Visits the result.
    #[inline]
    pub fn for_each(&self, mut visit: impl FnMut(&[u8])) {
        let mut room = Room::default();
        for &entry in self.entries.iter().filter(|entry| entry.hits == self.wanted_hits) {
            let key = self.key(entry);
            visit(self.form.map_or(key, |form| form.spell(number_of(key), &mut room)));
        }
    }

    fn of_first(sets: impl ExactSizeIterator<Item = View<'a>> + Clone) -> Option<Self> {
        let first = sets.clone().next()?;
        let members: usize = sets.clone().map(|set| set.len()).sum();
        if members > MAX_SKEW * first.len() * sets.len() {
            return None;
        }
        let mut aggregate = Self::for_operands(sets.clone(), first.len())?;
        let has_form = |set: View<'_>| matches!(set, View::Packed(it) if it.as_numbers().is_some());
        if aggregate.form.is_none() && members > MAX_SPELLED && sets.clone().any(has_form) {
            return None;
        }
        aggregate.add(first);
        Some(aggregate)
    }

    /// An empty one with room for so many `members`. Intsets are quicker merged as they are.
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
            text_len,
        })
    }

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
    }

    /// Counts only for the members that are in the result so far, and returns how many of those it has.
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

    /// The key's slot, or the empty one that it would take.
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
