//! The work that no request asks for.

use std::time::{Duration, Instant};

use super::Instance;
use super::pressure::Room;
use crate::clients::{Closing, Role};
use crate::{disposal, memory};

const IDLE_INTERVAL: Duration = Duration::from_millis(100);
/// While another process or thread is working, its end is looked for this often.
const POLL_INTERVAL: Duration = Duration::from_millis(5);
/// The longest that clients wait for background expiry.
const EXPIRY_SLICE: Duration = Duration::from_micros(250);
/// Less than this much freed memory is not worth returning to the system.
const RELEASE_MIN: usize = 8 << 20;

/// A client that is not read from and reads nothing itself for this long waits for ever.
const DEADLOCK_MS: u64 = 60_000;

#[derive(Default)]
pub(super) struct Chores {
    last_second: i64,
    /// The most memory in use since some was last returned.
    high_water: usize,
}

impl Instance {
    /// Does a short stretch of work, and returns how long the next can wait.
    pub fn tick(&mut self) -> Duration {
        self.read_clock();
        let now = self.now();
        let backlog = self.expire_some() | (self.make_room() == Room::StillEvicting);
        self.flush_log();
        if let Some(log) = &mut self.persistence.log {
            log.tick(self.config.appendfsync, now);
        }
        if let Some(snapshot) = self.persistence.poll(now) {
            self.replication.snapshot_ended(
                snapshot.map_err(|error| error.to_string()),
                &mut self.clients,
                now,
            );
        }
        self.finish_loading();
        self.start_transfer();
        self.persistence.start_due(&self.config, &mut self.keyspace);
        self.replication.release_waiters(&mut self.clients, now);
        if now.abs_diff(self.chores.last_second) >= 1000 {
            self.chores.last_second = now;
            self.each_second();
        }
        let peak = memory::take_peak();
        self.stats.peak_memory = self.stats.peak_memory.max(peak);
        self.chores.high_water = self.chores.high_water.max(peak);

        let loading = self.replication.link.as_ref().is_some_and(|link| link.loading.is_some());
        match (backlog, loading || self.persistence.running().is_some()) {
            (true, _) => Duration::ZERO,
            (_, true) => POLL_INTERVAL,
            _ => IDLE_INTERVAL,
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

    fn each_second(&mut self) {
        let now = self.now();
        self.stats.sample_rates(now);
        self.replication.check_replicas(&self.config, &mut self.clients, now);
        self.check_link();
        self.reconcile();

        let (limits, timeout) = (self.clients.limits, self.config.timeout.saturating_mul(1000));
        for client in self.clients.iter_mut() {
            client.enforce_limits(&limits, Some(now));
            let may_idle = client.role != Role::Normal
                || client.blocked.is_some()
                || client.subscription_count() > 0;
            if timeout > 0 && !may_idle && now.abs_diff(client.last_active) > timeout {
                client.close(Closing::Now);
            } else if client.throttled
                && client.blocked.is_none()
                && now.abs_diff(client.last_active) > DEADLOCK_MS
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
