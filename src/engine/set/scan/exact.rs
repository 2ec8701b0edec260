//! A scan for the server's own use. Its cursor has room for any number, so no step is long.

use std::ops::ControlFlow;

use crate::engine::set::large::series;
use crate::engine::set::ordered::Ordered;
use crate::engine::set::{Member, View};

/// For one set, whose members do not [move](crate::engine::set::Moves). The default starts and ends a scan.
#[derive(Clone, Copy, Debug)]
pub struct ExactCursor(Stage);

#[derive(Clone, Copy, Debug)]
enum Stage {
    Integers { from: i64 },
    Table { cursor: u64 },
    Series { slot: usize, from: i64 },
}

impl Default for ExactCursor {
    fn default() -> Self {
        Self(Stage::Integers { from: i64::MIN })
    }
}

impl<'a> View<'a> {
    /// Visits about `count` members from `cursor` on.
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
        let start_of = |slot| Stage::Series { slot, from: i64::MIN };
        let mut seen = 0;
        while seen < count {
            let left = count - seen;
            let mut visit = |member| {
                seen += 1;
                visit(member);
            };
            stage = match stage {
                Stage::Integers { from } => {
                    step(&large.integers, from, left, |value| visit(Member::Integer(value)))
                        .map_or(Stage::Table { cursor: 0 }, |from| Stage::Integers { from })
                }
                Stage::Table { cursor } => {
                    match large.table.scan(cursor, left, |entry| visit(large.member(entry))) {
                        0 => start_of(0),
                        cursor => Stage::Table { cursor },
                    }
                }
                Stage::Series { slot, from } => {
                    let Some(ours) = large.series().get(slot) else {
                        return ExactCursor::default();
                    };
                    step(&ours.keys, from, left, |key| visit(ours.member(series::number(key))))
                        .map_or(start_of(slot + 1), |from| Stage::Series { slot, from })
                }
            };
        }
        ExactCursor(stage)
    }
}

/// Visits `count` values, and returns the next.
fn step(values: &Ordered, from: i64, mut count: usize, mut visit: impl FnMut(i64)) -> Option<i64> {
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
