//! A lock manager with a FIFO wait queue, for commands that take too long for the executor thread.
//!
//! Such a command runs as a *job*: a pure function of set snapshots, on a worker thread. A long
//! reply may instead be *streamed* from a snapshot as the socket takes it. Snapshots are
//! copy-on-write, so correctness does not depend on the locks. A writer is made to wait for two
//! reasons. A write to a set that has a snapshot would first copy it, which stalls the executor if
//! the set is large. And a *store* (a job whose result goes to a key, such as SUNIONSTORE) has to
//! run again if a source changes meanwhile.
//!
//! A request that starts a job, or has to wait, stays in its client's input. When it is *granted*
//! (nothing blocks it any more, or its job has ended), the executor runs its handler again from the
//! start. The handler then finds the job's result, and only then does the request take effect, like
//! any other. So a job needs no path of its own to the AOF, the replicas or the statistics, and the
//! job of a client that has closed has no effect.
//!
//! Waiting is first come, first served: no reader gets a set that an earlier writer waits for. The
//! *owner* of a request is its client, or active expiry.
//!
//! | File | Contents |
//! |---|---|
//! | `locks` | Lock requests, and the table of the locks that jobs hold |
//! | `wait_queue` | The FIFO queue of requests |
//! | `reservation` | Keeps readers from starving the replication stream |
//! | `job` | Starting work on a worker, and receiving its result |
//! | `worker_slots`, `limits` | How many jobs may run at once |
//! | `unsharing` | Copying a shared set on a worker, for a writer that waits |
//!
//! This folder may use what `keyspace` may.

mod job;
mod limits;
mod locks;
mod reservation;
mod unsharing;
mod wait_queue;
mod worker_slots;

use std::time::Duration;

use bytes::Bytes;
use job::Job;
pub use job::{JobOutput, JobSpec, Operands, Task, Workers};
pub use limits::JobLimits;
pub use locks::{KeyId, KeyWriteKind};
use locks::{LockRequest, LockTable};
use reservation::Reservation;
use unsharing::BackgroundCopies;
pub use wait_queue::{LockOwner, Ticket};
use wait_queue::{QueuedState, WaitQueue, WantedAhead};
use worker_slots::FreeWorkerSlots;

use crate::config::Config;
use crate::engine::runtime::cost::Cost;
use crate::keyspace::{Access, DbKey};

/// The lock manager: the active jobs, their locks, and the requests that wait.
#[derive(Default)]
pub struct Jobs {
    /// Runs tasks on worker threads. With `None`, everything runs on the executor.
    workers: Option<Workers>,
    queue: WaitQueue,
    /// The jobs from their start until their result is taken or dropped.
    active: Vec<Job>,
    /// The locks of all `active` jobs.
    lock_table: LockTable,
    /// Keys that are kept free of new readers while the replication stream catches up.
    reservation: Option<Reservation>,
    copies: BackgroundCopies,
    /// The input buffer of the client that is running, if a job may keep a slice of it instead of
    /// copying a large argument.
    pub input: Option<Bytes>,
    pub totals: JobTotals,
}

/// Running totals for INFO.
#[derive(Debug, Default)]
pub struct JobTotals {
    pub started: u64,
    /// Store jobs whose result was dropped because their operands changed while they ran.
    pub outdated: u64,
    /// Shared sets that a worker copied for a waiting writer.
    pub copies: u64,
}

impl Jobs {
    pub fn set_workers(&mut self, workers: Workers) {
        self.workers = Some(workers);
    }

    /// The limits on jobs under the present settings.
    #[inline]
    pub fn limits(&self, config: &Config) -> JobLimits {
        JobLimits {
            workers: if self.workers.is_some() { config.worker_threads.count() } else { 0 },
            threshold: Cost::microseconds(config.worker_threshold),
            memory: config.client_memory_limits().with_stalled,
        }
    }

    /// The number of active jobs and background copies.
    pub fn running_count(&self) -> usize {
        self.active.len() + self.copies.len()
    }

    /// The number of queued requests that have no job running.
    pub fn waiting_count(&self) -> usize {
        self.queue.entries().filter(|queued| queued.state != QueuedState::Running).count()
    }

    /// A quick check for whether any write could be blocked. If not, a write need not call
    /// [`Self::blocks_write`].
    #[inline]
    pub fn may_block_writes(&self) -> bool {
        !self.active.is_empty() || crate::engine::runtime::copy_on_write::has_shared_refs()
    }

    /// Whether a write to a key has to wait, either for a job's lock or for a worker to copy the
    /// key's shared set.
    pub fn blocks_write(
        &self,
        keyspace: &Access<'_>,
        limits: JobLimits,
        (db, key): (usize, &[u8]),
        write_kind: KeyWriteKind,
    ) -> bool {
        self.lock_table.blocks_write(KeyId::of(db, key), write_kind)
            || (write_kind == KeyWriteKind::Members
                && is_slow_to_unshare(keyspace, limits, db, key))
    }

