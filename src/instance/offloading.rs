//! Joins the jobs to the data, the settings, the clients and expiry.

use rand::rngs::SmallRng;

use super::Instance;
use crate::clients::{ClientId, Wait};
use crate::config::Config;
use crate::keyspace::Access;
use crate::keyspace::jobs::{Change, Jobs, Owner};

/// Expiry passes over a lent set for this long, and then waits for it like any writer.
const EXPIRY_PATIENCE_MS: i64 = 1000;

impl Instance {
    #[inline(always)]
    pub fn access_with_jobs(&mut self) -> (Access<'_>, &mut SmallRng, &mut Jobs, &Config) {
        let rules = self.rules();
        (self.keyspace.access(rules), &mut self.rng, &mut self.jobs, &self.config)
    }

    /// The wait of a client whose request has got a place in the line.
    pub fn wait_in_line(&self, id: ClientId) -> Wait {
        Wait::Line { ticket: self.jobs.ticket(Owner::Client(id)).unwrap_or_default() }
    }

    /// The client's request is over, or it has gone.
    #[inline(always)]
    pub fn leave_line(&mut self, id: ClientId) {
        if self.jobs.leave(Owner::Client(id)) {
            self.want_tick();
        }
    }

    /// Gives up the client's place in the line, and any sets that are reserved for it.
    pub(super) fn stop_blocking_others(&mut self, id: ClientId) {
        self.leave_line(id);
        self.end_reservation(id);
    }

    pub fn end_reservation(&mut self, id: ClientId) {
        if self.jobs.end_reservation(Owner::Client(id)) {
            self.want_tick();
        }
    }

    /// Takes in what workers have finished, and calls those who have waited for it.
    pub(super) fn review_jobs(&mut self) {
        self.queue_expiry();
        let (mut keyspace, _, jobs, config) = self.access_with_jobs();
        jobs.review(&mut keyspace, jobs.capacity(config));
        self.take_back_for_expiry();
    }

    /// Expiry keeps its place until it has removed what was due when it took it. It has none while
    /// it waits for a subscriber, or the readers behind it would wait for that subscriber too.
    fn queue_expiry(&mut self) {
        let is_paced = self.is_expiry_paced();
        if let Some((key, since)) = self.active_expiry.awaited.take() {
            if !is_paced && self.access().is_expired_since(&key, since) {
                self.active_expiry.awaited = Some((key, since));
            } else {
                self.jobs.leave(Owner::Expiry);
            }
        }
        if self.active_expiry.awaited.is_none() && !is_paced {
            let now = self.now();
            let key = self.access().shared_and_expired_since(now - EXPIRY_PATIENCE_MS);
            self.active_expiry.awaited = key.map(|key| (key, now));
        }
        if let Some((key, _)) = &self.active_expiry.awaited {
            self.jobs.wait_to_write(Owner::Expiry, vec![(key.clone(), Change::Members)]);
        }
    }

    /// Once it is called, any copy that is still needed is a short one.
    fn take_back_for_expiry(&mut self) {
        let is_called = self.jobs.ticket(Owner::Expiry).is_some_and(|it| self.jobs.is_called(it));
        let Some((key, _)) = &self.active_expiry.awaited else { return };
        if is_called {
            let key = key.clone();
            self.access().take_back_now(&key);
        }
    }
}
