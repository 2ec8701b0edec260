//! Layout epochs, which tell SSCAN whether a large set's members still lie where they did when a
//! cursor was issued.
//!
//! A large set divides its strings between a hash table and its *series* (members such as `user:N`,
//! stored as numbers). An epoch is a 12-bit tag for one such division, and each cursor into these
//! parts carries one. Epochs are not ordered, and come in two kinds:
//!
//! - Usually the list of series alone determines where each member is. The epoch is then a hash of
//!   that list, so a scan can go on in another set with the same series, as after SUNIONSTORE.
//! - While members are migrating from the table to a new series, or if one member could be in
//!   either of two series, the list is not enough. The epoch then comes from a global counter.
//!
//! With so few bits, two different layouts occasionally have the same epoch.

use std::hash::{Hash, Hasher};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::Series;
use crate::engine::table;

/// The number of different epochs. The other four values of a cursor's 12 bits are for sets without
/// series.
pub const EPOCH_COUNT: u16 = 4092;
/// The number of epochs that a set remembers. A scan goes on if the epoch has changed fewer times
/// than this since its last step.
const REMEMBERED_EPOCHS: usize = 8;

/// The epochs whose cursors a set accepts.
#[derive(Debug, Default)]
pub struct LayoutEpochs {
    /// The current epoch, followed by the earlier ones that are still valid. Since those, members
    /// have only moved from the table to a series. A scan visits the series after the table, so it
    /// misses no member that moved that way.
    latest: Vec<u16>,
    /// Whether the series alone do not determine where each member is. The epoch then belongs to
    /// this set only.
    is_unique: bool,
}

/// A copy does not inherit an epoch that belongs to one set only, since its members may move
/// differently from the original's.
impl Clone for LayoutEpochs {
    fn clone(&self) -> Self {
        let mut copy = Self { latest: self.latest.clone(), is_unique: self.is_unique };
        if self.is_unique {
            copy.reset();
        }
        copy
    }
}

impl LayoutEpochs {
    #[inline]
    pub fn latest(&self) -> &[u16] {
        &self.latest
    }

    /// Starts a new epoch, and keeps the recent ones valid. Call it after series were opened, or a
    /// migration has started or ended.
    pub fn advance(&mut self, all: &[Series], is_migrating: bool) {
        let overlaps_earlier = |(slot, series): (usize, &Series)| {
            all[..slot]
                .iter()
                .any(|it| it.form.borrowed().overlap(series.form.borrowed()).is_some())
        };
        self.is_unique = is_migrating || all.iter().enumerate().any(overlaps_earlier);
        let epoch = if self.is_unique { self.take_unused() } else { epoch_of(all) };
        self.latest.truncate(REMEMBERED_EPOCHS - 1);
        self.latest.insert(0, epoch);
    }

    /// Starts a new epoch, and invalidates all earlier ones. Call it when members move back into
    /// the table.
    pub fn reset(&mut self) {
        self.latest = vec![self.take_unused()];
        self.is_unique = true;
    }

    pub fn heap_size(&self) -> usize {
        crate::engine::runtime::memory::heap_size(&self.latest)
    }

    /// Takes an epoch from the global counter that is not among this set's recent ones.
    fn take_unused(&self) -> u16 {
        static ISSUED: AtomicU64 = AtomicU64::new(0);
        loop {
            let epoch = (ISSUED.fetch_add(1, Relaxed) % u64::from(EPOCH_COUNT)) as u16;
            if !self.latest.contains(&epoch) {
                return epoch;
            }
        }
    }
}

/// The epoch that all sets with these series have in common.
fn epoch_of(all: &[Series]) -> u16 {
    let mut hasher = table::hasher();
    for series in all {
        (&series.form, series.origin).hash(&mut hasher);
    }
    (hasher.finish() % u64::from(EPOCH_COUNT)) as u16
}
