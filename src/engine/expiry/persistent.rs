//! A list of the *persistent* names (those without a TTL), kept only while they are rare.
//!
//! The names are the members of a set or the keys of a database. An index by expiry time finds the
//! live names that have a TTL, but not the persistent ones. If a million names have expired and are
//! not yet deleted, ten persistent ones among them could be found only by iterating over them all.
//!
//! While persistent names are common, iteration or random sampling soon meets one, and nothing is
//! listed. When their share falls to 1/16, each change scans a little of the collection to build
//! the list. When it rises above 1/8, the list is dropped.

use crate::engine::runtime::disposal::dispose;
use crate::engine::runtime::memory::Movable;
use crate::engine::table::{MemberEntries, Table};

/// A collection with fewer names than this gets no list, since iterating over it is quick.
const MIN_TOTAL: usize = 256;
/// The list is built when at most one name in this many is persistent, and dropped above twice that
/// share.
const RARITY: usize = 16;
/// The number of names that each change scans. A scan thus ends after a 64th as many changes as
/// there are names, so a share of 1/16 cannot fall below 1/16 - 1/64 before the list is complete.
const NAMES_PER_CHANGE: usize = 64;
/// A list of at least this many names is freed in the background. A shorter one is freed faster
/// than it could be handed over.
const DISPOSAL_MIN: usize = 4096;

/// The number of persistent names in a collection, and the number of all its names.
#[derive(Clone, Copy, Debug)]
pub struct PersistentShare {
    pub persistent: usize,
    pub total: usize,
}

/// The list of one collection's persistent names. `Cursor` is the collection's scan cursor, whose
/// default value starts a scan.
#[derive(Clone, Debug, Default)]
pub struct PersistentNames<Cursor = u64> {
    /// The listed names. All are persistent, but some persistent names may be missing.
    names: Table<MemberEntries>,
    /// The position from which the scan that builds the list goes on.
    cursor: Cursor,
}

impl<Cursor: Copy + Default> PersistentNames<Cursor> {
    /// Reports a name that has become persistent. `share` must already count it.
    #[inline]
    pub fn add(&mut self, name: &[u8], share: PersistentShare) {
        if is_worth_keeping(share) {
            self.names.insert(name);
        }
    }

    /// Reports a persistent name that was deleted or given a TTL.
    #[inline]
    pub fn remove(&mut self, name: &[u8]) {
        if !self.names.is_empty() {
            self.names.remove(name);
        }
    }

    /// Drops the list or builds a little more of it, as `share` requires. Call it after each change
    /// to the collection.
    ///
    /// `scan` gets a cursor, a number of names to examine, and a function to call with each
    /// persistent one. It returns the next cursor.
    #[inline]
    pub fn maintain(
        &mut self,
        share: PersistentShare,
        scan: impl FnOnce(Cursor, usize, &mut dyn FnMut(&[u8])) -> Cursor,
    ) {
        if !is_worth_keeping(share) {
            self.clear();
        } else if self.names.len() == share.persistent {
            // The list is complete, so any later scan starts from the beginning.
            self.cursor = Cursor::default();
        } else if share.persistent * RARITY <= share.total {
            let names = &mut self.names;
            self.cursor = scan(self.cursor, NAMES_PER_CHANGE, &mut |name| _ = names.insert(name));
        }
    }

    /// Returns all persistent names, or `None` if the list is incomplete. It is incomplete only
    /// while they are fairly common, or the collection is small.
    pub fn all(&self, share: PersistentShare) -> Option<&Table<MemberEntries>> {
        (self.names.len() == share.persistent).then_some(&self.names)
    }

    pub fn heap_size(&self) -> usize {
        self.names.heap_size()
    }

    /// The list's allocations, for defragmentation.
    pub fn movable(&mut self) -> &mut dyn Movable {
        &mut self.names
    }

    /// Panics unless every listed name satisfies `is_persistent`, and the list is complete where
    /// persistent names are rare.
    pub fn check(&self, share: PersistentShare, is_persistent: impl Fn(&[u8]) -> bool) {
        self.names.check();
        assert!(self.names.iter().all(is_persistent));
        let is_rare = share.total >= 2 * MIN_TOTAL && share.persistent * 2 * RARITY < share.total;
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
fn is_worth_keeping(share: PersistentShare) -> bool {
    share.total >= MIN_TOTAL && share.persistent * RARITY <= 2 * share.total
}
