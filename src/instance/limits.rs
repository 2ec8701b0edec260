//! The checks that the admission gate makes against the state of the server: its role, its disk,
//! its replicas and `maxmemory`. The check of memory also evicts keys.

use super::Instance;
use super::parts::memory_pressure::{EvictionStep, MemoryGauge, MemoryStatus, victim};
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
        if self.transaction.is_some_and(|grants| grants.writes) {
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

    /// Checks that `replica-serve-stale-data` allows a read.
    #[inline]
    pub fn check_fresh(&self) -> Result<(), ServerRefusal> {
        match self.replication.link() {
            Some(link)
                if !self.config.replica_serve_stale_data
                    && !link.is_up()
                    && !self.transaction.is_some_and(|grants| grants.reads) =>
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
        self.memory_pressure.note_admission(status);
        status
    }

    /// Whether a script that starts now must not add data.
    pub fn is_script_short_of_memory(&self) -> bool {
        self.memory_pressure.was_out_of_memory()
            && !self.transaction.is_some_and(|grants| grants.memory)
    }

    #[inline]
    pub fn memory_gauge(&self) -> MemoryGauge<'_> {
        let Self { memory_pressure, clients, replication, persistence, config, pauses, .. } = self;
        memory_pressure.gauge(clients, replication, persistence, config, pauses.pauses_writes())
    }

    /// Runs an eviction cycle if the server is over `maxmemory`.
    pub(super) fn reclaim_memory(&mut self) -> MemoryStatus {
        if !self.memory_gauge().is_over_limit() {
            self.memory_pressure.note_check(MemoryStatus::WithinLimit);
            return MemoryStatus::WithinLimit;
        }
        let status = self.timed("eviction-cycle", Self::run_eviction_cycle);
        self.memory_pressure.note_check(status);
        status
    }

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
                    // Expired data in shared sets counts as freed. Waiting until it really is would
                    // mean waiting for a job.
                    let expired = self.access().expired_memory_in_shared_sets();
                    if expired > 0 && !self.memory_gauge().is_over_limit_by(expired) {
                        return MemoryStatus::WithinLimit;
                    }
                    let victim = victim(&self.config);
                    let (mut keyspace, rng) = self.access_with_rng();
                    if !victim.is_some_and(|victim| keyspace.evict(victim, rng)) {
                        return MemoryStatus::OutOfMemory;
                    }
                    self.commit();
                    if cycle.is_out_of_time() {
                        return MemoryStatus::StillEvicting;
                    }
                }
            }
        }
    }
}
