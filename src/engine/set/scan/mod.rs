//! SSCAN's cursors. A small set is returned whole. A large one gives its integers in ascending
//! order, then its table, then each series in ascending order: a member that moves during a scan
//! leaves the table for a series, and so is met in one of them.
//!
//! ```text
//! | 0 0 0 1 | the next slice (49)                     |
//! | 0 0 1 | the next integer (50)                     |
//! | 0 1 0 | the leading bits of the next integer (50) |
//! | 0 1 1 | stamp (12) | the table's cursor (38)      |
//! | 1 | stamp (12) | slot (4) | cell (36)             |
//! ```
//!
//! The *stamp* tells how the set divides its members among its parts. If the key is given a set that
//! does so otherwise, the stamp no longer fits. The scan then starts over in [`slices`], and so ends
//! however often that happens again.

mod cells;
mod exact;
mod slices;

use std::ops::ControlFlow;

use cells::CELL_BITS;
pub use exact::ExactCursor;
use slices::SLICES;

use super::large::{Large, MAX_SERIES, STAMP_COUNT};
use super::{Member, View};

const POSITION_BITS: u32 = 50;
const STAMP_BITS: u32 = 12;
const TABLE_BITS: u32 = POSITION_BITS - STAMP_BITS;
const SLOT_BITS: u32 = MAX_SERIES.ilog2();
const _: () = assert!(STAMP_BITS + SLOT_BITS + CELL_BITS == SERIES.ilog2());
const _: () = assert!(crate::engine::table::CURSOR_BITS <= TABLE_BITS);

const EXACT_INTEGER: u64 = 1;
const ROUGH_INTEGER: u64 = 2;
const TABLE: u64 = 3;
const SERIES: u64 = 1 << 52;
const SLICED: u64 = 1 << 49;
/// The stamps below this are those of sets without series, one for each compression.
const FIRST_CATALOG_STAMP: u64 = 4;
const _: () = assert!(FIRST_CATALOG_STAMP + STAMP_COUNT as u64 == 1 << STAMP_BITS);

/// Where a scan goes on.
#[derive(Clone, Copy)]
enum Position {
    Integers { from: i64 },
    Table { cursor: u64 },
    Series { slot: usize, from: u64 },
    Slice(u64),
}

impl<'a> View<'a> {
    /// Visits about `count` members from `cursor` on. Cursor 0 starts and ends a scan.
    pub fn scan(self, cursor: u64, count: usize, visit: impl FnMut(Member<'a>)) -> u64 {
        match self {
            Self::Large(large) => large.scan(cursor, count.max(1), visit),
            small => {
                small.for_each(visit);
                0
            }
        }
    }

    /// A bound on the members that a step from `cursor` passes whatever its count, if they are many.
    pub fn scan_overrun(self, cursor: u64) -> usize {
        let Self::Large(large) = self else { return 0 };
        match large.position_of(cursor) {
            Position::Series { slot, from } if large.series()[slot].is_crowded_at(from) => {
                large.series()[slot].keys.len()
            }
            Position::Slice(_) => large.len(),
            _ => 0,
        }
    }
}

impl Large {
    fn scan<'a>(&'a self, cursor: u64, count: usize, mut visit: impl FnMut(Member<'a>)) -> u64 {
        let start = self.position_of(cursor);
        if let Position::Slice(first) = start {
            let next = slices::scan(View::Large(self), first, count, &mut visit);
            return if next == SLICES { 0 } else { SLICED | next };
        }
        let mut seen = 0;
        if let Position::Integers { from } = start {
            let mut last = i64::MIN;
            let stopped = self.integers.visit_from(from, |value| {
                // A cursor that drops low bits must still lie beyond the values just returned.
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
            Position::Integers { .. } => Some(0),
            Position::Table { cursor } => Some(cursor),
            Position::Series { .. } | Position::Slice(_) => None,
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
            Position::Series { slot, from } => (slot, Some(from)),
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
        TABLE << POSITION_BITS | self.stamp() << TABLE_BITS | table_cursor
    }

    fn cursor_in_series(&self, slot: usize, cell: u64) -> u64 {
        SERIES | (self.stamp() << SLOT_BITS | slot as u64) << CELL_BITS | cell
    }

    /// Reads a cursor. One whose stamp does not fit starts over in slices.
    fn position_of(&self, cursor: u64) -> Position {
        let field = |shift: u32, bits: u32| (cursor >> shift) % (1 << bits);
        let is_known = |stamp| self.catalog_stamps().any(|known| known == stamp);
        if cursor >> POSITION_BITS == TABLE {
            // A set without series has given out all members up to the cursor, wherever they go later.
            let stamp = field(TABLE_BITS, STAMP_BITS);
            let fits = stamp == self.plain_stamp() || is_known(stamp);
            if fits { Position::Table { cursor: field(0, TABLE_BITS) } } else { Position::Slice(0) }
        } else if cursor / SERIES == 1 {
            let slot = field(CELL_BITS, SLOT_BITS) as usize;
            match self.series().get(slot) {
                Some(series) if is_known(field(CELL_BITS + SLOT_BITS, STAMP_BITS)) => {
                    Position::Series { slot, from: series.start_of(field(0, CELL_BITS)) }
                }
                _ => Position::Slice(0),
            }
        } else if (SLICED..SLICED + SLICES).contains(&cursor) {
            Position::Slice(cursor - SLICED)
        } else {
            Position::Integers { from: first_integer(cursor) }
        }
    }

    fn stamp(&self) -> u64 {
        self.catalog_stamps().next().unwrap_or(self.plain_stamp())
    }

    fn plain_stamp(&self) -> u64 {
        u64::from(self.compression.integers) | u64::from(self.compression.strings) << 1
    }

    /// The present one first.
    fn catalog_stamps(&self) -> impl Iterator<Item = u64> {
        let stamps = self.catalog.iter().flat_map(|catalog| catalog.stamps());
        stamps.map(|&stamp| {
            FIRST_CATALOG_STAMP + (u64::from(stamp) + self.plain_stamp()) % u64::from(STAMP_COUNT)
        })
    }
}

const SPARE_BITS: u32 = 64 - POSITION_BITS;

fn integer_cursor(value: i64) -> u64 {
    let fits = value << SPARE_BITS >> SPARE_BITS == value;
    let (kind, leading) =
        if fits { (EXACT_INTEGER, value << SPARE_BITS) } else { (ROUGH_INTEGER, value) };
    kind << POSITION_BITS | leading as u64 >> SPARE_BITS
}

fn first_integer(cursor: u64) -> i64 {
    let leading = (cursor << SPARE_BITS) as i64;
    match cursor >> POSITION_BITS {
        EXACT_INTEGER => leading >> SPARE_BITS,
        ROUGH_INTEGER => leading,
        _ => i64::MIN,
    }
}
