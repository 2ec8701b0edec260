//! Times work that holds up clients, while `latency-monitor-threshold` asks for that.

use std::time::{Duration, Instant};

use super::Instance;
use crate::clients::stats::Spike;

impl Instance {
    #[inline]
    pub fn note_latency(&mut self, event: &'static str, took: Duration) {
        let threshold = self.config.latency_monitor_threshold;
        if threshold > 0 && took >= Duration::from_millis(threshold) {
            let milliseconds = took.as_millis() as u64;
            self.spikes.add(event, Spike { unix_seconds: self.now() / 1000, milliseconds });
        }
    }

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
