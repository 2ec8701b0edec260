//! Resumable iteration over a set that does not change, such as a set snapshot.
//!
//! A streamed reply uses it to write a large set a chunk at a time. For a set that may change
//! between the steps, see [`scan`](super::scan).

use std::ops::ControlFlow;

use super::large::Large;
use super::{Member, View};
use crate::engine::table::TableResumePoint;

/// The position of the next member to visit, in the order of [`View::for_each`]. The default is the
/// start.
#[derive(Clone, Copy, Debug, Default)]
pub struct IterCursor(IterStage);

/// The part of the set that the cursor is in. A large set is visited in the order integers, series,
/// hash table. A *series* holds the members of one form such as `user:N` as numbers, and its `slot`
/// is its index in the set.
#[derive(Clone, Copy, Debug, Default)]
enum IterStage {
    #[default]
    Start,
    /// The index of a member of a small set.
    Position(usize),
    Integer(i64),
    Series {
        slot: usize,
        number: u64,
    },
    Table(TableResumePoint),
}

impl IterCursor {
    /// Visits members until `visit` breaks. The next call, which must be given the same set, starts
    /// with the member at which it broke.
    #[inline]
    pub fn resume<'a>(
        &mut self,
        set: View<'a>,
        mut visit: impl FnMut(Member<'a>) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let View::Large(large) = set else { return self.resume_small(set, visit) };
        let mut next = match self.0 {
            IterStage::Table(next) => next,
            _ => {
                self.resume_ordered(large, &mut visit)?;
                TableResumePoint::default()
            }
        };
        let flow = large.table.visit_from(
            &mut next,
            #[inline(always)]
            |entry| visit(large.member(entry)),
        );
        self.0 = IterStage::Table(next);
        flow
    }

    /// Visits what is left of a large set's integers and series.
    #[inline]
    fn resume_ordered<'a>(
        &mut self,
        large: &'a Large,
        visit: &mut impl FnMut(Member<'a>) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let (first_slot, mut from) = match self.0 {
            IterStage::Series { slot, number } => (slot, number),
            stage => {
                let first = if let IterStage::Integer(value) = stage { value } else { i64::MIN };
                large
                    .integers
                    .visit_from(first, |value| visit(Member::Integer(value)).map_break(|()| value))
                    .map_break(|value| self.0 = IterStage::Integer(value))?;
                // The integers are finished, so start at the lowest number of the first series.
                (0, 0)
            }
        };
        for (slot, series) in large.series().iter().enumerate().skip(first_slot) {
            series
                .visit_from(from, |number| visit(series.member(number)).map_break(|()| number))
                .map_break(|number| self.0 = IterStage::Series { slot, number })?;
            from = 0;
        }
        ControlFlow::Continue(())
    }

    fn resume_small<'a>(
        &mut self,
        set: View<'a>,
        mut visit: impl FnMut(Member<'a>) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let first = if let IterStage::Position(position) = self.0 { position } else { 0 };
        let mut visit_at = |position, member| {
            self.0 = IterStage::Position(position);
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
