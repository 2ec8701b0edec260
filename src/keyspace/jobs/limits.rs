//! The limits on jobs, the work that runs on worker threads.

use crate::engine::runtime::cost::Cost;

/// The limits under the present settings. `Jobs::limits` derives them from the configuration.
#[derive(Clone, Copy, Debug)]
pub struct JobLimits {
    /// The number of worker threads. With 0, everything runs on the executor.
    pub workers: usize,
    /// Work that is estimated to cost this much or more goes to a worker (`worker-threshold`).
    pub threshold: Cost,
    /// While jobs hold more bytes than this, jobs run one at a time, apart from one short job in
    /// the express slot (see `worker_slots`).
    pub memory: usize,
}
