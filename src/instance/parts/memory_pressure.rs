//! `maxmemory`: what counts toward it, and the order in which memory is reclaimed.
//!
//! Memory that is about to be freed anyway must cost no key and no refused write. So an *eviction
//! cycle* first waits for background freeing (lazy free), then deletes what has expired, and only
//! then evicts keys. [`EvictionCycle`] chooses each step, and `Instance` carries it out, because
//! each deletion must be sent to the AOF and the replicas.

use std::time::{Duration, Instant};

use super::active_expiry;
use super::client_limits::client_memory;
use crate::clients::Clients;
use crate::config::{Config, EvictionPolicy};
use crate::engine::runtime::{disposal, memory};
use crate::keyspace::EvictionStrategy;
use crate::persistence::Persistence;
use crate::replication::Replication;

/// The longest that one cycle evicts. The rest is left to the next command or tick.
const EVICTION_SLICE: Duration = Duration::from_millis(2);

/// The result of a check against `maxmemory`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum MemoryStatus {
    WithinLimit,
    /// The cycle ran out of time while evicting. Commands may run, and the next cycle goes on.
    StillEvicting,
    /// Data that has expired or been deleted is not freed yet. Writes wait for that.
    AwaitingFree,
    /// The server is over the limit, and the policy allows no further eviction.
    OutOfMemory,
}

/// What the latest checks against `maxmemory` found.
#[derive(Default)]
pub struct MemoryPressure {
    /// The check before the latest command ended in [`MemoryStatus::OutOfMemory`].
    was_out_of_memory: bool,
    /// The latest check, before a command or in a tick, ended in [`MemoryStatus::AwaitingFree`].
    is_awaiting_free: bool,
    /// The bytes allocated for the executor's reply buffer.
    reply_memory: usize,
}

impl MemoryPressure {
    pub fn was_out_of_memory(&self) -> bool {
        self.was_out_of_memory
    }

    pub fn is_awaiting_free(&self) -> bool {
        self.is_awaiting_free
    }

    #[inline]
    pub fn set_reply_memory(&mut self, bytes: usize) {
        self.reply_memory = bytes;
    }

    /// Records whether a check, before a command or in a tick, ended in
    /// [`MemoryStatus::AwaitingFree`]. Writers that wait for memory resume once a check does not.
    #[inline]
    pub fn record_awaiting_free(&mut self, status: MemoryStatus) {
        self.is_awaiting_free = status == MemoryStatus::AwaitingFree;
    }

    /// Records whether the check before a command ended in [`MemoryStatus::OutOfMemory`]. If the
    /// command starts a script, that result holds for the script's whole run.
    #[inline]
    pub fn record_out_of_memory(&mut self, status: MemoryStatus) {
        self.was_out_of_memory = status == MemoryStatus::OutOfMemory;
    }

    /// Borrows the parts whose buffers do not count toward the limit.
    #[inline]
    pub fn gauge<'a>(
        &self,
        clients: &'a Clients,
        replication: &'a Replication,
        persistence: &'a Persistence,
        config: &'a Config,
        are_writes_paused: bool,
    ) -> MemoryGauge<'a> {
        let reply_memory = self.reply_memory;
        MemoryGauge { clients, replication, persistence, config, are_writes_paused, reply_memory }
    }

    /// Starts a cycle. `may_have_expired` is false if it is known that nothing has expired.
    pub fn begin_cycle(&self, may_have_expired: bool) -> EvictionCycle {
        EvictionCycle {
            began: Instant::now(),
            may_have_expired,
            is_freeing_slow: self.is_awaiting_free,
        }
    }
}

/// A read-only view that compares the memory in use with `maxmemory`.
pub struct MemoryGauge<'a> {
    clients: &'a Clients,
    replication: &'a Replication,
    persistence: &'a Persistence,
    config: &'a Config,
    are_writes_paused: bool,
    reply_memory: usize,
}