    /// Queues the owner to write these keys, in addition to any that its request waited for before.
    pub fn wait_to_write(&mut self, owner: LockOwner, mut keys: Vec<(DbKey, KeyWriteKind)>) {
        if let Some(LockRequest::Write(earlier)) =
            self.queue.queued(owner).map(|queued| &queued.request)
        {
            keys.extend_from_slice(earlier);
        }
        keys.sort_unstable();
        keys.dedup();
        self.queue.enqueue(owner, LockRequest::Write(keys), QueuedState::Waiting);
    }

    /// Reserves the keys that the owner is waiting to write, so that no job or streamed reply
    /// starts on them even after that write. See [`Reservation`].
    pub fn reserve_awaited_keys(&mut self, owner: LockOwner) {
        let Some(LockRequest::Write(keys)) = self.queue.queued(owner).map(|queued| &queued.request)
        else {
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

    /// Ends the owner's reservation. Returns whether there was one, in which case the caller must
    /// run [`Self::grant_waiting`].
    pub fn end_reservation(&mut self, owner: LockOwner) -> bool {
        self.reservation.take_if(|reservation| reservation.owner == owner).is_some()
    }

    /// Whether neither an earlier request nor another owner's reservation comes before `request`.
    fn is_next(&self, owner: LockOwner, request: &LockRequest) -> bool {
        let of_another = self.reservation.as_ref().filter(|reservation| reservation.owner != owner);
        // An owner that has a job is exempt, to avoid a deadlock. The reservation's owner may be
        // waiting for that job's sets, which are released only when this owner's request ends.
        let is_reserved =
            of_another.is_some_and(|it| it.conflicts_with(request)) && !self.has_job(owner);
        self.queue.is_next(owner, request) && !is_reserved
    }

    /// Returns whether a streamed reply may take a snapshot of the key `source` now. If not, the
    /// owner is queued.
    pub fn admit_streamed_reply(&mut self, owner: LockOwner, source: KeyId) -> bool {
        let request = LockRequest::StreamedReply(source);
        let is_admitted = self.is_next(owner, &request);
        if !is_admitted {
            self.queue.enqueue(owner, request, QueuedState::Waiting);
        }
        is_admitted
    }

    /// Starts `work` as a job. If a lock conflicts, an earlier request comes first or no worker
    /// slot is free, queues the owner instead and drops `work`. The handler builds `work` anew when
    /// its request is retried.
    pub fn start<R: Send + 'static>(
        &mut self,
        owner: LockOwner,
        keyspace: &mut Access<'_>,
        limits: JobLimits,
        spec: JobSpec<'_>,
        work: impl FnOnce(&Operands) -> R + Send + 'static,
    ) {
        let request = spec.lock_request();
        let is_grantable =
            self.is_next(owner, &request) && !self.lock_table.conflicts_with(&request);
        let slot = FreeWorkerSlots::left_by(&self.active, limits).take(spec.cost);
        let (true, Some(slot), Some(workers)) = (is_grantable, slot, &self.workers) else {
            self.queue.enqueue(owner, request, QueuedState::Waiting);
            return;
        };
        let ticket = self.queue.enqueue(owner, request, QueuedState::Running);
        let job = Job::start(workers, limits, (ticket, slot), keyspace, spec, work);
        self.lock_table.add(&job.locks);
        self.active.push(job);
        self.totals.started += 1;
    }

    /// Whether the owner has a job that is running, or whose result has not been taken yet.
    #[inline]
    pub fn has_job(&self, owner: LockOwner) -> bool {
        !self.active.is_empty() && self.job_of(owner).is_some()
    }

    /// Takes the result of the owner's job, and releases the job's locks. `None` if the owner has
    /// no job that has ended.
    pub fn take_output(&mut self, owner: LockOwner) -> Option<JobOutput> {
        let position = self.job_of(owner)?;
        let output = self.active[position].work.take_output()?;
        self.active.swap_remove(position);
        self.rebuild_lock_table();
        self.queue.queued_mut(owner)?.time_spent += output.took;
        Some(output)
    }

    /// The time that workers have spent on all jobs of the owner's request.
    pub fn time_spent(&self, owner: LockOwner) -> Duration {
        self.queue.queued(owner).map_or(Duration::ZERO, |queued| queued.time_spent)
    }

    /// Records that the owner's result was dropped because its operands changed. The request keeps
    /// its position in the queue.
    pub fn record_outdated(&mut self, owner: LockOwner) {
        self.totals.outdated += 1;
        if let Some(queued) = self.queue.queued_mut(owner) {
            queued.outdated += 1;
        }
    }

    /// How many results of the owner's request were dropped because their operands changed.
    #[inline]
    pub fn outdated_count(&self, owner: LockOwner) -> usize {
        self.queue.queued(owner).map_or(0, |queued| queued.outdated)
    }

    /// The ticket of the owner's request, if that is in the wait queue.
    #[inline]
    pub fn ticket(&self, owner: LockOwner) -> Option<Ticket> {
        self.queue.ticket(owner)
    }

    /// Whether the request with this ticket should be retried: it is granted, or no longer queued.
    pub fn is_granted(&self, ticket: Ticket) -> bool {
        self.queue.state(ticket).is_none_or(|state| state == QueuedState::Granted)
    }

    /// Whether the request with this ticket has its job running and is the only one in the queue,
    /// so that [`Self::grant_waiting`] has nobody to grant.
    pub fn is_running_alone(&self, ticket: Ticket) -> bool {
        self.queue.state(ticket) == Some(QueuedState::Running) && self.queue.len() == 1
    }

    /// Removes the owner's finished request from the queue. Returns whether it was queued and
    /// others still are, in which case the caller must run [`Self::grant_waiting`].
    #[inline(always)]
    pub fn dequeue(&mut self, owner: LockOwner) -> bool {
        self.queue.len() > 0 && self.queue.remove(owner)
    }

    /// Collects the jobs and copies that have ended, then goes through the queue in order and
    /// grants each request that no longer conflicts. Starts a background copy for a writer that
    /// needs one.
    pub fn grant_waiting(&mut self, keyspace: &mut Access<'_>, limits: JobLimits) {
        self.copies.finish(keyspace, &self.lock_table);
        self.collect_ended_jobs();
        let mut ahead = WantedAhead::default();
        let mut free_slots = FreeWorkerSlots::left_by(&self.active, limits);
        let reservation = self.reservation.as_ref().map(|it| (it, self.queue.ticket(it.owner)));
        for queued in self.queue.entries_mut() {
            // A request that has a job is granted by `collect_ended_jobs`.
            if self.active.iter().any(|it| it.ticket == queued.ticket) {
                continue;
            }
            let is_reserved = reservation.is_some_and(|(reservation, own_ticket)| {
                own_ticket != Some(queued.ticket) && reservation.conflicts_with(&queued.request)
            });
            if !is_reserved
                && !ahead.is_delayed_by(&queued.request)
                && !self.lock_table.conflicts_with(&queued.request)
            {
                let can_proceed = match &queued.request {
                    LockRequest::Write(keys) => {
                        // No lock is in the way, but a streamed reply may still hold a snapshot of
                        // the set. The write then waits until a worker has copied it.
                        let shared = first_slow_to_unshare(keyspace, limits, keys);
                        if let (Some(key), Some(workers)) = (shared, &self.workers) {
                            let started = self.copies.start(workers, limits, keyspace, key);
                            self.totals.copies += u64::from(started);
                        }
                        shared.is_none()
                    }
                    LockRequest::StreamedReply(_) => true,
                    // A granted request keeps its worker slot until it is retried.
                    LockRequest::Job { cost, .. } => free_slots.take(*cost).is_some(),
                };
                if can_proceed {
                    queued.state = QueuedState::Granted;
                }
            }
            ahead.add(&queued.request);
        }
        self.queue.set_ahead(ahead);
    }

    /// Grants the requests whose jobs have ended, and drops the ended jobs whose request is gone.
    fn collect_ended_jobs(&mut self) {
        let active = self.active.len();
        self.active.retain_mut(|job| {
            if !job.work.has_ended() {
                return true;
            }
            let is_wanted = self.queue.state(job.ticket).is_some();
            if is_wanted {
                self.queue.set_state(job.ticket, QueuedState::Granted);
            } else {
                crate::engine::runtime::disposal::dispose(job.work.take_output());
            }
            is_wanted
        });
        if self.active.len() < active {
            self.rebuild_lock_table();
        }
    }

    /// Rebuilds the lock table from the active jobs, which releases the locks of all others.
    fn rebuild_lock_table(&mut self) {
        self.lock_table = LockTable::default();
        for job in &self.active {
            self.lock_table.add(&job.locks);
        }
    }

    /// The position of the owner's job in `active`.
    fn job_of(&self, owner: LockOwner) -> Option<usize> {
        let ticket = self.queue.ticket(owner)?;
        self.active.iter().position(|job| job.ticket == ticket)
    }
}

/// The first of `keys` whose members are to change, and whose set a worker has to copy first.
fn first_slow_to_unshare<'a>(
    keyspace: &Access<'_>,
    limits: JobLimits,
    keys: &'a [(DbKey, KeyWriteKind)],
) -> Option<&'a DbKey> {
    let mut edited = keys
        .iter()
        .filter(|(_, write_kind)| *write_kind == KeyWriteKind::Members)
        .map(|(key, _)| key);
    edited.find(|key| is_slow_to_unshare(keyspace, limits, key.db, &key.name))
}

/// Whether the key's set is shared, and so large that a worker should copy it, not the executor.
fn is_slow_to_unshare(keyspace: &Access<'_>, limits: JobLimits, db: usize, key: &[u8]) -> bool {
    limits.workers > 0
        && keyspace.unshare_cost(db, key).is_some_and(|cost| cost >= limits.threshold)
}
