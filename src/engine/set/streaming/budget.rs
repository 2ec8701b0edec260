//! A budget of estimated time, which stops a query that would block the executor thread.
//!
//! What a query with a `LIMIT` costs depends on how many members pass its filters, which no size
//! tells in advance. So the query is simply started, and charges its budget as it goes. If the
//! budget runs out, the command runs the query again from its start, as a job on a worker thread.

use crate::engine::runtime::cost::Cost;
use crate::engine::set::ordered::Scratch;

/// The error of work that would take more than its budget allows.
#[derive(Debug, PartialEq, Eq)]
pub struct Exhausted;

/// Why a scan ends before its last member.
pub enum EarlyStop {
    /// The caller has all the members that it wants.
    Satisfied,
    /// The budget has run out.
    Exhausted,
}

/// What a scan's visitor returns: `Ok` to go on.
pub type ScanFlow = Result<(), EarlyStop>;

impl From<Exhausted> for EarlyStop {
    fn from(_: Exhausted) -> Self {
        Self::Exhausted
    }
}

/// Turns the outcome of a scan into a result, in which having enough members is a success.
pub fn completed(flow: ScanFlow) -> Result<(), Exhausted> {
    match flow {
        Ok(()) | Err(EarlyStop::Satisfied) => Ok(()),
        Err(EarlyStop::Exhausted) => Err(Exhausted),
    }
}

/// The cost of one query's work so far, and its limit. The budget is passed to every step, so it
/// also carries the buffers that the steps reuse.
pub struct Budget {
    spent: Cost,
    allowance: Cost,
    /// Bitmaps that [`Self::with_bitmap`] can reuse.
    bitmaps: Vec<Vec<u64>>,
    /// Buffers for unpacking the containers of ordered sets.
    pub(super) scratch: Scratch,
}

impl Budget {
    pub fn within(allowance: Cost) -> Self {
        Self { spent: Cost::ZERO, allowance, bitmaps: Vec::new(), scratch: Scratch::default() }
    }

    /// Runs `work` with a budget that cannot run out.
    pub fn unlimited<R>(work: impl FnOnce(&mut Self) -> Result<R, Exhausted>) -> R {
        work(&mut Self::within(Cost::MAX)).expect("an unlimited budget covers any cost")
    }

    /// Adds `cost` to what has been spent, and fails if that reaches the allowance. Work that may
    /// be long is charged before it is done, and short work afterwards.
    #[inline]
    pub fn charge(&mut self, cost: Cost) -> Result<(), Exhausted> {
        self.spent = self.spent + cost;
        if !self.covers(Cost::ZERO) { Err(Exhausted) } else { Ok(()) }
    }

    /// Whether any work can exhaust the budget. If not, an estimate for it is not worth making.
    #[inline]
    pub fn is_limited(&self) -> bool {
        self.allowance < Cost::MAX
    }

    /// Whether work of this cost would still fit. Nothing is charged.
    #[inline]
    pub fn covers(&self, cost: Cost) -> bool {
        self.spent + cost < self.allowance || !self.is_limited()
    }

    #[inline]
    pub(super) fn spent(&self) -> Cost {
        self.spent
    }

    /// Runs `work` with a bitmap of so many 64-bit `words`, whose bits are not cleared.
    #[inline]
    pub(super) fn with_bitmap<R>(
        &mut self,
        words: usize,
        work: impl FnOnce(&mut Self, &mut Vec<u64>) -> R,
    ) -> R {
        // One pass over the bitmap is added without a check, which the next charge makes.
        self.spent = self.spent + Cost::nanoseconds(words / 8);
        let mut bitmap = self.bitmaps.pop().unwrap_or_default();
        bitmap.resize(words, 0);
        let result = work(self, &mut bitmap);
        self.bitmaps.push(bitmap);
        result
    }
}
