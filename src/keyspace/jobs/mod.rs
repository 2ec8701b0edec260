//! Long commands: the jobs that workers run, and the line of those who wait for one.
//!
//! A request that starts a job is not consumed. It is offered again when the job has ended, finds
//! its result, and only then takes effect like any other request. So a job needs no path of its own
//! to the log, the replicas or the statistics, and one whose client is closed has no effect.
//!
//! Waiting is first come, first served: nobody borrows a set that an earlier writer waits for.

mod capacity;
mod claim;
mod job;
mod lanes;
mod line;
mod reservation;
mod taking_back;

use std::time::Duration;

use bytes::Bytes;
pub use capacity::Capacity;
pub use claim::{Change, KeyId};
use claim::{Claim, Holds};
use job::Job;
pub use job::{Operands, Order, Output, Task, Workers};
use lanes::FreeLanes;
use line::{Ahead, Line, State};
pub use line::{Owner, Ticket};
use reservation::Reservation;
use taking_back::Copies;

use crate::config::Config;
use crate::engine::runtime::cost::Cost;
use crate::keyspace::{Access, Key};

#[derive(Default)]
pub struct Jobs {
    /// Without any, everything runs on the executor.
    workers: Option<Workers>,
    line: Line,
    /// From their start until their result is taken or dropped.
    active: Vec<Job>,
    holds: Holds,
    reservation: Option<Reservation>,
    copies: Copies,
    /// The input of the running turn, if a job may keep a part of it.
    pub input: Option<Bytes>,
    pub totals: Totals,
}

#[derive(Debug, Default)]
pub struct Totals {
    pub started: u64,
    /// Those whose operands changed while they ran.
    pub outdated: u64,
    /// Sets that a worker copied for a writer.
    pub copies: u64,
}

impl Jobs {
    pub fn set_workers(&mut self, workers: Workers) {
        self.workers = Some(workers);
    }

    #[inline]
    pub fn capacity(&self, config: &Config) -> Capacity {
        Capacity {
            workers: if self.workers.is_some() { config.worker_threads.count() } else { 0 },
            threshold: Cost::microseconds(config.worker_threshold),
            memory: config.client_memory_limits().with_stalled,
        }
    }

    pub fn running(&self) -> usize {
        self.active.len() + self.copies.len()
    }

    /// Requests that wait, and have no job.
    pub fn waiting(&self) -> usize {
        self.line.places().filter(|place| place.state != State::Working).count()
    }

    /// Whether a write has to ask [`Self::holds_up`].
    #[inline]
    pub fn may_hold_up(&self) -> bool {
        !self.active.is_empty() || crate::engine::runtime::copy_on_write::is_any_out()
    }

    /// Whether a change to a key has to wait for a job, or for a copy of its set.
    pub fn holds_up(
        &self,
        keyspace: &Access<'_>,
        capacity: Capacity,
        (db, key): (usize, &[u8]),
        change: Change,
    ) -> bool {
        self.holds.forbid(KeyId::of(db, key), change)
            || (change == Change::Members && is_long_to_take_back(keyspace, capacity, db, key))
    }

    /// The owner waits for these keys, and for any that it has waited for before.
    pub fn wait_to_write(&mut self, owner: Owner, mut keys: Vec<(Key, Change)>) {
        if let Some(Claim::Write(earlier)) = self.line.place(owner).map(|place| &place.claim) {
            keys.extend_from_slice(earlier);
        }
        keys.sort_unstable();
        keys.dedup();
        self.line.enter(owner, Claim::Write(keys), State::Waiting);
    }

    /// Keeps long readers from the keys that the owner waits to write, also after that write.
    pub fn reserve_awaited_keys(&mut self, owner: Owner) {
        let Some(Claim::Write(keys)) = self.line.place(owner).map(|place| &place.claim) else {
            return;
        };
        self.reservation.take_if(|reservation| reservation.owner != owner);
        let reservation = self.reservation.get_or_insert_with(|| Reservation::new(owner));
        reservation.keys.extend(keys.iter().map(|(key, _)| KeyId::of(key.db, &key.name)));
    }

    #[inline]
    pub fn reservation_mut(&mut self) -> Option<&mut Reservation> {
        self.reservation.as_mut()
    }

    /// Tells whether the owner had one, so that [`Self::review`] is due.
    pub fn end_reservation(&mut self, owner: Owner) -> bool {
        self.reservation.take_if(|reservation| reservation.owner == owner).is_some()
    }

    /// Whether neither an earlier request nor a reservation comes before the owner's claim.
    fn is_next(&self, owner: Owner, claim: &Claim) -> bool {
        let of_another = self.reservation.as_ref().filter(|reservation| reservation.owner != owner);
        // The reservation may be waiting for the sets of the owner's job, which only the end of the
        // owner's request sets free.
        let is_reserved = of_another.is_some_and(|it| it.excludes(claim)) && !self.has_job(owner);
        self.line.is_next(owner, claim) && !is_reserved
    }

    /// Tells whether a streamed reply may borrow the key's set now. If not, the owner waits.
    pub fn admit_stream(&mut self, owner: Owner, source: KeyId) -> bool {
        let claim = Claim::Stream(source);
        let is_admitted = self.is_next(owner, &claim);
        if !is_admitted {
            self.line.enter(owner, claim, State::Waiting);
        }
        is_admitted
    }

