//! A *job*: a pure function of set snapshots that runs on a worker thread.
//!
//! This file takes the snapshots, chooses the job's locks, hands the work to a worker and receives
//! its result. `Jobs` decides when a job may start.

use std::any::Any;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, sync_channel};
use std::time::{Duration, Instant};

use super::limits::JobLimits;
use super::locks::{JobLocks, KeyId, LockRequest};
use super::wait_queue::Ticket;
use crate::engine::expiry::LiveSnapshot;
use crate::engine::runtime::cost::Cost;
use crate::engine::runtime::memory::{self, JobMemory, MemoryAccount};
use crate::engine::runtime::parallel;
use crate::engine::set::Policy;
use crate::keyspace::Access;

/// The snapshots that a job works on, one for each source key.
pub type Operands = Arc<[LiveSnapshot]>;
/// A closure for a worker thread to run.
pub type Task = Box<dyn FnOnce() + Send>;
/// Runs a task on another thread, and afterwards wakes the executor thread to collect the result.
pub type Workers = Box<dyn Fn(Task)>;

/// The keys and the estimated cost of a job that is to start.
#[derive(Clone, Copy)]
pub struct JobSpec<'a> {
    pub db: usize,
    pub sources: &'a [&'a [u8]],
    /// The key that is to get the result, if the command stores one.
    pub destination: Option<KeyId>,
    pub cost: Cost,
}

impl JobSpec<'_> {
    /// The lock request that has to be granted before the job starts.
    pub(super) fn lock_request(self) -> LockRequest {
        let sources = self.sources.iter().map(|key| KeyId::of(self.db, key)).collect();
        LockRequest::Job { sources, destination: self.destination, cost: self.cost }
    }
}

/// The result of a job that has ended.
pub struct JobOutput {
    /// Accounts for the memory of `value`. This field comes first so that it is dropped first:
    /// dropping it moves the bytes from the account of jobs to the general one, from which freeing
    /// `value` then subtracts them.
    memory: JobMemory,
    value: Box<dyn Any + Send>,
    /// The sets as the job saw them.
    pub operands: Operands,
    /// The encoding settings that were in force when the job started.
    pub policy: Policy,
    /// How long the worker took.
    pub took: Duration,
}

impl JobOutput {
    /// The value that the job returned, or `None` if its type is not `R`.
    pub fn into_value<R: 'static>(self) -> Option<R> {
        drop(self.memory);
        self.value
            .downcast()
            .map(|value| *value)
            .map_err(crate::engine::runtime::disposal::dispose)
            .ok()
    }
}

/// A handle to work that has been given to a worker, which the executor polls for the result.
pub struct WorkerHandle {
    receiver: Receiver<JobOutput>,
    output: Option<JobOutput>,
}

impl WorkerHandle {
    /// Gives `work` to a worker. The memory that it allocates is counted as that of jobs.
    pub fn start<R: Send + 'static>(
        workers: &Workers,
        limits: JobLimits,
        policy: Policy,
        operands: Operands,
        work: impl FnOnce(&Operands) -> R + Send + 'static,
    ) -> Self {
        let (sender, receiver) = sync_channel(1);
        workers(Box::new(move || {
            let began = Instant::now();
            let (value, memory) = memory::count_separately(MemoryAccount::Jobs, || {
                Box::new(parallel::with_cores(limits.workers, || work(&operands)))
            });
            // Sending fails only if the executor has gone.
            let _ =
                sender.send(JobOutput { memory, value, operands, policy, took: began.elapsed() });
        }));
        Self { receiver, output: None }
    }

    /// Polls for the result, and returns whether it has arrived.
    pub fn has_ended(&mut self) -> bool {
        if self.output.is_none() {
            self.output = self.receiver.try_recv().ok();
        }
        self.output.is_some()
    }

    /// Takes the result, once [`Self::has_ended`] has returned true.
    pub fn take_output(&mut self) -> Option<JobOutput> {
        self.output.take()
    }
}

/// The kinds of slot that a running job occupies, which bound how many jobs run at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WorkerSlot {
    /// There is one regular slot for each worker thread.
    Regular,
    /// There is one extra slot for short jobs, so that they do not wait for seconds behind long
    /// ones.
    Express,
}

/// The job of one request, from its start until its result is taken.
pub struct Job {
    /// Identifies the request in the wait queue.
    pub ticket: Ticket,
    pub slot: WorkerSlot,
    pub locks: JobLocks,
    pub work: WorkerHandle,
}

impl Job {
    /// Takes snapshots of the source keys, chooses which of them to lock, and starts `work`.
    pub fn start<R: Send + 'static>(
        workers: &Workers,
        limits: JobLimits,
        (ticket, slot): (Ticket, WorkerSlot),
        keyspace: &mut Access<'_>,
        JobSpec { db, sources, destination, cost }: JobSpec<'_>,
        work: impl FnOnce(&Operands) -> R + Send + 'static,
    ) -> Self {
        let operands: Operands = sources.iter().map(|key| keyspace.share(db, key)).collect();
        let mut locked = Vec::new();
        for (key, operand) in sources.iter().zip(operands.iter()) {
            let copy_cost = operand.live_view().copy_cost();
            // A write to a locked source waits for the job. A write to an unlocked one copies the
            // set instead (copy-on-write), which also takes memory. So a source stays unlocked only
            // if that copy is short, or takes less than an eighth of the job's time.
            let is_slow_to_copy = copy_cost >= limits.threshold && copy_cost * 8 >= cost;
            // A job that stores its result locks all sources, since a change would outdate it.
            if destination.is_some() || is_slow_to_copy {
                locked.push(KeyId::of(db, key));
            }
        }
        let work = WorkerHandle::start(workers, limits, keyspace.policy(), operands, work);
        Self { ticket, slot, locks: JobLocks { sources: locked, destination }, work }
    }
}
