//! Where the sets live that do not fit into their key's entry.

use std::collections::BTreeSet;
use std::ops::{Index, IndexMut};

use slab::Slab;

use crate::set::Set;

const SHELF: usize = 256;

/// Sets on shelves, so that growth moves little and an emptied shelf gives its memory back.
#[derive(Debug, Default)]
pub struct Store {
    shelves: Vec<Slab<Set>>,
    with_room: BTreeSet<usize>,
}

impl Store {
    pub fn insert(&mut self, set: Set) -> u32 {
        if self.with_room.is_empty() {
            self.with_room.insert(self.shelves.len());
            self.shelves.push(Slab::new());
        }
        let shelf = self.with_room.first().copied().unwrap_or_default();
        let place = shelf * SHELF + self.shelves[shelf].insert(set);
        if self.shelves[shelf].len() == SHELF {
            self.with_room.remove(&shelf);
        }
        u32::try_from(place).expect("2^32 sets of this size take over 700 GB")
    }

    pub fn remove(&mut self, place: u32) -> Set {
        let (shelf, position) = (place as usize / SHELF, place as usize % SHELF);
        let set = self.shelves[shelf].remove(position);
        if self.shelves[shelf].is_empty() {
            self.shelves[shelf] = Slab::new();
        }
        self.with_room.insert(shelf);
        set
    }
}

impl Index<u32> for Store {
    type Output = Set;

    #[inline]
    fn index(&self, place: u32) -> &Set {
        &self.shelves[place as usize / SHELF][place as usize % SHELF]
    }
}

impl IndexMut<u32> for Store {
    #[inline]
    fn index_mut(&mut self, place: u32) -> &mut Set {
        &mut self.shelves[place as usize / SHELF][place as usize % SHELF]
    }
}
