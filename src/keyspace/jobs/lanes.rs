//! How many more jobs may start.

use super::capacity::Capacity;
use super::job::{Job, Lane};
use crate::engine::runtime::cost::Cost;

/// A job is *brief* if it costs less than this many times the threshold.
const BRIEF: usize = 20;

pub struct FreeLanes {
    regular: usize,
    has_express: bool,
    longest_brief: Cost,
}

impl FreeLanes {
    pub fn beside(active: &[Job], capacity: Capacity) -> Self {
        let in_lane = |lane| active.iter().filter(|job| job.lane == lane).count();
        // With no worker left, those who wait for one are called to run on the executor.
        let mut regular = capacity.workers.max(1).saturating_sub(in_lane(Lane::Regular));
        if in_lane(Lane::Regular) > 0 && crate::engine::runtime::memory::in_jobs() > capacity.memory
        {
            regular = 0;
        }
        let has_express = in_lane(Lane::Express) == 0;
        Self { regular, has_express, longest_brief: capacity.threshold * BRIEF }
    }

    /// The lane for a job of this cost, if one is free.
    pub fn take(&mut self, cost: Cost) -> Option<Lane> {
        if cost < self.longest_brief && self.has_express {
            self.has_express = false;
            return Some(Lane::Express);
        }
        self.regular = self.regular.checked_sub(1)?;
        Some(Lane::Regular)
    }
}
