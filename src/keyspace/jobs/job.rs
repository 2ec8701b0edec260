//! One piece of work on a worker: a pure function of sets that are lent to it.

use std::any::Any;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, sync_channel};
use std::time::{Duration, Instant};

use super::capacity::Capacity;
use super::claim::{Claim, Holding, KeyId};
use super::line::Ticket;
use crate::engine::expiry::LiveSnapshot;
use crate::engine::runtime::cost::Cost;
use crate::engine::runtime::memory::{self, Account, JobMemory};
use crate::engine::runtime::parallel;
use crate::engine::set::Policy;
use crate::keyspace::Access;

/// The sets that are lent to a job.
pub type Operands = Arc<[LiveSnapshot]>;
pub type Task = Box<dyn FnOnce() + Send>;
/// Runs a task elsewhere, and sees to a tick after it.
pub type Workers = Box<dyn Fn(Task)>;

/// What a job is to work on.
#[derive(Clone, Copy)]
pub struct Order<'a> {
    pub db: usize,
    pub sources: &'a [&'a [u8]],
    /// The key that is to get the result.
    pub destination: Option<KeyId>,
    pub cost: Cost,
}

impl Order<'_> {
    pub(super) fn claim(self) -> Claim {
        let sources = self.sources.iter().map(|key| KeyId::of(self.db, key)).collect();
        Claim::Job { sources, destination: self.destination, cost: self.cost }
    }
}

pub struct Output {
    /// First, so that the value's memory is counted before any of it is freed.
    memory: JobMemory,
    value: Box<dyn Any + Send>,
    /// The sets as the job saw them.
    pub operands: Operands,
    /// The one that was in force then.
    pub policy: Policy,
    pub took: Duration,
}

impl Output {
    /// `None` if the job gave another type.
    pub fn into_value<R: 'static>(self) -> Option<R> {
        drop(self.memory);
        self.value
            .downcast()
            .map(|value| *value)
            .map_err(crate::engine::runtime::disposal::dispose)
            .ok()
    }
}

/// Work that has been handed to a worker.
pub struct Pending {
    receiver: Receiver<Output>,
    output: Option<Output>,
}

impl Pending {
    pub fn start<R: Send + 'static>(
        workers: &Workers,
        capacity: Capacity,
        policy: Policy,
        operands: Operands,
        work: impl FnOnce(&Operands) -> R + Send + 'static,
    ) -> Self {
        let (sender, receiver) = sync_channel(1);
        workers(Box::new(move || {
            let began = Instant::now();
            let (value, memory) = memory::count_apart(Account::Jobs, || {
                Box::new(parallel::with_cores(capacity.workers, || work(&operands)))
            });
            // Nobody listens once the executor has gone.
            let _ = sender.send(Output { memory, value, operands, policy, took: began.elapsed() });
        }));
        Self { receiver, output: None }
    }

    pub fn has_ended(&mut self) -> bool {
        if self.output.is_none() {
            self.output = self.receiver.try_recv().ok();
        }
        self.output.is_some()
    }

    pub fn take_output(&mut self) -> Option<Output> {
        self.output.take()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lane {
    /// There is one for each worker.
    Regular,
    /// There is one more, so that brief jobs do not wait for seconds behind the others.
    Express,
}

/// The work for one request.
pub struct Job {
    pub ticket: Ticket,
    pub lane: Lane,
    pub holding: Holding,
    pub work: Pending,
}

impl Job {
    pub fn start<R: Send + 'static>(
        workers: &Workers,
        capacity: Capacity,
        (ticket, lane): (Ticket, Lane),
        keyspace: &mut Access<'_>,
        Order { db, sources, destination, cost }: Order<'_>,
        work: impl FnOnce(&Operands) -> R + Send + 'static,
    ) -> Self {
        let operands: Operands = sources.iter().map(|key| keyspace.share(db, key)).collect();
        let mut held = Vec::new();
        for (key, operand) in sources.iter().zip(operands.iter()) {
            let copy_cost = operand.live_view().copy_cost();
            // A copy also takes memory, so it has to be much quicker than the wait.
            let is_slow_to_copy = copy_cost >= capacity.threshold && copy_cost * 8 >= cost;
            if destination.is_some() || is_slow_to_copy {
                held.push(KeyId::of(db, key));
            }
        }
        let work = Pending::start(workers, capacity, keyspace.policy(), operands, work);
        Self { ticket, lane, holding: Holding { sources: held, destination }, work }
    }
}
