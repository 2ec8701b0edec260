//! The checks that the admission gate (the checks before each command) makes against the state of
//! the server: its role, its disk, its replicas and `maxmemory`. The check of memory also evicts
//! keys.
//!
//! A transaction is checked once, at EXEC. What it was allowed then stays allowed until it ends, so
//! that it cannot be refused halfway. `transaction.rs` records those permissions.

use super::Instance;
use super::parts::memory_pressure::{EvictionStep, MemoryGauge, MemoryStatus, eviction_strategy};
use crate::formats::resp::Reply;
use crate::persistence::DiskFault;

/// Why the state of the server does not allow a command. Displays as the error reply.
#[derive(Debug, thiserror::Error)]
pub enum ServerRefusal {
    #[error("OOM command not allowed when used memory > 'maxmemory'.")]
    OutOfMemory,
    #[error(transparent)]
    Disk(#[from] DiskFault),
    #[error("NOREPLICAS Not enough good replicas to write.")]
    TooFewReplicas,
    #[error("READONLY You can't write against a read only replica.")]
    ReadOnly,
    #[error("MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.")]
    Stale,
}

impl Instance {
    /// Checks that the role, the disk and the number of replicas allow a write.
    #[inline]
    pub fn check_writable(&self) -> Result<(), ServerRefusal> {
        let config = &self.config;
        // A transaction that passed this check at EXEC may finish its writes, whatever has changed
        // since.
        if self.transaction.is_some_and(|running| running.may_write) {
            return Ok(());
        }
        if self.replication.is_replica() {
            return Err(ServerRefusal::ReadOnly);
        }
        self.persistence.check_disk(config)?;
        if config.min_replicas_to_write > 0
            && config.min_replicas_max_lag > 0
            && self.replication.good_replicas(config, self.monotonic_now())
                < config.min_replicas_to_write
        {
            return Err(ServerRefusal::TooFewReplicas);
        }
        Ok(())
    }

    /// Checks that `replica-serve-stale-data` allows a read on a replica whose link is down. A
    /// transaction that passed this check at EXEC passes it until it ends.
    #[inline]
    pub fn check_fresh(&self) -> Result<(), ServerRefusal> {
        match self.replication.link() {
            Some(link)
                if !self.config.replica_serve_stale_data
                    && !link.is_up()
                    && !self.transaction.is_some_and(|running| running.may_read) =>
            {
                Err(ServerRefusal::Stale)
            }
            _ => Ok(()),
        }
    }

    /// Applies `maxmemory` before a command. `replies` is the executor's buffer, which does not
    /// count. This may evict keys, so it must not be called inside a transaction or a script.
    #[inline]
    pub fn check_memory(&mut self, replies: &Reply) -> MemoryStatus {
        let mut status = MemoryStatus::WithinLimit;
        if self.config.maxmemory > 0 {
            self.memory_pressure.set_reply_memory(replies.heap_size());
            status = self.reclaim_memory();
        }
        self.memory_pressure.record_out_of_memory(status);
        status
    }

    /// Whether a script that starts now must not add data, because the check before its request
    /// found the server out of memory. A script in a transaction with other writes is exempt,
    /// because refusing it would leave the transaction half done.
    pub fn is_script_short_of_memory(&self) -> bool {
        self.memory_pressure.was_out_of_memory()
            && !self.transaction.is_some_and(|running| running.may_exceed_maxmemory)
    }

    /// Returns a view that compares the memory in use with `maxmemory`.
    #[inline]
    pub fn memory_gauge(&self) -> MemoryGauge<'_> {
        let Self { memory_pressure, clients, replication, persistence, config, pauses, .. } = self;
        memory_pressure.gauge(clients, replication, persistence, config, pauses.pauses_writes())
    }

    /// Runs an eviction cycle if the server is over `maxmemory`. This is called before commands,
    /// and on each tick of background work.
    pub(super) fn reclaim_memory(&mut self) -> MemoryStatus {
        if !self.memory_gauge().is_over_limit() {
            self.memory_pressure.record_awaiting_free(MemoryStatus::WithinLimit);
            return MemoryStatus::WithinLimit;
        }
        let status = self.timed("eviction-cycle", Self::run_eviction_cycle);
        self.memory_pressure.record_awaiting_free(status);
        status
    }

    /// Deletes expired data and then evicts keys, until the server is within the limit, nothing
    /// more can be freed now, or the cycle's time is up.
    fn run_eviction_cycle(&mut self) -> MemoryStatus {
        let may_have_expired = self.active_expiry.may_have_expired(self.now());
        let mut cycle = self.memory_pressure.begin_cycle(may_have_expired);
        loop {
            match cycle.next_step(&self.memory_gauge()) {
                EvictionStep::Finish(status) => return status,
                EvictionStep::DeleteExpired => {
                    let has_deleted = self.run_expiry_step();
                    if let Some(status) = cycle.after_expiry(has_deleted, &self.memory_gauge()) {
                        return status;
                    }
                }
                EvictionStep::Evict => {
                    // Expired members stay in a set while a worker thread or a streamed reply is
                    // reading it, and that can take long. They will be freed afterwards, so count
                    // them as freed, and evict no live key in their place.
                    let expired_bytes = self.access().expired_memory_in_shared_sets();
                    if expired_bytes > 0
                        && !self.memory_gauge().is_over_limit_after_freeing(expired_bytes)
                    {
                        return MemoryStatus::WithinLimit;
                    }
                    let strategy = eviction_strategy(&self.config);
                    let (mut keyspace, rng) = self.access_with_rng();
                    if !strategy.is_some_and(|strategy| keyspace.evict(strategy, rng)) {
                        return MemoryStatus::OutOfMemory;
                    }
                    // Send the eviction's DEL to the AOF and the replicas, and notify the clients
                    // that watch or cache the key.
                    self.commit();
                    if cycle.is_out_of_time() {
                        return MemoryStatus::StillEvicting;
                    }
                }
            }
        }
    }
}
