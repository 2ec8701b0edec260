//! What has taken longer than `latency-monitor-threshold`, for LATENCY.

use std::collections::{BTreeMap, VecDeque};

const MAX_SAMPLES: usize = 160;

#[derive(Clone, Copy, Debug)]
pub struct Spike {
    pub unix_seconds: i64,
    pub milliseconds: u64,
}

/// The spikes of one kind of event.
#[derive(Debug, Default)]
pub struct Series {
    /// The worst of each second, oldest first. There is at least one.
    pub samples: VecDeque<Spike>,
    pub worst: u64,
}

#[derive(Debug, Default)]
pub struct Spikes {
    pub by_event: BTreeMap<&'static str, Series>,
}

impl Spikes {
    pub fn add(&mut self, event: &'static str, mut spike: Spike) {
        let series = self.by_event.entry(event).or_default();
        series.worst = series.worst.max(spike.milliseconds);
        if let Some(last) = series.samples.pop_back_if(|it| it.unix_seconds == spike.unix_seconds) {
            spike.milliseconds = spike.milliseconds.max(last.milliseconds);
        } else if series.samples.len() == MAX_SAMPLES {
            series.samples.pop_front();
        }
        series.samples.push_back(spike);
    }

    pub fn of(&self, event: &[u8]) -> Option<&Series> {
        self.by_event.get(str::from_utf8(event).ok()?)
    }
}
