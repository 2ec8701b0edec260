//! Slab storage for the sets that do not fit into their key's entry in the key table.
//!
//! Such an entry holds a 32-bit index into one of its database's two stores. The methods of
//! [`Stores`] take an entry, and hide whether its set is *inline* (in the entry itself) or
//! *stored*.

use std::collections::BTreeSet;
use std::ops::{Index, IndexMut};

use slab::Slab;

use super::database::ANY_TIME;
use super::entry::{EntryPayload, KeyEntry};
use super::expiry_index::KeyExpiryTimes;
use crate::engine::expiry::{ExpiriesView, LiveView, MemberExpiries};
use crate::engine::set::{Set, View};

/// The number of values in a full slab.
const SLAB_LEN: usize = 256;

/// The two stores of one database.
#[derive(Debug, Default)]
pub struct Stores {
    /// Sets in which no member has a TTL.
    pub plain: Store<Set>,
    /// Sets with their members' TTLs. They are kept apart so that other sets need no space for
    /// TTLs.
    pub with_ttls: Store<(Set, MemberExpiries)>,
}

impl Stores {
    /// The entry's set as of `now`, wherever it is stored.
    #[inline(always)]
    pub fn live_view<'a>(&'a self, entry: KeyEntry<'a>, now: i64) -> LiveView<'a> {
        let (set, expiries) = match entry.payload() {
            EntryPayload::Inline { tag, bytes } => {
                (View::from_flat(tag, bytes), ExpiriesView::None)
            }
            EntryPayload::Stored { index } => (self.plain[index].view(), ExpiriesView::None),
            EntryPayload::InlineWithTtls { tag, bytes, times } => {
                (View::from_flat(tag, bytes), ExpiriesView::Parallel(times))
            }
            EntryPayload::StoredWithTtls { index } => {
                let (set, expiries) = &self.with_ttls[index];
                (set.view(), expiries.view())
            }
        };
        LiveView::new(set, expiries, now)
    }

    /// The expiry times of the entry's key and members, as the expiry index needs them.
    #[inline]
    pub fn expiry_times(&self, entry: KeyEntry<'_>) -> KeyExpiryTimes {
        if !entry.has_any_ttl() {
            return KeyExpiryTimes::default();
        }
        KeyExpiryTimes {
            expiry_time: entry.expiry_time(),
            members: self.live_view(entry, ANY_TIME).span(),
        }
    }

    /// Whether the entry's set is shared with a set snapshot that a job or a streamed reply is
    /// reading, so that a write would first copy it.
    pub fn is_shared(&self, entry: KeyEntry<'_>) -> bool {
        match entry.payload() {
            EntryPayload::Stored { index } => self.plain[index].is_shared(),
            EntryPayload::StoredWithTtls { index } => self.with_ttls[index].0.is_shared(),
            EntryPayload::Inline { .. } | EntryPayload::InlineWithTtls { .. } => false,
        }
    }

    /// Runs `work` on the entry's set and its members' TTLs. Returns `None` if the set is inline.
    pub fn with_stored<R>(
        &mut self,
        entry: KeyEntry<'_>,
        work: impl FnOnce(&mut Set, &mut MemberExpiries) -> R,
    ) -> Option<R> {
        match entry.payload() {
            EntryPayload::Stored { index } => {
                Some(work(&mut self.plain[index], &mut MemberExpiries::None))
            }
            EntryPayload::StoredWithTtls { index } => {
                let (set, expiries) = &mut self.with_ttls[index];
                Some(work(set, expiries))
            }
            EntryPayload::Inline { .. } | EntryPayload::InlineWithTtls { .. } => None,
        }
    }

    /// Takes the entry's set out of its store, or copies an inline set. The caller must then
    /// replace or remove the entry.
    pub fn take(&mut self, entry: KeyEntry<'_>) -> (Set, MemberExpiries) {
        match entry.payload() {
            EntryPayload::Stored { index } => (self.plain.remove(index), MemberExpiries::None),
            EntryPayload::StoredWithTtls { index } => self.with_ttls.remove(index),
            EntryPayload::Inline { .. } | EntryPayload::InlineWithTtls { .. } => {
                let live_view = self.live_view(entry, ANY_TIME);
                (live_view.stored().to_set(), live_view.expiries().to_owned())
            }
        }
    }

    /// Stores a set, and returns the payload with which an entry refers to it.
    pub fn insert(&mut self, set: Set, expiries: MemberExpiries) -> EntryPayload<'static> {
        if expiries.is_none() {
            EntryPayload::Stored { index: self.plain.insert(set) }
        } else {
            EntryPayload::StoredWithTtls { index: self.with_ttls.insert((set, expiries)) }
        }
    }
}

/// Values with stable indexes, in slabs of up to [`SLAB_LEN`] values. Growth therefore moves at
/// most one slab, and an emptied slab gives its memory back.
///
/// ```text
/// index = slab * SLAB_LEN + position within the slab
/// ```
#[derive(Debug)]
pub struct Store<T> {
    slabs: Vec<Slab<T>>,
    /// The numbers of the slabs that are not full.
    non_full: BTreeSet<usize>,
}

impl<T> Default for Store<T> {
    fn default() -> Self {
        Self { slabs: Vec::new(), non_full: BTreeSet::new() }
    }
}

impl<T> Store<T> {
    /// Stores a value in the first slab that is not full, and returns its index.
    pub fn insert(&mut self, value: T) -> u32 {
        if self.non_full.is_empty() {
            self.non_full.insert(self.slabs.len());
            self.slabs.push(Slab::new());
        }
        let slab_number = self.non_full.first().copied().unwrap_or_default();
        let index = slab_number * SLAB_LEN + self.slabs[slab_number].insert(value);
        if self.slabs[slab_number].len() == SLAB_LEN {
            self.non_full.remove(&slab_number);
        }
        // Only sets too large for their entry are stored, so 2^32 of them would need about 700 GB.
        u32::try_from(index).expect("a database holds fewer than 2^32 stored sets")
    }

    pub fn remove(&mut self, index: u32) -> T {
        let slab_number = index as usize / SLAB_LEN;
        let position = index as usize % SLAB_LEN;
        let value = self.slabs[slab_number].remove(position);
        if self.slabs[slab_number].is_empty() {
            self.slabs[slab_number] = Slab::new();
        }
        self.non_full.insert(slab_number);
        value
    }
}

impl<T> Index<u32> for Store<T> {
    type Output = T;

    #[inline]
    fn index(&self, index: u32) -> &T {
        &self.slabs[index as usize / SLAB_LEN][index as usize % SLAB_LEN]
    }
}

impl<T> IndexMut<u32> for Store<T> {
    #[inline]
    fn index_mut(&mut self, index: u32) -> &mut T {
        &mut self.slabs[index as usize / SLAB_LEN][index as usize % SLAB_LEN]
    }
}
