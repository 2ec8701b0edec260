//! The tick: one short stretch of all the work that no request asks for, like Redis's `serverCron`.
//!
//! Ticks have no fixed rate. Each returns how long the next can wait, and urgent work can ask for
//! one at once. A *turn* is one client's share of the executor, and ticks run between turns. This
//! file also times work for the latency monitor.

use std::time::{Duration, Instant};

use super::parts::client_limits::{apply_timeouts, evict_clients};
use super::{Instance, MemoryStatus};
use crate::clients::stats::LatencySpike;
use crate::engine::runtime::memory;
use crate::formats::resp::Reply;

/// The time between ticks when there is nothing to do.
const IDLE_INTERVAL: Duration = Duration::from_millis(100);
/// The time between ticks while a forked process or a loading thread may finish.
const POLL_INTERVAL: Duration = Duration::from_millis(5);
/// The time between ticks while a snapshot is sent, data is defragmented, or a client waits for an
/// AOF fsync, for memory or for expiry.
const BUSY_INTERVAL: Duration = Duration::from_millis(1);
/// For how long a snapshot for a replica postpones automatic saves and AOF rewrites. Each fork
/// costs memory.
const MAX_POSTPONE_MS: u64 = 60_000;

impl Instance {
    /// Asks for a tick as soon as the current turn is over.
    pub fn want_tick(&mut self) {
        self.ticker.set_tick_wanted(true);
    }

    #[inline]
    pub fn wants_tick(&self) -> bool {
        self.ticker.is_tick_wanted()
    }

    /// Starts a tick. The caller then runs [`Self::tick`] or, if a script is suspended for running
    /// too long, continues that script instead. `replies` is the executor's buffer, which does not
    /// count toward `maxmemory`.
    pub fn begin_tick(&mut self, replies: &Reply) {
        self.ticker.set_tick_wanted(false);
        self.read_clock();
        self.memory_pressure.set_reply_memory(replies.heap_size());
    }

    /// Does a short stretch of background work, and returns how long the next can wait.
    pub fn tick(&mut self) -> Duration {
        let now = self.monotonic_now();
        let stalled_ms = self.ticker.measure_stall(now);
        self.stats.totals.evicted_clients +=
            evict_clients(&mut self.clients, &self.config, now, self.ticker.last_stall_end());
        self.update_pause();
        if self.loading.is_some() {
            self.resume_clients();
            return POLL_INTERVAL;
        }

        self.grant_waiting_jobs();
        let until_next_expiry = self.timed("expire-cycle", Self::run_expiry_slice);
        let memory_status = self.reclaim_memory();
        self.active_expiry.distribute_credit(&self.clients);
        let has_excess_tracked_keys =
            self.listeners.tracking.shrink(&mut self.clients, &self.config);
        // A forked process shares its pages with this one until they are written. Defragmenting
        // writes them all, and would double the memory in use.
        let has_fork =
            self.persistence.running().is_some() || self.replication.fork_times().count() > 0;
        let is_compacting = self.timed("active-defrag-cycle", |it| {
            !has_fork && it.defragmenter.run_slice(&mut it.keyspace, &mut it.stats)
        });

        self.flush_aof();
        let is_sync_awaited = self.sync_aof();
        self.persistence.poll(&self.keyspace);
        self.finish_resync();
        self.replicator().continue_transfers();
        let oldest_transfer = self.replication.fork_times().min();
        let is_postponed = oldest_transfer.is_some_and(|began| now.since(began) < MAX_POSTPONE_MS);
        self.persistence.start_if_due(&self.config, &mut self.keyspace, is_postponed);
        if self.ticker.take_new_fork(self.persistence.forks) {
            self.note_latency("fork", self.persistence.last_fork);
        }

        self.resume_clients();
        let peak = memory::take_peak();
        self.stats.peak_memory = self.stats.peak_memory.max(peak);
        self.defragmenter.note_peak(peak);
        if self.ticker.take_second(now) {
            self.each_second(stalled_ms);
        }
        let effect = self.replicator().continue_failover();
        self.carry_out(effect);
        self.replication.warn_of_unsaved_role(&self.config);
        self.continue_shutdown();

        let interval = if memory_status == MemoryStatus::StillEvicting || has_excess_tracked_keys {
            Duration::ZERO
        } else if oldest_transfer.is_some()
            || is_compacting
            || is_sync_awaited
            || memory_status == MemoryStatus::AwaitingFree
            || self.active_expiry.is_awaiting_set()
        {
            BUSY_INTERVAL
        } else if self.replication.is_loading() || self.persistence.running().is_some() {
            POLL_INTERVAL
        } else {
            IDLE_INTERVAL
        };
        let pause_left = self.pauses.time_left(self.monotonic_now());
        interval.min(until_next_expiry).min(pause_left.map_or(Duration::MAX, Duration::from_millis))
    }

    /// Does the work that is needed once a second. Timeouts are extended by `stalled_ms`, the time
    /// for which the server was too busy to read from its peers.
    fn each_second(&mut self, stalled_ms: u64) {
        let now = self.monotonic_now();
        self.stats.sample_rates(now);
        let effect = self.replicator().check_connections(stalled_ms);
        self.carry_out(effect);
        self.replicator().store_partial_mark();
        self.replication.store_role(&self.config);
        self.persistence.check_aof_files();
        apply_timeouts(&mut self.clients, &self.config, now, stalled_ms);
        self.defragmenter.review();
    }

    /// Records a spike for LATENCY if `took` reaches `latency-monitor-threshold`.
    #[inline]
    pub fn note_latency(&mut self, event: &'static str, took: Duration) {
        let threshold = self.config.latency_monitor_threshold;
        if threshold > 0 && took >= Duration::from_millis(threshold) {
            let milliseconds = took.as_millis() as u64;
            self.latency_monitor
                .add(event, LatencySpike { unix_seconds: self.now() / 1000, milliseconds });
        }
    }

    /// Runs `work`, and times it as `event` if the latency monitor is on.
    #[inline]
    pub(super) fn timed<R>(&mut self, event: &'static str, work: impl FnOnce(&mut Self) -> R) -> R {
        let began = (self.config.latency_monitor_threshold > 0).then(Instant::now);
        let result = work(self);
        if let Some(began) = began {
            self.note_latency(event, began.elapsed());
        }
        result
    }
}
