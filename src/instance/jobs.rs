//! Joins the jobs' wait queue to the clients and to active expiry.
//!
//! A *job* is a long command that runs on a worker thread. The sets that it reads are *shared*
//! meanwhile, and cannot be changed in place. Requests that need a worker, or that write to a
//! shared set, wait in a queue. A tick (a stretch of background work) *grants* them, which lets
//! them run. So whatever frees a position in the queue asks for a tick.

use super::Instance;
use crate::clients::{ClientId, Wait};
use crate::keyspace::jobs::LockOwner;

impl Instance {
    /// Returns the wait of a client whose request is in the wait queue.
    pub fn wait_in_queue(&self, id: ClientId) -> Wait {
        Wait::JobQueue { ticket: self.jobs.ticket(LockOwner::Client(id)).unwrap_or_default() }
    }

    /// Removes the client from the wait queue, if it is there.
    #[inline(always)]
    pub fn leave_queue(&mut self, id: ClientId) {
        if self.jobs.dequeue(LockOwner::Client(id)) {
            self.want_tick();
        }
    }

    /// Releases any keys that are reserved for this client. Only the link to a primary reserves
    /// keys: no new job may start on them until the link has caught up with its stream.
    pub fn end_reservation(&mut self, id: ClientId) {
        if self.jobs.end_reservation(LockOwner::Client(id)) {
            self.want_tick();
        }
    }

    /// Collects the jobs that workers have finished, and grants the requests that can now run.
    pub(super) fn grant_waiting_jobs(&mut self) {
        // Active expiry writes to sets too, so it takes its place in the queue. While it is slowed
        // down (paced) for a subscriber, it leaves the queue so that it blocks nobody.
        let is_paced =
            self.active_expiry.is_paced(&self.clients, &self.config, self.monotonic_now());
        let rules = self.rules();
        let mut keyspace = self.keyspace.access(rules);
        self.active_expiry.update_queue(&mut self.jobs, &keyspace, is_paced);
        self.jobs.grant_waiting(&mut keyspace, self.jobs.limits(&self.config));
        self.active_expiry.unshare_if_granted(&self.jobs, &mut keyspace);
    }
}
