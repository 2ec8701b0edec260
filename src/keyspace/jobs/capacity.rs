//! What jobs may take.

use crate::engine::runtime::cost::Cost;

/// The settings in force.
#[derive(Clone, Copy, Debug)]
pub struct Capacity {
    pub workers: usize,
    /// Work from this cost on is long.
    pub threshold: Cost,
    /// With more than this in jobs, no further one starts beside them.
    pub memory: usize,
}
