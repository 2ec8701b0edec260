//! A resumable scan for the server's own use, which tolerates insertions and removals between its
//! steps.
//!
//! The expiry index uses it to find the members without a TTL. Unlike SSCAN's cursor, this one need
//! not fit 53 bits. It can point at any number, so no step is much longer than asked for.

use std::ops::ControlFlow;

use crate::engine::set::large::series;
use crate::engine::set::ordered::Ordered;
use crate::engine::set::{Member, View};

/// The position of a scan. It is valid for one set, whose members must not
/// [move](crate::engine::set::Moves) between its parts. The default value starts a scan, and is
/// returned at its end.
#[derive(Clone, Copy, Debug)]
pub struct ExactCursor(ExactStage);

/// The part of a large set that the scan is in, in the order of the visit. A *series* holds the
/// members of one form such as `user:N` as numbers, and `slot` is its index in the set. `from` is
/// the next value to visit, which for a series is a [`series::key`].
#[derive(Clone, Copy, Debug)]
enum ExactStage {
    Integers { from: i64 },
    Table { cursor: u64 },
    Series { slot: usize, from: i64 },
}

impl Default for ExactCursor {
    fn default() -> Self {
        Self(ExactStage::Integers { from: i64::MIN })
    }
}

impl<'a> View<'a> {
    /// Visits about `count` members from the cursor on, and returns the next cursor. A small set is
    /// visited whole.
    pub fn scan_exactly(
        self,
        ExactCursor(mut stage): ExactCursor,
        count: usize,
        mut visit: impl FnMut(Member<'a>),
    ) -> ExactCursor {
        let Self::Large(large) = self else {
            self.for_each(visit);
            return ExactCursor::default();
        };
        // Stepping past the last series ends the scan, in the `Series` arm below.
        let start_of_series = |slot| ExactStage::Series { slot, from: i64::MIN };
        let mut seen = 0;
        while seen < count {
            let left = count - seen;
            let mut visit = |member| {
                seen += 1;
                visit(member);
            };
            stage = match stage {
                ExactStage::Integers { from } => {
                    visit_some(&large.integers, from, left, |value| visit(Member::Integer(value)))
                        .map_or(ExactStage::Table { cursor: 0 }, |from| ExactStage::Integers {
                            from,
                        })
                }
                ExactStage::Table { cursor } => {
                    match large.table.scan(cursor, left, |entry| visit(large.member(entry))) {
                        0 => start_of_series(0),
                        cursor => ExactStage::Table { cursor },
                    }
                }
                ExactStage::Series { slot, from } => {
                    let Some(current) = large.series().get(slot) else {
                        return ExactCursor::default();
                    };
                    visit_some(&current.keys, from, left, |key| {
                        visit(current.member(series::number(key)))
                    })
                    .map_or(start_of_series(slot + 1), |from| ExactStage::Series { slot, from })
                }
            };
        }
        ExactCursor(stage)
    }
}

/// Visits up to `count` values that are at least `from`. Returns the next value, or `None` at the
/// end.
fn visit_some(
    values: &Ordered,
    from: i64,
    mut count: usize,
    mut visit: impl FnMut(i64),
) -> Option<i64> {
    let stopped = values.visit_from(from, |value| {
        if count == 0 {
            return ControlFlow::Break(value);
        }
        visit(value);
        count -= 1;
        ControlFlow::Continue(())
    });
    stopped.break_value()
}