impl MemoryGauge<'_> {
    /// All allocated bytes that do not count toward the limit, for INFO.
    pub fn exempt(&self) -> usize {
        self.buffers() + memory::in_jobs() + memory::in_loads() + memory::in_io_buffers()
    }

    /// The bytes in buffers for clients, replicas and the AOF. No key is evicted to pay for these.
    /// An eviction also adds to them, so counting them would make each eviction cause the next.
    #[inline(always)]
    fn buffers(&self) -> usize {
        let replicas = self.replication.replicas().iter();
        let for_replicas: usize = replicas
            .map(|it| it.pending_memory() + self.clients[it.client].output_buffer.heap_size())
            .sum();
        let for_aof = self.persistence.aof.as_ref().map_or(0, |aof| aof.buffer_capacity());
        for_replicas
            + for_aof
            + self.clients.replication_input_memory()
            + client_memory(self.clients)
            + self.reply_memory
    }

    #[inline(always)]
    pub fn is_over_limit(&self) -> bool {
        self.is_over_limit_after_freeing(0)
    }

    /// Whether the server would still be over `maxmemory` after freeing `bytes`. Never true on a
    /// replica, which keeps whatever its primary has, nor while writes are paused, because an
    /// eviction is a write.
    #[inline(always)]
    pub fn is_over_limit_after_freeing(&self, bytes: usize) -> bool {
        // `outside_jobs` leaves out the memory of worker threads, loads and I/O buffers. It is
        // compared alone first, because adding up `buffers` costs more.
        let limit = self.config.maxmemory.saturating_add(bytes);
        self.config.maxmemory > 0
            && memory::outside_jobs() > limit
            && memory::outside_jobs().saturating_sub(self.buffers()) > limit
            && !self.replication.is_replica()
            && !self.are_writes_paused
    }
}

/// What an eviction cycle does next.
pub enum EvictionStep {
    /// Run one step of active expiry, and report it to [`EvictionCycle::after_expiry`].
    DeleteExpired,
    /// Evict one key, and then ask [`EvictionCycle::is_out_of_time`].
    Evict,
    Finish(MemoryStatus),
}

/// One attempt, bounded in time, to get back within `maxmemory`.
pub struct EvictionCycle {
    began: Instant,
    may_have_expired: bool,
    /// The cycle before this one already gave up waiting for memory to be freed.
    is_freeing_slow: bool,
}

impl EvictionCycle {
    /// Chooses the next step. This may block briefly for background freeing.
    pub fn next_step(&self, gauge: &MemoryGauge<'_>) -> EvictionStep {
        loop {
            // This is read first, so that what is freed in between shows in the memory in use.
            let is_freeing = disposal::pending() > 0;
            if !gauge.is_over_limit() {
                return EvictionStep::Finish(MemoryStatus::WithinLimit);
            } else if !is_freeing && self.may_have_expired {
                return EvictionStep::DeleteExpired;
            } else if !is_freeing {
                return EvictionStep::Evict;
            }
            // Freeing is mostly quicker than suspending a client, so wait a little.
            let timeout = active_expiry::MIN_SLICE.saturating_sub(self.began.elapsed());
            if self.is_freeing_slow || !disposal::wait(timeout) {
                return EvictionStep::Finish(MemoryStatus::AwaitingFree);
            }
        }
    }

    /// Records whether a step of expiry has deleted anything. Returns a status if the cycle must
    /// end, and leave the rest to background expiry.
    pub fn after_expiry(
        &mut self,
        has_deleted: bool,
        gauge: &MemoryGauge<'_>,
    ) -> Option<MemoryStatus> {
        self.may_have_expired = has_deleted;
        (has_deleted && self.began.elapsed() > active_expiry::MIN_SLICE && gauge.is_over_limit())
            .then_some(MemoryStatus::AwaitingFree)
    }

    /// Whether the cycle must end with [`MemoryStatus::StillEvicting`].
    pub fn is_out_of_time(&self) -> bool {
        self.began.elapsed() > EVICTION_SLICE
    }
}

/// Returns how `maxmemory-policy` chooses a key to evict, or `None` under `noeviction`.
pub fn eviction_strategy(config: &Config) -> Option<EvictionStrategy> {
    let sampled = |samples, needs_expiry| Some(EvictionStrategy::Sampled { samples, needs_expiry });
    // The volatile policies evict only keys that have a TTL.
    let (any_key, only_with_ttl) = (false, true);
    match config.maxmemory_policy {
        EvictionPolicy::NoEviction => None,
        EvictionPolicy::AllKeysLru | EvictionPolicy::AllKeysLfu => {
            sampled(config.maxmemory_samples, any_key)
        }
        EvictionPolicy::VolatileLru | EvictionPolicy::VolatileLfu => {
            sampled(config.maxmemory_samples, only_with_ttl)
        }
        EvictionPolicy::AllKeysRandom => sampled(1, any_key),
        EvictionPolicy::VolatileRandom => sampled(1, only_with_ttl),
        EvictionPolicy::VolatileTtl => Some(EvictionStrategy::NearestExpiry),
    }
}
