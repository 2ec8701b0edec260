//! Tells a scan whether members still lie where they did when it got its cursor.

use std::hash::{Hash, Hasher};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::Series;
use crate::engine::table;

/// Stamps lie below this.
pub const STAMP_COUNT: u16 = 4092;
/// A scan goes on if the set has changed its stamp fewer times than this since the last call.
const KEPT: usize = 8;

/// The present stamp, then earlier ones since which members have only moved from the table to a series.
#[derive(Debug, Default)]
pub struct Stamps {
    latest: Vec<u16>,
    /// Whether the series alone do not tell where each member is. No other set then shares the stamp.
    is_unique: bool,
}

/// A copy's members may move otherwise than the original's.
impl Clone for Stamps {
    fn clone(&self) -> Self {
        let mut copy = Self { latest: self.latest.clone(), is_unique: self.is_unique };
        if self.is_unique {
            copy.start_over();
        }
        copy
    }
}

impl Stamps {
    #[inline]
    pub fn latest(&self) -> &[u16] {
        &self.latest
    }

    /// After the series have changed, or the set has gained or lost its strays.
    pub fn renew(&mut self, all: &[Series], has_strays: bool) {
        let overlaps_earlier = |(slot, series): (usize, &Series)| {
            all[..slot]
                .iter()
                .any(|it| it.form.borrowed().overlap(series.form.borrowed()).is_some())
        };
        self.is_unique = has_strays || all.iter().enumerate().any(overlaps_earlier);
        let stamp = if self.is_unique { self.unused() } else { stamp_of(all) };
        self.latest.truncate(KEPT - 1);
        self.latest.insert(0, stamp);
    }

    /// After members have moved back into the table: no earlier cursor fits any more.
    pub fn start_over(&mut self) {
        self.latest = vec![self.unused()];
        self.is_unique = true;
    }

    pub fn heap_size(&self) -> usize {
        crate::engine::runtime::memory::heap_size(&self.latest)
    }

    fn unused(&self) -> u16 {
        static ISSUED: AtomicU64 = AtomicU64::new(0);
        loop {
            let stamp = (ISSUED.fetch_add(1, Relaxed) % u64::from(STAMP_COUNT)) as u16;
            if !self.latest.contains(&stamp) {
                return stamp;
            }
        }
    }
}

fn stamp_of(all: &[Series]) -> u16 {
    let mut hasher = table::hasher();
    for series in all {
        (&series.form, series.origin).hash(&mut hasher);
    }
    (hasher.finish() % u64::from(STAMP_COUNT)) as u16
}
