//! The latency monitor: records events, such as a command or an fsync, that took longer than
//! `latency-monitor-threshold`. The LATENCY command shows them.

use std::collections::{BTreeMap, VecDeque};

/// The number of samples that are kept for each kind of event, as in Redis.
const MAX_SAMPLES: usize = 160;

/// One latency spike: when it happened, and how long the event took.
#[derive(Clone, Copy, Debug)]
pub struct LatencySpike {
    pub unix_seconds: i64,
    pub milliseconds: u64,
}

/// The latency spikes of one kind of event.
#[derive(Debug, Default)]
pub struct LatencyHistory {
    /// The worst spike of each second that had one, oldest first. There is at least one.
    pub samples: VecDeque<LatencySpike>,
    /// The longest spike in milliseconds, including those that have been dropped from `samples`.
    pub worst_ms: u64,
}

/// The latency spikes of all kinds of event, by event name.
#[derive(Debug, Default)]
pub struct LatencyMonitor {
    pub by_event: BTreeMap<&'static str, LatencyHistory>,
}

impl LatencyMonitor {
    /// Records a spike. Spikes of the same event in the same second are merged into the worst one.
    pub fn add(&mut self, event: &'static str, mut spike: LatencySpike) {
        let history = self.by_event.entry(event).or_default();
        history.worst_ms = history.worst_ms.max(spike.milliseconds);
        if let Some(last) = history.samples.pop_back_if(|it| it.unix_seconds == spike.unix_seconds)
        {
            spike.milliseconds = spike.milliseconds.max(last.milliseconds);
        } else if history.samples.len() == MAX_SAMPLES {
            history.samples.pop_front();
        }
        history.samples.push_back(spike);
    }

    /// Returns the history of the named event, or `None` if it has had no spike.
    pub fn of(&self, event: &[u8]) -> Option<&LatencyHistory> {
        self.by_event.get(str::from_utf8(event).ok()?)
    }
}
