//! When writes cannot be taken: memory, the disk, and replicas.

use std::time::{Duration, Instant};

use super::{Instance, active_expiry};
use crate::config::EvictionPolicy;
use crate::engine::runtime::disposal;
use crate::engine::runtime::memory;
use crate::formats::resp::Reply;
use crate::keyspace::Victim;

/// What is still over the limit after this long is left to the next command or tick.
const EVICTION_SLICE: Duration = Duration::from_millis(2);

#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error("OOM command not allowed when used memory > 'maxmemory'.")]
    OutOfMemory,
    #[error(
        "MISCONF setd is configured to save RDB snapshots, but it's currently unable to persist to disk: {0}. \
         Writes are refused until a save succeeds (stop-writes-on-bgsave-error option)."
    )]
    SaveFailed(String),
    #[error("MISCONF Errors writing to the AOF file: {0}")]
    LogFailed(String),
    #[error("NOREPLICAS Not enough good replicas to write.")]
    TooFewReplicas,
    #[error("READONLY You can't write against a read only replica.")]
    ReadOnly,
    #[error("MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.")]
    Stale,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Room {
    Enough,
    StillEvicting,
    /// Something that has expired or been deleted is not freed yet.
    Coming,
    None,
}

/// What the last looks at the memory found.
#[derive(Default)]
pub(super) struct Pressure {
    /// By [`Instance::check_memory`].
    was_out_of_memory: bool,
    /// By [`Instance::make_room`].
    is_room_coming: bool,
    /// The executor's buffer for the replies of a turn.
    reply_memory: usize,
}

impl Pressure {
    pub fn is_room_coming(&self) -> bool {
        self.is_room_coming
    }
}

impl Instance {
    #[inline]
    pub fn check_writable(&self) -> Result<(), Refusal> {
        let config = &self.config;
        if self.transaction.is_some_and(|granted| granted.writes) {
            return Ok(());
        }
        if self.replication.is_replica() {
            return Err(Refusal::ReadOnly);
        }
        self.check_disk()?;
        if config.min_replicas_to_write > 0
            && config.min_replicas_max_lag > 0
            && self.replication.good_replicas(config, self.monotonic_now())
                < config.min_replicas_to_write
        {
            return Err(Refusal::TooFewReplicas);
        }
        Ok(())
    }

    /// Whether the files allow this server to take writes, now or once it is a primary.
    #[inline]
    pub(super) fn check_disk(&self) -> Result<(), Refusal> {
        if let Some(error) = &self.persistence.saves.error
            && self.config.stop_writes_on_bgsave_error
            && !self.config.save.is_empty()
        {
            return Err(Refusal::SaveFailed(error.clone()));
        }
        if let Some(fault) = self.persistence.log.as_ref().and_then(|log| log.fault()) {
            return Err(Refusal::LogFailed(fault.to_owned()));
        }
        Ok(())
    }

    #[inline]
    pub fn check_fresh(&self) -> Result<(), Refusal> {
        match &self.replication.link {
            Some(link)
                if !self.config.replica_serve_stale_data
                    && !link.is_up()
                    && !self.transaction.is_some_and(|granted| granted.reads) =>
            {
                Err(Refusal::Stale)
            }
            _ => Ok(()),
        }
    }

    /// Evicts what the policy allows, so it must not be called inside a transaction or script.
    #[inline]
    pub fn check_memory(&mut self, replies: &Reply) -> Room {
        let mut room = Room::Enough;
        if self.config.maxmemory > 0 {
            self.count_reply_buffer(replies);
            room = self.make_room();
        }
        self.pressure.was_out_of_memory = room == Room::None;
        room
    }

    #[inline]
    pub fn count_reply_buffer(&mut self, replies: &Reply) {
        self.pressure.reply_memory = replies.heap_size();
    }

    pub fn is_script_short_of_memory(&self) -> bool {
        self.pressure.was_out_of_memory && !self.transaction.is_some_and(|granted| granted.memory)
    }

    pub fn memory_exempt_from_limit(&self) -> usize {
        self.memory_of_buffers() + memory::in_jobs() + memory::in_loads() + memory::in_transit()
    }

