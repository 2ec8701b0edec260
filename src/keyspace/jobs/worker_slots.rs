//! Admission control for jobs: counts how many more may start on worker threads.
//!
//! There is one regular slot for each worker, and one express slot that only short jobs may use.

use super::job::{Job, WorkerSlot};
use super::limits::JobLimits;
use crate::engine::runtime::cost::Cost;

/// A job may use the express slot if it costs less than this many times `worker-threshold`.
const EXPRESS_COST_FACTOR: usize = 20;

/// The slots that no active job occupies.
pub struct FreeWorkerSlots {
    regular: usize,
    has_express: bool,
    /// Jobs that cost less than this may use the express slot.
    express_cost_limit: Cost,
}

impl FreeWorkerSlots {
    /// Counts the slots that the `active` jobs leave free. While jobs are over their memory limit,
    /// no regular job starts beside another one.
    pub fn left_by(active: &[Job], limits: JobLimits) -> Self {
        let in_slot = |slot| active.iter().filter(|job| job.slot == slot).count();
        // If the number of workers has dropped to 0, one slot remains, so that queued requests are
        // granted and then run on the executor.
        let mut regular = limits.workers.max(1).saturating_sub(in_slot(WorkerSlot::Regular));
        if in_slot(WorkerSlot::Regular) > 0
            && crate::engine::runtime::memory::in_jobs() > limits.memory
        {
            regular = 0;
        }
        let has_express = in_slot(WorkerSlot::Express) == 0;
        Self { regular, has_express, express_cost_limit: limits.threshold * EXPRESS_COST_FACTOR }
    }

    /// Takes a slot for a job of this cost. `None` if no suitable slot is free.
    pub fn take(&mut self, cost: Cost) -> Option<WorkerSlot> {
        if cost < self.express_cost_limit && self.has_express {
            self.has_express = false;
            return Some(WorkerSlot::Express);
        }
        self.regular = self.regular.checked_sub(1)?;
        Some(WorkerSlot::Regular)
    }
}
