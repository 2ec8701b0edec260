//! The result of algebra on frozen sets, kept right while their members fall due.

use std::sync::Arc;

use super::{Formula, LiveSnapshot};
use crate::engine::runtime::cost::Cost;
use crate::engine::set::{Policy, Set};

pub struct Standing {
    formula: Formula,
    operands: Arc<[LiveSnapshot]>,
    result: Set,
    /// The moment that the result is right for.
    as_of: i64,
    /// How often it has caught up.
    pub rounds: usize,
}

impl Standing {
    /// The `operands` have been frozen at `now`.
    pub fn of(formula: Formula, operands: Arc<[LiveSnapshot]>, now: i64, policy: &Policy) -> Self {
        let result = formula.apply(LiveSnapshot::live_views(&operands), policy);
        Self { formula, operands, result, as_of: now, rounds: 0 }
    }

    /// Of [`Self::catch_up`].
    pub fn cost_to(&self, now: i64) -> Cost {
        let expires_at =
            |operand: &LiveSnapshot, time| operand.live_view().at(time).count_expired();
        let turned =
            self.operands.iter().map(|it| expires_at(it, now).abs_diff(expires_at(it, self.as_of)));
        Cost::PICK * turned.sum::<usize>() * (self.formula.lookups(self.operands.len()) + 1)
    }

    /// Looks again at each member that has fallen due since. The clock can also go back.
    pub fn catch_up(mut self, now: i64, policy: &Policy) -> Self {
        let earlier = self.as_of.min(now);
        let later = self.as_of.max(now);
        let mut has_changed = false;
        for operand in self.operands.iter() {
            for member in operand.live_view().at(later).expired_since(Some(earlier)) {
                let has =
                    |source: usize| self.operands[source].live_view().at(now).contains(member);
                has_changed |= if self.formula.includes(self.operands.len(), has) {
                    self.result.insert(member, policy)
                } else {
                    self.result.remove(member)
                };
            }
        }
        let result = if has_changed { self.result.renewed(policy) } else { self.result };
        Self { result, as_of: now, rounds: self.rounds + 1, ..self }
    }

    /// The result, and the operands.
    pub fn into_parts(self) -> (Set, Arc<[LiveSnapshot]>) {
        (self.result, self.operands)
    }
}
