//! The work that no request asks for.

use std::time::{Duration, Instant};

use super::Instance;
use super::pressure::Room;
use crate::clients::{Closing, Role};
use crate::engine::runtime::memory;
use crate::system::clock::Monotonic;

const IDLE_INTERVAL: Duration = Duration::from_millis(100);
/// While another process or thread is working, its end is looked for this often.
const POLL_INTERVAL: Duration = Duration::from_millis(5);
/// While a snapshot is being sent, data is moved, or somebody waits for memory or expiry.
const BUSY_INTERVAL: Duration = Duration::from_millis(1);
/// How long automatic saves and rewrites give way to a snapshot for a replica, to spare memory.
const RULES_WAIT_MS: u64 = 60_000;
/// With longer than this between two ticks, the server was too busy to hear anybody.
const STALL: Duration = Duration::from_millis(500);

/// A client that is not read from and reads nothing itself for this long waits for ever.
const DEADLOCK_MS: u64 = 60_000;

#[derive(Default)]
pub(super) struct Chores {
    last_second: Monotonic,
    last_tick: Option<Instant>,
    /// The end of the server's last stall.
    listening_since: Monotonic,
    /// How many the latency monitor has been told of.
    forks: u64,
}

impl Instance {
    /// Does a short stretch of work, and returns how long the next can wait.
    pub fn tick(&mut self) -> Duration {
        let now = self.monotonic_now();
        let gap = self.chores.last_tick.replace(Instant::now()).map(|last| last.elapsed());
        let stalled_ms = gap.filter(|&gap| gap > STALL).map_or(0, |gap| gap.as_millis() as u64);
        if stalled_ms > 0 {
            self.chores.listening_since = now;
        }
        self.evict_clients(self.chores.listening_since);
        self.review_pauses();
        if self.loading.is_some() {
            self.resume_clients();
            return POLL_INTERVAL;
        }
        self.review_jobs();
        let until_next_expiry = self.timed("expire-cycle", Self::delete_expired_in_background);
        let room = self.make_room();
        self.share_out_deleted();
        let is_still_shrinking = self.listeners.tracking.shrink(&mut self.clients, &self.config);
        let is_compacting = self.timed("active-defrag-cycle", Self::compact_some);
        self.flush_log();
        let is_sync_awaited = self.sync_log();
        self.persistence.poll(&self.keyspace);
        self.finish_loading();
        self.start_transfer();
        self.replication.refill_replicas(&mut self.clients, now);
        let oldest_transfer = self.replication.snapshot_moments().min();
        let rules_wait = oldest_transfer.is_some_and(|moment| now.since(moment) < RULES_WAIT_MS);
        self.persistence.start_due(&self.config, &mut self.keyspace, rules_wait);
        if std::mem::replace(&mut self.chores.forks, self.persistence.forks)
            != self.persistence.forks
        {
            self.note_latency("fork", self.persistence.last_fork);
        }
        self.resume_clients();
        let peak = memory::take_peak();
        self.stats.peak_memory = self.stats.peak_memory.max(peak);
        self.reclaiming.high_water = self.reclaiming.high_water.max(peak);
        if now.since(self.chores.last_second) >= 1000 {
            self.chores.last_second = now;
            self.each_second(stalled_ms);
        }
        self.continue_failover();
        self.warn_of_unsaved_role();
        self.continue_shutdown();

        let interval = if room == Room::StillEvicting || is_still_shrinking {
            Duration::ZERO
        } else if oldest_transfer.is_some()
            || is_compacting
            || is_sync_awaited
            || room == Room::Coming
            || self.active_expiry.awaited.is_some()
        {
            BUSY_INTERVAL
        } else if self.replication.is_loading() || self.persistence.running().is_some() {
            POLL_INTERVAL
        } else {
            IDLE_INTERVAL
        };
        let until_unpause = self.pause_left().map_or(Duration::MAX, Duration::from_millis);
        interval.min(until_next_expiry).min(until_unpause)
    }

    pub fn want_tick(&mut self) {
        self.wants_tick = true;
    }

    #[inline]
    pub fn wants_tick(&self) -> bool {
        self.wants_tick
    }

    pub fn begin_tick(&mut self) {
        self.wants_tick = false;
        self.read_clock();
    }

    /// Nobody's silence counts for the `stalled_ms` in which the server has not been listening.
    fn each_second(&mut self, stalled_ms: u64) {
        let now = self.monotonic_now();
        self.stats.sample_rates(now);
        self.replication.check_replicas(&self.config, &mut self.clients, now, stalled_ms);
        self.check_link(stalled_ms);
        self.store_partial_mark();
        self.store_role();
        self.persistence.check_log_files();

        let timeout = self.config.timeout.saturating_mul(1000);
        for client in self.clients.iter_mut() {
            client.is_flooding = false;
            client.enforce_limits(&self.config, Some(now));
            let may_idle =
                client.role != Role::Normal || client.is_waiting() || client.is_subscriber();
            let idle_ms = now.since(client.last_active).saturating_sub(stalled_ms);
            if timeout > 0 && !may_idle && idle_ms > timeout {
                client.close(Closing::Now);
            } else if client.throttled
                && !client.is_waiting()
                && client.role != Role::Primary
                && idle_ms > DEADLOCK_MS
            {
                client.cut_off("it sends more than a quarter of client-query-buffer-limit without reading a reply");
            }
        }

        self.reclaiming.review();
    }
}
