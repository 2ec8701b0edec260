//! The names that never expire, listed while they are few among those that do.
//!
//! Once a million names are due, the ten that last could otherwise be found only by walking them
//! all. While those that last are many, a walk or a random draw soon meets one, and nothing is
//! listed. When they become few, each change walks a little of the whole to find them.

use crate::engine::runtime::disposal::dispose;
use crate::engine::runtime::memory::Movable;
use crate::engine::table::{Members, Table};

/// So few names are quickly walked.
const MIN_TOTAL: usize = 256;
/// The list is made from one lasting name in this many, and dropped above twice that share.
const RARITY: usize = 16;
/// A walk ends after a 64th as many changes as there are names, so a share of 1/16 cannot fall
/// below 1/16 - 1/64 before the list is complete.
const NAMES_PER_CHANGE: usize = 64;
/// A shorter list is freed faster than it is handed over.
const DISPOSAL_MIN: usize = 4096;

/// How many names there are, and how many of them last.
#[derive(Clone, Copy, Debug)]
pub struct Share {
    pub lasting: usize,
    pub total: usize,
}

/// The default `Cursor` starts a walk.
#[derive(Clone, Debug, Default)]
pub struct Lasting<Cursor = u64> {
    /// Only names that last, though perhaps not all.
    names: Table<Members>,
    cursor: Cursor,
}

impl<Cursor: Copy + Default> Lasting<Cursor> {
    /// `share` counts the name already.
    #[inline]
    pub fn add(&mut self, name: &[u8], share: Share) {
        if is_worth_keeping(share) {
            self.names.insert(name);
        }
    }

    #[inline]
    pub fn remove(&mut self, name: &[u8]) {
        if !self.names.is_empty() {
            self.names.remove(name);
        }
    }

    /// To be called after each change. `scan` takes a cursor and a count, shows the lasting names
    /// that it meets, and returns the next cursor.
    #[inline]
    pub fn follow(
        &mut self,
        share: Share,
        scan: impl FnOnce(Cursor, usize, &mut dyn FnMut(&[u8])) -> Cursor,
    ) {
        if !is_worth_keeping(share) {
            self.clear();
        } else if self.names.len() == share.lasting {
            self.cursor = Cursor::default();
        } else if share.lasting * RARITY <= share.total {
            let names = &mut self.names;
            self.cursor = scan(self.cursor, NAMES_PER_CHANGE, &mut |name| _ = names.insert(name));
        }
    }

    /// All that last, unless they are many, or the whole is small.
    pub fn all(&self, share: Share) -> Option<&Table<Members>> {
        (self.names.len() == share.lasting).then_some(&self.names)
    }

    pub fn heap_size(&self) -> usize {
        self.names.heap_size()
    }

    pub fn movable(&mut self) -> &mut dyn Movable {
        &mut self.names
    }

    /// Panics unless the list holds only names that last, and all of them where they are rare.
    pub fn check(&self, share: Share, lasts: impl Fn(&[u8]) -> bool) {
        self.names.check();
        assert!(self.names.iter().all(lasts));
        let is_rare = share.total >= 2 * MIN_TOTAL && share.lasting * 2 * RARITY < share.total;
        assert!(!is_rare || self.all(share).is_some(), "{share:?}");
    }

    #[inline]
    fn clear(&mut self) {
        self.cursor = Cursor::default();
        if self.names.len() >= DISPOSAL_MIN {
            dispose(std::mem::take(&mut self.names));
        } else if !self.names.is_empty() {
            self.names = Table::default();
        }
    }
}

#[inline]
fn is_worth_keeping(share: Share) -> bool {
    share.total >= MIN_TOTAL && share.lasting * RARITY <= 2 * share.total
}
