//! Where the sets live that do not fit into their key's entry.

use std::collections::BTreeSet;
use std::ops::{Index, IndexMut};

use slab::Slab;

use super::entry::{Entry, Payload};
use super::schedule::Dates;
use crate::engine::expiry::{ExpiriesView, LiveView, MemberExpiries};
use crate::engine::set::{Set, View};

const SHELF: usize = 256;

#[derive(Debug, Default)]
pub struct Stores {
    pub plain: Store<Set>,
    /// Apart, so that other sets do not pay for the room.
    pub dated: Store<(Set, MemberExpiries)>,
}

impl Stores {
    #[inline(always)]
    pub fn live_view<'a>(&'a self, entry: Entry<'a>, now: i64) -> LiveView<'a> {
        let (set, expiries) = match entry.payload() {
            Payload::Inline { form, bytes } => (View::from_flat(form, bytes), ExpiriesView::None),
            Payload::Stored { place } => (self.plain[place].view(), ExpiriesView::None),
            Payload::InlineDated { form, bytes, times } => {
                (View::from_flat(form, bytes), ExpiriesView::Parallel(times))
            }
            Payload::StoredDated { place } => {
                let (set, expiries) = &self.dated[place];
                (set.view(), expiries.view())
            }
        };
        LiveView::new(set, expiries, now)
    }

    #[inline]
    pub fn dates(&self, entry: Entry<'_>) -> Dates {
        if !entry.is_mortal() {
            return Dates::default();
        }
        Dates { expiry_time: entry.expiry_time(), members: self.live_view(entry, 0).span() }
    }

    /// Whether a change to the entry's set would first have to copy it.
    pub fn is_shared(&self, entry: Entry<'_>) -> bool {
        match entry.payload() {
            Payload::Stored { place } => self.plain[place].is_shared(),
            Payload::StoredDated { place } => self.dated[place].0.is_shared(),
            Payload::Inline { .. } | Payload::InlineDated { .. } => false,
        }
    }

    /// Runs `work` on the entry's set and deadlines, unless they lie in the entry itself.
    pub fn with_stored<R>(
        &mut self,
        entry: Entry<'_>,
        work: impl FnOnce(&mut Set, &mut MemberExpiries) -> R,
    ) -> Option<R> {
        match entry.payload() {
            Payload::Stored { place } => {
                Some(work(&mut self.plain[place], &mut MemberExpiries::None))
            }
            Payload::StoredDated { place } => {
                let (set, expiries) = &mut self.dated[place];
                Some(work(set, expiries))
            }
            Payload::Inline { .. } | Payload::InlineDated { .. } => None,
        }
    }

    /// Takes the entry's set out of its store, or copies it out of the entry.
    pub fn take(&mut self, entry: Entry<'_>) -> (Set, MemberExpiries) {
        match entry.payload() {
            Payload::Stored { place } => (self.plain.remove(place), MemberExpiries::None),
            Payload::StoredDated { place } => self.dated.remove(place),
            Payload::Inline { .. } | Payload::InlineDated { .. } => {
                let live_view = self.live_view(entry, 0);
                (live_view.stored().to_set(), live_view.expiries().to_owned())
            }
        }
    }

    pub fn insert(&mut self, set: Set, expiries: MemberExpiries) -> Payload<'static> {
        if expiries.is_none() {
            Payload::Stored { place: self.plain.insert(set) }
        } else {
            Payload::StoredDated { place: self.dated.insert((set, expiries)) }
        }
    }
}

/// Values on shelves, so that growth moves little and an emptied shelf gives its memory back.
#[derive(Debug)]
pub struct Store<T> {
    shelves: Vec<Slab<T>>,
    with_room: BTreeSet<usize>,
}

impl<T> Default for Store<T> {
    fn default() -> Self {
        Self { shelves: Vec::new(), with_room: BTreeSet::new() }
    }
}

impl<T> Store<T> {
    /// Takes a place on the first shelf that has room.
    pub fn insert(&mut self, set: T) -> u32 {
        if self.with_room.is_empty() {
            self.with_room.insert(self.shelves.len());
            self.shelves.push(Slab::new());
        }
        let shelf = self.with_room.first().copied().unwrap_or_default();
        let place = shelf * SHELF + self.shelves[shelf].insert(set);
        if self.shelves[shelf].len() == SHELF {
            self.with_room.remove(&shelf);
        }
        // Only sets too large for their entry are stored, so 2^32 of them would need about 700 GB.
        u32::try_from(place).expect("a database holds fewer than 2^32 stored sets")
    }

    pub fn remove(&mut self, place: u32) -> T {
        let shelf = place as usize / SHELF;
        let position = place as usize % SHELF;
        let set = self.shelves[shelf].remove(position);
        if self.shelves[shelf].is_empty() {
            self.shelves[shelf] = Slab::new();
        }
        self.with_room.insert(shelf);
        set
    }
}

impl<T> Index<u32> for Store<T> {
    type Output = T;

    #[inline]
    fn index(&self, place: u32) -> &T {
        &self.shelves[place as usize / SHELF][place as usize % SHELF]
    }
}

impl<T> IndexMut<u32> for Store<T> {
    #[inline]
    fn index_mut(&mut self, place: u32) -> &mut T {
        &mut self.shelves[place as usize / SHELF][place as usize % SHELF]
    }
}
