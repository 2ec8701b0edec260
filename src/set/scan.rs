//! SSCAN's cursors. A small set is returned whole; a large one gives its integers in ascending
//! order, then its table.
//!
//! A cursor is three bits for its kind above 50 for its position, so it is below 2^53.

use std::ops::ControlFlow;

use super::large::Large;
use super::{Member, View};

const POSITION_BITS: u32 = 50;
const _: () = assert!(crate::table::CURSOR_BITS <= POSITION_BITS);

/// The next integer, for those of up to 50 bits.
const EXACT_INTEGER: u64 = 1;
/// The leading 50 bits of the next integer.
const ROUGH_INTEGER: u64 = 2;
/// A table's cursor. If the set was replaced by one that keeps its integers elsewhere, the kind
/// no longer fits, and the scan starts over.
const TABLE_OF_STRINGS: u64 = 3;
const TABLE_OF_ALL: u64 = 4;

impl<'a> View<'a> {
    /// Visits about `count` members from `cursor` on. Cursor 0 starts and ends a scan.
    pub fn scan(self, cursor: u64, count: usize, visit: impl FnMut(Member<'a>)) -> u64 {
        match self {
            Self::Large(large) => large.scan(cursor, count, visit),
            small => {
                small.for_each(visit);
                0
            }
        }
    }
}

impl Large {
    fn scan<'a>(&'a self, cursor: u64, count: usize, mut visit: impl FnMut(Member<'a>)) -> u64 {
        let table_kind = if self.compressed { TABLE_OF_STRINGS } else { TABLE_OF_ALL };
        let mut seen = 0;
        let mut table_cursor = 0;
        if cursor >> POSITION_BITS == table_kind {
            table_cursor = cursor % (1 << POSITION_BITS);
        } else {
            let mut last = i64::MIN;
            let stopped = self.integers.visit_from(first_integer(cursor), |value| {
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
        match self
            .table
            .scan(table_cursor, count.saturating_sub(seen), |entry| visit(self.member(entry)))
        {
            0 => 0,
            next => table_kind << POSITION_BITS | next,
        }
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
