//! A walk that can stop and go on, through a set that does not change.

use std::ops::ControlFlow;

use super::large::Large;
use super::{Member, View};
use crate::engine::table::Bookmark;

/// The member that comes next. The order is that of [`View::for_each`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Walk(Stage);

#[derive(Clone, Copy, Debug, Default)]
enum Stage {
    #[default]
    Start,
    /// In a small set.
    Position(usize),
    Integer(i64),
    Series {
        slot: usize,
        number: u64,
    },
    Table(Bookmark),
}

impl Walk {
    /// Visits members until `visit` breaks. The member at which it did comes first the next time.
    #[inline]
    pub fn resume<'a>(
        &mut self,
        set: View<'a>,
        mut visit: impl FnMut(Member<'a>) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let View::Large(large) = set else { return self.resume_small(set, visit) };
        let mut next = match self.0 {
            Stage::Table(next) => next,
            _ => {
                self.resume_ordered(large, &mut visit)?;
                Bookmark::default()
            }
        };
        let flow = large.table.visit_from(
            &mut next,
            #[inline(always)]
            |entry| visit(large.member(entry)),
        );
        self.0 = Stage::Table(next);
        flow
    }

    #[inline]
    fn resume_ordered<'a>(
        &mut self,
        large: &'a Large,
        visit: &mut impl FnMut(Member<'a>) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let (first_slot, mut from) = match self.0 {
            Stage::Series { slot, number } => (slot, number),
            stage => {
                let first = if let Stage::Integer(value) = stage { value } else { i64::MIN };
                large
                    .integers
                    .visit_from(first, |value| visit(Member::Integer(value)).map_break(|()| value))
                    .map_break(|value| self.0 = Stage::Integer(value))?;
                (0, 0)
            }
        };
        for (slot, series) in large.series().iter().enumerate().skip(first_slot) {
            series
                .visit_from(from, |number| visit(series.member(number)).map_break(|()| number))
                .map_break(|number| self.0 = Stage::Series { slot, number })?;
            from = 0;
        }
        ControlFlow::Continue(())
    }

    fn resume_small<'a>(
        &mut self,
        set: View<'a>,
        mut visit: impl FnMut(Member<'a>) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let first = if let Stage::Position(position) = self.0 { position } else { 0 };
        let mut visit_at = |position, member| {
            self.0 = Stage::Position(position);
            visit(member)
        };
        if let View::Intset(intset) = set {
            return (first..intset.len()).try_for_each(|position| {
                visit_at(position, Member::Integer(intset.get(position)))
            });
        }
        let mut members = set.small_members().enumerate().skip(first);
        members.try_for_each(|(position, member)| visit_at(position, member))
    }
}