    /// Starts a job, or lets its owner wait until one may start.
    pub fn start<R: Send + 'static>(
        &mut self,
        owner: Owner,
        keyspace: &mut Access<'_>,
        capacity: Capacity,
        order: Order<'_>,
        work: impl FnOnce(&Operands) -> R + Send + 'static,
    ) {
        let claim = order.claim();
        let is_its_turn = self.is_next(owner, &claim) && !self.holds.exclude(&claim);
        let lane = FreeLanes::beside(&self.active, capacity).take(order.cost);
        let (true, Some(lane), Some(workers)) = (is_its_turn, lane, &self.workers) else {
            self.line.enter(owner, claim, State::Waiting);
            return;
        };
        let ticket = self.line.enter(owner, claim, State::Working);
        let job = Job::start(workers, capacity, (ticket, lane), keyspace, order, work);
        self.holds.add(&job.holding);
        self.active.push(job);
        self.totals.started += 1;
    }

    /// Whether the owner has a job, which may have ended.
    #[inline]
    pub fn has_job(&self, owner: Owner) -> bool {
        !self.active.is_empty() && self.job_of(owner).is_some()
    }

    /// The result of the owner's job, if that has ended.
    pub fn take_output(&mut self, owner: Owner) -> Option<Output> {
        let position = self.job_of(owner)?;
        let output = self.active[position].work.take_output()?;
        self.active.swap_remove(position);
        self.recount_holds();
        self.line.place_mut(owner)?.time_spent += output.took;
        Some(output)
    }

    /// By workers, on the owner's request.
    pub fn time_spent(&self, owner: Owner) -> Duration {
        self.line.place(owner).map_or(Duration::ZERO, |place| place.time_spent)
    }

    /// The owner's result is of no use, and it goes back to its place in the line.
    pub fn count_outdated(&mut self, owner: Owner) {
        self.totals.outdated += 1;
        if let Some(place) = self.line.place_mut(owner) {
            place.outdated += 1;
        }
    }

    /// How many results of the owner's request have been outdated.
    #[inline]
    pub fn outdated(&self, owner: Owner) -> usize {
        self.line.place(owner).map_or(0, |place| place.outdated)
    }

    #[inline]
    pub fn ticket(&self, owner: Owner) -> Option<Ticket> {
        self.line.ticket(owner)
    }

    /// Whether the request with this ticket is to be offered again.
    pub fn is_called(&self, ticket: Ticket) -> bool {
        self.line.state(ticket).is_none_or(|state| state == State::Called)
    }

    /// Whether the request with this ticket has started its job, and nobody else waits.
    pub fn needs_no_review(&self, ticket: Ticket) -> bool {
        self.line.state(ticket) == Some(State::Working) && self.line.len() == 1
    }

    /// The owner's request is over. Tells whether [`Self::review`] is due, for those behind it.
    #[inline(always)]
    pub fn leave(&mut self, owner: Owner) -> bool {
        self.line.len() > 0 && self.line.leave(owner)
    }

    /// Takes note of the jobs that have ended, and calls those whose turn it is.
    pub fn review(&mut self, keyspace: &mut Access<'_>, capacity: Capacity) {
        self.copies.finish(keyspace, &self.holds);
        self.collect();
        let mut ahead = Ahead::default();
        let mut lanes = FreeLanes::beside(&self.active, capacity);
        let reservation = self.reservation.as_ref().map(|it| (it, self.line.ticket(it.owner)));
        for place in self.line.places_mut() {
            if self.active.iter().any(|it| it.ticket == place.ticket) {
                continue;
            }
            let is_reserved = reservation.is_some_and(|(reservation, own_ticket)| {
                own_ticket != Some(place.ticket) && reservation.excludes(&place.claim)
            });
            if !is_reserved && !ahead.precedes(&place.claim) && !self.holds.exclude(&place.claim) {
                let is_free = match &place.claim {
                    Claim::Write(keys) => {
                        let shared = first_long_to_take_back(keyspace, capacity, keys);
                        if let (Some(key), Some(workers)) = (shared, &self.workers) {
                            let started = self.copies.start(workers, capacity, keyspace, key);
                            self.totals.copies += u64::from(started);
                        }
                        shared.is_none()
                    }
                    Claim::Stream(_) => true,
                    // One that has been called keeps its lane until it comes back.
                    Claim::Job { cost, .. } => lanes.take(*cost).is_some(),
                };
                if is_free {
                    place.state = State::Called;
                }
            }
            ahead.add(&place.claim);
        }
        self.line.set_ahead(ahead);
    }

    /// Calls the owners of the jobs that have ended, and drops those that have none.
    fn collect(&mut self) {
        let active = self.active.len();
        self.active.retain_mut(|job| {
            if !job.work.has_ended() {
                return true;
            }
            let is_wanted = self.line.state(job.ticket).is_some();
            if is_wanted {
                self.line.set_state(job.ticket, State::Called);
            } else {
                crate::engine::runtime::disposal::dispose(job.work.take_output());
            }
            is_wanted
        });
        if self.active.len() < active {
            self.recount_holds();
        }
    }

    fn recount_holds(&mut self) {
        self.holds = Holds::default();
        for job in &self.active {
            self.holds.add(&job.holding);
        }
    }

    fn job_of(&self, owner: Owner) -> Option<usize> {
        let ticket = self.line.ticket(owner)?;
        self.active.iter().position(|job| job.ticket == ticket)
    }
}

fn first_long_to_take_back<'a>(
    keyspace: &Access<'_>,
    capacity: Capacity,
    keys: &'a [(Key, Change)],
) -> Option<&'a Key> {
    let mut edited =
        keys.iter().filter(|(_, change)| *change == Change::Members).map(|(key, _)| key);
    edited.find(|key| is_long_to_take_back(keyspace, capacity, key.db, &key.name))
}

fn is_long_to_take_back(keyspace: &Access<'_>, capacity: Capacity, db: usize, key: &[u8]) -> bool {
    capacity.workers > 0
        && keyspace.cost_to_take_back(db, key).is_some_and(|cost| cost >= capacity.threshold)
}
