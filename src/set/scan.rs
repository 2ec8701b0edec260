//! SSCAN's cursors. A small set is returned whole. A large one gives its integers in ascending
//! order, then its table, then each series in ascending order: a member that moves during a scan
//! leaves the table for a series, and so is met in one of them.
//!
//! ```text
//! | 0 0 1 | the next integer (50)                     |
//! | 0 1 0 | the leading bits of the next integer (50) |
//! | 0 1 1 | stamp (12) | the table's cursor (38)      |
//! | 1 | stamp (12) | slot (4) | cell (36)             |
//! ```
//!
//! The *stamp* tells how the set divides its members among its parts. If the key is given a set that
//! does so otherwise, the stamp no longer fits, and the scan starts over.

use std::ops::ControlFlow;

use super::large::series::ORIGIN_ALIGNMENT;
use super::large::{Large, MAX_SERIES, Series};
use super::{Member, View};

const POSITION_BITS: u32 = 50;
const STAMP_BITS: u32 = 12;
const TABLE_BITS: u32 = POSITION_BITS - STAMP_BITS;
const SLOT_BITS: u32 = MAX_SERIES.ilog2();
const CELL_BITS: u32 = 52 - STAMP_BITS - SLOT_BITS;
const _: () = assert!(crate::table::CURSOR_BITS <= TABLE_BITS);

const EXACT_INTEGER: u64 = 1;
const ROUGH_INTEGER: u64 = 2;
const TABLE: u64 = 3;
const SERIES: u64 = 1 << 52;
/// The stamps below this are those of sets without series, one for each compression.
const FIRST_CATALOG_STAMP: u64 = 4;

/// Where a scan goes on.
#[derive(Clone, Copy)]
enum Position {
    Integers { from: i64 },
    Table { cursor: u64 },
    Series { slot: usize, from: u64 },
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

    /// A bound on the members that a step from `cursor` visits whatever its count, if they are many.
    pub fn scan_overrun(self, cursor: u64) -> usize {
        let Self::Large(large) = self else { return 0 };
        let Position::Series { slot, from } = large.position_of(cursor) else { return 0 };
        let series = &large.series()[slot];
        let mut members = 0;
        let is_crowded = series.visit_from(from, |number| {
            members += 1;
            if series.cell_start(number) > from {
                ControlFlow::Break(false)
            } else if members > NARROW_CELL {
                ControlFlow::Break(true)
            } else {
                ControlFlow::Continue(())
            }
        });
        if is_crowded == ControlFlow::Break(true) { series.keys.len() } else { 0 }
    }
}

impl Large {
    fn scan<'a>(&'a self, cursor: u64, count: usize, mut visit: impl FnMut(Member<'a>)) -> u64 {
        let start = self.position_of(cursor);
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
            Position::Series { .. } => None,
        };
        if let Some(cursor) = table_cursor {
            let next = self.table.scan(cursor, count.saturating_sub(seen), |entry| {
                visit(self.member(entry));
                seen += 1;
            });
            if next != 0 {
                return TABLE << POSITION_BITS | self.stamp() << TABLE_BITS | next;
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
                return SERIES | (self.stamp() << SLOT_BITS | slot as u64) << CELL_BITS | cell;
            }
        }
        0
    }

    fn position_of(&self, cursor: u64) -> Position {
        let field = |shift: u32, bits: u32| (cursor >> shift) % (1 << bits);
        if cursor >> POSITION_BITS == TABLE {
            // A set may open its first series at any time.
            let stamp = field(TABLE_BITS, STAMP_BITS);
            if stamp == self.plain_stamp() || self.catalog_stamps().any(|known| known == stamp) {
                return Position::Table { cursor: field(0, TABLE_BITS) };
            }
        } else if cursor / SERIES == 1 {
            let stamp = field(CELL_BITS + SLOT_BITS, STAMP_BITS);
            let slot = field(CELL_BITS, SLOT_BITS) as usize;
            if let Some(series) = self.series().get(slot)
                && self.catalog_stamps().any(|known| known == stamp)
            {
                return Position::Series { slot, from: series.start_of(field(0, CELL_BITS)) };
            }
        }
        Position::Integers { from: first_integer(cursor) }
    }

    fn stamp(&self) -> u64 {
        self.catalog_stamps().next().unwrap_or(self.plain_stamp())
    }

    fn plain_stamp(&self) -> u64 {
        u64::from(self.compression.integers) | u64::from(self.compression.strings) << 1
    }

    /// The present one first.
    fn catalog_stamps(&self) -> impl Iterator<Item = u64> {
        const CHOICES: u64 = (1 << STAMP_BITS) - FIRST_CATALOG_STAMP;
        let stamps = self.catalog.iter().flat_map(|catalog| catalog.stamps());
        stamps.map(|&stamp| FIRST_CATALOG_STAMP + (u64::from(stamp) + self.plain_stamp()) % CHOICES)
    }
}

