//! The work that no request asks for.

use std::time::{Duration, Instant};

use super::Instance;
use super::pressure::Room;
use crate::clients::{Closing, Role};
use crate::{disposal, memory};

const IDLE_INTERVAL: Duration = Duration::from_millis(100);
/// While another process or thread is working, its end is looked for this often.
const POLL_INTERVAL: Duration = Duration::from_millis(5);
/// While a snapshot is being sent, its pipe is looked into this often.
const TRANSFER_INTERVAL: Duration = Duration::from_millis(1);
/// How long automatic saves and rewrites give way to a snapshot for a replica, to spare memory.
const RULES_WAIT_MS: u64 = 60_000;
/// With longer than this between two ticks, the server was too busy to hear anybody.
const STALL: Duration = Duration::from_millis(500);
/// The longest that clients wait for background expiry.
const EXPIRY_SLICE: Duration = Duration::from_micros(250);
/// Less than this much freed memory is not worth returning to the system.
const RELEASE_MIN: usize = 8 << 20;

/// A client that is not read from and reads nothing itself for this long waits for ever.
const DEADLOCK_MS: u64 = 60_000;

#[derive(Default)]
pub(super) struct Chores {
    last_second: i64,
    last_tick: Option<Instant>,
    /// The most memory in use since some was last returned.
    high_water: usize,
}

impl Instance {
    /// Does a short stretch of work, and returns how long the next can wait.
    pub fn tick(&mut self) -> Duration {
        self.read_clock();
        let now = self.now();
        let gap = self.chores.last_tick.replace(Instant::now()).map(|last| last.elapsed());
        let stalled_ms = gap.filter(|&gap| gap > STALL).map_or(0, |gap| gap.as_millis() as u64);
        let backlog = self.expire_some()
            | (self.make_room() == Room::StillEvicting)
            | self.tracking.shrink(&mut self.clients, self.config.tracking_table_max_keys);
        self.flush_log();
        if let Some(log) = &mut self.persistence.log {
            log.tick(self.config.appendfsync, now);
        }
        self.persistence.poll(now);
        self.finish_loading();
        self.start_transfer();
        self.replication.refill_replicas(&mut self.clients, now);
        let oldest_transfer = self.replication.snapshot_moments().min();
        let rules_wait = oldest_transfer.is_some_and(|moment| now.abs_diff(moment) < RULES_WAIT_MS);
        self.persistence.start_due(&self.config, &mut self.keyspace, rules_wait);
        self.replication.release_waiters(&mut self.clients, now);
        if now.abs_diff(self.chores.last_second) >= 1000 {
            self.chores.last_second = now;
            self.each_second(stalled_ms);
        }
        self.continue_shutdown();
        let peak = memory::take_peak();
        self.stats.peak_memory = self.stats.peak_memory.max(peak);
        self.chores.high_water = self.chores.high_water.max(peak);

        let loading = self.replication.link.as_ref().is_some_and(|link| link.loading.is_some());
        if backlog {
            Duration::ZERO
        } else if oldest_transfer.is_some() {
            TRANSFER_INTERVAL
        } else if loading || self.persistence.running().is_some() {
            POLL_INTERVAL
        } else {
            IDLE_INTERVAL
        }
    }

    /// Tells whether there is more.
    fn expire_some(&mut self) -> bool {
        let began = Instant::now();
        while self.keyspace.reap() {
            self.commit();
            if began.elapsed() > EXPIRY_SLICE {
                return true;
            }
        }
        false
    }

    /// Nobody's silence counts for the `stalled_ms` in which the server has not been listening.
    fn each_second(&mut self, stalled_ms: u64) {
        let now = self.now();
        self.stats.sample_rates(now);
        self.replication.check_replicas(&self.config, &mut self.clients, now, stalled_ms);
        self.check_link(stalled_ms);
        self.store_partial_mark();
        self.reconcile();

        let (limits, timeout) = (self.clients.limits, self.config.timeout.saturating_mul(1000));
        for client in self.clients.iter_mut() {
            client.enforce_limits(&limits, Some(now));
            let may_idle = client.role != Role::Normal
                || client.blocked.is_some()
                || client.subscription_count() > 0;
            let idle_ms = now.abs_diff(client.last_active).saturating_sub(stalled_ms);
            if timeout > 0 && !may_idle && idle_ms > timeout {
                client.close(Closing::Now);
            } else if client.throttled
                && client.blocked.is_none()
                && client.role != Role::Primary
                && idle_ms > DEADLOCK_MS
            {
                client.cut_off("it sends more than a quarter of client-query-buffer-limit without reading a reply");
            }
        }

        let (used, high_water) = (memory::used(), self.chores.high_water);
        if high_water.saturating_sub(used) > RELEASE_MIN.max(high_water / 8)
            && disposal::pending() == 0
        {
            self.chores.high_water = used;
            memory::release_in_background();
        }
    }
}
