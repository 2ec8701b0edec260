//! Joins the jobs' wait queue to the clients and to active expiry.
//!
//! A *job* is a long command that runs on a worker thread, on shared sets. Requests that need a
//! worker, or that write to a shared set, wait in a queue. A tick grants their requests, so
//! whatever frees a position in the queue asks for a tick.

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

    /// Releases any sets that are reserved for this client, which is the link to a primary.
    pub fn end_reservation(&mut self, id: ClientId) {
        if self.jobs.end_reservation(LockOwner::Client(id)) {
            self.want_tick();
        }
    }

    /// Collects the jobs that workers have finished, and grants the requests that can now run.
    pub(super) fn review_jobs(&mut self) {
        let is_paced =
            self.active_expiry.is_paced(&self.clients, &self.config, self.monotonic_now());
        let rules = self.rules();
        let mut keyspace = self.keyspace.access(rules);
        self.active_expiry.update_queue(&mut self.jobs, &keyspace, is_paced);
        self.jobs.grant_waiting(&mut keyspace, self.jobs.limits(&self.config));
        self.active_expiry.unshare_if_granted(&self.jobs, &mut keyspace);
    }
}
