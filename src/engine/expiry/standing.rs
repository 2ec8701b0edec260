//! The result of algebra on frozen sets, kept right while their members fall due.

use std::sync::Arc;

use super::{Formula, Frozen};
use crate::engine::runtime::cost::Cost;
use crate::engine::set::{Policy, Set};

pub struct Standing {
    formula: Formula,
    operands: Arc<[Frozen]>,
    result: Set,
    /// The moment that the result is right for.
    as_of: i64,
    /// How often it has caught up.
    pub rounds: usize,
}

impl Standing {
    /// The `operands` have been frozen at `now`.
    pub fn of(formula: Formula, operands: Arc<[Frozen]>, now: i64, policy: &Policy) -> Self {
        let result = formula.apply(Frozen::readings(&operands), policy);
        Self { formula, operands, result, as_of: now, rounds: 0 }
    }

    /// Of [`Self::catch_up`].
    pub fn cost_to(&self, now: i64) -> Cost {
        let due_at = |operand: &Frozen, time| operand.reading().at(time).count_due();
        let turned =
            self.operands.iter().map(|it| due_at(it, now).abs_diff(due_at(it, self.as_of)));
        Cost::PICK * turned.sum::<usize>() * (self.formula.lookups(self.operands.len()) + 1)
    }

    /// Looks again at each member that has fallen due since. The clock can also go back.
    pub fn catch_up(mut self, now: i64, policy: &Policy) -> Self {
        let earlier = self.as_of.min(now);
        let later = self.as_of.max(now);
        let mut has_changed = false;
        for operand in self.operands.iter() {
            for member in operand.reading().at(later).due_since(Some(earlier)) {
                let has = |source: usize| self.operands[source].reading().at(now).contains(member);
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
    pub fn into_parts(self) -> (Set, Arc<[Frozen]>) {
        (self.result, self.operands)
    }
}
