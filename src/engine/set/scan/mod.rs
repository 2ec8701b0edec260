//! SSCAN: stateless iteration over a set that may change between the steps. A *step* is one call of
//! the command.
//!
//! A member that is in the set from the start of a scan to its end is returned at least once. A
//! small set is returned whole. A large set returns its integers in ascending order, then its hash
//! table, and then each *series* (the members of one form such as `user:N`, stored as numbers) in
//! ascending order. A member that migrates during a scan leaves the table for a series, so the scan
//! meets it in one of the two.
//!
//! A cursor has 53 bits, so that clients can hold it in a double. Its leading bits give its kind:
//!
//! ```text
//! | 0 0 0 1 | the next slice (49)                     |
//! | 0 0 1 | the next integer (50)                     |
//! | 0 1 0 | the leading bits of the next integer (50) |
//! | 0 1 1 | epoch (12) | the table's cursor (38)      |
//! | 1 | epoch (12) | slot (4) | cell (36)             |
//! ```
//!
//! The *slot* is the index of a series, and a [cell](cells) is a position in it. The layout *epoch*
//! is a tag that identifies how the set divides its members among its parts. If the key gets a set
//! that divides them differently (as from SUNIONSTORE), or members move back into the table, the
//! epoch no longer matches, except by a rare collision. The scan then starts over, and goes through
//! the members in 32 groups by hash, called [`slices`]. Those do not depend on the layout, so the
//! scan ends however often the set is replaced again.
//!
//! [`exact`] is a simpler scan for the server's own use.

mod cells;
mod exact;
mod slices;

use std::ops::ControlFlow;

use cells::CELL_BITS;
pub use exact::ExactCursor;
use slices::SLICES;

use super::large::{EPOCH_COUNT, Large, MAX_SERIES};
use super::{Member, View};

const POSITION_BITS: u32 = 50;
const EPOCH_BITS: u32 = 12;
const TABLE_BITS: u32 = POSITION_BITS - EPOCH_BITS;
const SLOT_BITS: u32 = MAX_SERIES.ilog2();
const _: () = assert!(EPOCH_BITS + SLOT_BITS + CELL_BITS == SERIES.ilog2());
const _: () = assert!(crate::engine::table::CURSOR_BITS <= TABLE_BITS);

// The kinds of cursor. The first three are the bits above `POSITION_BITS`, and the last two are
// flags.
const EXACT_INTEGER: u64 = 1;
const ROUGH_INTEGER: u64 = 2;
const TABLE: u64 = 3;
const SERIES: u64 = 1 << 52;
const SLICED: u64 = 1 << 49;
/// The epochs below this one belong to sets without series, one for each combination of compression
/// settings. The others come from a set's *catalog*, which is its list of series.
const FIRST_CATALOG_EPOCH: u64 = 4;
const _: () = assert!(FIRST_CATALOG_EPOCH + EPOCH_COUNT as u64 == 1 << EPOCH_BITS);

/// A decoded cursor: the point from which a scan goes on.
#[derive(Clone, Copy)]
enum ScanPosition {
    Integers { from: i64 },
    Table { cursor: u64 },
    Series { slot: usize, from: u64 },
    Slice(u64),
}

impl<'a> View<'a> {
    /// Visits about `count` members from `cursor` on, and returns the next cursor. Cursor 0 starts
    /// a scan, and is returned at its end.
    pub fn scan(self, cursor: u64, count: usize, visit: impl FnMut(Member<'a>)) -> u64 {
        match self {
            Self::Large(large) => large.scan(cursor, count.max(1), visit),
            small => {
                small.for_each(visit);
                0
            }
        }
    }

    /// Some steps cannot stop at their count: one in a crowded cell, and one over slices. Returns
    /// an upper bound on the members that such a step from `cursor` examines, or 0 for any other
    /// step. The caller uses it to tell whether the step will be long.
    pub fn scan_overrun(self, cursor: u64) -> usize {
        let Self::Large(large) = self else { return 0 };
        match large.position_of(cursor) {
            ScanPosition::Series { slot, from } if large.series()[slot].is_crowded_at(from) => {
                large.series()[slot].keys.len()
            }
            ScanPosition::Slice(_) => large.len(),
            _ => 0,
        }
    }
}

impl Large {
    fn scan<'a>(&'a self, cursor: u64, count: usize, mut visit: impl FnMut(Member<'a>)) -> u64 {
        let start = self.position_of(cursor);
        if let ScanPosition::Slice(first) = start {
            let next = slices::scan(View::Large(self), first, count, &mut visit);
            return if next == SLICES { 0 } else { SLICED | next };
        }
        let mut seen = 0;
        if let ScanPosition::Integers { from } = start {
            let mut last = i64::MIN;
            let stopped = self.integers.visit_from(from, |value| {
                // A cursor may round down. Stop only where it still lies beyond the values just
                // returned, or else the next step would repeat them and might never advance.
                if seen >= count && first_integer(integer_cursor(value)) > last {
                    return ControlFlow::Break(integer_cursor(value));
                }
                visit(Member::Integer(value));
                seen += 1;
                last = value;
                ControlFlow::Continue(())
            });
            if let ControlFlow::Break(next) = stopped {
                return next;
            }
        }
        let table_cursor = match start {
            ScanPosition::Integers { .. } => Some(0),
            ScanPosition::Table { cursor } => Some(cursor),
            ScanPosition::Series { .. } | ScanPosition::Slice(_) => None,
        };
        if let Some(cursor) = table_cursor {
            let next = self.table.scan(cursor, count.saturating_sub(seen), |entry| {
                visit(self.member(entry));
                seen += 1;
            });
            if next != 0 {
                return self.cursor_in_table(next);
            }
        }
        let (first_slot, mut resumed) = match start {
            ScanPosition::Series { slot, from } => (slot, Some(from)),
            _ => (0, None),
        };
        for (slot, series) in self.series().iter().enumerate().skip(first_slot) {
            let stopped = series.scan(resumed.take(), count.saturating_sub(seen), |number| {
                visit(series.member(number));
                seen += 1;
            });
            if let ControlFlow::Break(cell) = stopped {
                return self.cursor_in_series(slot, cell);
            }
        }
        0
    }