/// A *cell* is a stretch of numbers that a cursor does not tell apart. It is given as its distance
/// from the series's origin, in floating point: a shift, and so many leading bits with their sign.
const LEADING_BITS: u32 = u64::BITS - ORIGIN_ALIGNMENT;
const _: () = assert!(LEADING_BITS + 6 <= CELL_BITS);
/// Any step may go through a cell of so many numbers.
const NARROW_CELL: usize = 1 << 14;

impl Series {
    /// Visits whole cells with about `count` numbers, and breaks with the next cell. A wide cell with
    /// more than that takes a step of its own, which is `resumed` there.
    fn scan(
        &self,
        resumed: Option<u64>,
        count: usize,
        mut visit: impl FnMut(u64),
    ) -> ControlFlow<u64> {
        let from = resumed.unwrap_or(0);
        let mut first = None;
        let mut left = count;
        let beyond = self.visit_from(from, |number| {
            first = first.or(Some(number));
            match left.checked_sub(1) {
                Some(fewer) => left = fewer,
                None => return ControlFlow::Break(number),
            }
            ControlFlow::Continue(())
        });
        let end = beyond.break_value().map(|beyond| {
            let start = self.cell_start(beyond);
            let is_only_cell = count > 0 && Some(start) <= first;
            let is_narrow = 1 << self.shift_at(beyond) <= NARROW_CELL;
            let is_resumed = resumed.is_some_and(|from| start <= from);
            start + u64::from(is_only_cell && (is_narrow || is_resumed))
        });
        self.visit_from(from, |number| {
            if end.is_some_and(|end| self.cell_start(number) >= end) {
                return ControlFlow::Break(self.cell_of(number));
            }
            visit(number);
            ControlFlow::Continue(())
        })
    }

    #[inline]
    fn distance(&self, number: u64) -> i64 {
        number.wrapping_sub(self.origin) as i64
    }

    #[inline]
    fn shift_at(&self, number: u64) -> u32 {
        let distance = self.distance(number);
        let signed_bits = u64::BITS + 1 - (distance ^ distance >> 63).leading_zeros();
        signed_bits.saturating_sub(LEADING_BITS)
    }

    /// The origin is aligned to the widest cell.
    #[inline]
    fn cell_start(&self, number: u64) -> u64 {
        let shift = self.shift_at(number);
        number >> shift << shift
    }

    fn cell_of(&self, number: u64) -> u64 {
        let shift = self.shift_at(number);
        let leading = (self.distance(number) >> shift) as u64 % (1 << LEADING_BITS);
        u64::from(shift) << LEADING_BITS | leading
    }

    fn start_of(&self, cell: u64) -> u64 {
        let leading = (cell << ORIGIN_ALIGNMENT) as i64 >> ORIGIN_ALIGNMENT;
        self.origin.wrapping_add((leading << (cell >> LEADING_BITS)) as u64)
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