    /// No key is worth less than these. Evictions also add to them, and would feed on themselves.
    fn memory_of_buffers(&self) -> usize {
        let replicas = self.replication.replicas.iter();
        let for_replicas: usize = replicas
            .map(|replica| replica.held_memory() + self.clients[replica.client].outbox.heap_size())
            .sum();
        let for_log = self.persistence.log.as_ref().map_or(0, |log| log.buffer_capacity());
        for_replicas
            + for_log
            + self.clients.stream_memory()
            + self.client_memory()
            + self.pressure.reply_memory
    }

    fn is_over_maxmemory(&self) -> bool {
        self.is_over_maxmemory_by(0)
    }

    /// A replica keeps whatever its primary has, and an eviction is a write.
    fn is_over_maxmemory_by(&self, bytes: usize) -> bool {
        let limit = self.config.maxmemory.saturating_add(bytes);
        self.config.maxmemory > 0
            && memory::outside_jobs() > limit
            && memory::outside_jobs().saturating_sub(self.memory_of_buffers()) > limit
            && !self.replication.is_replica()
            && !self.is_pausing_writes()
    }

    pub(super) fn make_room(&mut self) -> Room {
        if !self.is_over_maxmemory() {
            self.pressure.is_room_coming = false;
            return Room::Enough;
        }
        let room = self.timed("eviction-cycle", Self::free_until_within_limit);
        self.pressure.is_room_coming = room == Room::Coming;
        room
    }

    /// Memory that is about to be freed must cost no key and no refusal.
    fn free_until_within_limit(&mut self) -> Room {
        let began = Instant::now();
        let mut may_have_expired = self.active_expiry.clear_at != self.now();
        loop {
            // Read first, so that what is freed in between shows in the memory in use.
            let is_freeing = disposal::pending() > 0;
            if !self.is_over_maxmemory() {
                return Room::Enough;
            } else if is_freeing {
                // Freeing is mostly quicker than suspending a client, so wait a little, unless the
                // last try already found it slow.
                let patience = active_expiry::SLICE.saturating_sub(began.elapsed());
                if self.pressure.is_room_coming || !disposal::wait(patience) {
                    return Room::Coming;
                }
            } else if may_have_expired {
                may_have_expired = self.active_expiry_step();
                if may_have_expired
                    && began.elapsed() > active_expiry::SLICE
                    && self.is_over_maxmemory()
                {
                    return Room::Coming;
                }
            } else if self.is_covered_by_shared_sets() {
                return Room::Enough;
            } else if self.evict() {
                self.commit();
                if began.elapsed() > EVICTION_SLICE {
                    return Room::StillEvicting;
                }
            } else {
                return Room::None;
            }
        }
    }

    /// What has expired in lent sets is as good as freed. To wait for it would be to wait for a job.
    fn is_covered_by_shared_sets(&mut self) -> bool {
        let due = self.access().expired_memory_in_shared_sets();
        due > 0 && !self.is_over_maxmemory_by(due)
    }

    /// Tells whether there was a key to evict.
    fn evict(&mut self) -> bool {
        let Some(victim) = self.victim() else { return false };
        let (mut keyspace, rng) = self.access_with_rng();
        keyspace.evict(victim, rng)
    }

    fn victim(&self) -> Option<Victim> {
        let sampled = |samples, needs_expiry| Some(Victim::Sampled { samples, needs_expiry });
        match self.config.maxmemory_policy {
            EvictionPolicy::NoEviction => None,
            EvictionPolicy::AllKeysLru | EvictionPolicy::AllKeysLfu => {
                sampled(self.config.maxmemory_samples, false)
            }
            EvictionPolicy::VolatileLru | EvictionPolicy::VolatileLfu => {
                sampled(self.config.maxmemory_samples, true)
            }
            EvictionPolicy::AllKeysRandom => sampled(1, false),
            EvictionPolicy::VolatileRandom => sampled(1, true),
            EvictionPolicy::VolatileTtl => Some(Victim::NearestExpiry),
        }
    }
}