    fn cursor_in_table(&self, table_cursor: u64) -> u64 {
        TABLE << POSITION_BITS | self.epoch() << TABLE_BITS | table_cursor
    }

    fn cursor_in_series(&self, slot: usize, cell: u64) -> u64 {
        SERIES | (self.epoch() << SLOT_BITS | slot as u64) << CELL_BITS | cell
    }

    /// Decodes a cursor. A cursor whose epoch the set does not accept starts over at the first
    /// slice.
    fn position_of(&self, cursor: u64) -> ScanPosition {
        let field = |shift: u32, bits: u32| (cursor >> shift) % (1 << bits);
        let is_known = |epoch| self.catalog_epochs().any(|known| known == epoch);
        if cursor >> POSITION_BITS == TABLE {
            // A cursor from a time without series stays valid. The members before it have been
            // returned. One after it is still in the table, or has moved to a series, which the
            // scan visits later.
            let epoch = field(TABLE_BITS, EPOCH_BITS);
            let fits = epoch == self.plain_epoch() || is_known(epoch);
            if fits {
                ScanPosition::Table { cursor: field(0, TABLE_BITS) }
            } else {
                ScanPosition::Slice(0)
            }
        } else if cursor / SERIES == 1 {
            let slot = field(CELL_BITS, SLOT_BITS) as usize;
            match self.series().get(slot) {
                Some(series) if is_known(field(CELL_BITS + SLOT_BITS, EPOCH_BITS)) => {
                    ScanPosition::Series { slot, from: series.decode_cell(field(0, CELL_BITS)) }
                }
                _ => ScanPosition::Slice(0),
            }
        } else if (SLICED..SLICED + SLICES).contains(&cursor) {
            ScanPosition::Slice(cursor - SLICED)
        } else {
            ScanPosition::Integers { from: first_integer(cursor) }
        }
    }

    /// The epoch that new cursors get.
    fn epoch(&self) -> u64 {
        self.catalog_epochs().next().unwrap_or(self.plain_epoch())
    }

    /// The epoch of this set while it has no series. It encodes the compression settings.
    fn plain_epoch(&self) -> u64 {
        u64::from(self.compression.integers) | u64::from(self.compression.strings) << 1
    }

    /// The epochs of the series that the set accepts, as cursors hold them, the current one first.
    /// They are offset by the compression settings, which also affect where members lie.
    fn catalog_epochs(&self) -> impl Iterator<Item = u64> {
        let epochs = self.catalog.iter().flat_map(|catalog| catalog.epochs());
        epochs.map(|&epoch| {
            FIRST_CATALOG_EPOCH + (u64::from(epoch) + self.plain_epoch()) % u64::from(EPOCH_COUNT)
        })
    }
}

/// The number of an integer's bits that a cursor cannot hold.
const SPARE_BITS: u32 = 64 - POSITION_BITS;

/// The cursor that goes on at `value`. It is exact if `value` fits 50 bits, and otherwise rounds
/// down.
fn integer_cursor(value: i64) -> u64 {
    let fits = value << SPARE_BITS >> SPARE_BITS == value;
    let (kind, leading) =
        if fits { (EXACT_INTEGER, value << SPARE_BITS) } else { (ROUGH_INTEGER, value) };
    kind << POSITION_BITS | leading as u64 >> SPARE_BITS
}

/// The lowest integer that a step from `cursor` may return. Any other kind of cursor gives
/// `i64::MIN`.
fn first_integer(cursor: u64) -> i64 {
    let leading = (cursor << SPARE_BITS) as i64;
    match cursor >> POSITION_BITS {
        EXACT_INTEGER => leading >> SPARE_BITS,
        ROUGH_INTEGER => leading,
        _ => i64::MIN,
    }
}
