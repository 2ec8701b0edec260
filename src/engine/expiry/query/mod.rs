//! Queries on sets that may hold members which are due.

mod facets;
mod outline;
mod sampling;

use super::LiveView;
use crate::engine::expression::Expression;
use crate::engine::set::query::{Effort, Exhausted, Listing, Operand, Page, Query};
use crate::engine::set::{Member, Policy, Sequence, Set};

/// An expression, and the sets that its operands stand for.
#[derive(Clone, Copy)]
pub struct Question<'a> {
    pub expression: &'a Expression,
    pub sets: &'a [LiveView<'a>],
    pub policy: &'a Policy,
}

impl Question<'_> {
    /// At most `limit`.
    pub fn count(self, limit: usize, effort: &mut Effort) -> Result<usize, Exhausted> {
        self.with_query(effort, |query, effort| query.count(limit, effort))
    }

    /// Up to so many members, in no order.
    pub fn first(self, limit: usize, effort: &mut Effort) -> Result<Sequence, Exhausted> {
        self.with_query(effort, |query, effort| query.first(limit, effort))
    }

    pub fn page(self, page: Page<'_>, effort: &mut Effort) -> Result<Sequence, Exhausted> {
        self.with_query(effort, |query, effort| query.page(page, effort))
    }

    pub fn to_set(self, effort: &mut Effort) -> Result<Set, Exhausted> {
        self.with_query(effort, |query, effort| query.to_set(effort))
    }

    fn with_query<R>(
        self,
        effort: &mut Effort,
        work: impl FnOnce(&Query<'_>, &mut Effort) -> Result<R, Exhausted>,
    ) -> Result<R, Exhausted> {
        let sets = &self.sets[..self.expression.operands_needed()];
        let selections: Vec<_> = sets.iter().map(|&set| Selection::of(set)).collect();
        let operands: Vec<_> = selections.iter().map(Selection::operand).collect();
        work(&Query::new(self.expression, &operands, self.policy, effort)?, effort)
    }
}

/// The members of a set that are due. Of a small one, or if those are nearly all, the live ones.
struct Selection<'a> {
    set: LiveView<'a>,
    is_of_live: bool,
    count: usize,
}

impl<'a> Selection<'a> {
    fn of(set: LiveView<'a>) -> Self {
        let expired = set.count_expired();
        let is_of_live = expired > 0 && (set.is_small() || set.few_live().is_some());
        Self {
            set,
            is_of_live,
            count: if is_of_live { set.stored().len() - expired } else { expired },
        }
    }

    fn operand(&self) -> Operand<'_> {
        if self.is_of_live {
            Operand::Listed(self)
        } else if self.count > 0 {
            Operand::Without(self.set.stored(), self)
        } else {
            Operand::Set(self.set.stored())
        }
    }
}

impl Listing for Selection<'_> {
    fn count(&self) -> usize {
        self.count
    }

    fn text_len(&self) -> usize {
        self.count * self.set.stored().mean_text_len()
    }

    fn contains(&self, member: Member<'_>) -> bool {
        self.set.stored().contains(member) && self.set.is_expired(member) != self.is_of_live
    }

    fn for_each(&self, visit: &mut dyn FnMut(Member<'_>)) {
        if self.is_of_live {
            return self.set.for_each(visit);
        }
        for member in self.set.expired_members() {
            visit(member);
        }
    }
}
