//! Meters the work of a query. What one with a `LIMIT` costs shows only as it runs, so it is tried
//! with an allowance.

use crate::engine::runtime::cost::Cost;
use crate::engine::set::ordered::Scratch;

/// The work would take more than its allowance.
#[derive(Debug, PartialEq, Eq)]
pub struct Exhausted;

/// Why a walk ends early.
pub enum Halt {
    Satisfied,
    Exhausted,
}

pub type Flow = Result<(), Halt>;

impl From<Exhausted> for Halt {
    fn from(_: Exhausted) -> Self {
        Self::Exhausted
    }
}

/// Whether a walk has ended as it should, early or not.
pub fn completed(flow: Flow) -> Result<(), Exhausted> {
    match flow {
        Ok(()) | Err(Halt::Satisfied) => Ok(()),
        Err(Halt::Exhausted) => Err(Exhausted),
    }
}

/// The work so far, and the buffers that it reuses.
pub struct Budget {
    spent: Cost,
    allowance: Cost,
    masks: Vec<Vec<u64>>,
    pub(super) scratch: Scratch,
}

impl Budget {
    pub fn within(allowance: Cost) -> Self {
        Self { spent: Cost::ZERO, allowance, masks: Vec::new(), scratch: Scratch::default() }
    }

    /// What `work` gives if it may take as long as it needs.
    pub fn unlimited<R>(work: impl FnOnce(&mut Self) -> Result<R, Exhausted>) -> R {
        work(&mut Self::within(Cost::MAX)).expect("no cost is above the highest")
    }

    /// Comes before a piece of work that may be long, and after a short one.
    #[inline]
    pub fn charge(&mut self, cost: Cost) -> Result<(), Exhausted> {
        self.spent = self.spent + cost;
        if self.spent > self.allowance { Err(Exhausted) } else { Ok(()) }
    }

    /// Whether any work can exhaust the budget. If not, an estimate for it is not worth making.
    #[inline]
    pub fn is_limited(&self) -> bool {
        self.allowance < Cost::MAX
    }

    /// Whether work of this cost would still fit. Nothing is charged.
    pub fn covers(&self, cost: Cost) -> bool {
        self.spent + cost <= self.allowance
    }

    #[inline]
    pub(super) fn spent(&self) -> Cost {
        self.spent
    }

    /// Runs `work` with a mask of so many words, whose bits may be any.
    #[inline]
    pub(super) fn with_mask<R>(
        &mut self,
        words: usize,
        work: impl FnOnce(&mut Self, &mut Vec<u64>) -> R,
    ) -> R {
        // A pass over it, which the next charge takes note of.
        self.spent = self.spent + Cost::nanoseconds(words / 8);
        let mut mask = self.masks.pop().unwrap_or_default();
        mask.resize(words, 0);
        let result = work(self, &mut mask);
        self.masks.push(mask);
        result
    }
}
