//! SSCAN within a series, whose 64-bit numbers have to be addressed with 36 bits of a cursor.
//!
//! A *series* holds the members of one form, such as `user:N`, as their numbers. A cursor gives a
//! position as its signed distance from the series's *origin*, a fixed number near its middle, in a
//! floating-point format:
//!
//! ```text
//! | shift (6) | leading bits, signed (30) |      position = origin + (leading << shift)
//! ```
//!
//! A *cell* is the range of `2^shift` numbers that have the same encoding. Near the origin each
//! number is a cell of its own. A cursor cannot point into a cell, so a *step* (one SSCAN call)
//! always returns whole cells, and may exceed its count.

use std::ops::ControlFlow;

use crate::engine::set::large::Series;
use crate::engine::set::large::series::ORIGIN_ALIGNMENT;

const LEADING_BITS: u32 = u64::BITS - ORIGIN_ALIGNMENT;
pub const CELL_BITS: u32 = LEADING_BITS + u64::BITS.ilog2();
/// A cell that spans at most this many numbers is *narrow*: cheap enough to be part of any step.
const NARROW_CELL: usize = 1 << 14;

impl Series {
    /// Visits whole cells with about `count` numbers in all. Returns `Break` with the next cell,
    /// encoded for a cursor, or `Continue` if the series is finished.
    ///
    /// `resumed` is the number at which the cursor pointed, or `None` if the step has just entered
    /// the series. A wide cell with more than `count` numbers is visited only by a step that
    /// resumes at it, never by one that merely reaches it. The server can thus tell from the cursor
    /// alone that a step may be long (see [`Self::is_crowded_at`]).
    pub(super) fn scan(
        &self,
        resumed: Option<u64>,
        count: usize,
        mut visit: impl FnMut(u64),
    ) -> ControlFlow<u64> {
        let from = resumed.unwrap_or(0);
        let end = self.end_of_step(resumed, count);
        self.visit_from(from, |number| {
            if end.is_some_and(|end| self.cell_start(number) >= end) {
                return ControlFlow::Break(self.encode_cell(number));
            }
            visit(number);
            ControlFlow::Continue(())
        })
    }

    /// Returns a bound such that the step takes the cells that start below it, or `None` if it
    /// takes all that are left.
    fn end_of_step(&self, resumed: Option<u64>, count: usize) -> Option<u64> {
        let mut first = None;
        let mut left = count;
        let stopped = self.visit_from(resumed.unwrap_or(0), |number| {
            first = first.or(Some(number));
            if left == 0 {
                return ControlFlow::Break(number);
            }
            left -= 1;
            ControlFlow::Continue(())
        });
        let first_excess = stopped.break_value()?;
        let start = self.cell_start(first_excess);
        // `first_excess` is the first number over the count. Leave its cell to the next step,
        // unless this step would then return nothing. A bound of `start + 1` takes that cell.
        let is_only_cell = count > 0 && Some(start) <= first;
        let is_narrow = 1 << self.shift_at(first_excess) <= NARROW_CELL;
        let is_resumed = resumed.is_some_and(|from| start <= from);
        if is_only_cell && (is_narrow || is_resumed) { Some(start + 1) } else { Some(start) }
    }

    /// Whether the cell that starts at `from` holds more members than a narrow cell can.
    pub(super) fn is_crowded_at(&self, from: u64) -> bool {
        let mut numbers = 0;
        let _ = self.visit_from(from, |number| {
            numbers += 1;
            let is_over = self.cell_start(number) > from || numbers > NARROW_CELL;
            if is_over { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        numbers > NARROW_CELL
    }

    /// The signed distance of `number` from the origin.
    #[inline]
    fn distance(&self, number: u64) -> i64 {
        number.wrapping_sub(self.origin) as i64
    }

    /// The number of low bits that the cell of `number` drops.
    #[inline]
    fn shift_at(&self, number: u64) -> u32 {
        let distance = self.distance(number);
        let signed_bits = u64::BITS + 1 - (distance ^ distance >> 63).leading_zeros();
        signed_bits.saturating_sub(LEADING_BITS)
    }

    /// The lowest number in the cell of `number`. Clearing low bits suffices, because the origin is
    /// aligned to the widest cell.
    #[inline]
    fn cell_start(&self, number: u64) -> u64 {
        let shift = self.shift_at(number);
        number >> shift << shift
    }

    /// Encodes the cell of `number` for a cursor.
    fn encode_cell(&self, number: u64) -> u64 {
        let shift = self.shift_at(number);
        let leading = (self.distance(number) >> shift) as u64 % (1 << LEADING_BITS);
        u64::from(shift) << LEADING_BITS | leading
    }

    /// Decodes a cell from a cursor into its lowest number.
    pub(super) fn decode_cell(&self, cell: u64) -> u64 {
        let leading = (cell << ORIGIN_ALIGNMENT) as i64 >> ORIGIN_ALIGNMENT;
        self.origin.wrapping_add((leading << (cell >> LEADING_BITS)) as u64)
    }
}
